"""The sojourn and response times of the tasks that complete, given timeouts and retries."""

import math

import numpy as np

from lbemu.theory.metrics import PERCENTILES, percentiles
from lbemu.theory.services.attempts import Attempts
from lbemu.theory.solvers.numerics import Floats

_PANELS, _POINTS = 200, 1000
_TOO_FEW_COMPLETE = 1e-9


def with_timeouts(coarse: Attempts) -> dict[str, float]:
    """The metrics of delay, in seconds. There are none if almost no task completes."""
    if 1 - coarse.error_rate < _TOO_FEW_COMPLETE:
        return {}
    rules, unit = coarse.rules, coarse.rules.inputs.mean_service
    attempts = Attempts(rules, coarse.attempt_load, _PANELS)
    times, table = attempts.wait_table(_POINTS)
    service, histories = attempts.work / rules.pool.speed, _histories(attempts)

    def done_by(sojourn: float) -> Floats:
        waits = min(sojourn, rules.deadline) - service
        return np.asarray(np.interp(waits, times, table, left=0.0), dtype=float)

    in_time, slack = done_by(math.inf), np.maximum(attempts.slack, 0.0)
    waited = attempts.mean_waits_up_to(slack, _POINTS) - slack * (1 - in_time)
    chances = sum(weights for _, weights in histories)
    completed = float(np.dot(chances, in_time))
    sojourn = float(np.dot(chances, np.maximum(waited, 0.0) + service * in_time)) / completed
    earlier = sum(delay * float(weights @ in_time) for delay, weights in histories) / completed

    def cdf(seconds: float) -> float:
        parts = (float(weights @ done_by(seconds / unit - delay)) for delay, weights in histories)
        return sum(parts) / completed

    figures = {
        "sojourn_mean": sojourn * unit,
        "response_mean": (sojourn + earlier + rules.probe_wait + rules.round_trip) * unit,
    }
    retried = 1 - float(histories[0][1] @ in_time) / completed
    for name, value in percentiles(rules.inputs, cdf, rules.messaging).items():
        # Each back-off is taken at its mean, which is too coarse where back-off sets the figure.
        if rules.backoffs.sum() * unit < 0.1 * value or retried < 0.1 * (1 - PERCENTILES[name]):
            figures[name] = value
    return figures


def added_by_retries(attempts: Attempts) -> float:
    """The mean seconds that refused attempts add to a response, when there are no timeouts."""
    histories = _histories(attempts)
    total = sum(float(weights.sum()) for _, weights in histories)
    delay = sum(delay * float(weights.sum()) for delay, weights in histories) / total
    return delay * attempts.rules.inputs.mean_service


def _histories(attempts: Attempts) -> list[tuple[float, Floats]]:
    """Each time that can pass before an attempt starts, with its chance by service time."""
    rules = attempts.rules
    refused = attempts.allowed * attempts.blocked * rules.retries_blocked
    late = attempts.allowed * attempts.timed_out * rules.retries_timed_out
    merged: dict[float, Floats] = {}
    for retries in range(rules.requests.retries + 1):
        for timeouts in range(retries + 1):
            chance = float(math.comb(retries, timeouts)) * refused ** (retries - timeouts)
            weights = attempts.weights * chance * late**timeouts
            if weights.sum() > 1e-9:
                delay = float(rules.backoffs[:retries].sum()) + retries * rules.probe_wait
                delay += (retries - timeouts) * rules.round_trip
                delay += timeouts * rules.timeout if timeouts else 0.0
                merged[delay] = merged.get(delay, 0.0) + weights
    return list(merged.items())
