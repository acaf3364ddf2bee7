"""Paired differences between policies that ran the same jobs.

Both runs share the randomness of the arrivals, so it cancels in each time window. The interval of
the difference is therefore narrower than the two separate intervals suggest.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from lbemu.results import intervals
from lbemu.results.metrics import METRICS
from lbemu.results.result import Difference, Result, Sums, unusable_reason
from lbemu.results.window_aggregates import merge_rows
from lbemu.theory.prediction import Estimate
from lbemu.workload.jobs import Floats

PAIRED = [metric.name for metric in METRICS.values() if metric.is_paired]
COMPARED = [*PAIRED, "response_p99"]
VISIBLE_CHANGE = 0.01
_ROUNDING = 1e-9


def is_policy_key(key: str) -> bool:
    return key.partition(".")[0] == "policy"


def group_ignoring_policy(tables: Sequence[Mapping[str, Any]]) -> list[list[int]]:
    """Groups the positions of the tables that differ only in their policy keys."""
    groups: dict[bytes, list[int]] = {}
    for position, table in enumerate(tables):
        rest = {key: value for key, value in table.items() if not is_policy_key(key)}
        groups.setdefault(msgspec.json.encode(rest, order="sorted"), []).append(position)
    return list(groups.values())


def comparable_groups(results: Sequence[Result]) -> list[list[int]]:
    """Groups the positions of the results that ran the same jobs on the same cluster."""

    def setting(result: Result) -> dict[str, Any]:
        scenario = result.scenario | {"engine": result.engine, "name": "", "description": ""}
        if result.varied:  # The points of a sweep that failed have no warm-up or duration.
            return scenario | {"run": None} | result.varied
        return scenario | {"warmup": result.warmup, "duration": result.duration}

    return group_ignoring_policy([setting(result) for result in results])


def with_differences(results: Sequence[Result]) -> list[Result]:
    """Adds to each result its difference from the first usable result in its group."""
    marked = [replace(result, difference=None) for result in results]
    for group in comparable_groups(results):
        usable = [n for n in group if not unusable_reason(results[n]) and results[n].metrics]
        for n in usable[1:]:
            found = {name: difference(results[n], results[usable[0]], name) for name in COMPARED}
            if known := {name: one for name, one in found.items() if one}:
                marked[n] = replace(results[n], difference=Difference(usable[0], known))
    return marked


def difference(one: Result, other: Result, metric: str) -> Estimate | None:
    """Subtracts `other` from `one`. Predictions, short runs and one replay give no interval."""
    if metric not in one.metrics or metric not in other.metrics:
        return None
    first, second = one.metrics[metric], other.metrics[metric]
    found = unpaired_difference(first, second)
    if _can_be_paired(one, other, metric):
        residuals = _residuals(one.batches[metric]) - _residuals(other.batches[metric])
        half_width = intervals.half_width_of_sum(residuals, one.interval_method == "replays")
        found = Estimate(found.value, found.value - half_width, found.value + half_width)
    noise = _ROUNDING * max(abs(first.value), abs(second.value))
    low, high = (end and end * (abs(end) > noise) + 0.0 for end in (found.low, found.high))
    return Estimate(found.value if abs(found.value) > noise else 0.0, low, high)


def sign_of(estimate: Estimate | None) -> int:
    """Returns -1 or 1 if the whole interval lies on that side of zero, and otherwise 0."""
    if estimate is None or estimate.low is None or estimate.high is None:
        return 0
    return (estimate.low > 0) - (estimate.high < 0)


def are_apart(estimates: Sequence[Estimate]) -> bool:
    """Whether some two of the intervals have a gap between them that a chart would show."""
    lows = [one.value if one.low is None else one.low for one in estimates]
    highs = [one.value if one.high is None else one.high for one in estimates]
    return bool(estimates) and max(lows) > (1 + VISIBLE_CHANGE) * min(highs)


def _can_be_paired(one: Result, other: Result, metric: str) -> bool:
    """The variance cannot be estimated from events that occur in only a few windows or replays."""
    first, second = one.batches.get(metric), other.batches.get(metric)
    if not (first and second) or len(first.numerators) != len(second.numerators):
        return False
    if one.interval_method != other.interval_method:
        return False
    needed = 2 * intervals.MIN_BATCHES
    if one.interval_method == "replays":
        needed = min(intervals.MIN_BATCHES, len(first.numerators))
        events = max(sum(first.numerators), sum(second.numerators))
        if METRICS[metric].unit == "share" and events < 2 * intervals.MIN_BATCHES:
            return False
    has_data = all(
        np.count_nonzero(merge_rows(np.array(sums.denominators), intervals.MIN_BATCHES)) > 1
        for sums in (first, second)
    )
    eventful = max(np.count_nonzero(sums.numerators) for sums in (first, second))
    return bool(has_data and eventful >= needed)


def unpaired_difference(first: Estimate, second: Estimate) -> Estimate:
    """Returns the widest interval that the two separate intervals allow."""
    value = first.value - second.value
    if first.low is None or first.high is None or second.low is None or second.high is None:
        return Estimate(value)
    return Estimate(value, first.low - second.high, first.high - second.low)


def _residuals(sums: Sums) -> Floats:
    numerators, denominators = np.array(sums.numerators), np.array(sums.denominators)
    total = denominators.sum()
    residuals: Floats = (numerators - numerators.sum() / total * denominators) / total
    return residuals
