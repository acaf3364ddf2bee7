"""When theory declines, warns, or calls a scenario unstable."""

import subprocess
import sys

import pytest
from pytest import approx
from theory_cases import classes, halves, kind, policy, power_of, scenario, value

import lbemu
from lbemu.policies.registry import BUILT_IN
from lbemu.theory import NoModel, instability, predict
from lbemu.theory.caveats import Caveat
from lbemu.theory.models import MODELS

QUEUES = kind(100, "fifo")
TWO = power_of(2)
SIZES = classes((1, 2), (1, 1))
HEAVY = {"dist": "pareto", "mean": 1, "shape": 1.5}
STEADY = {"dist": "constant", "mean": 1}
VARIABLE = {"dist": "lognormal", "mean": 1, "cv": 2}
SLOW_HALF = [kind(50, "fifo", speed=0.2) | {"name": "slow"}, kind(50, "fifo", speed=1.8)]


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (scenario(halves(10), "prequal", 5), "one processor"),
        (scenario(halves(10), policy("best-fit", d=2), 5), "all servers"),
        (scenario(halves(10), "best-fit", 5, dispatchers=2, latency=0.01), "compete"),
        (scenario(QUEUES, TWO, 0.5, events=[{"at": 1, "action": "crash"}]), "events"),
        (scenario(QUEUES, TWO, 1), "no steady state"),
        (scenario(QUEUES, TWO, 0.5, service=HEAVY), "this variable"),
        (scenario(QUEUES, "random", 0.5, service=HEAVY), "infinite"),
        (scenario(QUEUES, TWO, 0.5, latency=1, probe_timeout=1), "time out"),
        (scenario(halves(10), "jsq", 5, classes=SIZES), "several sizes"),
        (scenario(kind(10, "fifo", 4), TWO, 0.5, classes=SIZES), "several sizes"),
        (scenario(halves(100), "batch-filling", 5, batch=20), "identical"),
        (scenario(SLOW_HALF, "jiq", 0.9, dispatchers=50), "overload"),
    ],
)
def test_it_declines_with_a_reason(case, reason):
    with pytest.raises(NoModel, match=reason):
        predict(case)


@pytest.mark.parametrize(
    ("case", "broken"),
    [
        (scenario(QUEUES, TWO, 0.8, service=VARIABLE), "phases"),
        (scenario(QUEUES, TWO, 0.5, loss=0.1), "lost"),
        (scenario(QUEUES, TWO, 0.5, probe_cost=0.2), "pauses"),
        (scenario(QUEUES, "jsq", 0.5, latency=0.1, dispatchers=5), "stale"),
        (scenario(QUEUES, "late-binding", 0.3, batch=12), "one by one"),
        (scenario(QUEUES, "batch-filling", 0.7, batch=2, service=STEADY), "exponential"),
        (scenario(kind(100, "ps", 2), "insensitive", 0.7, latency=0.001), "stale"),
        (scenario(kind(100, "ps", 2), "insensitive", 0.7, batch=30), "batches"),
        (scenario(kind(100, "slots", 5), "random", 3, batch=90, service=STEADY), "exponential"),
        *((scenario(QUEUES, name, 0.5), "rough") for name in ("peak-ewma", "prequal")),
        (scenario(kind(90, "ps", 5), "insensitive", 0.7, classes=SIZES[1:]), "whole number"),
        (scenario(halves(1000, 4, 6), TWO, 3, classes=SIZES, service=STEADY), "exponential"),
    ],
)
def test_a_broken_assumption_is_named(case, broken):
    found = predict(case)
    assert [broken in caveat for caveat in found.caveats] == [True]
    assert found.for_this_size.caveats == found.caveats
    assert found.accuracy != "exact"


@pytest.mark.parametrize(
    "case",
    [
        scenario(halves(100), TWO, 20, service=HEAVY),
        scenario(kind(100, "ps"), TWO, 0.9, service=HEAVY),
        scenario(QUEUES, TWO, 0.9, service={"dist": "erlang", "mean": 1, "phases": 3}),
        scenario(QUEUES, TWO, 0.9, classes=SIZES),
        scenario(QUEUES, "random", 0.5, latency=1, loss=0.5, probe_cost=1),
    ],
)
def test_what_does_not_matter_raises_no_caveat(case):
    assert not predict(case).caveats


def test_figures_are_in_seconds():
    slow, quick = (
        predict(
            scenario(
                QUEUES,
                TWO,
                load=0.9,
                service={"dist": "exponential", "mean": mean},
                latency=mean / 10,
            )
        )
        for mean in (1, 0.02)
    )
    assert value(quick, "response_mean") == approx(0.02 * value(slow, "response_mean"))


def test_each_kind_gets_its_occupancy_in_the_levels_of_a_run():
    servers = [kind(5, "slots", 1000), kind(5, "slots", 100), kind(9, "slots", 1000)]
    large, small, twin = predict(
        scenario(servers, "random", 1, classes=classes([100], [1]))
    ).occupancy
    assert small == approx([0.5] + [0] * 99 + [0.5])
    assert twin == large
    assert len(large) == 126
    assert large[13] == approx(large[0])


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (scenario(QUEUES, "peak-ewma", 1), "load is 1 "),
        (scenario(QUEUES, TWO, 0.9, probe_cost=0.1), "18%"),
        (scenario(QUEUES, TWO, 0.5, probe_cost=1.5), "all of"),
        (scenario(SLOW_HALF, "random", 0.21), "slow"),
        (scenario(SLOW_HALF, "round-robin", 0.21), "slow"),
        (scenario(SLOW_HALF, power_of(2, replacement=True), 0.41), "slow"),
        (scenario(SLOW_HALF, policy("batch-sampling", d=1.2), 0.26, batch=20), "slow"),
        (scenario([kind(1, "fifo"), kind(99, "slots", 9)], "jsq", 0.02), "kind-0"),
        (scenario(QUEUES, TWO, 0.6, events=[{"at": 1, "action": "rate", "factor": 2}]), "1.2"),
    ],
)
def test_unstable(case, reason):
    assert reason in instability(case)


@pytest.mark.parametrize(
    "case",
    [
        scenario(QUEUES, TWO, 0.999),
        scenario(kind(10, "fifo", 5), TWO, 3),
        scenario(QUEUES, "jiq", 0.9, probe_cost=1),
        scenario(SLOW_HALF, "random", 0.19),
        scenario(SLOW_HALF, power_of(2, replacement=True), 0.39),
        scenario(SLOW_HALF, "jsq", 0.99),
    ],
)
def test_stable(case):
    assert instability(case) is None
    assert value(predict(case), "sojourn_mean") > 0


def test_a_refusal_keeps_its_reason_and_fix_apart():
    with pytest.raises(NoModel) as raised:
        predict(scenario(QUEUES, TWO, 1))
    error = raised.value
    assert error.fix == "lower the load or set a capacity"
    assert ";" not in error.reason
    assert str(error) == f"{error.reason}; {error.fix}"


def test_a_caveat_is_a_plain_string_in_json():
    case = scenario(QUEUES, TWO, 0.5, loss=0.1)
    assert predict(case).caveats[0] is Caveat.MESSAGE_LOSS
    (stored,) = lbemu.predict(case).to_dict()["prediction"]["caveats"]
    assert (type(stored), stored) == (str, "the model assumes that no message is lost")


def test_every_model_names_a_built_in_policy():
    assert "power-of-d" in MODELS
    assert set(MODELS) <= set(BUILT_IN)


def test_importing_theory_leaves_scipy_alone():
    code = "import sys, lbemu.theory; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
