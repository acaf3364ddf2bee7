"""Builds a result from a measurement: adds the prediction, the warnings and the verdict."""

from contextlib import suppress
from dataclasses import dataclass, field

from lbemu import theory
from lbemu.dispatcher.config import MAX_PROBES_OUT
from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import TheoryResult
from lbemu.engines.relaxation_time import relaxation_time
from lbemu.engines.run_warnings import (
    about_clients,
    about_completions,
    about_copies,
    about_events,
    about_length,
    about_placement,
    about_ranking,
)
from lbemu.results.measurement import Measurement
from lbemu.results.metrics import is_time
from lbemu.results.result import Emulator, Engine, Metrics, Result, Verdict
from lbemu.results.verdict import compare
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario import Scenario
from lbemu.scenario.units import format_time
from lbemu.theory.caveats import Caveat
from lbemu.theory.prediction import Estimate, NoModel, Prediction, Transient

MAX_WORK_MISSING = 0.02
NEAR_A_STATE = 0.15


@dataclass
class RunProblems:
    """What went wrong during a run."""

    overloads: list[ResultWarning] = field(default_factory=list)
    overflows: list[ResultWarning] = field(default_factory=list)
    faults: list[ResultWarning] = field(default_factory=list)


def build_result(
    engine: Engine,
    experiment: Experiment,
    expected: TheoryResult,
    measured: Measurement,
    problems: RunProblems,
    emulator: Emulator | None = None,
) -> Result:
    metrics, series = measured.metrics, measured.series
    scenario = experiment.scenario
    if withheld := measured.messages["withheld"]:
        problems.overloads.append(Code.PROBES_WITHHELD(count=withheld, limit=MAX_PROBES_OUT))
    has_steady_state = experiment.has_steady_traffic and engine != "serve"
    unfilled = experiment.work_missing(measured.warmup, measured.duration) > MAX_WORK_MISSING
    drifting = has_steady_state and (unfilled or measured.is_drifting)
    state, about_state = _state_of_run(expected.prediction, metrics)
    if problems.overloads:  # The emulator's own lag may have decided the state.
        about_state = []
    verdict, reasons = _verdict(experiment, expected, state, measured, drifting, problems)
    warnings = [
        *problems.overloads,
        *problems.overflows,
        *problems.faults,
        *about_placement(measured),
        *about_ranking(experiment),
        *about_state,
        *reasons,
    ]
    explained = {Code.DRIFTING, Code.SHORT_WARMUP, Code.TOO_FEW_TASKS}
    is_whole = verdict not in ("unstable", "overloaded") and not problems.faults
    if has_steady_state and is_whole and not explained & {one.code for one in reasons}:
        warnings += about_length(engine, scenario, measured)
    if is_whole and engine != "serve" and Code.COLLAPSED not in {one.code for one in about_state}:
        warnings += about_events(experiment, measured)
    if scenario.has_infinite_variance:
        warnings.append(Code.INFINITE_VARIANCE())
    warnings += about_completions(measured.counts)
    if measured.uses_replays and measured.replications == 1:
        warnings = [one for one in warnings if one.code is not Code.WIDE_INTERVAL]
        warnings.append(Code.ONE_REPLAY())
    if scenario.workload.clients and engine != "serve":
        warnings += about_clients(scenario, measured)
    classes = measured.classes
    if verdict == "unstable":
        metrics = _of_unstable_run(metrics)
        classes = {name: _of_unstable_run(own) for name, own in classes.items()}
    tables = scenario.to_dict()
    tables["run"]["replications"] = scenario.run.replications or measured.replications
    return Result(
        engine=engine,
        scenario=tables,
        counts=measured.counts,
        metrics=metrics,
        classes=classes,
        occupancy=measured.occupancy,
        servers=measured.servers,
        prediction=expected.prediction,
        verdict=verdict,
        partial=bool(problems.faults or problems.overflows),
        drifting=drifting,
        replications=measured.replications,
        warmup=measured.warmup,
        duration=measured.duration,
        messages=measured.messages,
        series=series,
        transient=None if engine == "serve" else _transient(experiment, series.time),
        response_tail=measured.response_tail,
        batches=measured.batches,
        interval_method="replays" if measured.uses_replays else "batch means",
        emulator=emulator,
    ).with_warnings(warnings + about_copies(scenario, measured) + expected.warnings)


def _of_unstable_run(metrics: Metrics) -> Metrics:
    """Delays lose their intervals, because there is no long-run value for one to contain.

    Throughput is left out. Tasks count when they arrive, so it would exceed what was served.
    """
    return {
        name: Estimate(one.value) if is_time(name) else one
        for name, one in metrics.items()
        if name != "throughput"
    }


def _verdict(
    experiment: Experiment,
    expected: TheoryResult,
    state: Prediction | None,
    measured: Measurement,
    drifting: bool,
    problems: RunProblems,
) -> tuple[Verdict, list[ResultWarning]]:
    scenario, counts, metrics = experiment.scenario, measured.counts, measured.metrics
    if problems.overloads:
        return "overloaded", []
    if expected.instability or problems.overflows:
        return "unstable", []
    if problems.faults:
        return "inconclusive", []
    reasons = []
    if drifting:
        reasons.append(Code.DRIFTING())
    if counts.failed and not experiment.events:
        reasons.append(Code.TASKS_FAILED(count=counts.failed))
    if experiment.events and not experiment.warmup:
        reasons.append(Code.SPANS_EVENTS())
    if expected.prediction is None or scenario.workload.trace:
        return "unpredicted", reasons
    if reasons or state is None:
        return "inconclusive", reasons
    predicted = dict(state.for_this_size.metrics)
    if not (counts.blocked or any(kind.capacity for kind in scenario.servers)):
        predicted.pop("blocking", None)  # With no limit to meet, none seen is no accident.
    if not scenario.requests.has_timeouts:
        predicted.pop("error_rate", None)  # It would repeat the blocking.
    verdict, reasons = compare(metrics, predicted, counts.offered)
    doubts = _doubts(scenario, measured, metrics, predicted, verdict)
    is_doubtful = doubts or scenario.has_infinite_variance or Caveat.RECENT_EVENTS in state.caveats
    return "inconclusive" if is_doubtful and verdict == "differs" else verdict, reasons + doubts


def _state_of_run(
    prediction: Prediction | None, metrics: Metrics
) -> tuple[Prediction | None, list[ResultWarning]]:
    """Where retries give the model two stable states, the one that the run was in."""
    collapsed = prediction and prediction.alternatives.get("collapsed")
    seen = metrics.get("attempts_per_task")
    if prediction is None or collapsed is None or seen is None:
        return prediction, []
    low, high = (one.metrics["attempts_per_task"].value for one in (prediction, collapsed))
    position, attempts = (seen.value - low) / (high - low), f"{seen.value:.3g}"
    if position < NEAR_A_STATE:
        return prediction, [Code.CAN_COLLAPSE(errors=collapsed.metrics["error_rate"].value)]
    if position > 1 - NEAR_A_STATE:
        return collapsed, [Code.COLLAPSED(attempts=attempts)]
    return None, [Code.BETWEEN_STATES(attempts=attempts)]


def _doubts(
    scenario: Scenario,
    measured: Measurement,
    metrics: Metrics,
    predicted: Metrics,
    verdict: Verdict,
) -> list[ResultWarning]:
    """Reasons why a difference from theory may be the fault of the run."""
    seen, expected = metrics.get("sojourn_mean"), predicted.get("sojourn_mean")
    if verdict == "differs" and seen and expected and (seen.high or seen.value) < expected.value:
        needed = relaxation_time(scenario, expected.value)
        if measured.warmup + measured.duration / 4 < needed:
            return [Code.SHORT_WARMUP(time=format_time(needed, 2))]
    return []


def _transient(experiment: Experiment, times: list[float]) -> Transient | None:
    with suppress(NoModel):
        if times and not experiment.scenario.workload.trace:
            return theory.transient(experiment.modelled().scenario, times)
    return None
