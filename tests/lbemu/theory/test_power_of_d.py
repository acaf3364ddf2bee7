"""Values to six digits come from a separate solver written from the papers."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from pytest import approx
from theory_cases import classes, halves, kind, policy, power_of, scenario, value

from lbemu.theory import predict
from lbemu.theory.prediction import NotConverged
from lbemu.theory.solvers import blocking_bounds, fixed_point, power_of_d_limit
from lbemu.theory.solvers.pools import ServerPool, TaskStream


@pytest.mark.parametrize(
    ("rate", "blocking"),
    [
        (20, 0.003597),
        (25, 0.145234),
        (30, 0.275104),
        (35, 0.373318),
        (40, 0.448839),
        (45, 0.508406),
    ],
)
def test_mixed_capacities(rate, blocking):
    found = predict(scenario(halves(100), power_of(2), rate))
    assert value(found, "blocking") == approx(blocking, abs=5e-7)
    assert (found.accuracy, found.caveats) == ("limit", [])
    assert found.bounds["blocking_lower"] == approx(max(0, 1 - 22.5 / rate))
    assert found.bounds["blocking_lower"] < blocking <= found.bounds["blocking_upper"]


@pytest.mark.parametrize(
    ("rule", "blocking"),
    [
        (power_of(1), 0.179231),
        (power_of(2), 0.030361),
        (power_of(4), 0.003458),
        (policy("random", weights="capacity"), 0.096335),
    ],
)
def test_capacities_30_and_60(rule, blocking):
    found = predict(scenario(halves(100, 30, 60), rule, 44))
    assert value(found, "blocking") == approx(blocking, abs=5e-7)


@pytest.mark.parametrize(
    ("capacities", "sizes", "rates", "recursion", "true"),
    [
        ((3, 4), (2, 3), (0.6, 0.4), (0.222178, 0.414080), (0.222178, 0.414080)),
        ((8, 8), (1, 4), (3, 0.8), (0.013320, 0.352853), (0.003905, 0.391446)),
        (
            (16, 32),
            (1, 2, 8),
            (8, 3, 1),
            (0.001736, 0.007869, 0.502259),
            (0.000178, 0.002352, 0.522472),
        ),
    ],
)
def test_several_sizes(capacities, sizes, rates, recursion, true):
    mix = classes(sizes, rates)
    found = predict(scenario(halves(2000, *capacities), power_of(2), sum(rates), classes=mix))
    for prediction, expected in ((found, true), (found.alternatives["recursion"], recursion)):
        blocking = [one["blocking"].value for one in prediction.classes.values()]
        assert blocking == approx(expected, abs=5e-7)
    assert not found.caveats
    assert found.alternatives["recursion"].accuracy == "approximation"


def test_a_server_that_holds_one_task_has_no_discipline():
    fifo, slots = (
        predict(scenario(kind(100, discipline, 3), power_of(2), 1, classes=classes((2, 3), (1, 1))))
        for discipline in ("fifo", "slots")
    )
    assert value(fifo, "blocking") == approx(value(slots, "blocking"))


def test_the_unit_of_size_does_not_matter():
    def blocking(unit):
        mix = classes((unit, 4 * unit), (3, 0.8))
        found = predict(scenario(kind(100, "slots", 8 * unit), power_of(2), 3.8, classes=mix))
        return [value(one, "blocking") for one in (found, found.alternatives["recursion"])]

    assert blocking(3152) == approx(blocking(1))


@pytest.mark.parametrize("rule", [power_of(2), "random"])
def test_a_cluster_like_a_traces_gets_a_labelled_approximation(rule):
    rng = np.random.default_rng(0)
    servers = [kind(20, "slots", 1000 * int(cores)) for cores in rng.integers(32, 128, 24)]
    mix = classes(rng.integers(100, 32_000, 100).tolist(), [1] * 100)
    found = predict(scenario(servers, rule, load=0.9, classes=mix))
    assert found.accuracy == "approximation"
    assert any("rounded" in caveat for caveat in found.caveats)
    by_size = sorted(
        zip((one["size"] for one in mix), found.classes.values(), strict=True),
        key=lambda pair: pair[0],
    )
    blocking = np.array([figures["blocking"].value for _, figures in by_size])
    assert (np.diff(blocking) >= 0).all()
    carried = np.average(1 - blocking, weights=[size for size, _ in by_size])
    assert value(found, "utilization") == approx(0.9 * carried, rel=0.01)


def test_the_mixed_erlang_papers_fixed_point():
    counts = {2: 3, 3: 2, 4: 3, 5: 2}
    servers = [kind(10 * count, "slots", capacity) for capacity, count in counts.items()]
    service = {"dist": "mixed-erlang", "mean": 1, "weights": [0.3, 0.3, 0.4]}
    laws = predict(scenario(servers, power_of(2), 0.5, service=service)).occupancy
    assert laws[0] == approx([0.8383, 0.1597, 0.0020], abs=5e-5)
    shares = [count / 10 for count in counts.values()]
    variances = [
        (1 - np.square(law).sum()) / share for law, share in zip(laws, shares, strict=True)
    ]
    assert sum(variances) == approx(8.687, abs=5e-4)
    rng = np.random.default_rng(0)
    distance = sum(
        np.abs(rng.multinomial(round(share * 100), law, 200_000) / (share * 100) - law).sum(axis=1)
        for law, share in zip(laws, shares, strict=True)
    )
    assert np.mean(distance**2) * 100 == approx(71, abs=1)


@pytest.mark.parametrize("discipline", ["fifo", "ps"])
@pytest.mark.parametrize(("load", "sojourn"), [(0.9, 2.6141), (0.7, 1.6145)])
def test_queues(discipline, load, sojourn):
    found = predict(scenario(kind(10_000, discipline), power_of(2), load))
    assert value(found, "sojourn_mean") == approx(sojourn, abs=5e-5)


@pytest.mark.parametrize("capacity", [None, 1000])
@pytest.mark.parametrize(("d", "load"), [(2, 0.999), (50, 0.999), (50, 0.5), (3, 1e-6)])
def test_extreme_queues_match_the_closed_form(capacity, d, load):
    found = predict(scenario(kind(10**6, "fifo", capacity), power_of(d), load))
    tails = [load ** ((d**k - 1) / (d - 1)) for k in range(1, 30)]
    assert value(found, "sojourn_mean") == approx(sum(tails) / load, rel=1e-7)


def shot_from_the_top(capacity, rate, d):
    """Blocking on identical slots by another method, in 60 digits."""

    def overshoots(full):
        tail, share = full, full
        for tasks in range(capacity, 0, -1):
            wider = (tail**d + tasks * share / rate) ** (Decimal(1) / d)
            tail, share = wider, wider - tail
            if tail > 1 or share < Decimal("1e-25") * tail:
                break
        return tail > 1

    with localcontext(prec=60):
        low, high = Decimal(-60), Decimal(0)
        for _ in range(36):
            middle = (low + high) / 2
            low, high = (low, middle) if overshoots(middle.exp()) else (middle, high)
        return float((low * d).exp())


@pytest.mark.parametrize(
    ("capacity", "rate", "d"), [(1000, 999, 2), (1000, 3000, 2), (1000, 3000, 50), (10, 4, 2)]
)
def test_extreme_slots_match_another_method(capacity, rate, d):
    found = predict(scenario(kind(10**6, "slots", capacity), power_of(d), rate))
    assert value(found, "blocking") == approx(shot_from_the_top(capacity, rate, d), rel=1e-6, abs=0)


def test_large_unlike_servers_and_many_probes_converge():
    pools = [ServerPool(71, "slots", 535), ServerPool(18, "slots", 644)]
    steady = power_of_d_limit.limit(pools, [TaskStream(500.0)], 50).steady
    assert steady.throughput.sum() == approx(500, rel=1e-9)


def test_a_solver_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(fixed_point, "_MAX_STEPS", 2)
    with pytest.raises(NotConverged, match="did not converge"):
        predict(scenario(halves(100), power_of(2), 20))


@pytest.mark.parametrize(("d", "rate"), [(2, 3.5), (3, 0.5), (4, 5.2)])
def test_the_tail_bound_holds_at_every_level(d, rate):
    pools = [ServerPool(1, "slots", 6), ServerPool(1, "slots", 8)]
    small, large = (
        one.by_units
        for one in power_of_d_limit.limit(pools, [TaskStream(rate)], d).steady.pool_states
    )
    tails = np.cumsum(((np.pad(small, (2, 0)) + large) / 2)[::-1])[::-1]
    bound = blocking_bounds.tail([6, 8], rate, d)
    assert (tails <= np.array(bound) * (1 + 1e-9)).all()
    assert bound[-1] < 1


def test_the_printed_tail_bound_fails_for_three_probes():
    law = (
        power_of_d_limit.limit([ServerPool(1, "slots", 8)], [TaskStream(0.5)], 3)
        .steady.pool_states[0]
        .by_units
    )
    assert 0.5 ** (3 - 1) < 1 - law[0] <= blocking_bounds.tail([8], 0.5, 3)[1]


@pytest.mark.parametrize(
    ("latency", "blocking"), [(0, 0.00360), (0.0025, 0.00653), (0.01, 0.01457), (0.025, 0.02627)]
)
def test_stale_probes_on_slots(latency, blocking):
    found = predict(scenario(halves(500), power_of(2), 20, latency=latency))
    assert value(found, "blocking") == approx(blocking, abs=5e-6)
    assert value(found, "response_mean") == approx(1 + 4 * latency)
    assert value(found.alternatives.get("limit", found), "blocking") == approx(0.003597, abs=5e-7)
    assert bool(found.caveats) == (latency >= 0.01)


@pytest.mark.parametrize(("latency", "sojourn"), [(0.1, 2.742), (0.5, 3.115)])
def test_stale_probes_on_fifo(latency, sojourn):
    found = predict(scenario(kind(2000, "fifo"), power_of(2), 0.9, latency=latency))
    assert value(found, "sojourn_mean") == approx(sojourn, abs=5e-4)


def test_probes_take_their_share_of_the_processor():
    found = predict(scenario(halves(100), power_of(2), 20, probe_cost=0.001))
    assert value(found, "sojourn_mean") == approx(1 / (1 - 2 * 20 * 0.001))
    assert value(found, "blocking") > 4 * value(found.alternatives["limit"], "blocking")


def test_a_job_waits_for_its_slowest_probe():
    latency = {"dist": "exponential", "mean": 0.01}
    found = predict(scenario(kind(100, "fifo"), power_of(2), 0.5, latency=latency))
    # The larger of two sums of two exponentials has a mean of 2.75.
    legs = value(found, "response_mean") - value(found, "sojourn_mean")
    assert legs == approx(0.01 * (2.75 + 2), rel=0.01)


def test_probing_every_server_is_not_jsq_when_a_batch_sees_one_state():
    # Each of 8 tasks picks one of two empty servers, so 13.7% are lost, where jsq loses none.
    single, batches = (scenario(kind(2, "slots", 4), power_of(2), 0.05, batch=n) for n in (1, 8))
    assert predict(single).accuracy == "exact"
    assert predict(batches).accuracy != "exact"
    assert predict(batches).caveats
