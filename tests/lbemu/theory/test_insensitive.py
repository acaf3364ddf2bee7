import math

import pytest
from pytest import approx
from theory_cases import kind, policy, scenario, value

from lbemu.theory import predict
from lbemu.theory.solvers import insensitive_asymptotics, insensitive_product_form
from lbemu.theory.solvers.independent_servers import erlang_b
from lbemu.theory.solvers.pools import ServerPool, TaskStream

HEAVY = {"dist": "pareto", "mean": 1, "shape": 1.5}


def exact(servers, capacity, load):
    return insensitive_product_form.exact(
        [ServerPool(servers, "ps", capacity)], TaskStream(load)
    ).blocking[0]


@pytest.mark.parametrize(
    ("kinds", "rate", "blocking", "sojourn", "limit"),
    [
        ([(300, 1, 1)], 270, "4.770662e-03", 1, None),
        ([(150, 2, 2)], 270, "7.322999e-05", 0.819419, None),
        ([(200, 3, 1)], 180, "4.031589e-10", 2.073501, 2.062557),
        ([(1000, 2, 1)], 900, "8.697106e-19", 1.628463, 1.626789),
        ([(200, 2, 1)], 200, "1.655795e-02", 1.861846, None),
        ([(20, 10, 1)], 20, "8.680780e-03", 7.130058, None),
        ([(10, 2, 1), (5, 4, 2)], 18, "1.759711e-02", 1.485766, None),
    ],
)
def test_exact_values(kinds, rate, blocking, sojourn, limit):
    servers = [kind(count, "ps", capacity, speed) for count, capacity, speed in kinds]
    found = predict(
        scenario(servers, "insensitive", rate / sum(one[0] for one in kinds), service=HEAVY)
    )
    assert (found.accuracy, found.caveats) == ("exact", [])
    assert f"{value(found, 'blocking'):.6e}" == blocking
    assert value(found, "sojourn_mean") == approx(sojourn, abs=5e-7)
    if limit:
        assert value(found.alternatives["limit"], "sojourn_mean") == approx(limit, abs=5e-7)


@pytest.mark.parametrize("load", [0.99, 0.999, 1, 3])
def test_a_million_single_places_are_erlangs(load):
    assert exact(10**6, 1, load) == approx(erlang_b(10**6, load * 10**6), rel=1e-7, abs=0)


def test_slots_pool_their_places():
    steady = insensitive_product_form.exact(
        [ServerPool(3, "slots", 1000), ServerPool(2, "slots", 7)], TaskStream(590)
    )
    assert steady.blocking[0] == approx(erlang_b(3014, 2950), rel=1e-9)


@pytest.mark.parametrize("servers", [1, 10**6])
@pytest.mark.parametrize("load", [0.01, 0.999, 1, 3])
def test_capacity_1000_carries_what_it_admits(servers, load):
    steady = insensitive_product_form.exact([ServerPool(servers, "ps", 1000)], TaskStream(load))
    assert steady.throughput.sum() == approx(load * (1 - steady.blocking[0]), rel=1e-7)


def test_one_server_is_a_finite_queue():
    assert exact(1, 1000, 1) == approx(1 / 1001, rel=1e-8)


def test_theorem_5_is_right_as_printed():
    assert insensitive_asymptotics.subcritical(1000, 2, 0.9) == approx(
        8.697106e-19, rel=2e-3, abs=0
    )


def test_corollary_6_has_its_constant_inverted():
    assert exact(400, 1, 1) == approx(0.0389, abs=5e-5)
    assert insensitive_asymptotics.critical(400, 1) == approx(0.0399, abs=5e-5)
    constant = math.factorial(4) ** (1 / 4) / 4 * math.gamma(1 / 4)
    assert insensitive_asymptotics.critical(400, 3) == approx(400 ** (-3 / 4) / constant, rel=1e-6)


@pytest.mark.parametrize("a", [-1, 1])
def test_theorem_7_has_the_sign_of_a_turned(a):
    load = 1 + a * 1e6 ** (-2 / 3)
    assert insensitive_asymptotics.critical(10**6, 2, load) == approx(
        exact(10**6, 2, load), rel=0.03
    )
    assert insensitive_asymptotics.critical(10**6, 2, 2 - load) != approx(
        exact(10**6, 2, load), rel=0.5
    )


def test_theorem_6_lacks_a_factor():
    assert exact(400, 2, 1.5) - 1 / 3 == approx(1.64e-5, abs=5e-8)
    assert insensitive_asymptotics.supercritical(400, 2, 1.5) - 1 / 3 == approx(2.5e-5 / 1.5)


@pytest.mark.parametrize(
    ("load", "phase"), [(0.9, "sub-critical"), (1, "critical"), (1.2, "super-critical")]
)
def test_it_names_the_phase(load, phase):
    found = predict(scenario(kind(1000, "ps", 2), "insensitive", load))
    assert found.phase == phase
    asymptotic = value(found.alternatives["asymptotic"], "blocking")
    assert asymptotic == approx(value(found, "blocking"), rel=0.06, abs=0)


def test_each_way_of_learning_the_state_pays_its_own_messages():
    def paid(state):
        rule = policy("insensitive", state=state)
        found = predict(scenario(kind(10, "ps", 2), rule, 0.9, dispatchers=3))
        return found, value(found, "probes_per_task"), value(found, "messages_per_task")

    found, *pushed = paid("push")
    admitted = 1 - value(found, "blocking")
    assert pushed == approx([0, 3 * 2 * admitted])
    assert paid("probe")[1:] == approx((10, 20))
    empty = 10 * found.occupancy[0][0]
    assert paid("threshold")[1:] == approx((empty, 2 * empty + 3 * 2 * admitted))
