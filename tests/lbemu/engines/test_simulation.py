import numpy as np
import pytest
from msgspec.structs import replace

import lbemu
from lbemu.engines import experiment as experiments
from lbemu.engines.experiment import Experiment
from lbemu.engines.replications import Simulation, run_all
from lbemu.engines.simulation import simulate
from tests.support import scenario


def near(estimate, true):
    """Within two and a half 95% intervals: a false alarm about once in 1,000 at the worst, where
    an interval rests on five batches, and far more rarely otherwise."""
    reach = (
        estimate.high - estimate.value if true > estimate.value else estimate.value - estimate.low
    )
    return abs(estimate.value - true) <= 2.5 * reach < 0.5 * true


def records_of(one):
    chunks = []
    simulate(one, ladder=False, sink=lambda _, records: chunks.append(records))
    return np.sort(np.concatenate(chunks), order=["job", "service"])


def slots(count, capacity):
    return [{"count": count, "discipline": "slots", "capacity": capacity}]


def test_erlang_loss():
    one = scenario({"workload.load": 1, "run.duration": 8000}, servers=slots(1, 4))
    result = lbemu.simulate(one)
    terms = [1, 4, 8, 32 / 3, 32 / 3]
    assert near(result.metrics["blocking"], terms[-1] / sum(terms))
    assert near(result.metrics["utilization"], 1 - terms[-1] / sum(terms))
    assert result.occupancy[0] == pytest.approx(np.divide(terms, sum(terms)), abs=0.02)
    assert result.verdict == "agrees"


@pytest.mark.parametrize(("discipline", "sojourn"), [("fifo", 1.5), ("ps", 2.0)])
def test_constant_service_helps_a_queue_and_not_processor_sharing(discipline, sojourn):
    changes = {"servers.0.discipline": discipline, "workload.service": 1, "workload.load": 0.5}
    result = lbemu.simulate(scenario(changes | {"run.duration": 5000}, policy={"name": "random"}))
    assert near(result.metrics["sojourn_mean"], sojourn)


def test_percentiles_of_an_mm1_queue():
    changes = {"workload.load": 0.5, "run.duration": 10_000}
    metrics = lbemu.simulate(scenario(changes, policy={"name": "random"})).metrics
    assert near(metrics["response_p50"], 2 * np.log(2))
    assert near(metrics["response_p99"], 2 * np.log(100))


@pytest.mark.slow
@pytest.mark.parametrize("state", ["push", "probe", "threshold"])
def test_insensitive_routing_is_exact_however_it_learns_the_state(state):
    servers = [
        {"count": 10, "discipline": "ps", "capacity": 2},
        {"count": 5, "discipline": "ps", "capacity": 4, "speed": 2},
    ]
    workload = {"rate": 18, "service": {"dist": "uniform", "low": 0, "high": 2}}
    policy = {"name": "insensitive", "state": state}
    one = scenario({"run.duration": 8000}, servers=servers, workload=workload, policy=policy)
    metrics = lbemu.simulate(one).metrics
    assert near(metrics["blocking"], 1.759711e-2)
    assert near(metrics["sojourn_mean"], 1.485766)


def test_one_seed_gives_one_result_whatever_ran_before():
    first, other = scenario(), scenario(policy={"name": "jiq"})
    results = [lbemu.simulate(one) for one in (first, other, other, first)]
    assert (results[0], results[1]) == (results[3], results[2])
    assert lbemu.simulate(scenario({"seed": 2})).counts != results[0].counts


def test_every_policy_meets_the_same_jobs():
    columns = ["job", "arrival", "service"]
    changes = {"workload.batch": {"dist": "geometric", "mean": 3}}
    first = records_of(scenario(changes))
    second = records_of(scenario(changes | {"dispatchers.count": 3}, policy={"name": "jiq"}))
    assert np.array_equal(first[columns], second[columns])


@pytest.mark.parametrize("policy", ["power-of-d", "batch-filling"])
def test_the_short_way_for_free_probes_changes_nothing(policy):
    one = Experiment(scenario({"workload.batch": 3}, policy={"name": policy}))
    twins = [Simulation(one, more_latency=latency) for latency in (0, 1e-12)]
    run_all(twins, "", lambda *_: None)
    short, real = (twin.measured for twin in twins)
    assert short.messages == real.messages
    assert short.metrics["response_mean"].value == pytest.approx(
        real.metrics["response_mean"].value
    )


@pytest.mark.parametrize(("policy", "legs", "messages"), [("power-of-d", 4, 4), ("random", 2, 0)])
def test_each_message_takes_the_latency_and_is_counted(policy, legs, messages):
    metrics = lbemu.simulate(scenario({"network.latency": 0.01}, policy={"name": policy})).metrics
    waiting = metrics["response_mean"].value - metrics["sojourn_mean"].value
    assert waiting == pytest.approx(legs * 0.01)
    assert metrics["messages_per_task"].value == pytest.approx(messages, abs=0.01)


def test_probes_slow_every_task_on_a_slots_server():
    workload = {"rate": 100, "service": 1}
    changes = {"network.probe_cost": 0.01, "run.duration": 60}
    result = lbemu.simulate(scenario(changes, servers=slots(10, 99), workload=workload))
    assert near(result.metrics["sojourn_mean"], 1 / (1 - 20 * 0.01))


def test_stale_probes_herd_a_burst_and_capacity_holds():
    def blocking(latency):
        changes = {"policy.d": 10, "workload.load": 0.5, "network.latency": latency}
        tasks = records_of(scenario(changes | {"run.duration": 50}, servers=slots(10, 10)))
        held = tasks[tasks["outcome"] == 0]
        for task in held:
            beside = held[
                (held["server"] == task["server"]) & (held["received"] <= task["received"])
            ]
            assert np.sum(beside["ended"] > task["received"]) <= 10
        return np.mean(tasks["outcome"] == 1)

    assert blocking(0) == 0
    assert blocking(0.25) > 0.1


def test_the_series_shows_a_crash_a_recovery_and_a_step():
    result = lbemu.simulate(lbemu.load("outage"))
    time = np.array(result.series.time)

    def during(name, begin, end):
        return np.array(getattr(result.series, name))[(time > begin) & (time < end)].mean()

    # A task fails if both probed servers are down, and so is the one then chosen at random.
    assert during("failed", 10, 11) == pytest.approx(0.2 * 19 / 99 * 0.2, abs=0.004)
    assert during("failed", 11.4, 40) == 0
    assert during("blocking", 13, 20) > 2 * during("blocking", 23, 30)
    assert during("rate", 30, 40) / during("rate", 0, 30) == pytest.approx(1.25, abs=0.07)
    assert (result.verdict, result.partial) == ("unpredicted", False)


@pytest.mark.slow
def test_the_ladder_adds_one_cause_a_rung():
    result = lbemu.simulate(lbemu.load("stale-probes", {"run.duration": 40}))
    rungs = {rung.name: rung.metrics["blocking"] for rung in result.ladder}
    assert list(rungs) == ["theory", "size", "messages", "sample"]
    assert rungs["theory"].value == pytest.approx(0.003597, abs=1e-6)
    assert rungs["size"].value == pytest.approx(0.0058, abs=0.0003)  # A separate simulator's.
    assert rungs["messages"].value > 2 * rungs["size"].value
    assert rungs["sample"] == result.metrics["blocking"]


@pytest.mark.slow
def test_the_ladder_does_not_charge_a_broken_assumption_to_the_size():
    changes = {
        "servers.0.count": 500,
        "workload": {"load": 0.7, "service": {"dist": "constant", "mean": 1}, "batch": 25},
        "run": {"warmup": 30, "duration": 60},
    }
    result = lbemu.simulate(lbemu.load("batch-filling", changes))
    delay = {rung.name: rung.metrics["sojourn_mean"] for rung in result.ladder}
    # A finite cluster is slower than the limit, and constant service is faster than exponential.
    assert delay["assumptions"].high < delay["theory"].value < delay["size"].value


@pytest.mark.slow
def test_warmup_is_chosen_from_the_data_and_a_run_without_enough_says_so():
    big = {"servers.0.count": 600, "workload.load": 0.9, "run.duration": 80}
    chosen = lbemu.simulate(scenario(big | {"run.warmup": None}))
    assert 20 < chosen.warmup <= 80
    assert chosen.duration == pytest.approx(80)
    assert chosen.counts == lbemu.simulate(scenario(big | {"run.warmup": chosen.warmup})).counts
    cold = lbemu.simulate(scenario(big | {"run.warmup": 0, "run.duration": 25}))
    assert cold.verdict == "inconclusive"
    assert "drifting" in cold.warnings[0]


def test_replications_are_pooled():
    one, many = (lbemu.simulate(scenario({"run.replications": n})) for n in (1, 16))
    assert many.counts.offered == pytest.approx(16 * 1400, abs=5 * np.sqrt(16 * 1400))
    widths = [
        result.metrics["sojourn_mean"].high - result.metrics["sojourn_mean"].low
        for result in (one, many)
    ]
    assert widths[1] < widths[0] / 2
    assert len(many.series.time) == len(one.series.time)


def test_precision_is_reached_or_the_cap_is_named():
    figure = lbemu.simulate(scenario(), precision=0.04).metrics["response_mean"]
    assert figure.high <= 1.04 * figure.value
    capped = lbemu.simulate(scenario(), precision=1e-4, max_tasks=5000)
    assert capped.counts.offered < 5500
    assert "limit of 5,000 tasks" in capped.warnings[-1]


def test_an_unstable_run_is_stopped_before_it_takes_the_memory(monkeypatch):
    monkeypatch.setattr(experiments, "MAX_IN_FLIGHT", 20_000)
    result = lbemu.simulate(scenario({"workload.load": 3, "run.duration": 1e6, "run.warmup": 0}))
    assert (result.verdict, result.partial, result.prediction) == ("unstable", True, None)
    assert "stopped with more than 20,000 tasks" in result.warnings[0]


def test_the_delays_of_an_unstable_run_have_no_intervals():
    classes = [{"name": "short", "service": 0.5}, {"name": "long", "service": 1.5}]
    result = lbemu.simulate(scenario({"workload.load": 1.1, "workload.classes": classes}))
    assert result.verdict == "unstable"
    delays = [result.metrics["response_p99"], result.classes["long"]["response_mean"]]
    assert all(one.value > 0 and (one.low, one.high) == (None, None) for one in delays)
    assert result.metrics["utilization"].low is not None


def test_too_long_a_run_is_refused():
    with pytest.raises(lbemu.InputError, match=r"run\.duration: about 7e\+09 tasks"):
        lbemu.simulate(scenario({"run.duration": 1e9}))


def test_a_run_with_no_arrivals_has_no_figures():
    result = lbemu.simulate(scenario({"run.duration": 1e-6}))
    assert (result.counts.offered, result.verdict) == (0, "inconclusive")
    assert "blocking" not in result.metrics


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["jsq", "insensitive", "jiq", "random"])
def test_servers_that_are_back_before_they_are_missed_are_used_again(policy):
    events = [{"at": 5, "action": "crash", "noticed_after": 2}, {"at": 5.1, "action": "recover"}]
    latency = {"dist": "exponential", "mean": 0.05}
    changes = {"events": events, "network.latency": latency, "workload.load": 0.9}
    tasks = records_of(scenario(changes, servers=slots(20, 2), policy={"name": policy}))
    assert len(set(tasks["server"][tasks["outcome"] == 0])) == 20


def test_rare_long_tasks_that_had_no_time_to_gather_are_not_taken_for_a_difference():
    classes = [{"share": 1000, "service": 0.01}, {"share": 1, "service": 10}]
    changes = {"workload.classes": classes, "run": {"duration": 1}}
    result = lbemu.simulate(scenario(changes, servers=slots(50, 2)))
    assert (result.verdict, result.drifting) == ("inconclusive", True)


def test_events_count_towards_instability_only_if_they_happen_and_last():
    def verdict(*events):
        return lbemu.simulate(scenario({"events": list(events), "run.duration": 30})).verdict

    crash = {"at": 30, "action": "crash", "servers": 5}
    assert verdict(crash) == "unstable"
    assert verdict(crash, {"at": 35, "action": "recover"}) == "unpredicted"
    assert verdict(crash | {"at": 1000}) == verdict()


def test_withheld_probes_never_pass_for_a_result(monkeypatch):
    plan = Experiment.router_config
    monkeypatch.setattr(Experiment, "router_config", lambda *a: replace(plan(*a), max_probes_out=4))
    result = lbemu.simulate(scenario({"network.latency": 0.5}))
    assert result.verdict == "overloaded"
    assert "probes were not sent" in result.warnings[0]


def test_an_overloaded_run_is_not_said_to_be_healthy_or_collapsed(monkeypatch):
    changes = {"events": [], "policy.name": "power-of-d", "network.latency": "10ms"}
    calm = lbemu.load("retry-storm", changes)
    assert "can_collapse" in lbemu.simulate(calm, ladder=False).warning_codes
    plan = Experiment.router_config
    monkeypatch.setattr(Experiment, "router_config", lambda *a: replace(plan(*a), max_probes_out=4))
    result = lbemu.simulate(calm, ladder=False)
    assert result.verdict == "overloaded"
    assert not {"can_collapse", "collapsed", "between_states"} & set(result.warning_codes)


def test_replaying_a_trace_again_adds_no_certainty_and_loses_no_message(tmp_path):
    rows = "".join(f"{n},{1 + n % 7 + n // 100}\n" for n in range(300))
    (tmp_path / "trace.csv").write_text(f"at,took\n{rows}")
    trace = {"path": str(tmp_path / "trace.csv"), "arrival": "at", "duration": "took"}
    tables = {"servers": slots(2, 99), "workload": {"trace": trace}, "run": {}}
    once, often = (
        lbemu.simulate(scenario({"run.replications": n, "network.latency": 0.1}, **tables)).metrics
        for n in (1, 10)
    )
    assert often["sojourn_mean"].low == pytest.approx(once["sojourn_mean"].low)
    assert once["messages_per_task"].value == 4


@pytest.mark.parametrize(("count", "load"), [(10, 0.5), (50, 0.5), (3, 0.8)])
def test_a_limit_that_a_small_cluster_is_far_from_carries_a_caveat(count, load):
    one = scenario({"workload.load": load}, servers=slots(count, 2), policy={"name": "jiq"})
    assert "too small" in lbemu.predict(one).prediction.caveats[0]


def test_queues_that_had_no_time_to_fill_are_not_taken_for_a_difference():
    changes = {"servers.0.count": 100, "workload.load": 0.97, "run.warmup": 100, "run.duration": 30}
    result = lbemu.simulate(scenario(changes, policy={"name": "random"}))
    assert result.metrics["sojourn_mean"].high < result.prediction.metrics["sojourn_mean"].value / 2
    assert result.verdict == "inconclusive"
    assert any("run.warmup" in warning for warning in result.warnings)


def test_the_mean_field_can_start_from_a_full_cluster():
    one = scenario({"workload.load": 0.1}, servers=slots(100, 2))
    path = lbemu.transient(one, [0, 20], start=[[0, 0, 1]])
    assert path.occupancy == pytest.approx([2, 0.2], abs=1e-3)
    with pytest.raises(lbemu.InputError):
        lbemu.transient(scenario(policy={"name": "prequal"}), [1])
