"""How long a simulation runs when no duration is given, and what is said of one that is too short.

Comparisons with exact values allow twice the 95% interval, so about 0.1% are false alarms.
"""

import gc
import weakref

import pytest

import lbemu
from lbemu.engines.experiment import Experiment
from lbemu.engines.live.preflight import warning_about_length
from lbemu.engines.relaxation_time import relaxation_time_for
from lbemu.engines.virtual_time import Replication
from lbemu.reporting.comparison_tables import against_theory
from lbemu.reporting.result_set import ResultSet
from lbemu.results.display_tables import ladder_table, metrics_table
from lbemu.results.verdict import judge
from lbemu.scenario import from_mapping, vary
from lbemu.theory.prediction import Estimate


def queues(count, load, policy, **tables):
    return from_mapping(
        {
            "servers": [{"count": count, "discipline": "fifo"}],
            "workload": {"load": load, "service": {"dist": "exponential", "mean": 1}},
            "policy": {"name": policy},
        }
        | tables
    )


def is_near(estimate, truth):
    return abs(estimate.value - truth) <= estimate.high - estimate.low


def test_a_run_without_a_duration_is_lengthened_and_can_be_repeated_from_its_result():
    scenario = queues(5, 0.7, "random")
    result = lbemu.simulate(scenario, ladder=False)
    mean = result.metrics["response_mean"]
    assert result.duration > 10 * scenario.run.duration
    assert mean.high <= 1.05 * mean.value
    assert is_near(mean, 1 / 0.3)
    assert result.warnings == []
    assert lbemu.simulate(from_mapping(result.scenario), ladder=False).metrics == result.metrics


def test_a_duration_that_is_given_later_is_kept():
    scenario = vary(queues(5, 0.7, "random"), {"run.duration": 50})
    assert lbemu.simulate(scenario, ladder=False).duration == pytest.approx(50)


@pytest.mark.parametrize("arrival_cv", [1, 1.1])
def test_a_budget_that_is_too_small_gives_a_warning_with_or_without_a_model(arrival_cv):
    scenario = vary(queues(5, 0.98, "random"), {"workload.arrival_cv": arrival_cv})
    result = lbemu.simulate(scenario, max_tasks=20_000, ladder=False)
    assert result.counts.offered <= 20_000
    about_length = {"not_settled", "unreliable_interval", "drifting", "short_warmup"}
    assert about_length & set(result.warning_codes)


@pytest.mark.parametrize(("load", "is_short"), [(0.5, False), (0.97, True)])
def test_a_live_run_that_is_too_short_is_known_before_it_starts(load, is_short):
    scenario = queues(10, load, "random", run={"warmup": 20, "duration": 60})
    assert bool(warning_about_length(Experiment(scenario))) == is_short


def test_an_interval_that_only_touches_the_prediction_does_not_agree():
    assert judge("blocking", Estimate(6e-4, 0.0, 3e-3), 3e-8) == "inconclusive"
    assert judge("sojourn_mean", Estimate(1.17, 1.04, 1.3), 1.0) == "inconclusive"
    assert judge("sojourn_mean", Estimate(1.04, 0.95, 1.13), 1.0) == "agrees"


@pytest.mark.slow
def test_a_run_in_a_retry_storm_is_judged_against_the_collapsed_state():
    result = lbemu.simulate(lbemu.load("retry-storm", {"run.replications": 2}))
    assert "collapsed" in result.warning_codes
    assert result.verdict == "agrees"
    table = metrics_table(result)
    errors = dict(zip(table.headings, table.rows[1], strict=True))
    assert errors[""] == "error rate"
    assert float(errors["theory"]) > 0.9 > float(errors["if healthy"])
    (overview,) = against_theory(ResultSet([result])).rows
    assert errors["theory"] in overview
    assert result.ladder
    assert not ladder_table(result).rows


@pytest.mark.slow
def test_the_default_length_is_right_for_a_busy_cluster():
    """The true mean is from a separate simulator."""
    result = lbemu.simulate(queues(10, 0.9, "power-of-d", seed=2), ladder=False)
    assert is_near(result.metrics["response_mean"], 2.97)
    assert (result.verdict, result.warnings) == ("agrees", [])


def test_a_finished_run_can_be_collected_with_tasks_still_in_flight():
    experiment = Experiment(lbemu.load("microservice", {"run.duration": 0.2}))
    pilot = Replication(experiment, 0, None)
    pilot.choose_warmup()
    policy = weakref.ref(pilot.cluster.routers[0].policy)
    del pilot
    gc.collect()
    assert policy() is None


@pytest.mark.parametrize(
    "changes",
    [
        {"servers.0.concurrency": 64},
        {"servers.0.count": 64, "dispatchers": {"max_in_flight": 1, "queue": 10**5}},
    ],
)
def test_a_queue_that_many_processors_share_needs_longer_than_its_wait_suggests(changes):
    """M/M/64 at load 0.99 waits 1.4 service times, and relaxes in 1 / (64 (1 - 0.99^0.5)^2)."""
    scenario = vary(queues(1, 0.99, "random"), changes)
    sojourn = 1.0 if scenario.dispatchers.queue else 2.4
    metrics = {"sojourn_mean": Estimate(sojourn), "response_mean": Estimate(2.4)}
    assert 620 < relaxation_time_for(scenario, metrics) < 3 * 620


def test_blocking_that_was_seen_agrees_only_if_its_interval_is_narrow():
    assert judge("blocking", Estimate(7.4e-4, 3e-4, 1.9e-3), 7e-4) == "inconclusive"
    assert judge("blocking", Estimate(7.4e-4, 5.5e-4, 9.5e-4), 7e-4) == "agrees"
    assert judge("blocking", Estimate(0.0, 0.0, 2e-3), 1e-9) == "agrees"
