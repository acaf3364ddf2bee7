"""Warnings about what a run measured. None of them needs a model, or changes the verdict."""

import math

import numpy as np

from lbemu.engines.experiment import Experiment
from lbemu.engines.relaxation_time import is_too_short, relaxation_time_for
from lbemu.policies.built_in_base import BuiltInPolicy
from lbemu.results.formatting import figure
from lbemu.results.intervals import reach
from lbemu.results.measurement import Measurement
from lbemu.results.metrics import label_of
from lbemu.results.result import Counts, Engine, Series
from lbemu.results.verdict import MIN_TASKS
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario import Scenario
from lbemu.scenario.event_schedule import end_of_rollouts, length_of
from lbemu.scenario.units import format_time

USABLE_REACH = {"response_mean": 0.2, "response_p99": 0.4}
_LAST_PART = 0.1
_MORE_ERRORS, _TIMES_SLOWER = 0.05, 3


def about_length(engine: Engine, scenario: Scenario, measured: Measurement) -> list[ResultWarning]:
    """Warns if the run was too short to settle, or to give usable intervals."""
    metrics = measured.metrics
    remedy = "Raise run.warmup and run.duration"
    if engine == "simulate":
        remedy = "Leave run.duration out, and raise --max-tasks if that is not enough"
    relaxation = relaxation_time_for(scenario, metrics)
    if is_too_short(measured.warmup, measured.duration, relaxation):
        return [Code.NOT_SETTLED(time=format_time(relaxation, 2), remedy=remedy)]
    for name, most in USABLE_REACH.items():
        if name in metrics and reach(metrics[name]) > most:
            return [Code.UNRELIABLE_INTERVAL(label=label_of(name), remedy=remedy)]
    return []


def about_completions(counts: Counts) -> list[ResultWarning]:
    has_few = 0 < counts.completed < MIN_TASKS <= counts.offered / 2
    return [Code.FEW_COMPLETED(count=counts.completed)] if has_few else []


def about_events(experiment: Experiment, measured: Measurement) -> list[ResultWarning]:
    """An average over the run does not show whether the events, or their effects, outlasted it."""
    scenario, events = experiment.modelled().scenario, experiment.events
    end = measured.warmup + measured.duration
    if (rolled_out := end_of_rollouts(scenario)) > end:
        return [Code.ROLLOUT_CUT_SHORT(time=format_time(rolled_out, 3))]
    is_temporary = all(length_of(scenario, one) and not one.every for one in events)
    if not events or not is_temporary or scenario.workload.curve:
        return []
    first = min(one.at for one in events)
    last = max(one.at + length_of(scenario, one) for one in events)
    spans = (first / 2, first), (max(last, end - _LAST_PART * measured.duration), end)
    series = measured.series
    for name in ("error_rate", "response_mean"):
        before, after = (_mean_between(series, measured.replications, name, span) for span in spans)
        if after is None or (before is None and name != "error_rate"):
            continue
        usual = before or 0.0
        if after > (usual + _MORE_ERRORS if name == "error_rate" else _TIMES_SLOWER * usual):
            time = format_time(end - last, 3)
            value = f"{after:.1%}" if name == "error_rate" else format_time(after, 3)
            return [Code.NOT_RECOVERED(time=time, label=label_of(name), value=value)]
    return []


def _mean_between(
    series: Series, replications: int, name: str, span: tuple[float, float]
) -> float | None:
    """Over the tasks that arrived within the span. None if they were few."""
    time, values = np.array(series.time), np.array(getattr(series, name), dtype=float)
    tasks = np.array(series.rate) * replications * np.diff(time, prepend=-time[0])
    within = (time >= span[0]) & (time <= span[1]) & ~np.isnan(values)
    if tasks[within].sum() < MIN_TASKS / 2:
        return None
    return float(np.average(values[within], weights=tasks[within]))


def about_ranking(experiment: Experiment) -> list[ResultWarning]:
    """Where tasks wait for a processor, a server with a longer queue limit is not any faster."""
    policy, kinds = experiment.policy, experiment.scenario.servers
    backlogs = {
        (kind.capacity or math.inf) - kind.parallelism
        for kind in kinds
        if kind.traits.has_processors
    }
    by_vacancy = isinstance(policy, BuiltInPolicy) and policy.ranks_by_vacancy()
    return [Code.RANKED_BY_VACANCY()] if by_vacancy and len(backlogs) > 1 else []


def about_clients(scenario: Scenario, measured: Measurement) -> list[ResultWarning]:
    """Clients that wait send less when the cluster stalls, which flatters every delay."""
    rates, unhindered = measured.rates_over_time, scenario.rate_without_waiting
    if not len(rates):
        return []
    mean, lowest = float(rates.mean()), float(rates.min())
    chance = 5 * math.sqrt(mean * len(rates) / (measured.duration * measured.replications))
    if mean > 0.9 * unhindered and lowest > min(0.8 * mean, mean - chance):
        return []
    shown = [figure("throughput", rate, 3) for rate in (mean, unhindered, lowest)]
    return [Code.OFFERED_RATE_FELL(mean=shown[0], unhindered=shown[1], lowest=shown[2])]


def about_placement(measured: Measurement) -> list[ResultWarning]:
    codes = {
        "timeout": Code.PROBES_TIMED_OUT,
        "fallback": Code.FALLBACKS,
        "redirected": Code.REDIRECTED,
    }
    counts = measured.messages
    return [code(count=counts[kind]) for kind, code in codes.items() if counts[kind]]


def about_copies(scenario: Scenario, measured: Measurement) -> list[ResultWarning]:
    """What a second attempt can achieve depends on this, so the result says which was assumed."""
    requests = scenario.requests
    can_outlast = requests.retries and requests.attempt_timeout is not None
    has_copies = requests.is_hedging or not requests.retries
    if not (can_outlast or has_copies) or measured.attempts <= measured.counts.offered:
        return []
    return [Code.SERVICE_REDRAWN() if requests.redraw else Code.SERVICE_REPEATED()]
