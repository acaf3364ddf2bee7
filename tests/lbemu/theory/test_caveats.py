"""Scenarios on which a long simulation is far from the model, or never settles."""

import pytest

from lbemu.theory import instability, predict
from lbemu.theory.caveats import Caveat
from tests.support import scenario

SLOTS = {"servers.0.discipline": "slots", "servers.0.capacity": 2}
RANDOM = {"policy": "random"}
BATCHES = {"workload.batch": 8}
VARYING = {"network.latency": {"dist": "exponential", "mean": 0.5}}
CLASSES = [{"name": "short", "share": 9, "service": 0.5}, {"name": "long", "service": 5.5}]
HEAVY = {"workload.load": 0.95}
JIQ_2 = {"policy": {"name": "jiq", "threshold": 2}}
QUEUES = {"count": 10, "discipline": "fifo"}
JSQ_ON_TWO_KINDS = {"policy": "jsq", "servers": [QUEUES, QUEUES]}
UNLIKE_LIMITS = {
    "policy": "least-request",
    "servers": [QUEUES | {"speed": 3, "capacity": 2}, QUEUES | {"capacity": 10}],
}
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
        (JIQ_2 | {"servers.0.count": 20, "workload.load": 0.5}, HEAVY, Caveat.TOO_SMALL),
        (JSQ_ON_TWO_KINDS, {"servers.1.speed": 10}, Caveat.TOO_SMALL),
        (UNLIKE_LIMITS, HEAVY, Caveat.BEYOND_SURVEY),
        (JIQ_2 | {"servers.0.count": 200}, {"workload.service": 1}, Caveat.APPROXIMATE_SHAPE),
    ],
)
def test_one_change_takes_a_scenario_outside_its_model(ordinary, change, caveat):
    assert caveat not in predict(scenario(ordinary)).caveats
    changed = predict(scenario(ordinary | change))
    assert caveat in changed.caveats
    assert changed.accuracy != "exact"


MOSTLY_SLOW = [QUEUES | {"count": 16, "speed": 0.2}, QUEUES | {"count": 4, "speed": 2, "weight": 2}]
BY_RATIO = {"name": "least-request", "weighting": "ratio"}
PAUSE = {"at": 5, "action": "pause", "lasts": 0.1}


@pytest.mark.parametrize(
    ("stable", "change"),
    [
        ({"policy": "late-binding"}, {"servers": MOSTLY_SLOW}),
        ({"policy": "late-binding", "workload.load": 0.9}, {"network.latency": 0.1}),
        ({"policy": BY_RATIO}, {"servers": MOSTLY_SLOW}),
        (
            {"policy": "ring-hash", "workload.keys": {"count": 1000}, "events": [PAUSE]},
            {"workload.keys.zipf": 1.2},
        ),
        ({"network.probe_cost": 0.4, "network.loss": 0.6}, {"network.loss": 0}),
        ({"network.probe_cost": 1.2, "servers.0.capacity": 5}, {"servers.0.capacity": None}),
    ],
)
def test_one_change_makes_queues_grow_without_bound(stable, change):
    assert instability(scenario(stable)) is None
    assert instability(scenario(stable | change))
