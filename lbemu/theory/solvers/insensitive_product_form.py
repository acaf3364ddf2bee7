"""Routing in proportion to vacancy, for any service distribution on `ps` and `slots`.

Jonckheere and Prabhu, "Asymptotics of Insensitive Load Balancing and Blocking Phases". The
stationary law has a factor (total vacancy)!, which is the integral of t^vacancy x exp(-t). Given t
the servers are independent, so every figure is one integral over t, whatever their number.
"""

from collections.abc import Sequence

import numpy as np

from lbemu.theory.solvers.numerics import Floats, bisect, from_logs, running_logs
from lbemu.theory.solvers.system import ServerPool, SteadyState, TaskStream, TooLarge

MAX_PLACES = 40_000
"""Summed over one server of each pool."""

_DROP = 45.0
_PANELS, _NODES = 24, 12


class _Integrand:
    def __init__(self, pools: Sequence[ServerPool], stream: TaskStream) -> None:
        places = [pool.places(stream.size) for pool in pools]
        if sum(places) > MAX_PLACES:
            raise TooLarge(f"the kinds of server have over {MAX_PLACES:,} places between them")
        self.counts = [pool.count for pool in pools]
        self.room = float(np.dot(self.counts, places))
        rate = stream.rate * stream.mean * sum(self.counts)
        self.power = sum(
            pool.count * pool.speed * pool.in_service(most)[-1]
            for pool, most in zip(pools, places, strict=True)
        )
        self.load = float(rate / self.power)
        self._weights = [
            running_logs(pool.departures(most)[::-1] / (rate * np.arange(1, most + 1)))
            for pool, most in zip(pools, places, strict=True)
        ]

    def at(self, t: Floats) -> tuple[Floats, list[Floats]]:
        """Its log, and for each pool the law of a server's vacancy."""
        logs, laws = -t, []
        for count, weights in zip(self.counts, self._weights, strict=True):
            law, scale = from_logs(weights + np.outer(np.log(t), np.arange(len(weights))))
            logs = logs + count * scale
            laws.append(law)
        return logs, laws

    def log(self, t: float) -> float:
        return float(self.at(np.array([t]))[0][0])

    def peak(self) -> float:
        """Its log is concave, and peaks where t is the mean of the total vacancy."""

        def is_past(log_t: float) -> bool:
            laws = self.at(np.exp([log_t]))[1]
            means = [law[0] @ np.arange(law.shape[1]) for law in laws]
            return bool(np.dot(self.counts, means) < np.exp(log_t))

        return float(np.exp(bisect(is_past, -60.0, np.log(self.room)))) if self.load < 1 else 1e-200


def exact(pools: Sequence[ServerPool], stream: TaskStream) -> SteadyState:
    integrand = _Integrand(pools, stream)
    peak = integrand.peak()
    floor = integrand.log(peak) - _DROP
    # At t = 0 the log is 0.
    start = bisect(lambda t: integrand.log(t) > floor, 0, peak, 1e-7 * peak) if floor > 0 else 0.0
    beyond = bisect(lambda x: integrand.log(peak + np.exp(x)) < floor, -20.0, 50.0, within=1e-2)
    edges = np.linspace(peak, peak + np.exp(beyond), _PANELS + 1)
    if integrand.load < 1:
        edges = np.concatenate([np.linspace(start, peak, _PANELS + 1)[:-1], edges])
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    panel_logs, panel_laws = [], []
    for low, half in zip(edges, np.diff(edges) / 2, strict=False):
        logs, laws = integrand.at(low + half * (nodes + 1))
        mix, scale = from_logs(logs + np.log(half * weights))
        panel_logs.append(scale)
        panel_laws.append([mix @ law for law in laws])
    mix, scale = from_logs(np.array(panel_logs))
    laws = [(mix @ np.array(one))[::-1] for one in zip(*panel_laws, strict=True)]
    return SteadyState.of_tasks(pools, stream, laws, min(1.0, float(np.exp(-scale))))


def limit(pools: Sequence[ServerPool], stream: TaskStream) -> SteadyState:
    """The infinite cluster (Theorem 3), where all the weight is at the integrand's peak."""
    integrand = _Integrand(pools, stream)
    laws = [law[0, ::-1] for law in integrand.at(np.array([integrand.peak()]))[1]]
    return SteadyState.of_tasks(pools, stream, laws, max(0.0, 1 - 1 / integrand.load))
