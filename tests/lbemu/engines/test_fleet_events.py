"""Events, weights, slow start and ejection, read from the records of short simulations."""

import numpy as np
import pytest

import lbemu
from lbemu.core.outcomes import COMPLETED, FAILED, TIMED_OUT
from lbemu.engines.simulation import simulate
from lbemu.policies import registry
from tests.support import scenario

EMULATED = sorted(set(registry.BUILT_IN) - {"envoy", "haproxy", "nginx"})


def tasks_of(*events, policy="round-robin", count=4, duration=40, service=0.1, rate=40, **tables):
    workload = {"rate": rate, "arrival_cv": 0, "service": service, "keys": {"count": 10_000}}
    tables = {
        "servers": [{"count": count, "capacity": 1000}],
        "workload": workload,
        "policy": policy if isinstance(policy, dict) else {"name": policy},
        "run": {"warmup": 0, "duration": duration, "replications": 1},
        "events": list(events),
    } | tables
    chunks = []
    simulate(scenario(**tables), ladder=False, sink=lambda _, records: chunks.append(records))
    return np.sort(np.concatenate(chunks), order="job")


def between(tasks, start, end):
    return tasks[(tasks["arrival"] > start + 1e-6) & (tasks["arrival"] < end - 1e-6)]


def shares(tasks, count=4):
    return np.bincount(tasks["server"], minlength=count) / len(tasks)


def sojourns(tasks):
    return set((tasks["ended"] - tasks["received"]).round(6).tolist())


def test_a_drained_server_finishes_its_tasks_and_gets_no_more_until_it_is_undone():
    tasks = tasks_of(
        {"at": 10, "action": "drain", "servers": [1, 3], "lasts": 5, "every": 20}, service=2
    )
    assert set(tasks["outcome"]) == {COMPLETED}
    for start, end, used in ((0, 10, 4), (10, 15, 2), (15, 30, 4), (30, 35, 2)):
        assert set(between(tasks, start, end)["server"]) == set(range(0, 4, 4 // used))


def test_a_rollout_takes_batches_in_turn_and_returns_them_cold():
    rollout = {
        "at": 10,
        "action": "rollout",
        "batch": 3,
        "down_for": 5,
        "cold_for": 8,
        "cold_speed": 0.5,
    }
    tasks = tasks_of(rollout)
    assert set(tasks["outcome"]) == {COMPLETED}
    assert set(between(tasks, 10, 15)["server"]) == {3}
    assert set(between(tasks, 15, 20)["server"]) == {0, 1, 2}
    assert sojourns(between(tasks, 15, 22.5)) == {0.2}
    late = between(tasks, 23, 27.5)
    assert (sojourns(late[late["server"] < 3]), sojourns(late[late["server"] == 3])) == (
        {0.1},
        {0.2},
    )
    assert sojourns(between(tasks, 28, 40)) == {0.1}


def test_a_restart_fails_the_tasks_that_outlast_the_drain():
    tasks = tasks_of({"at": 10, "action": "rollout", "servers": 1, "down_for": 1}, service=3)
    failed = tasks[tasks["outcome"] == FAILED]
    assert (set(failed["server"]), set(failed["ended"]), len(failed)) == ({0}, {11}, 20)


def test_an_event_that_is_undone_gives_way_to_the_one_before_it():
    slow = {"at": 5, "action": "speed", "factor": 0.5}
    tasks = tasks_of(slow, {"at": 10, "action": "speed", "factor": 2, "lasts": 5})
    assert [sojourns(between(tasks, start, start + 4)) for start in (0, 5, 10, 15)] == [
        {0.1},
        {0.2},
        {0.05},
        {0.2},
    ]


def test_a_paused_server_neither_works_nor_answers_probes():
    pause = {"at": 10, "action": "pause", "servers": 1, "lasts": 0.8}
    held = between(tasks_of(pause), 10, 10.8)
    assert held["settled"][held["server"] == 0] == pytest.approx(10.9)
    probed = between(tasks_of(pause, policy="power-of-d", count=2), 10, 10.8)
    assert probed["sent"] == pytest.approx(10.8)


def test_a_kind_in_another_zone_adds_its_latency_both_ways():
    servers = [{"count": 1, "capacity": 99}, {"count": 1, "capacity": 99, "latency": "5ms"}]
    tasks = tasks_of(servers=servers, network={"latency": "1ms"})
    assert tasks["settled"] - tasks["arrival"] == pytest.approx(0.102 + 0.01 * tasks["server"])


@pytest.mark.parametrize("policy", ["round-robin", "random", "least-request", "ring-hash"])
def test_traffic_follows_the_weights(policy):
    """Five standard errors for the random ones, and as much again for the ring's uneven arcs."""
    servers = [{"count": 1, "capacity": 99, "weight": weight} for weight in (1, 3)]
    tasks = tasks_of(policy=policy, servers=servers, service=0.001, rate=100)
    tolerance = {"random": 0.035, "ring-hash": 0.1}.get(policy, 0.001)
    assert shares(tasks, 2) == pytest.approx([0.25, 0.75], abs=tolerance)


@pytest.mark.parametrize("policy", ["round-robin", "random", "least-request"])
def test_slow_start_raises_a_weight_from_a_tenth_in_a_straight_line(policy):
    away = {"at": 0, "action": "drain", "servers": 1, "lasts": 1}
    tasks = tasks_of(
        away,
        policy=policy,
        count=2,
        rate=200,
        service=0.001,
        duration=50,
        health={"slow_start": 40},
    )
    for start, weight in ((1, 0.1), (19, 0.5), (42, 1)):
        share = shares(between(tasks, start, start + 4), 2)[0]
        is_random = policy == "random" or (policy == "least-request" and weight == 1)
        assert share == pytest.approx(weight / (1 + weight), abs=0.09 if is_random else 0.005)


def test_least_request_with_weights_sends_less_where_tasks_pile_up():
    servers = [
        {"count": 1, "capacity": 999, "speed": 0.1},
        {"count": 1, "capacity": 999, "weight": 1.001},
    ]
    assert shares(tasks_of(policy="least-request", servers=servers), 2)[0] < 0.3


BROKEN = {"at": 0, "action": "errors", "servers": 1, "share": 1}


def test_each_ejection_lasts_longer_and_ends_at_a_check():
    tasks = tasks_of(BROKEN, duration=100, health={"eject_after": 5, "eject_for": 12})
    failures = tasks["arrival"][tasks["outcome"] == FAILED]
    assert np.floor(failures).tolist() == [0] * 5 + [16] * 5 + [44] * 5 + [84] * 5


@pytest.mark.parametrize("policy", EMULATED)
def test_ejection_works_for_every_policy(policy):
    tasks = tasks_of(BROKEN, policy=policy, duration=20, rate=20, health={"eject_after": 5})
    assert (tasks["outcome"] == FAILED).sum() <= 5
    assert (tasks["outcome"] == COMPLETED).mean() > 0.98


@pytest.mark.parametrize(
    ("max_ejected", "broken", "in_use"),
    [(0, 3, 10), (0.01, 3, 9), (0.2, 3, 8), (1, 5, 5), (1, 6, 10)],
)
def test_ejections_are_limited_and_ignored_when_most_servers_are_out(max_ejected, broken, in_use):
    health = {"eject_after": 2, "max_ejected": max_ejected}
    tasks = tasks_of(BROKEN | {"servers": broken}, count=10, duration=10, health=health)
    assert len(set(between(tasks, 5, 10)["server"])) == in_use


def test_ring_hash_moves_only_the_keys_of_a_server_that_leaves():
    keys = {"rate": 40, "service": 0.1, "keys": {"count": 200}}
    before, after = (
        tasks_of(*events, policy="ring-hash", workload=keys)["server"]
        for events in ([], [{"at": 0, "action": "drain", "servers": [2]}])
    )
    assert set(before) == {0, 1, 2, 3}
    assert ((before == after) == (before != 2)).all()


@pytest.mark.parametrize(("bound", "most"), [(None, 1), (1.25, 0.3125)])
def test_a_bound_spreads_a_hot_key(bound, most):
    hot = {"rate": 40, "arrival_cv": 0, "service": 1000, "keys": {"count": 1}}
    tasks = tasks_of(policy={"name": "ring-hash", "bound": bound}, workload=hot, duration=20)
    assert shares(tasks).max() == pytest.approx(most, abs=0.002)


@pytest.mark.parametrize("d", [None, 3])
def test_best_fit_fills_the_fullest_server_that_has_room(d):
    servers = [{"count": 1, "capacity": capacity} for capacity in (8, 3, 5)]
    workload = {"rate": 1, "arrival_cv": 0, "service": 1000, "classes": [{"size": 2}]}
    tasks = tasks_of(
        policy={"name": "best-fit", "d": d}, servers=servers, workload=workload, duration=8.5
    )
    assert tasks["server"].tolist() == [1, 2, 2, 0, 0, 0, 0, -1]


@pytest.mark.parametrize("policy", ["jsq", "power-of-d"])
def test_ranking_by_tasks_ignores_a_longer_queue_limit(policy):
    """Two queues at load 0.5 under JSQ have a mean sojourn of 1.426, from their Markov chain."""
    servers = [{"count": 1, "discipline": "fifo", "capacity": capacity} for capacity in (20, 30)]
    changes = {"workload.load": 0.5, "policy.name": policy, "run.duration": 8000}
    by_vacancy = lbemu.simulate(scenario(changes, servers=servers), ladder=False)
    assert by_vacancy.warning_codes[0] == "ranked_by_vacancy"
    assert by_vacancy.metrics["sojourn_mean"].low > 4
    by_tasks = lbemu.simulate(scenario(changes | {"policy.rank": "tasks"}, servers=servers))
    found = by_tasks.metrics["sojourn_mean"]
    assert abs(found.value - 1.426) < found.high - found.low < 0.3
    assert "ranked_by_vacancy" not in by_tasks.warning_codes


def test_intervals_across_a_spike_come_from_replays():
    spike = {"at": 10, "action": "rate", "factor": 2, "lasts": 10}
    one = scenario(
        {"events": [spike], "run": {"warmup": 3, "duration": 30}, "policy.name": "random"},
        servers=[{"count": 5, "capacity": 10}],
    )
    result = lbemu.simulate(one)
    blocking = result.metrics["blocking"]
    assert (result.replications, result.interval_method) == (10, "replays")
    assert blocking.high - blocking.low < 0.2 * blocking.value
    once = lbemu.simulate(lbemu.scenario.vary(one, {"run.replications": 1}))
    assert "one_replay" in once.warning_codes
    assert {figure.low for figure in once.metrics.values()} == {None}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"workload.service": {"dist": "percentiles", "p50": 2, "p99": 1}}, "p99 is below p50"),
        ({"workload.service": {"dist": "percentiles", "p50": 2}}, "at least two percentiles"),
        (
            {"workload.service": {"dist": "percentiles", "p98": 1e-6, "p99": 1e6}},
            "mean is too large",
        ),
        ({"workload.curve": [[0, 1], ["2h", 1], ["1h", 2]]}, "curve.2: 1 h comes after 2 h"),
        ({"workload.curve": [["1h", 1], ["2h", 1]]}, "must start at time 0"),
        ({"workload.curve": [[0, 0], [5, 0]]}, "no traffic"),
        ({"workload.curve": [0, 1]}, "curve.0: must be a list of 2 values"),
        ({"workload.clients": 5}, "both load and clients"),
        ({"workload.think": 5}, "is for a closed loop"),
        ({"policy.name": "ring-hash"}, "routes by key"),
        (
            {"events": {"at": 1, "action": "rollout", "batch": 10, "down_for": 1}},
            "every server at once",
        ),
        ({"events": {"at": 1, "action": "rollout"}}, "needs down_for"),
        ({"events": {"at": 1, "action": "rollout", "down_for": 1, "cold_for": 1}}, "go together"),
        ({"events": {"at": 1, "action": "pause"}}, "needs lasts"),
        ({"events": {"at": 1, "action": "crash", "share": 0.5}}, "not a key of crash"),
        ({"events": {"at": 1, "action": "crash", "servers": [3, 10]}}, "from 0 to 9"),
        ({"events": {"at": 1, "action": "crash", "lasts": 5, "every": 2}}, "overlap itself"),
        ({"events": {"at": 1, "action": "crash", "every": 1e-6}}, "the limit is 200,000"),
    ],
)
def test_bad_traffic_and_events_are_refused_by_key(changes, message):
    with pytest.raises(lbemu.InputError, match=message):
        scenario(changes)


@pytest.mark.parametrize("policy", ["jsq", "insensitive", "best-fit"])
@pytest.mark.parametrize("fault", [{"action": "errors", "share": 1}, {"action": "crash"}])
def test_failed_attempts_do_not_make_a_server_look_full(policy, fault):
    event = {"at": 5, "lasts": 10} | fault
    if fault["action"] == "crash":
        event["noticed_after"] = 30
    tasks = tasks_of(event, policy=policy, servers=[{"count": 4, "capacity": 5}], duration=25)
    assert (between(tasks, 5, 15)["outcome"] == FAILED).all()
    assert (between(tasks, 15, 25)["outcome"] == COMPLETED).all()


def test_a_server_that_returns_errors_at_once_rejoins_the_idle_list():
    event = {"at": 1, "action": "errors", "share": 1, "servers": 1}
    assert shares(between(tasks_of(event, policy="jiq", rate=5), 2, 40))[0] >= 0.24


@pytest.mark.parametrize("policy", ["jsq", "insensitive", "best-fit"])
def test_a_late_response_frees_a_server_whose_last_report_was_lost(policy):
    tasks = tasks_of(
        policy=policy,
        rate=5,
        servers=[{"count": 4, "capacity": 1}],
        network={"loss": 0.5},
        requests={"timeout": 0.05},
    )
    assert len(tasks) > 150
    assert (tasks["outcome"] == TIMED_OUT).all()
