"""Differences between policies that met the same jobs.

The luck of the arrivals is common to both, so it cancels stretch by stretch, and the interval of
the difference is narrower than the two policies' own intervals suggest.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from lbemu.results import intervals
from lbemu.results.metrics import METRICS
from lbemu.results.result import Difference, Result, Sums
from lbemu.results.window_aggregates import merge_rows
from lbemu.theory.prediction import Estimate
from lbemu.workload.jobs import Floats

PAIRED = [metric.name for metric in METRICS.values() if metric.is_paired]


def flaw(result: Result) -> str | None:
    """Why the figures of this result say nothing about its scenario, if they do not."""
    if result.verdict in ("overloaded", "unstable"):
        return result.verdict
    if result.partial:
        return "partial" if result.counts else "unfinished"
    return None


def is_policy_key(key: str) -> bool:
    return key.partition(".")[0] == "policy"


def alike_but_for_policy(tables: Sequence[Mapping[str, Any]]) -> list[list[int]]:
    """The positions of these tables, in groups that differ in the policy's keys alone."""
    groups: dict[bytes, list[int]] = {}
    for position, table in enumerate(tables):
        rest = {key: value for key, value in table.items() if not is_policy_key(key)}
        groups.setdefault(msgspec.json.encode(rest, order="sorted"), []).append(position)
    return list(groups.values())


def rivals(results: Sequence[Result]) -> list[list[int]]:
    """The positions of results, in groups whose policies met the same jobs on the same cluster."""

    def setting(result: Result) -> dict[str, Any]:
        how = {"engine": result.engine, "warmup": result.warmup, "duration": result.duration}
        return result.varied or result.scenario | how | {"name": "", "description": ""}

    return alike_but_for_policy([setting(result) for result in results])


def with_differences(results: Sequence[Result]) -> list[Result]:
    """Each is set against the first of its rivals whose figures can be used."""
    marked = [replace(result, difference=None) for result in results]
    for group in rivals(results):
        usable = [n for n in group if not flaw(results[n]) and results[n].metrics]
        for n in usable[1:]:
            found = {name: difference(results[n], results[usable[0]], name) for name in PAIRED}
            if known := {name: one for name, one in found.items() if one}:
                marked[n] = replace(results[n], difference=Difference(usable[0], known))
    return marked


def difference(one: Result, other: Result, metric: str) -> Estimate | None:
    """The first less the second. Theory's has no interval, nor has that of too few tasks."""
    if metric not in one.metrics or metric not in other.metrics:
        return None
    first, second = one.metrics[metric], other.metrics[metric]
    value = first.value - second.value
    if not _can_be_paired(one.batches.get(metric), other.batches.get(metric)):
        return _unpaired(first, second)
    residuals = _residuals(one.batches[metric]) - _residuals(other.batches[metric])
    half_width = intervals.half_width_of_sum(residuals)
    return Estimate(value, value - half_width, value + half_width)


def sign_of(estimate: Estimate | None) -> int:
    """-1 or 1 where the whole interval lies on that side of zero, and else 0."""
    if estimate is None or estimate.low is None or estimate.high is None:
        return 0
    return (estimate.low > 0) - (estimate.high < 0)


def _can_be_paired(first: Sums | None, second: Sums | None) -> bool:
    """Events seen in a handful of stretches do not show their own spread."""
    if not (first and second) or len(first.numerators) != len(second.numerators):
        return False
    has_data = all(
        np.count_nonzero(merge_rows(np.array(one.denominators), intervals.FEWEST)) > 1
        for one in (first, second)
    )
    eventful = max(np.count_nonzero(one.numerators) for one in (first, second))
    return bool(has_data and eventful >= 2 * intervals.FEWEST)


def _unpaired(first: Estimate, second: Estimate) -> Estimate:
    """As far apart as their own intervals allow."""
    value = first.value - second.value
    if first.low is None or first.high is None or second.low is None or second.high is None:
        return Estimate(value)
    return Estimate(value, first.low - second.high, first.high - second.low)


def _residuals(sums: Sums) -> Floats:
    numerators, denominators = np.array(sums.numerators), np.array(sums.denominators)
    total = denominators.sum()
    residuals: Floats = (numerators - numerators.sum() / total * denominators) / total
    return residuals
