"""The ladder from theory to a live run. Each rung adds one cause of the gap between them."""

from collections.abc import Callable

from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import TheoryResult, theory_for
from lbemu.errors import RunError
from lbemu.results.formatting import figure
from lbemu.results.metrics import label_of
from lbemu.results.result import Interrupted, Metrics, Result, Rung
from lbemu.results.verdict import judge
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario.units import format_time
from lbemu.theory.prediction import Estimate

SHOWN = ("blocking", "sojourn_mean", "response_mean")


def with_free_messages(experiment: Experiment) -> Experiment:
    return experiment.varied({f"network.{key}": 0 for key in ("latency", "probe_cost", "loss")})


def theory_rung(experiment: Experiment, expected: TheoryResult) -> list[Rung]:
    """Empty where theory has nothing to say."""
    if not experiment.scenario.network.is_free:
        expected = theory_for(with_free_messages(experiment))
    prediction = expected.prediction
    if prediction is None:
        return []
    limit = prediction.alternatives.get("limit", prediction)
    cluster = "this cluster" if limit.accuracy == "exact" else "infinite cluster"
    arrivals = ", Poisson arrivals" if experiment.scenario.workload.trace else ""
    return [Rung("theory", f"theory: {cluster}, free messages{arrivals}", _shown(limit.metrics))]


def size_rung(experiment: Experiment, metrics: Metrics) -> Rung:
    bursts = " and the trace's bursts" if experiment.scenario.workload.trace else ""
    return Rung("size", f"+ this cluster's size{bursts}", _shown(metrics))


def messages_rung(experiment: Experiment, metrics: Metrics, latency: float) -> Rung:
    network = experiment.scenario.network
    costs = [f"{format_time(latency, 3)} each way"] if latency else []
    costs += [f"{format_time(network.probe_cost, 3)} a probe"] if network.probe_cost else []
    costs += [f"{network.loss:.3g} lost"] if network.loss else []
    return Rung("messages", f"+ messages ({', '.join(costs) or 'free'})", _shown(metrics))


def live_rung(metrics: Metrics) -> Rung:
    return Rung("live", "+ everything else (the live run)", _shown(metrics))


def kept_through_failure(result: Result, add_ladder: Callable[[], Result]) -> Result:
    """A finished run is worth more than its explanation."""
    try:
        return add_ladder()
    except RunError as error:
        return result.with_warnings([Code.NO_LADDER(error=error)])
    except KeyboardInterrupt:
        raise Interrupted(result) from None


def _bounded(estimate: Estimate) -> Estimate:
    return Estimate(*[estimate.value] * 3) if estimate.low is None else estimate


def _shown(metrics: Metrics) -> Metrics:
    return {name: metrics[name] for name in SHOWN if name in metrics}


def unexplained(steps: list[Rung]) -> list[ResultWarning]:
    """A warning for each figure whose last step is larger than chance and the tolerance allow."""
    twin, live = steps[-2].metrics, steps[-1].metrics
    return [
        Code.DIFFERS_FROM_SIMULATION(
            label=label_of(name),
            live=figure(name, live[name].value),
            simulated=figure(name, twin[name].value),
        )
        for name in ("blocking", "response_mean")
        if name in twin
        and name in live
        and judge(name, _bounded(live[name]), twin[name].value) == "differs"
    ]
