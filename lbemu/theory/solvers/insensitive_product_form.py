"""Routing in proportion to vacancy, for any service distribution on `ps` and `slots`.

Jonckheere and Prabhu, "Asymptotics of Insensitive Load Balancing and Blocking Phases". The
stationary distribution has a factor (total vacancy)!, the integral of t^vacancy x exp(-t). Given t
the servers are independent, so every metric is one integral over t, whatever their number.
"""

from collections.abc import Sequence

import numpy as np

from lbemu.theory.solvers.numerics import Floats, bisect, cumulative_logs, normalise_logs
from lbemu.theory.solvers.pools import ServerPool, SteadyState, TaskStream, TooLarge

MAX_PLACES = 40_000
"""The limit on the places of one server from each pool, added together."""

_LOG_CUTOFF = 45.0
_PANELS, _NODES = 24, 12


class _Integrand:
    def __init__(self, pools: Sequence[ServerPool], stream: TaskStream) -> None:
        places = [pool.places(stream.size) for pool in pools]
        if sum(places) > MAX_PLACES:
            raise TooLarge(f"the kinds of server have over {MAX_PLACES:,} places between them")
        self.counts = [pool.count for pool in pools]
        self.max_vacancy = float(np.dot(self.counts, places))
        rate = stream.rate * stream.mean * sum(self.counts)
        self.total_speed = sum(
            pool.count * pool.speed * pool.in_service(most)[-1]
            for pool, most in zip(pools, places, strict=True)
        )
        self.load = float(rate / self.total_speed)
        self._weights = [
            cumulative_logs(pool.departures(most)[::-1] / (rate * np.arange(1, most + 1)))
            for pool, most in zip(pools, places, strict=True)
        ]

    def at(self, t: Floats) -> tuple[Floats, list[Floats]]:
        """The log of the integrand, and each pool's distribution of a server's vacancy."""
        logs, pmfs = -t, []
        for count, weights in zip(self.counts, self._weights, strict=True):
            pmf, scale = normalise_logs(weights + np.outer(np.log(t), np.arange(len(weights))))
            logs = logs + count * scale
            pmfs.append(pmf)
        return logs, pmfs

    def log(self, t: float) -> float:
        return float(self.at(np.array([t]))[0][0])

    def peak(self) -> float:
        """The integrand is log-concave, and peaks where t is the mean of the total vacancy."""

        def is_past(log_t: float) -> bool:
            pmfs = self.at(np.exp([log_t]))[1]
            means = [pmf[0] @ np.arange(pmf.shape[1]) for pmf in pmfs]
            return bool(np.dot(self.counts, means) < np.exp(log_t))

        return (
            float(np.exp(bisect(is_past, -60.0, np.log(self.max_vacancy))))
            if self.load < 1
            else 1e-200
        )


def exact(pools: Sequence[ServerPool], stream: TaskStream) -> SteadyState:
    integrand = _Integrand(pools, stream)
    peak = integrand.peak()
    floor = integrand.log(peak) - _LOG_CUTOFF
    # At t = 0 the log is 0.
    start = bisect(lambda t: integrand.log(t) > floor, 0, peak, 1e-7 * peak) if floor > 0 else 0.0
    beyond = bisect(lambda x: integrand.log(peak + np.exp(x)) < floor, -20.0, 50.0, within=1e-2)
    edges = np.linspace(peak, peak + np.exp(beyond), _PANELS + 1)
    if integrand.load < 1:
        edges = np.concatenate([np.linspace(start, peak, _PANELS + 1)[:-1], edges])
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    panel_logs, panel_pmfs = [], []
    for low, half in zip(edges, np.diff(edges) / 2, strict=False):
        logs, pmfs = integrand.at(low + half * (nodes + 1))
        mix, scale = normalise_logs(logs + np.log(half * weights))
        panel_logs.append(scale)
        panel_pmfs.append([mix @ pmf for pmf in pmfs])
    mix, scale = normalise_logs(np.array(panel_logs))
    pmfs = [(mix @ np.array(one))[::-1] for one in zip(*panel_pmfs, strict=True)]
    return SteadyState.of_tasks(pools, stream, pmfs, min(1.0, float(np.exp(-scale))))


def limit(pools: Sequence[ServerPool], stream: TaskStream) -> SteadyState:
    """The infinite cluster (Theorem 3), where all the weight is at the integrand's peak."""
    integrand = _Integrand(pools, stream)
    pmfs = [pmf[0, ::-1] for pmf in integrand.at(np.array([integrand.peak()]))[1]]
    return SteadyState.of_tasks(pools, stream, pmfs, max(0.0, 1 - 1 / integrand.load))
