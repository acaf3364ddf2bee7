"""95% intervals for ratios of sums over a run, whose neighbouring stretches are correlated.

The method is batch means, with three safeguards. Batches are merged while they are still
correlated. What correlation remains is corrected for as if it decayed geometrically. And since a
run that missed the rare long queues also looks steadier than it is, skew raises the upper end.

When each entry is a whole `independent` run, the interval is Student's, with the same allowance
for skew.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from lbemu.results.window_aggregates import merge_rows
from lbemu.theory.prediction import Estimate
from lbemu.workload.jobs import Floats

MAX_BATCHES = 40
MIN_BATCHES = 5
NEGLIGIBLE_CORRELATION = 0.15
STRONGEST_CORRELATION = 0.95
_TAIL = 0.025
_MIN_HITS = 0.5


@dataclass(frozen=True)
class RatioEstimate:
    value: float
    half_width: float | None
    """None where fewer than two stretches of the run have data."""
    upward: float = 1.0
    """The factor by which the upper half of the interval is lengthened for skew."""


def ratio(
    numerators: Floats, denominators: Floats, independent: bool = False
) -> RatioEstimate | None:
    total = denominators.sum()
    if total <= 0:
        return None
    value = float(numerators.sum() / total)
    if np.count_nonzero(merge_rows(denominators, MIN_BATCHES)) < 2:
        return RatioEstimate(value, None)
    residuals = (numerators - value * denominators) / total
    return RatioEstimate(
        value, half_width_of_sum(residuals, independent), _allowance_for_skew(residuals)
    )


def half_width_of_sum(residuals: Floats, independent: bool = False) -> float:
    """The half-width of the interval for a sum of consecutive residuals."""
    if independent:
        count = len(residuals)
        return float(stdtrit(count - 1, 1 - _TAIL) * math.sqrt(count * residuals.var(ddof=1)))
    fine = merge_rows(residuals, MAX_BATCHES)
    count = MAX_BATCHES
    while (
        count > 2 * MIN_BATCHES and _correlation(merge_rows(fine, count)) > NEGLIGIBLE_CORRELATION
    ):
        count //= 2
    batches = merge_rows(fine, count // 2)
    count = len(batches)
    variance = count * batches.var(ddof=1) * _variance_correction(fine, count)
    return float(stdtrit(count - 1, 1 - _TAIL) * math.sqrt(variance))


def mean(
    numerators: Floats, denominators: Floats, at_most: float = math.inf, independent: bool = False
) -> Estimate | None:
    """For a positive quantity. Its estimate is skewed upwards, so the interval is taken in logs."""
    found = ratio(numerators, denominators, independent)
    if found is None or found.half_width is None:
        return Estimate(found.value) if found else None
    if found.value <= 0:
        return Estimate(found.value, found.value - found.half_width, found.value + found.half_width)
    log_half_width = min(found.half_width / found.value, 20)
    high = max(found.value, min(at_most, found.value * math.exp(log_half_width * found.upward)))
    return Estimate(found.value, found.value / math.exp(log_half_width), high)


def share(
    events: Floats, trials: Floats, burst_size: float = 1.0, independent: bool = False
) -> Estimate | None:
    """A Clopper-Pearson interval on the run's effective number of independent trials.

    See Korn and Graubard, "Confidence intervals for proportions with small expected number of
    positive counts estimated from survey data". When there are too few events to estimate their
    variance, they are assumed to come `burst_size` at a time.
    """
    found = ratio(events, trials, independent)
    if found is None or (independent and found.half_width is None):
        return Estimate(found.value) if found else None
    value, effective_trials = found.value, float(trials.sum())
    rarer = events if value < 0.5 else trials - events
    if np.count_nonzero(merge_rows(rarer, MAX_BATCHES)) < MIN_BATCHES:
        effective_trials = max(1.0, effective_trials / burst_size)
    if found.half_width:
        effective_trials = min(
            effective_trials, value * (1 - value) * (ndtri(1 - _TAIL) / found.half_width) ** 2
        )
    hits, misses = value * effective_trials, (1 - value) * effective_trials
    low = betaincinv(hits, misses + 1, _TAIL) if hits > _MIN_HITS else 0.0
    high = betaincinv(hits + 1, misses, 1 - _TAIL) if misses > 0 else 1.0
    high = min(1.0, value + found.upward * max(0.0, high - value))
    return Estimate(value, min(float(low), value), float(high))


def reach(estimate: Estimate | None) -> float:
    """How far the interval reaches from the value, as a share of it; 0 if the value is 0."""
    if estimate is None or estimate.low is None or estimate.high is None:
        return math.inf
    value = estimate.value
    return max(estimate.high - value, value - estimate.low) / value if value else 0.0


def _allowance_for_skew(residuals: Floats) -> float:
    """The first Cornish-Fisher term for a studentised mean, as a factor on its quantile."""
    batches = merge_rows(residuals, MAX_BATCHES // 2)
    spread = float(batches @ batches)
    skew_of_sum = float(np.sum(batches**3)) / spread**1.5 if spread > 1e-200 else 0.0
    quantile = float(stdtrit(MAX_BATCHES // 4 - 1, 1 - _TAIL))
    return 1 + max(0.0, skew_of_sum) * (2 * quantile**2 + 1) / (6 * quantile)


def _correlation(values: Floats) -> float:
    centred = values - values.mean()
    spread = float(centred @ centred)
    return float(centred[1:] @ centred[:-1]) / spread if spread > 0 else 0.0


def _variance_correction(fine: Floats, batches: int) -> float:
    """The true variance of the total, divided by what this many correlated batches would show."""
    count, seen = len(fine), _correlation(fine)
    unbiased = seen + (1 + 3 * seen) / count
    decay = min(max(unbiased, 0.0), STRONGEST_CORRELATION)
    steps = np.arange(count)
    covariance = merge_rows(merge_rows(decay ** abs(steps[:, None] - steps), batches).T, batches)
    true = covariance.sum()
    return max(1.0, float(true * (batches - 1) / (batches * covariance.trace() - true)))
