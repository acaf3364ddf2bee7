"""Warnings that keep a correct figure from leading to a wrong decision."""

import pytest

import lbemu
from lbemu.results.display_tables import ladder_metrics
from tests.support import scenario

THROUGH_THE_SPIKE = {"run.warmup": 0, "run.duration": 40, "run.replications": 2}


def codes(source, changes=None):
    return lbemu.simulate(source, changes, ladder=False).warning_codes


def test_a_healthy_run_says_that_a_storm_is_possible():
    assert "can_collapse" in codes("retry-storm", {"events": []})
    assert "can_collapse" not in codes("retry-storm", {"events": [], "workload.load": 0.3})


def test_a_run_says_if_the_cluster_had_not_recovered_from_its_events():
    assert "not_recovered" in codes("retry-storm", THROUGH_THE_SPIKE)
    assert "not_recovered" not in codes("retry-budget", THROUGH_THE_SPIKE)


def test_a_backlog_without_errors_is_also_no_recovery():
    spike = {"at": 100, "action": "rate", "factor": 3, "lasts": 15}
    one = scenario(events=[spike], run={"warmup": 0, "duration": 130, "replications": 4})
    assert "not_recovered" in codes(one)
    assert "not_recovered" not in codes(one, {"run.duration": 500})


def test_a_run_says_if_it_ends_during_a_rollout():
    rollout = {"at": 30, "action": "rollout", "batch": 1, "down_for": 10}
    one = scenario({"run.replications": 1}, events=[rollout])
    assert "rollout_cut_short" in codes(one, {"run.duration": 50})
    assert "rollout_cut_short" not in codes(one)


def test_delays_from_a_few_completed_tasks_are_called_rough():
    assert "few_completed" in codes("retry-storm", {"run.replications": 1})
    assert "few_completed" not in codes("retry-budget", {"run.replications": 1})


@pytest.mark.parametrize(
    ("wrong", "right", "code"),
    [
        ({"requests.timeout": 600}, {"requests.timeout": "60s"}, "very_long_time"),
        ({"workload.service.mean": 200}, {"workload.service.mean": 0.2}, "implausible_load"),
        ({"policy.name": "nginx"}, {"policy.name": "envoy"}, "proxy_lacks"),
    ],
)
def test_a_likely_mistake_in_the_scenario_gets_a_warning(wrong, right, code):
    steady = lbemu.load("retry-budget", {"events": [], "workload.rate": 150})
    assert code in lbemu.predict(steady, wrong).warning_codes
    assert code not in lbemu.predict(steady, right).warning_codes


def test_a_run_with_more_timeouts_than_predicted_does_not_agree():
    result = lbemu.simulate("retry-budget", ladder=False)
    assert result.metrics["error_rate"].low > 10 * result.prediction.metrics["error_rate"].value
    assert result.verdict == "inconclusive"


def test_the_ladder_shows_errors_where_tasks_can_time_out():
    result = lbemu.simulate(scenario({"run.duration": 3000}, requests={"timeout": 4}))
    assert ladder_metrics(result) == ["error_rate", "response_mean"]


def test_rare_blocking_does_not_cost_the_delays_their_correction_for_size():
    def refined(capacity):
        servers = [{"count": 100, "discipline": "fifo", "capacity": capacity}]
        prediction = lbemu.predict(scenario({"workload.load": 0.9}, servers=servers)).prediction
        return prediction.alternatives["refined"].metrics["sojourn_mean"].value

    assert refined(25) == pytest.approx(refined(None), rel=1e-4)


@pytest.mark.parametrize(
    ("discipline", "shape", "is_warned"), [("fifo", 2.5, True), ("ps", 2.5, False), ("ps", 2, True)]
)
def test_a_heavy_tail_is_reported_although_no_model_applies(discipline, shape, is_warned):
    service = {"dist": "pareto", "mean": 1, "shape": shape}
    changes = {"servers.0.discipline": discipline, "workload.arrival_cv": 2}
    result = lbemu.simulate(scenario(changes | {"workload.service": service}), ladder=False)
    assert result.verdict == "unpredicted"
    assert ("infinite_variance" in result.warning_codes) == is_warned


@pytest.mark.parametrize(
    ("policy", "ignored"), [("least-request", 0), ("random", 0), ("peak-ewma", 2)]
)
def test_a_policy_says_that_it_ignores_weights_and_slow_start(policy, ignored):
    servers = [{"count": 5, "concurrency": 1, "weight": weight} for weight in (1, 1.1)]
    result = lbemu.predict(scenario({"policy": policy, "health.slow_start": 5}, servers=servers))
    assert result.warning_codes.count("key_ignored") == ignored


def test_a_trace_gets_no_predicted_percentiles_since_its_tail_is_not_fitted(tmp_path):
    rows = (f"{n * 0.37:.2f},{2 * (n % 2)}.001" for n in range(200))  # The cv is 1.
    (tmp_path / "log.csv").write_text("\n".join(["start_s,duration_s", *rows]))
    trace = {"path": str(tmp_path / "log.csv"), "arrival": "start_s", "duration": "duration_s"}
    predicted = lbemu.predict(scenario(workload={"trace": trace})).metrics
    assert "response_mean" in predicted
    assert "response_p99" not in predicted
