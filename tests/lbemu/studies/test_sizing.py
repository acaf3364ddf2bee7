import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from lbemu import InputError, load, predict
from lbemu.engines.experiment import Experiment
from lbemu.results import intervals
from lbemu.scenario import vary
from lbemu.studies.sizing import measurements
from lbemu.studies.sizing.answer_builder import SizingProblem
from lbemu.studies.sizing.measurements import SizeMeasurement
from lbemu.studies.sizing.resizable_scenario import ResizableScenario, apportioned
from lbemu.studies.sizing.target import Target
from tests.support import command, scenario

EXPONENTIAL = {"dist": "exponential", "mean": 1}
ONE_SLOT = [{"count": 10, "capacity": 1}]


def erlang_b(servers, offered):
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = offered * blocking / (count + offered * blocking)
    return blocking


def loss_system(policy, rate=8, servers=ONE_SLOT, **tables):
    workload = {"rate": rate, "service": EXPONENTIAL}
    return scenario(servers=servers, workload=workload, policy={"name": policy}, run={}, **tables)


def with_no_model(rate=8, **tables):
    """Theory declines servers with a latency of their own, which does not change the blocking."""
    system = loss_system("round-robin", rate, **tables)
    return vary(system, {"servers.0.latency": 1e-9})


def traced(folder, rows, servers=ONE_SLOT, **trace):
    path = folder / "jobs.csv"
    path.write_text("at,took,size\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows))
    columns = {"path": str(path), "arrival": "at", "duration": "took", "size": "size"}
    workload = {"trace": columns | trace}
    return scenario(servers=servers, workload=workload, policy={"name": "jsq"}, run={})


@pytest.fixture
def pretend(monkeypatch):
    """Puts binomial draws around a known blocking in place of the simulator."""

    def install(blocking_of, seed=0):
        random, lengths = np.random.default_rng(seed), []

        def read(self, sized, tasks, progress):
            lengths.append(tasks)
            trials = np.full(40, int(tasks / 40))
            blocked = random.binomial(trials, blocking_of(sized.server_count))
            return SizeMeasurement(
                {"blocking": intervals.share(1.0 * blocked, 1.0 * trials)}, int(tasks)
            )

        monkeypatch.setattr(measurements.SteadyRuns, "read", read)
        return lengths

    return install


@given(st.lists(st.integers(1, 500), min_size=1, max_size=6), st.integers(1, 3000))
def test_one_more_server_only_adds_to_the_mix(weights, total):
    least = [0] * len(weights)
    before, after = apportioned(total, weights, least), apportioned(total + 1, weights, least)
    assert sum(before) == total
    assert sorted(np.subtract(after, before)) == [*least[1:], 1]
    assert apportioned(3 * sum(weights), weights, least) == [3 * one for one in weights]


def test_a_load_becomes_a_rate_and_the_largest_kind_is_kept():
    kinds = [{"name": "s", "count": 99, "capacity": 2}, {"name": "l", "count": 1, "capacity": 9}]
    original = scenario(servers=kinds)
    resizable = ResizableScenario(original)
    assert resizable.counts(5) == {"s": 4, "l": 1}
    assert resizable.at(200).rate == original.rate
    assert resizable.at(200).load == pytest.approx(original.load / 2)


def test_a_trace_rescaled_to_a_load_keeps_its_pace(tmp_path):
    original = traced(tmp_path, [(n, 2, 1) for n in range(50)], load=0.8)
    before, after = (
        Experiment(original).profile,
        Experiment(ResizableScenario(original).at(40)).profile,
    )
    assert (after.rate, after.length) == pytest.approx((before.rate, before.length))
    assert after.load == pytest.approx(0.2)


@pytest.mark.parametrize(("rate", "blocking"), [(8, 1e-9), (900, 1e-6), (0.001, 1e-5)])
def test_erlangs_loss_system_is_sized_exactly(rate, blocking):
    sizing = SizingProblem(loss_system("jsq", rate), blocking).answer()
    assert erlang_b(sizing.servers, rate) <= blocking < erlang_b(sizing.servers - 1, rate)
    assert (sizing.certainty, sizing.basis) == ("exact", "theory")
    assert [size.servers for size in sizing.sizes] == [sizing.servers - 1, sizing.servers]


def test_separate_queues_are_sized_exactly_and_checked():
    """M/M/1 takes 1 / (1 - 7 / N). A false alarm needs an error of 4.5 deviations: under 1e-4."""
    sizing = SizingProblem(scenario(policy={"name": "random"}), response=1.9).answer(400_000)
    assert (sizing.servers, sizing.certainty) == (15, "exact")
    assert sizing.basis == "theory and simulation"
    assert sizing.target == {"response_mean": 1.9}


def test_a_policy_with_no_model_is_sized_by_simulation():
    """Round-robin over single slots blocks (rate / (rate + 1))^N: 0.132 with 5 and 0.198 with 4.

    The target lies over eight deviations from both.
    """
    sizing = SizingProblem(with_no_model(2), 0.165).answer(400_000)
    assert (sizing.servers, sizing.certainty, sizing.basis) == (5, "confirmed", "simulation")
    assert sizing.model is None


def test_a_trace_needs_its_peak_and_not_its_average(tmp_path):
    rows = [(10 * n, 1, 1) for n in range(30)] + [(305 + n / 100, 1, 1) for n in range(7)]
    sizing = SizingProblem(traced(tmp_path, rows), 1e-3).answer(3000)
    assert (sizing.servers, sizing.certainty, sizing.basis) == (7, "confirmed", "simulation")
    assert sizing.sizes[0].simulated["blocking"].value == pytest.approx(1 / 37)


def test_a_response_target_is_not_met_by_blocking():
    sizing = SizingProblem(loss_system("jsq"), response=1.5).answer(max_tasks=1)
    assert erlang_b(sizing.servers, 8) <= 0.01 < erlang_b(sizing.servers - 1, 8)
    assert "also held to 1%" in sizing.warnings[0]
    assert sizing.warning_codes == ["blocking_implied"]


def test_only_a_proxy_is_said_to_be_sized_by_its_model():
    late = {"events": [{"at": 100_000, "action": "crash", "servers": 1}], "run.duration": 20}
    sizing = SizingProblem(loss_system("random", 2, changes=late), 0.3).answer(20_000)
    assert sizing.warning_codes == ["late_events"]
    proxied = SizingProblem(scenario(policy={"name": "nginx"}), response=3).answer(400_000)
    assert "proxy_modelled" in proxied.warning_codes


def test_simulation_corrects_even_an_exact_model(pretend):
    pretend(lambda servers: erlang_b(servers, 16))
    sizing = SizingProblem(loss_system("jsq"), 0.01).answer()
    assert erlang_b(sizing.servers, 16) <= 0.01 < erlang_b(sizing.servers - 1, 16)
    assert sizing.basis == "simulation"
    assert "corrects" in sizing.explanation


def test_out_of_reach_the_models_shortfall_is_carried_over(pretend):
    original = loss_system("power-of-d", 200, [{"count": 50, "capacity": 5}])
    resizable, plain = (
        ResizableScenario(original),
        SizingProblem(original, 1e-7).answer(max_tasks=1),
    )

    def three_servers_worse(servers):
        return predict(resizable.at(servers - 3)).prediction.for_this_size.metrics["blocking"].value

    pretend(three_servers_worse)
    sizing = SizingProblem(original, 1e-7).answer(2_000_000)
    assert (plain.certainty, sizing.certainty) == ("unconfirmed", "unconfirmed")
    assert sizing.servers > plain.servers
    assert sizing.at_most is None


@pytest.mark.slow
@pytest.mark.long
def test_the_stated_range_holds_the_truth(pretend):
    """Each end may be wrong one time in forty. The false-alarm rate is 1e-4."""
    wrong, rounds = 0, 300
    for seed in range(rounds):
        draw = np.random.default_rng([1, seed])
        edge, slope = draw.uniform(20, 400), draw.choice([0.01, 0.05, 0.5])
        pretend(lambda n, e=edge, s=slope: math.exp(min(-0.1, math.log(1e-3) + s * (e - n))), seed)
        sizing = SizingProblem(with_no_model(), 1e-3).answer()
        wrong += not sizing.at_least <= math.ceil(edge) <= (sizing.at_most or math.inf)
    assert wrong <= binom.isf(1e-4, rounds, 0.05)


def test_sizes_too_close_to_tell_apart_give_a_range_within_the_budget(pretend):
    lengths = pretend(lambda servers: min(0.9, 0.01 * (2000 / servers) ** 2))
    sizing = SizingProblem(with_no_model(), 0.01).answer(2_000_000)
    assert sizing.certainty == "likely"
    assert sizing.at_least < sizing.at_most
    assert sizing.at_least <= sizing.servers <= sizing.at_most
    assert sum(lengths) <= 2_000_000


def test_a_run_too_short_for_its_queues_cannot_show_a_size_to_be_enough():
    crowded = scenario({"workload.load": 0.98, "policy.name": "random"})
    assert (
        not measurements.SteadyRuns(crowded, Target({"response_mean": 9}))
        .read(crowded, 5000, lambda *_: None)
        .is_reliable
    )


def test_infinite_variance_is_never_confirmed(pretend):
    pretend(lambda servers: 0.5**servers)
    wild = {"workload.service": {"dist": "pareto", "mean": 1, "shape": 1.5}}
    sizing = SizingProblem(with_no_model(changes=wild), 0.01).answer()
    assert (sizing.servers, sizing.certainty) == (7, "unconfirmed")


def test_a_floor_that_more_servers_do_not_lower_is_reported(pretend):
    pretend(lambda servers: 0.05 + 0.5 / servers)
    with pytest.raises(InputError, match=r"100,000 of them give blocking 0\.0[45]"):
        SizingProblem(with_no_model(), 0.01).answer()


def test_theory_finds_the_floor_of_tasks_that_fit_on_few_servers():
    kinds = [{"count": 9, "capacity": 2}, {"count": 1, "capacity": 4}]
    large = scenario({"workload.classes": [{"size": 4}]}, servers=kinds)
    with pytest.raises(InputError, match=r"do not reach blocking 0\.01: .* blocking 0\.81"):
        SizingProblem(large, 0.01).answer()


@pytest.mark.parametrize(
    ("changes", "target", "message"),
    [
        ({}, {}, "give a target"),
        ({}, {"blocking": 0.01}, "block nothing"),
        ({}, {"blocking": 1.0}, "below 1"),
        ({}, {"response": 0.9}, "takes 1 s on an idle server"),
        ({"network.latency": 0.1}, {"response": 1.1}, "takes 1.2 s"),
    ],
)
def test_a_hopeless_question_is_refused_before_any_work(changes, target, message):
    with pytest.raises(InputError, match=message):
        SizingProblem(scenario(changes), **target)


def test_tasks_of_a_trace_that_fit_nowhere_are_a_floor(tmp_path):
    with pytest.raises(InputError, match=r"0\.25 of the tasks fits on none"):
        SizingProblem(traced(tmp_path, [(0, 1, 1), (1, 1, 1), (2, 1, 5), (3, 1, 1)]), 0.1)


def test_a_rare_target_with_no_model_names_the_budget():
    with pytest.raises(InputError, match="700,000,000 tasks"):
        SizingProblem(with_no_model(), 1e-6).answer()


@pytest.mark.slow
def test_the_command_stores_a_scenario_that_has_the_answers_figures(tmp_path):
    arguments = ("size", "insensitive", "--blocking", "1e-9", "--out", tmp_path)
    done = command(*arguments, "--json", "--check")
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    assert answer == json.loads((tmp_path / "result.json").read_text())
    stored = load(tmp_path / "scenario.toml")
    assert (stored.server_count, stored.rate) == (answer["servers"], load("insensitive").rate)
    assert (
        predict(stored).to_dict()["metrics"]["blocking"]
        == (answer["sizes"][-1]["predicted"]["blocking"])
    )
    again = command(*arguments)
    assert (again.returncode, "--force" in again.stderr) == (2, True)


@pytest.mark.slow
def test_the_command_fails_its_check_on_an_unconfirmed_answer():
    done = command("size", "power-of-d", "--blocking", "1e-8", "--max-tasks", 1, "--check")
    assert (done.returncode, "unconfirmed" in done.stdout) == (3, True)
