"""The ladder from theory to a run. Each rung adds one cause of the gap between them."""

from collections.abc import Iterator

from msgspec.structs import replace

from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import TheoryResult, theory_for
from lbemu.engines.progress import Progress
from lbemu.engines.replications import Simulation, run_all
from lbemu.errors import RunError
from lbemu.results.formatting import figure
from lbemu.results.metrics import label_of
from lbemu.results.result import Interrupted, Metrics, Result, Rung
from lbemu.results.verdict import judge
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario.units import format_time
from lbemu.theory.prediction import Estimate

SHOWN = ("blocking", "sojourn_mean", "response_mean")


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
    warnings = _unexplained(rungs[-2].metrics, rungs[-1].metrics) if result.emulator else []
    return replace(result, ladder=rungs).with_warnings(warnings)


def _rungs(
    result: Result, experiment: Experiment, expected: TheoryResult, progress: Progress
) -> Iterator[Rung]:
    """Every simulation gets the run's own jobs, so its rungs do not differ by sampling noise."""
    scenario, live = experiment.scenario, result.emulator
    network = scenario.network
    costs_of_messages = [f"network.{key}" for key in ("latency", "probe_cost", "loss")]
    costs_of_messages += [f"servers.{n}.latency" for n in range(len(scenario.servers))]
    free = experiment.varied(dict.fromkeys(costs_of_messages, 0))

    latency = max(live.latency or 0.0, network.latency.mean) if live else network.latency.mean
    twins = {}
    if live or not scenario.has_free_messages:
        twins["size"] = Simulation(free, result.warmup)
    if live:
        twins["messages"] = Simulation(experiment, result.warmup, latency - network.latency.mean)
    run_all(list(twins.values()), "simulating for the ladder", progress)

    def shown(rung: str) -> Metrics:
        return _shown(twins[rung].measured.metrics if rung in twins else result.metrics)

    if prediction := (expected if scenario.has_free_messages else theory_for(free)).prediction:
        limit = prediction.alternatives.get("limit", prediction)
        cluster = "this cluster" if limit.accuracy == "exact" else "infinite cluster"
        arrivals = ", Poisson arrivals" if scenario.workload.trace else ""
        yield Rung("theory", f"theory: {cluster}, free messages{arrivals}", _shown(limit.metrics))

    bursts = " and the trace's bursts" if scenario.workload.trace else ""
    yield Rung("size", f"+ this cluster's size{bursts}", shown("size"))

    costs = [f"{format_time(latency, 3)} each way"] if latency else []
    costs += [f"{format_time(network.probe_cost, 3)} a probe"] if network.probe_cost else []
    costs += ["more to other zones"] if any(kind.latency for kind in scenario.servers) else []
    costs += [f"{network.loss:.3g} lost"] if network.loss else []
    yield Rung("messages", f"+ messages ({', '.join(costs) or 'free'})", shown("messages"))

    if live:
        yield Rung("live", "+ everything else (the live run)", _shown(result.metrics))


def _shown(metrics: Metrics) -> Metrics:
    return {name: metrics[name] for name in SHOWN if name in metrics}


def _unexplained(simulated: Metrics, live: Metrics) -> list[ResultWarning]:
    """A warning for each metric on which the two differ by more than chance and the tolerance."""
    return [
        Code.DIFFERS_FROM_SIMULATION(
            label=label_of(name),
            live=figure(name, live[name].value),
            simulated=figure(name, simulated[name].value),
        )
        for name in ("blocking", "response_mean")
        if name in simulated
        and name in live
        and judge(name, _with_interval(live[name]), simulated[name].value) == "differs"
    ]


def _with_interval(estimate: Estimate) -> Estimate:
    return Estimate(*[estimate.value] * 3) if estimate.low is None else estimate
