import numpy as np
import pytest
from pytest import approx
from theory_cases import kind, policy, power_of, scenario, value

from lbemu.theory import NoModel, predict
from lbemu.theory.solvers import batch_fixed_point, job_delay, power_of_d_limit
from lbemu.theory.solvers.pools import ServerPool, TaskStream


def in_batches(name, d, load, size=100, servers=10_000, **more):
    rule = policy(f"batch-{name}", d=d)
    return predict(scenario(kind(servers, "fifo"), rule, load, batch=size, **more))


@pytest.mark.parametrize(
    ("name", "d", "load", "sojourn", "longest"),
    [
        ("filling", 1, 0.9, 2.9590, 4),
        ("filling", 1.2, 0.9, 2.6216, 4),
        ("sampling", 1.7, 0.9, 2.5718, 4),
        ("filling", 1.3, 0.7, 1.6100, 2),
        ("sampling", 1.6, 0.7, 1.5200, 2),
        ("filling", 1.1, 0.99, 5.4697, 7),
        ("sampling", 1.1, 0.99, 17.8573, 26),
    ],
)
def test_the_papers_limits(name, d, load, sojourn, longest):
    found = in_batches(name, d, load)
    assert value(found, "sojourn_mean") == approx(sojourn, abs=5e-5)
    assert len(found.occupancy[0]) - 1 == longest
    assert f"{longest} tasks" in found.notes[0]
    assert value(found, "probes_per_task") == approx(d)


@pytest.mark.parametrize(
    ("rule", "sojourn", "job"),
    [
        (power_of(2), (2.65, 0.04), (9.62, 0.07)),
        (policy("batch-filling", d=1), (2.97, 0.04), (9.53, 0.07)),
        (policy("batch-filling", d=1.2), (2.65, 0.04), (8.90, 0.07)),
        (policy("batch-sampling", d=1.7), (2.60, 0.05), (9.15, 0.09)),
    ],
)
def test_the_figure_for_this_size_is_within_a_separate_simulations_interval(rule, sojourn, job):
    found = predict(scenario(kind(10_000, "fifo"), rule, 0.9, batch=100)).for_this_size
    assert value(found, "sojourn_mean") == approx(sojourn[0], abs=sojourn[1])
    assert value(found, "job_response_mean") == approx(job[0], abs=job[1])


def test_single_tasks_do_not_get_the_large_batch_limit():
    assert value(in_batches("filling", 2, 0.9, size=1), "sojourn_mean") == approx(2.6141, abs=5e-5)


@pytest.mark.parametrize("filling", [True, False])
@pytest.mark.parametrize(
    ("pool", "rate"),
    [
        (ServerPool(1, "fifo"), 0.9),
        (ServerPool(1, "ps", 3), 1.2),
        (ServerPool(1, "slots", 300, 2), 599),
    ],
)
def test_batches_of_one_are_power_of_d(filling, pool, rate):
    found = batch_fixed_point.limit(
        pool, TaskStream(rate), batch_fixed_point.BatchRule(filling, 3, [(1, 1.0)])
    )
    expected = power_of_d_limit.limit([pool], [TaskStream(rate)], 3).steady
    assert (found.sojourn, *found.blocking) == approx((expected.sojourn, *expected.blocking))


def test_growing_batches_approach_the_papers_limit():
    sojourns = [
        batch_fixed_point.limit(
            ServerPool(1, "fifo"),
            TaskStream(0.9),
            batch_fixed_point.BatchRule(True, 1.2, [(size, 1.0)]),
        ).sojourn
        for size in (5, 20, 80, 640)
    ]
    assert sojourns == sorted(sojourns, reverse=True)
    assert sojourns[-1] == approx(2.6216, abs=0.005)


@pytest.mark.parametrize("size", [25, 50, {"dist": "geometric", "mean": 30}])
def test_an_ordinary_cluster_has_no_caveat_and_a_correction(size):
    found = in_batches("filling", 1.2, 0.9, size, servers=500)
    assert not found.caveats
    assert 1.02 < value(found.for_this_size, "sojourn_mean") / value(found, "sojourn_mean") < 1.2


def test_batches_too_large_for_the_cluster_get_a_caveat_or_no_model():
    assert in_batches("filling", 1.2, 0.7, size=80, servers=100).caveats
    with pytest.raises(NoModel, match="more tasks than"):
        in_batches("filling", 1.2, 0.7, size=200, servers=100)


def test_a_job_on_idle_servers_takes_the_longest_of_its_services():
    harmonic = (1 / np.arange(1, 51)).sum()
    assert job_delay.mean(np.array([0.9, 0.1]), [(50, 1.0)]) == approx(harmonic, rel=1e-6)


def test_a_job_of_one_task_takes_that_tasks_time():
    steady = batch_fixed_point.limit(
        ServerPool(1, "fifo"), TaskStream(0.9), batch_fixed_point.BatchRule(True, 2, [(1, 1.0)])
    )
    delay = job_delay.mean(steady.pool_states[0].shares, [(1, 1.0)], filling=True)
    assert delay == approx(steady.sojourn, rel=1e-4)
