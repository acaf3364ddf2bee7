"""Targets on the p99, on errors and on one class. Unless a test says otherwise, its target lies
over four deviations from the true figure at each size, so false alarms are under 1e-4."""

import json
import math

import pytest

import lbemu
from lbemu import InputError
from lbemu.engines.experiment import Experiment
from lbemu.engines.progress import silent
from lbemu.studies.sizing import measurements
from lbemu.studies.sizing.answer_builder import SizingProblem
from lbemu.studies.sizing.decision import Decision, SizeFinder
from lbemu.studies.sizing.measurements import SizeMeasurement, measure_size
from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.studies.sizing.retry_storms import storm_risk
from lbemu.studies.sizing.target import Target
from lbemu.theory.prediction import Estimate
from tests.lbemu.studies.test_sizing import EXPONENTIAL, erlang_b, loss_system, traced
from tests.support import command, scenario

ROLLOUT = {"at": 30, "action": "rollout", "batch": 3, "down_for": 20}
EVENLY_SPACED = {"rate": 1, "arrival_cv": 0, "service": 2.5}
ROUND_ROBIN = {"name": "round-robin"}


def test_a_p99_is_not_met_by_dropping_tasks():
    """Every completed task takes 2.5 s at any size, but two slots drop a third of the tasks."""
    slots = scenario(
        servers=[{"count": 3, "capacity": 1}], workload=EVENLY_SPACED, policy=ROUND_ROBIN
    )
    sizing = lbemu.size(slots, p99="2500ms", errors="90%", max_tasks=100_000)
    assert (sizing.servers, sizing.certainty) == (3, "confirmed")
    assert "response_p99" not in sizing.sizes[0].simulated
    assert sizing.sizes[1].simulated["response_p99"].value == pytest.approx(2.5)
    assert "p99_counts_errors" in sizing.warning_codes


def test_a_mean_is_not_met_by_timing_out(tmp_path):
    rows = [(10 * n, 1, 1) for n in range(20) for _ in range(4)]
    queues = traced(tmp_path, rows, servers=[{"count": 2, "discipline": "fifo"}])
    sizing = lbemu.size(
        lbemu.scenario.vary(queues, {"requests.timeout": 1.5}), response=1.2, max_tasks=5000
    )
    assert sizing.target == {"response_mean": 1.2, "error_rate": 0.01}
    assert sizing.servers == 4
    assert sizing.sizes[0].simulated["error_rate"].value == 0.25
    assert "errors_implied" in sizing.warning_codes


def test_a_class_has_its_own_p99():
    classes = [{"name": "quick", "service": 1}, {"name": "slow", "service": 5}]
    idle = scenario(
        servers=[{"count": 1, "capacity": 99}], workload={"rate": 5, "classes": classes}
    )
    for name, p99, late in (("quick", 1, 0), ("slow", 5, 1)):
        found = measure_size(Experiment(idle), Target({"response_p99": 2}, name), silent)
        assert found.figures["response_p99"].value == pytest.approx(p99)
        assert found.figures["response_mean"].value == pytest.approx(p99)
        assert found.figures["late"].value == late
    SizingProblem(idle, p99=2, job_class="quick")
    with pytest.raises(InputError, match="in class slow: the p99 is at least 5 s"):
        SizingProblem(idle, p99=2, job_class="slow")


def test_errors_are_sized_by_theory_where_they_are_all_blocking():
    servers = lbemu.size(loss_system("jsq"), errors=1e-9).servers
    assert erlang_b(servers, 8) <= 1e-9 < erlang_b(servers - 1, 8)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"p99": "250ms"}, r"p99 is at least (29|30)\d ms"),
        (
            {"errors": "0.03%"},
            r"0\.0(3[6-9]|4\d?)% of the tasks take longer than requests.attempt_",
        ),
        ({"p99": "fast"}, "--p99: 'fast' is not a time"),
        ({"errors": 5}, "--errors must lie above 0 and below 1"),
        ({"errors": 0.01, "job_class": "large"}, "no class 'large'"),
        ({"errors": 0.01, "max_tasks": 0}, "max_tasks: must be at least 1"),
    ],
)
def test_a_hopeless_service_level_is_refused(target, message):
    with pytest.raises(InputError, match=message):
        lbemu.size(lbemu.load("microservice"), **{"max_tasks": 1} | target)


def test_a_retry_that_draws_again_can_beat_the_timeout():
    lucky = lbemu.load("microservice", {"requests.redraw": True})
    SizingProblem(lucky, errors=3e-4)
    hasty = lbemu.scenario.vary(lucky, {"requests.attempt_timeout": "20ms"})
    with pytest.raises(InputError, match=r"1[23]% of the tasks take longer"):
        SizingProblem(hasty, errors=0.1)


def test_rollouts_and_hedges_set_the_smallest_and_largest_size():
    assert ResizableScenario(scenario(events=[ROLLOUT])).fewest == 4
    assert ResizableScenario(scenario(requests={"hedge_after": 1, "hedges": 2})).fewest == 3
    assert ResizableScenario(scenario(events=[ROLLOUT | {"every": 100}])).most == 15


def test_the_run_covers_the_rollout_at_every_size():
    resizable = ResizableScenario(scenario(events=[ROLLOUT]))
    assert resizable.at(4).run.duration == 200
    run = resizable.at(90).run
    assert run.warmup + run.duration > 30 + 30 * 20


@pytest.mark.slow
def test_a_rollout_needs_its_batch_in_spare_servers():
    """Three slots carry the traffic, and three more are away at a time."""
    rolled = scenario(
        servers=[{"count": 4, "capacity": 1}],
        workload=EVENLY_SPACED | {"rate": 10, "service": 0.25},
        policy={"name": "jsq"},
        events=[ROLLOUT],
    )
    sizing = lbemu.size(rolled, errors="1%", max_tasks=150_000)
    assert (sizing.servers, sizing.certainty) == (6, "confirmed")


@pytest.mark.slow
def test_an_answer_for_a_spike_names_its_peak():
    """Evenly spaced tasks of 2.5 s need three slots at one a second, and five at the peak."""
    spike = {"at": 50, "action": "rate", "factor": 1.9, "lasts": 100}
    slots = scenario(
        servers=[{"count": 3, "capacity": 1}],
        workload=EVENLY_SPACED,
        policy=ROUND_ROBIN,
        events=[spike],
    )
    sizing = lbemu.size(slots, blocking="2%", max_tasks=100_000)
    assert (sizing.servers, sizing.rate, sizing.peak_rate) == (5, 1, 1.9)
    assert "at 1 tasks/s, with a peak of 1.9" in str(sizing)


def test_a_closed_loop_keeps_its_clients():
    """Engset's formula blocks 3/7 of the tasks on two slots, and 1/8 on three."""
    clients = {"clients": 4, "think": EXPONENTIAL, "service": EXPONENTIAL}
    loop = scenario(servers=[{"count": 2, "capacity": 1}], workload=clients, policy={"name": "jsq"})
    sizing = lbemu.size(loop, errors=0.2, max_tasks=200_000)
    assert (sizing.servers, sizing.certainty) == (3, "confirmed")
    assert sizing.scenario["workload"]["rate"] is None
    assert sizing.rate == pytest.approx(4 / (1 + 7 / 8), rel=0.05)


@pytest.mark.slow
def test_separate_queues_have_an_exponential_p99():
    """M/M/1 has a p99 of ln(100) / (1 - 1 / N): 9.2 s on two servers, and 6.9 s on three."""
    queues = scenario(workload={"rate": 1, "service": EXPONENTIAL}, policy={"name": "random"})
    sizing = lbemu.size(queues, p99=8, max_tasks=1_000_000)
    assert sizing.servers == 3
    assert sizing.sizes[-1].simulated["response_p99"].value == pytest.approx(
        1.5 * math.log(100), rel=0.15
    )


STORMY = {
    "servers": [{"count": 2, "concurrency": 8}],
    "workload": {"rate": 8, "service": 1},
    "policy": ROUND_ROBIN,
    "requests": {"attempt_timeout": 5, "retries": 3},
}


def test_a_storm_that_lasts_is_found_and_a_retry_budget_ends_it():
    target = Target({"error_rate": 0.01})
    assert "still missed" in storm_risk(scenario(**STORMY), target, 1e6, silent)
    budgeted = scenario({"requests.retry_budget": 0.1}, **STORMY)
    assert storm_risk(budgeted, target, 1e6, silent) is None
    assert "needs --max-tasks" in storm_risk(budgeted, target, 100, silent)


def pretend_errors(monkeypatch, is_enough):
    def read(self, sized, tasks, progress):
        errors = 0.0 if is_enough(sized.server_count) else 0.5
        return SizeMeasurement({"error_rate": Estimate(errors, errors, errors)}, int(tasks))

    monkeypatch.setattr(measurements.SteadyRuns, "read", read)


def test_a_size_that_cannot_leave_a_storm_is_not_confirmed(monkeypatch):
    pretend_errors(monkeypatch, lambda servers: servers >= 2)
    sizing = lbemu.size(scenario(**STORMY), errors=0.01)
    assert (sizing.servers, sizing.certainty, sizing.at_most) == (2, "unconfirmed", None)


@pytest.mark.slow
def test_the_command_sizes_a_class_through_a_curve(tmp_path):
    """Large tasks see Erlang's blocking at each step of the curve, weighted by its traffic."""
    path = tmp_path / "day.toml"
    path.write_text("""
        servers = [{ count = 4, capacity = 4 }]
        policy = { name = "best-fit" }
        [workload]
        rate = 10
        service = 0.1
        curve = [[0, 0.5], [500, 0.5], [500, 1.5], [1000, 1.5]]
        classes = [{ name = "large", size = 4 }, { name = "tiny", service = 1e-6 }]
    """)
    done = command(
        "size", path, "--errors", "7%", "--class", "large", "--json", "--max-tasks", 500_000
    )
    answer = json.loads(done.stdout)
    assert (answer["servers"], answer["class"]) == (3, "large")
    expected = (erlang_b(2, 0.25) + 3 * erlang_b(2, 0.75)) / 4
    assert answer["sizes"][0]["simulated"]["error_rate"]["value"] == pytest.approx(
        expected, rel=0.15
    )


def zones(lost):
    return scenario(
        servers=[{"name": name, "count": 4, "concurrency": 4} for name in "abc"],
        workload={"rate": 10, "service": 0.05},
        events=[{"at": 30, "action": "crash", "kind": lost, "lasts": 10}],
    )


@pytest.mark.parametrize("lost", "abc")
def test_the_kind_that_is_lost_does_not_get_the_smaller_share_of_the_servers(lost):
    resizable = ResizableScenario(zones(lost))
    assert [resizable.counts(servers)[lost] for servers in (7, 8, 9)] == [3, 3, 3]


@pytest.mark.parametrize(("servers", "certainty"), [(6, "confirmed"), (600, "unconfirmed")])
def test_surviving_the_loss_of_a_kind_only_when_nearly_idle_is_not_confirmed(
    monkeypatch, servers, certainty
):
    found = Decision(servers, "simulation", "confirmed", servers, servers, "")
    monkeypatch.setattr(SizeFinder, "_search", lambda _: found)
    assert lbemu.size(zones("a"), errors="1%").certainty == certainty
