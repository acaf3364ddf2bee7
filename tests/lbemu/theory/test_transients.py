import numpy as np
import pytest
from pytest import approx
from theory_cases import classes, halves, kind, policy, power_of, scenario, value

from lbemu.errors import InputError
from lbemu.theory import NoModel, predict, transient

TIMES = np.linspace(0, 6, 25)
PROBED_FROM_VACANCY = kind(100, "slots", 16)
PHASES = {"dist": "mixed-erlang", "mean": 1, "weights": [0.3, 0.3, 0.4]}


@pytest.mark.parametrize("rule", [power_of(2), "insensitive", "random", "batch-filling"])
def test_roomy_slots_fill_like_infinitely_many(rule):
    service = {"dist": "exponential", "mean": 2}
    path = transient(scenario(PROBED_FROM_VACANCY, rule, 1, batch=20, service=service), TIMES)
    assert path.time == TIMES.tolist()
    assert path.occupancy == approx(2 * (1 - np.exp(-TIMES / 2)), abs=1e-4)


def test_phases_shape_the_path():
    service = {"dist": "erlang", "mean": 2, "phases": 2}
    path = transient(
        scenario(PROBED_FROM_VACANCY, power_of(2), 1, service=service), TIMES, [[0, 0, 0, 1]]
    )
    arrived = 2 - (2 + TIMES) * np.exp(-TIMES)
    assert path.occupancy == approx(arrived + 3 * (1 + TIMES) * np.exp(-TIMES), abs=1e-4)


def test_it_follows_rate_events():
    events = [{"at": 4, "action": "rate", "factor": 0.5}, {"at": 2, "action": "rate", "factor": 3}]
    path = transient(scenario(PROBED_FROM_VACANCY, power_of(2), 1, events=events), TIMES)
    steps = ((0, 1), (2, 2), (4, -2.5))
    expected = sum(by * (1 - np.exp(-np.maximum(TIMES - at, 0))) for at, by in steps)
    assert path.occupancy == approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "case",
    [
        scenario(halves(100), power_of(2), 20),
        scenario(halves(100, 2, 3), power_of(2), 2, service=PHASES),
        scenario(halves(100, 4, 6), power_of(2), 5, latency=0.02),
        scenario(kind(100, "slots", 8), power_of(2), 3.8, classes=classes((1, 4), (3, 0.8))),
        scenario(kind(100, "fifo"), power_of(2), 0.8, service=PHASES),
        scenario(kind(100, "fifo"), "random", 0.7),
        scenario(kind(500, "fifo"), policy("batch-filling", d=1.2), 0.9, batch=50),
        scenario(kind(500, "fifo", 2), policy("batch-sampling", d=1.5), 0.95, batch=50),
        scenario(kind(10**6, "ps", 3), "insensitive", 0.9),
        scenario(kind(10**6, "ps", 3), "insensitive", 1.5),
    ],
)
def test_it_ends_at_the_fixed_point(case):
    path, steady = transient(case, [0, 1000]), predict(case)
    counts = [one.count for one in case.servers]
    held = np.average([np.arange(len(law)) @ law for law in steady.occupancy], weights=counts)
    assert path.occupancy == approx([0, held], abs=1e-4)
    assert path.blocking == approx([0, value(steady, "blocking")], abs=1e-4)


def test_a_start_at_the_fixed_point_stays_there():
    case = scenario([*halves(100, 4, 6), kind(20, "slots", 4)], power_of(2), 4)
    path = transient(case, TIMES, predict(case).occupancy)
    assert np.ptp(path.occupancy) < 1e-6


def test_an_overload_grows_past_the_first_guess_at_its_depth():
    path = transient(scenario(kind(100, "fifo"), power_of(2), 2), [50, 60])
    assert np.diff(path.occupancy) == approx([10], abs=1e-3)


@pytest.mark.parametrize(
    "case",
    [
        scenario(PROBED_FROM_VACANCY, "jiq", 1),
        scenario(PROBED_FROM_VACANCY, power_of(2), 1, service={"dist": "constant", "mean": 1}),
        scenario(PROBED_FROM_VACANCY, power_of(2), 1, events=[{"at": 1, "action": "crash"}]),
        scenario(PROBED_FROM_VACANCY, "batch-filling", 1, batch=3),
        scenario(kind(10, "slots", 1000), power_of(2), 900),
    ],
)
def test_it_declines(case):
    with pytest.raises(NoModel):
        transient(case, [0, 300])


@pytest.mark.parametrize("start", [[], [[0.5]], [[2, -1]], [[0] * 17 + [1]]])
def test_a_start_that_is_no_distribution_is_refused(start):
    with pytest.raises(ValueError, match="shares"):
        transient(scenario(PROBED_FROM_VACANCY, power_of(2), 1), TIMES, start)


def test_lost_probes_have_no_transient():
    with pytest.raises(NoModel, match="lost probes"):
        transient(scenario(PROBED_FROM_VACANCY, power_of(2), 3, loss=0.5), TIMES)


def test_a_start_that_is_not_a_list_for_each_kind_gets_an_example():
    with pytest.raises(InputError, match=r"\[\[0, 0, 1\]\]"):
        transient(scenario(PROBED_FROM_VACANCY, power_of(2), 3), TIMES, {"kind-0": {8: 1.0}})
