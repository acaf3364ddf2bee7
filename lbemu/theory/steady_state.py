"""Predicts a scenario's steady state with the model of its policy."""

from msgspec.structs import replace

from lbemu.scenario import Scenario
from lbemu.theory.metrics import mark_too_small
from lbemu.theory.model_input import ModelInput, require_plain_requests
from lbemu.theory.models import model_for
from lbemu.theory.prediction import NEEDS_POISSON, NoModel, Prediction
from lbemu.theory.solvers.blocking_bounds import lower_bound
from lbemu.theory.stability import find_overload

_MIN_SERVERS_FOR_LIMIT = 10


def predict(scenario: Scenario) -> Prediction:
    """Raises `NoModel` if no model covers the scenario."""
    if scenario.workload.trace:
        raise NoModel(NEEDS_POISSON)
    if scenario.events:
        raise NoModel(
            "a scenario with events has no steady state", "remove them to get a prediction"
        )
    if overload := find_overload(scenario):
        raise NoModel(f"there is no steady state: {overload.reason}", overload.fix)
    require_plain_requests(scenario)
    model = model_for(scenario).steady_state
    if model is None:
        raise NoModel(f"theory has no model of {scenario.policy_name}")
    inputs = ModelInput(scenario)
    prediction = model(inputs)
    if prediction.accuracy != "exact" and inputs.servers < _MIN_SERVERS_FOR_LIMIT:
        prediction = mark_too_small(prediction)
    if not all(pool.capacity for pool in inputs.pools):
        return prediction
    lower = lower_bound(inputs.pools, inputs.streams)
    return replace(prediction, bounds={"blocking_lower": lower, **prediction.bounds})
