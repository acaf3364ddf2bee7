"""The ladder from theory to a run. Each rung adds one cause of the gap between them."""

from collections.abc import Iterator

from msgspec.structs import astuple, replace

from lbemu.engines.assumed_scenario import as_assumed
from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import TheoryResult, theory_for
from lbemu.engines.progress import Progress
from lbemu.engines.relaxation_time import relaxation_time_for
from lbemu.engines.replications import Simulation, run_all
from lbemu.errors import RunError
from lbemu.results.formatting import figure
from lbemu.results.metrics import label_of
from lbemu.results.result import Interrupted, Metrics, Result, Rung
from lbemu.results.verdict import judge
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario import Scenario, limits
from lbemu.scenario.units import format_time
from lbemu.theory.caveats import Caveat
from lbemu.theory.prediction import Estimate, Prediction

SHOWN = ("blocking", "error_rate", "sojourn_mean", "response_mean")
_ABOUT_SIZE = {Caveat.TOO_SMALL, Caveat.RARE_BLOCKING, Caveat.BATCH_TOO_LARGE}
LONG_RUN_TASKS, MIN_GROWTH, MAX_GROWTH = 600_000, 4, 60


def with_ladder(
    result: Result, experiment: Experiment, expected: TheoryResult, progress: Progress
) -> Result:
    """If the ladder's own simulations fail or are interrupted, the result is still kept."""
    if result.partial or result.verdict == "unstable":
        return result
    try:
        rungs = list(_rungs(result, experiment, expected, progress))
    except RunError as error:
        return result.with_warnings([Code.NO_LADDER(error=error)])
    except KeyboardInterrupt:
        raise Interrupted(result) from None
    warnings = _unexplained(rungs[-2].metrics, result) if result.emulator else []
    return replace(result, ladder=rungs).with_warnings(warnings)


def _rungs(
    result: Result, experiment: Experiment, expected: TheoryResult, progress: Progress
) -> Iterator[Rung]:
    """The rungs before `sample` are long simulations, so that luck is not charged to them."""
    scenario, live = experiment.scenario, result.emulator
    free = _with_free_messages(experiment)
    prediction = (expected if scenario.has_free_messages else theory_for(free)).prediction
    limit = prediction and prediction.alternatives.get("limit", prediction)
    assumed, broken = as_assumed(free, limit) if limit else (free, [])
    exact = limit if limit and limit.accuracy == "exact" and not limit.caveats else None
    latency = max((live and live.latency) or 0.0, scenario.network.latency.mean)
    more_latency = latency - scenario.network.latency.mean
    has_costs = bool(latency) or not scenario.has_free_messages
    longer = _longer(result, experiment)

    def long_run(one: Experiment, more_latency: float = 0.0) -> Simulation:
        if longer:
            return Simulation(one.varied(longer), more_latency=more_latency)
        return Simulation(one, result.warmup, more_latency)

    runs: dict[str, Simulation] = {}
    if broken:
        runs["assumed"] = long_run(assumed)
    if not exact and (longer or live or has_costs):
        runs["free"] = long_run(free)
    if longer and has_costs:
        runs["messages"] = long_run(experiment, more_latency)
    if live:
        runs["twin"] = Simulation(experiment, result.warmup, more_latency)
    found = _simulated(runs, progress)
    same_jobs = found.get("twin", _shown(result.metrics))
    simulated_free = found.get("free", same_jobs)
    known = _shown(exact.metrics) if exact else _confirmed(prediction, simulated_free)
    with_free_messages, is_free_of_luck = known or simulated_free, bool(known or longer)
    with_messages = found.get("messages", same_jobs) if has_costs else with_free_messages
    if known and {"free", "messages"} <= found.keys():
        with_messages = _without_luck(with_messages, simulated_free, known)

    if limit:
        cluster = "this cluster" if limit.accuracy == "exact" else "infinite cluster"
        yield Rung("theory", f"theory: {cluster}, free messages", _shown(limit.metrics))
    causes = ["this cluster's size"]
    if limit and not broken and set(limit.caveats) - _ABOUT_SIZE:
        causes.append("the model's approximations")
    if not is_free_of_luck:
        causes.append("luck")
    size = f"+ {' and '.join(causes)}" if limit else "simulated with free messages"
    yield Rung("size", size, found.get("assumed", with_free_messages))
    if broken:
        yield Rung("assumptions", f"+ {' and '.join(broken)}", with_free_messages)
    includes_luck = has_costs and is_free_of_luck and not longer
    messages = f"+ messages ({_costs(scenario, latency)}){' and luck' if includes_luck else ''}"
    yield Rung("messages", messages, with_messages)
    if is_free_of_luck and not includes_luck:
        yield Rung("sample", "+ the luck of this run's own jobs", same_jobs)
    if live:
        yield Rung("live", "+ everything else (the live run)", _shown(result.metrics))


def _with_free_messages(experiment: Experiment) -> Experiment:
    keys = [f"network.{key}" for key in ("latency", "probe_cost", "loss")]
    keys += [f"servers.{n}.latency" for n in range(len(experiment.scenario.servers))]
    return experiment.varied(dict.fromkeys(keys, 0))


def _simulated(runs: dict[str, Simulation], progress: Progress) -> dict[str, Metrics]:
    run_all(list(runs.values()), "simulating for the ladder", progress)
    if any(run.problems.overflows for run in runs.values()):
        raise RunError("its queues grew without bound")
    return {name: _shown(run.measured.metrics) for name, run in runs.items()}


def _confirmed(prediction: Prediction | None, simulated: Metrics) -> Metrics:
    """The prediction for this size, if the simulation's intervals hold it. It has no noise."""
    if prediction is None or prediction.caveats or prediction.for_this_size is prediction:
        return {}
    predicted = _shown(prediction.for_this_size.metrics)
    is_held = predicted.keys() == simulated.keys() and all(
        one.low is not None
        and one.high is not None
        and one.low <= predicted[name].value <= one.high
        for name, one in simulated.items()
    )
    return predicted if is_held else {}


def _without_luck(measured: Metrics, control: Metrics, known: Metrics) -> Metrics:
    """The control ran the same jobs, so its error against the known figures is taken out."""
    corrected = dict(measured)
    for name in measured.keys() & control.keys() & known.keys():
        if control[name].value:
            factor = known[name].value / control[name].value
            corrected[name] = Estimate(*(one and one * factor for one in astuple(measured[name])))
    return corrected


def _costs(scenario: Scenario, latency: float) -> str:
    network = scenario.network
    costs = [f"{format_time(latency, 3)} each way"] if latency else []
    costs += [f"{format_time(network.probe_cost, 3)} a probe"] if network.probe_cost else []
    costs += ["more to other zones"] if any(kind.latency for kind in scenario.servers) else []
    costs += [f"{network.loss:.3g} lost"] if network.loss else []
    return ", ".join(costs) or "free"


def _longer(result: Result, experiment: Experiment) -> dict[str, float]:
    """The keys for a much longer run. There are none if this one is long, or not steady."""
    tasks = max(1.0, experiment.profile.rate * experiment.duration * experiment.replications)
    growth = min(MAX_GROWTH, LONG_RUN_TASKS / tasks)
    if (
        growth < MIN_GROWTH
        or experiment.scenario.changes_over_time
        or not experiment.has_steady_traffic
    ):
        return {}
    duration = min(growth * experiment.duration * experiment.replications, limits.SECONDS)
    relaxation = relaxation_time_for(experiment.scenario, result.metrics)
    warmup = max(result.warmup or 0.0, min(relaxation, duration / 2))
    return {"run.warmup": warmup, "run.duration": duration, "run.replications": 1}


def _shown(metrics: Metrics) -> Metrics:
    return {name: metrics[name] for name in SHOWN if name in metrics}


def _unexplained(simulated: Metrics, result: Result) -> list[ResultWarning]:
    """A warning for each metric on which the two differ by more than chance and the tolerance."""
    live = _shown(result.metrics)
    delays = [] if result.warnings_with([Code.FEW_COMPLETED]) else ["response_mean"]
    errors = "blocking" if live.get("error_rate") == live.get("blocking") else "error_rate"
    return [
        Code.DIFFERS_FROM_SIMULATION(
            label=label_of(name),
            live=figure(name, live[name].value),
            simulated=figure(name, simulated[name].value),
        )
        for name in (errors, *delays)
        if name in simulated
        and name in live
        and judge(name, _with_interval(live[name]), simulated[name].value) == "differs"
    ]


def _with_interval(estimate: Estimate) -> Estimate:
    return Estimate(*[estimate.value] * 3) if estimate.low is None else estimate
