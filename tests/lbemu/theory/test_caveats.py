"""Scenarios on which a model is far from a long simulation, so that it must carry a caveat."""

import pytest

from lbemu.theory import predict
from lbemu.theory.caveats import Caveat
from tests.support import scenario

SLOTS = {"servers.0.discipline": "slots", "servers.0.capacity": 2}
RANDOM = {"policy": "random"}
BATCHES = {"workload.batch": 8}
VARYING = {"network.latency": {"dist": "exponential", "mean": 0.5}}
CLASSES = [{"name": "short", "share": 9, "service": 0.5}, {"name": "long", "service": 5.5}]
RETRIES = {"requests.retries": 2, "requests.timeout": 10, "servers.0.count": 100}


@pytest.mark.parametrize(
    ("ordinary", "change", "caveat"),
    [
        (RANDOM | BATCHES, {"requests.timeout": 1000}, Caveat.SIMPLER_POLICY_MODEL),
        (SLOTS | {"policy.d": 10}, {"requests.timeout": 1000}, Caveat.SIMPLER_POLICY_MODEL),
        (RANDOM | BATCHES, {"workload.classes": CLASSES}, Caveat.BATCHES_OF_ONE_CLASS),
        (RANDOM | SLOTS | BATCHES, VARYING, Caveat.VARIABLE_LATENCY),
        (RANDOM | SLOTS | {"requests.timeout": 4}, VARYING, Caveat.VARIABLE_LATENCY),
        (RANDOM | SLOTS | RETRIES, {"requests.backoff": 20}, Caveat.TASK_TIMEOUT),
        ({"policy": "least-request"}, {"policy.d": 100}, Caveat.TOO_SMALL),
        (BATCHES | {"servers.0.count": 100}, {"policy.d": 25}, Caveat.BATCH_TOO_LARGE),
        (
            {"policy": {"name": "jiq", "threshold": 3}, "workload.load": 0.9},
            {"servers.0.capacity": 4},
            Caveat.TOO_SMALL,
        ),
        (
            {"policy": {"name": "jiq", "threshold": 2}, "servers.0.count": 200},
            {"workload.service": 1},
            Caveat.APPROXIMATE_SHAPE,
        ),
    ],
)
def test_one_change_takes_a_scenario_outside_its_model(ordinary, change, caveat):
    assert caveat not in predict(scenario(ordinary)).caveats
    changed = predict(scenario(ordinary | change))
    assert caveat in changed.caveats
    assert changed.accuracy != "exact"
