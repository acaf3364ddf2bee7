"""From a policy's name to its model."""

from msgspec.structs import replace

from lbemu.scenario import Scenario
from lbemu.theory.metrics import too_small
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import batch, jiq, jsq, power_of_d, random_routing
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers.blocking_bounds import least_blocking
from lbemu.theory.stability import instability

_MIN_FOR_A_LIMIT = 10

MODELS = {
    "random": random_routing.random,
    "jiq": jiq.join_idle_queue,
    "power-of-d": power_of_d.power_of_d,
    "least-request": power_of_d.least_request,
    "jsq": jsq.join_shortest_queue,
    "insensitive": jsq.by_vacancy,
    "batch-filling": batch.shared_probes,
    "batch-sampling": batch.shared_probes,
}


def predict(scenario: Scenario) -> Prediction:
    """The steady state by the best model that covers the scenario, or `NoModel`."""
    if scenario.workload.trace:
        raise NoModel("theory needs Poisson arrivals, and this is a trace")
    if scenario.events:
        raise NoModel("events leave no single steady state; remove them to get a prediction")
    if reason := instability(scenario):
        raise NoModel(f"there is no steady state: {reason}")
    model = MODELS.get(scenario.policy["name"])
    if model is None:
        raise NoModel(f"theory has no model of {scenario.policy_name}")
    setting = ModelInput(scenario)
    prediction = model(setting)
    if prediction.accuracy != "exact" and setting.servers < _MIN_FOR_A_LIMIT:
        prediction = too_small(prediction)
    if not all(pool.capacity for pool in setting.pools):
        return prediction
    lower = least_blocking(setting.pools, setting.streams)
    return replace(prediction, bounds={"blocking_lower": lower, **prediction.bounds})
