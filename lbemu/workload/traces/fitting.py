"""Fits a synthetic workload to a trace, for `lbemu trace --fit`."""

from contextlib import suppress
from typing import Any

import numpy as np

from lbemu.scenario import Scenario
from lbemu.scenario.distributions import Percentiles
from lbemu.scenario.trace_settings import Trace
from lbemu.scenario.units import format_time
from lbemu.workload.jobs import Floats
from lbemu.workload.traces.loading import LoadedTrace, load_trace
from lbemu.workload.traces.poisson_equivalent import poisson_equivalent
from lbemu.workload.traces.statistics import duration_quantiles
from lbemu.workload.traces.totals import TraceTotals, cv_from_sums, totals_of

MAX_WINDOWS = 48
JOBS_PER_WINDOW = 200
FALSE_CURVES = 0.001
"""The chance that steady traffic is given a curve."""
LEAST_VARIATION = 0.1
"""A rate whose cv over the windows is lower than this, apart from chance, counts as steady."""
LEAST_BURSTINESS = 0.2
"""Gaps whose cv is within this of 1 count as Poisson."""
_LEVELS = {"p1": 0.01, "p10": 0.1, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9}
_LEVELS |= {"p95": 0.95, "p99": 0.99, "p999": 0.999, "p9999": 0.9999}


def fit_workload(scenario: Scenario, trace: Trace) -> tuple[dict[str, Any], list[str]]:
    """The `[workload]` table, and warnings about where it differs from the trace."""
    loaded = load_trace(trace)
    totals = totals_of(loaded, trace.skip)
    poisson = poisson_equivalent(scenario).to_dict()["workload"]
    workload = {"rate": poisson["rate"]}
    notes = ["the fit draws gaps and durations independently, so a replay may queue more"]
    if totals.span and totals.jobs > 2:
        factors, cv = _arrivals(loaded, totals, trace.skip)
        # The cv of n Poisson gaps has a standard error of 1 / sqrt(n).
        if abs(cv - 1) > max(3.3 / totals.jobs**0.5, LEAST_BURSTINESS):
            workload["arrival_cv"] = cv
        if len(factors) > 1:
            period = totals.span * totals.rate / poisson["rate"]
            middles = (np.arange(len(factors)) + 0.5) * period / len(factors)
            points = [(0.0, factors[0]), *zip(middles, factors, strict=True), (period, factors[-1])]
            workload["curve"] = [[float(time), float(factor)] for time, factor in points]
    if len(workload) > 1:
        notes.append(_how_to_predict(workload))
    if max(totals.batches) > 1:
        workload["batch"] = poisson["batch"]
    if poisson["classes"]:
        workload["classes"] = poisson["classes"]
        notes.append("each size keeps the mean and cv of its durations, not their percentiles")
    elif service := _percentiles(loaded, totals, trace.skip):
        workload["service"] = service
    else:
        workload["service"] = poisson["service"]
        notes.append("percentiles would miss the mean duration, so the fit keeps its mean and cv")
    return _rounded(workload), notes


def _how_to_predict(workload: dict[str, Any]) -> str:
    steady = " ".join(f"--set workload.{key}=" for key in workload if key != "rate")
    text = (
        "the arrivals are clearly not steady and Poisson, so use `lbemu simulate`; "
        f"`lbemu predict` needs {steady}"
    )
    if "curve" not in workload:
        return text
    peak = workload["rate"] * max(factor for _, factor in workload["curve"])
    return f"{text} for the mean rate, and also --set workload.rate={_rounded(peak)} for the peak"


def _arrivals(loaded: LoadedTrace, totals: TraceTotals, skip: float) -> tuple[Floats, float]:
    """The factor on the rate in each window, and the cv of the gaps that remains beside it."""
    from scipy.special import chdtrc  # It is slow to import, and only --fit needs it.

    windows = min(max(totals.jobs // JOBS_PER_WINDOW, 1), MAX_WINDOWS)
    jobs, gaps, squares = np.zeros((3, windows))
    previous = None
    for arrival, _ in loaded.spread_blocks(skip, np.random.default_rng(0)):
        own = np.diff(arrival, prepend=arrival[0] if previous is None else previous)
        previous = arrival[-1]
        window = (arrival * windows / totals.span).astype(int).clip(max=windows - 1)
        # A gap that began in an earlier window is, for that part, a low rate and not a burst.
        inside = np.minimum(own, arrival - window * totals.span / windows).clip(min=0)
        jobs += np.bincount(window, minlength=windows)
        gaps += np.bincount(window, inside, windows)
        squares += np.bincount(window, inside**2, windows)
    factors = jobs / jobs.mean()
    cv = cv_from_sums(totals.jobs - 1, gaps @ factors, squares @ factors**2)
    # With independent gaps, the variance of a count is its mean times the squared cv.
    dispersion = np.square(jobs - jobs.mean()).sum() / jobs.mean() / max(cv**2, 0.1)
    is_large = factors.var() - cv**2 / jobs.mean() > LEAST_VARIATION**2
    if windows > 1 and is_large and chdtrc(windows - 1, dispersion) < FALSE_CURVES:
        return factors, min(cv, 100.0)
    return np.ones(1), min(cv_from_sums(totals.jobs - 1, gaps.sum(), squares.sum()), 100.0)


def _percentiles(loaded: LoadedTrace, totals: TraceTotals, skip: float) -> dict[str, str] | None:
    """As many percentiles as have ten tasks beyond them and keep the mean within 5%."""
    names = [n for n, level in _LEVELS.items() if min(level, 1 - level) * totals.tasks >= 10]
    values = duration_quantiles(loaded, totals, skip, [_LEVELS[name] for name in names]).tolist()
    given = {name: value for name, value in zip(names, values, strict=True) if value >= 1e-9}
    while len(given) >= 2:
        with suppress(ValueError, OverflowError):
            if abs(Percentiles(**given).mean / totals.mean_service - 1) <= 0.05:
                return {"dist": "percentiles"} | {n: format_time(v) for n, v in given.items()}
        given.popitem()
    return None


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list):
        return list(map(_rounded, value))
    return float(f"{value:.4g}") if isinstance(value, float) else value
