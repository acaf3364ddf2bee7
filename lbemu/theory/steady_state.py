"""Chooses the model for a scenario, and predicts its steady state."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from lbemu.scenario import Scenario
from lbemu.scenario.distributions import Constant
from lbemu.scenario.event_schedule import final_rate_factor
from lbemu.theory import assumptions
from lbemu.theory.caveats import Caveat
from lbemu.theory.metrics import with_caveat, with_notes
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import plugin, predict_policy
from lbemu.theory.phases import Phases, last_change
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.services import closed_loop, copies, dispatcher_queue, retries
from lbemu.theory.stability import find_overload
from lbemu.workload.rate_profile import RateProfile

_SERVICE_MODELS: dict[str, Callable[[ModelInput], Prediction]] = {
    assumptions.CLOSED_LOOP: closed_loop.predict,
    assumptions.DISPATCHER_LIMIT: dispatcher_queue.predict,
    assumptions.HEDGING: copies.predict,
    assumptions.RETRIES: retries.predict,
}
_SERVICES_TO_SETTLE = 20
_HIGHEST_LOAD_SURVEYED = 0.9
_HARMLESS_RATIO_OF_MEANS, _HARMLESS_LATENCY = 1.2, 0.02


def predict(scenario: Scenario) -> Prediction:
    """Raises `NoModel` if no model covers the scenario."""
    assumptions.require_steady_poisson(scenario)
    if scenario.events:
        calm = _calm_before_measuring(scenario)
        prediction = predict(replace(scenario, events=()))
        is_settled = calm >= _time_to_settle(scenario, _load_while_recovering(scenario, prediction))
        return prediction if is_settled else with_caveat(prediction, Caveat.RECENT_EVENTS)
    if overload := find_overload(scenario):
        raise NoModel(f"there is no steady state: {overload.reason}", overload.fix)
    inputs = ModelInput(scenario)
    if equivalent := plugin.built_in_equivalent(inputs):
        return with_notes(predict(equivalent), plugin.SAME_AS_POWER_OF_D)
    features = assumptions.service_features(scenario)
    if len(features) > 1:
        raise NoModel(f"theory has no model of {features[0]} together with {features[1]}")
    prediction = (_SERVICE_MODELS[features[0]] if features else predict_policy)(inputs)
    if prediction.accuracy == "approximation" and _is_beyond_survey(inputs):
        prediction = with_caveat(prediction, Caveat.BEYOND_SURVEY)
    return _with_batch_caveats(inputs, prediction) if inputs.sibling_tasks else prediction


def _is_beyond_survey(inputs: ModelInput) -> bool:
    scenario = inputs.scenario
    is_plain = inputs.is_exponential and len(inputs.pools) == 1
    has_several_disciplines = len({kind.discipline for kind in scenario.servers}) > 1
    is_outside = scenario.load > _HIGHEST_LOAD_SURVEYED + 1e-9 or has_several_disciplines
    return inputs.can_queue and is_outside and not is_plain


def _with_batch_caveats(inputs: ModelInput, prediction: Prediction) -> Prediction:
    """Every model takes a job's tasks to arrive together, with independent service times."""
    latency, means = inputs.scenario.network.latency, [one.service.mean for one in inputs.demands]
    has_classes = any(one.service != inputs.demands[0].service for one in inputs.demands)
    varies = not isinstance(latency, Constant)
    if (has_classes or varies) and prediction.accuracy == "exact":
        prediction = replace(prediction, accuracy="approximation")
    if max(means) > _HARMLESS_RATIO_OF_MEANS * min(means):
        prediction = with_caveat(prediction, Caveat.BATCHES_OF_ONE_CLASS)
    if varies and latency.mean > _HARMLESS_LATENCY * inputs.mean_service:
        prediction = with_caveat(prediction, Caveat.VARIABLE_LATENCY)
    return prediction


def _calm_before_measuring(scenario: Scenario) -> float:
    """For how long before the measured time everything has been as it was before the events."""
    warmup, ended = scenario.run.warmup or 0.0, last_change(scenario)
    if ended <= warmup:
        last = Phases(scenario, warmup).all[-1]
        if last.is_normal and last.start <= warmup and final_rate_factor(scenario) == 1:
            return warmup - max(ended, last.start)
    raise NoModel(
        "a scenario with events has no steady state, unless they are undone within run.warmup",
        "remove them to get a prediction",
    )


def _load_while_recovering(scenario: Scenario, prediction: Prediction) -> float:
    """A backlog causes retries. If they can collapse the cluster, it need not recover at all."""
    requests = scenario.requests
    if "collapsed" in prediction.alternatives or not prediction.steady_states:
        return scenario.load
    budget = 1.0 if requests.retry_budget is None else requests.retry_budget
    least_share = max(1 / (1 + requests.retries), 1 - budget)
    return scenario.load / least_share


def _time_to_settle(scenario: Scenario, recovering: float) -> float:
    """A cautious estimate of the time to work off the events' backlog, and to forget it."""
    service, load = scenario.mean_service / scenario.mean_speed, scenario.load
    ended = last_change(scenario)
    length = ended - min(event.at for event in scenario.events)
    if all(event.action == "rate" for event in scenario.events):
        backlog = length * max(0.0, load * RateProfile(scenario, ended + service).peak - 1)
    else:
        slowest = min(event.factor or 1.0 for event in scenario.events)
        has_stops = any(event.action != "speed" for event in scenario.events)
        backlog = length * load * (scenario.server_count if has_stops else 1 - min(slowest, 1.0))
    if all(kind.capacity for kind in scenario.servers):
        depth = max((kind.capacity or 0) / kind.power for kind in scenario.servers)
        backlog = min(backlog, depth * scenario.mean_service)
    health = scenario.health
    recovery = health.slow_start + (health.eject_for if health.eject_after else 0.0)
    if backlog and load < 1:
        recovery += backlog / (1 - recovering) if recovering < 1 else math.inf
    return _SERVICES_TO_SETTLE * service + recovery
