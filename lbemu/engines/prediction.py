"""The prediction for a scenario, from a built-in model or from its plug-in."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real

import msgspec
from msgspec.structs import replace

from lbemu import theory
from lbemu.class_pickling import digest_of
from lbemu.engines.experiment import Experiment
from lbemu.engines.scenario_warnings import about_load, about_scenario
from lbemu.errors import InputError
from lbemu.policies import given_classes, registry
from lbemu.policies.plugin_errors import invalid_return
from lbemu.policies.registry import BUILT_IN
from lbemu.results.metrics import METRICS
from lbemu.results.result import Result
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario import Scenario
from lbemu.theory.metrics import without_percentiles
from lbemu.theory.prediction import Estimate, NoModel, Prediction, Transient
from lbemu.workload import poisson_equivalent


@dataclass(frozen=True)
class TheoryResult:
    prediction: Prediction | None
    warnings: list[ResultWarning]
    instability: ResultWarning | None = None
    no_model_because: str | None = None


def predict(scenario: Scenario) -> Result:
    """What theory says of the scenario."""
    expected = theory_for(Experiment(scenario))
    result = Result(engine="predict", scenario=scenario.to_dict())
    result = result.with_warnings(expected.warnings)
    prediction = expected.prediction
    if prediction is None:
        return replace(result, verdict="unstable" if expected.instability else "unpredicted")
    return replace(
        result,
        method=prediction.method,
        metrics=prediction.metrics,
        classes=prediction.classes,
        occupancy=prediction.occupancy,
        prediction=prediction,
    )


def transient(
    scenario: Scenario, times: Sequence[float], start: Sequence[Sequence[float]] | None = None
) -> Transient:
    """The mean field's path from an empty cluster, or from `start[kind][units]`: the share of
    each kind's servers that hold so many units."""
    try:
        return theory.transient(Experiment(scenario).modelled().scenario, times, start)
    except NoModel as reason:
        raise InputError(f"{scenario.name}: {reason}") from None


def theory_for(experiment: Experiment) -> TheoryResult:
    warnings = [*about_load(experiment), *about_scenario(experiment)]
    if unstable := instability(experiment):
        return TheoryResult(None, [*warnings, unstable], unstable)
    try:
        prediction = _prediction(experiment.modelled())
    except NoModel as reason:
        warnings.append(Code.NO_MODEL(reason=_sentence(str(reason))))
        return TheoryResult(None, warnings, no_model_because=reason.reason)
    caveats = [_sentence(one[:1].upper() + one[1:]) for one in prediction.caveats]
    return TheoryResult(prediction, warnings + [Code.CAVEAT(caveat=one) for one in caveats])


def instability(experiment: Experiment) -> ResultWarning | None:
    """A warning if queues will grow without bound. A trace is finite, so it is never unstable."""
    scenario = experiment.modelled().scenario
    reason = theory.instability(scenario)
    return Code.UNSTABLE(reason=_sentence(reason)) if reason else None


def _prediction(experiment: Experiment) -> Prediction:
    scenario = experiment.scenario
    if not scenario.workload.trace:
        return _from_plugin(experiment, scenario) or _from_theory(scenario)
    try:
        twin = poisson_equivalent(scenario)
    except InputError as error:
        raise NoModel(f"the trace has no Poisson equivalent ({error})") from None
    prediction = _from_plugin(experiment, twin) or _from_theory(twin)
    caveat = (
        "The prediction is not for this trace, but for Poisson arrivals of the same rate and "
        "sizes, in steady state. The gap is what the trace's bursts of arrivals or of long tasks "
        "cost, less what it gains by starting on an empty cluster."
    )
    # The twin has the mean and cv of the trace's durations, but not their tail.
    return replace(
        without_percentiles(prediction),
        method=f"Poisson arrivals of the trace's rate and sizes: {prediction.method}",
        accuracy="approximation",
        classes={},
        caveats=[caveat, *prediction.caveats],
    )


def _from_theory(scenario: Scenario) -> Prediction:
    """Cached, because one run asks several times and some models take seconds."""
    code = _digest_of_policy(scenario.policy["name"])
    if code is None:
        return theory.predict(scenario)
    found = _solved(msgspec.json.encode(scenario), code)
    if isinstance(found, NoModel):
        raise type(found)(found.reason, found.fix)
    return copy.deepcopy(found)


def _digest_of_policy(name: str) -> str | None:
    """A plug-in's code can change under the same name. None if a change would not be seen."""
    if name in BUILT_IN:
        return ""
    if not (registry.names_a_file(name) or given_classes.is_name(name)):
        return None
    try:
        return digest_of(registry.find(name))
    except Exception:  # Its globals may hold something that cannot be pickled.
        return None


@lru_cache(maxsize=16)
def _solved(scenario: bytes, code: str) -> Prediction | NoModel:
    try:
        return theory.predict(msgspec.json.decode(scenario, type=Scenario))
    except NoModel as reason:
        return reason.with_traceback(None)


def _from_plugin(experiment: Experiment, scenario: Scenario) -> Prediction | None:
    policy = experiment.policy
    with experiment.reporting_policy_errors():
        figures = policy.predict(scenario)
        if figures is None:
            return None
        if not isinstance(figures, Mapping) or not all(
            name in METRICS
            and isinstance(value, Real)
            and math.isfinite(value)
            and 0 <= float(value) <= METRICS[name].upper_bound
            for name, value in figures.items()
        ):
            expected = f"None, or a dict of possible values for some of {', '.join(METRICS)}"
            raise invalid_return(policy, "predict", figures, expected)
    return Prediction(
        method=f"{scenario.policy_name}'s own prediction",
        accuracy="approximation",
        metrics={name: Estimate(float(value)) for name, value in figures.items()},
    )


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."
