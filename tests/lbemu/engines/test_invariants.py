"""Whatever mix of settings and faults, every task ends exactly once and no count leaks."""

import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lbemu
from lbemu.engines.arrival_stream import ArrivalStream
from lbemu.engines.experiment import Experiment
from lbemu.engines.virtual_time import Replication
from lbemu.policies import registry
from tests.fixtures import HOLDING_AND_COPYING
from tests.support import scenario

choice = st.sampled_from
KINDS = choice(
    [
        {"count": 3, "discipline": "slots", "capacity": 4},
        {"count": 3, "discipline": "fifo", "capacity": 5},
        {"count": 3, "concurrency": 3, "queue": 4, "speed": 0.5, "weight": 3},
        {"count": 4, "discipline": "lifo", "concurrency": 2, "queue": 6},
        {"count": 3, "discipline": "ps", "capacity": 7, "concurrency": 2, "latency": 0.05},
    ]
)
EVENTS = choice(
    [
        {"at": 3, "action": "crash", "servers": 2, "noticed_after": 1},
        {"at": 5, "action": "crash"},
        {"at": 6, "action": "recover"},
        {"at": 2, "action": "speed", "factor": 0.3},
        {"at": 4, "action": "rate", "factor": 2},
        {"at": 1, "action": "errors", "servers": [0, 2], "share": 0.8, "lasts": 4},
        {"at": 2, "action": "pause", "servers": 2, "lasts": 1, "every": 3},
        {"at": 3, "action": "drain", "servers": 3, "lasts": 2, "noticed_after": 0.5},
        {"at": 1, "action": "rollout", "batch": 2, "down_for": 1, "cold_for": 2, "cold_speed": 0.5},
    ]
)
REQUESTS = st.fixed_dictionaries(
    {},
    optional={
        "timeout": choice([0.5, 3]),
        "attempt_timeout": choice([0.15, 1]),
        "retries": choice([1, 3]),
        "retry_on": choice([["blocked"], ["failed", "timed_out"]]),
        "backoff": choice([0.2]),
        "retry_budget": choice([0.1]),
        "max_active_retries": choice([2]),
        "hedge_after": choice([0, 0.4]),
        "cancel": st.booleans(),
        "redraw": st.booleans(),
    },
).flatmap(lambda keys: choice([keys, keys | {"hedges": 2}] if "hedge_after" in keys else [keys]))
CHANGES = st.fixed_dictionaries(
    {
        "servers": st.lists(KINDS, min_size=1, max_size=2),
        "workload": st.fixed_dictionaries(
            {
                "keys": st.just({"count": 20, "zipf": 1}),
                "rate": st.floats(1, 30),
                "batch": choice([1, 4, {"dist": "exponential", "mean": 2}]),
                "service": choice([1, {"dist": "pareto", "mean": 1, "shape": 1.5}]),
                "classes": choice([[], [{"size": 1}, {"size": 3}]]),
            }
        ),
        "policy.name": choice([*sorted(registry.BUILT_IN), *[str(HOLDING_AND_COPYING)] * 3]),
        "dispatchers": st.fixed_dictionaries(
            {"count": st.integers(1, 3)},
            optional={"max_in_flight": choice([1, 3]), "queue": choice([2, 100])},
        ),
        "requests": REQUESTS,
        "health": choice(
            [{}, {"eject_after": 2, "eject_for": 1, "max_ejected": 1, "slow_start": 3}]
        ),
        "network.latency": choice([0, 0.1, {"dist": "exponential", "mean": 0.3}]),
        "network.loss": choice([0, 0.3, 1]),
        "network.probe_cost": choice([0, 0.05]),
        "events": st.lists(EVENTS, max_size=3),
        "run": st.just({"warmup": 0, "duration": 10, "replications": 1}),
    }
)


def check_nothing_is_left(changes):
    chunks = []
    one = Experiment(scenario(changes)).modelled()
    replication = Replication(one, 0, 0.0, sink=lambda _, records: chunks.append(records))
    table = replication.run().rows(0, 240)
    tasks = np.concatenate(chunks)
    offered = Counter()
    for chunk in ArrivalStream(one, 0).before(10):
        offered.update(dict(zip(chunk.number.tolist(), chunk.jobs.tasks.tolist(), strict=True)))
    assert Counter(tasks["job"].tolist()) == offered
    assert table["unanswered"].sum() == 0
    assert table["server_attempts"].sum() <= table["attempts"].sum()
    if timeout := one.scenario.requests.timeout:
        assert (tasks["settled"] - tasks["arrival"] <= timeout + 1e-9).all()

    cluster = replication.cluster
    cluster.timeline.advance(1e12)
    assert cluster.timeline.next_due == np.inf
    assert all(one.used == one.tasks == len(one.held()) == 0 for one in cluster.host.servers)
    assert not any(one.extra_busy.count for one in cluster.host.histograms)
    assert not (cluster.host._cancellable or cluster.task_log.attempts_out)
    for router in cluster.routers.values():
        assert not any(router.cluster.in_flight)
        assert not (
            router.cluster.total_in_flight or router.prober.outstanding or router.queue.waiting
        )
        manager = router.tasks
        assert not (manager.active or manager.retries.active or manager._reservations)
        assert len(router.cluster.live) == router.availability.servers_up


@settings(max_examples=80)
@given(CHANGES)
def test_every_task_is_settled_once_and_nothing_is_left_behind(changes):
    check_nothing_is_left(changes)


@pytest.mark.long
@pytest.mark.slow
@settings(max_examples=1500)
@given(CHANGES)
def test_the_same_holds_for_many_more_scenarios(changes):
    check_nothing_is_left(changes)


@settings(max_examples=15)
@given(CHANGES)
def test_any_result_is_consistent_json(changes):
    result = lbemu.simulate(scenario(changes), ladder=False)
    counts = result.counts
    assert counts.offered == counts.completed + counts.blocked + counts.failed + counts.timed_out
    assert all(sum(shares) == pytest.approx(1) for shares in result.occupancy)
    assert len(result.warnings) == len(result.warning_codes)
    for figure in result.to_dict()["metrics"].values():
        assert figure.get("low", 0) <= figure["value"] <= figure.get("high", np.inf)
    assert lbemu.scenario.from_mapping(json.loads(json.dumps(result.scenario))) == scenario(changes)
