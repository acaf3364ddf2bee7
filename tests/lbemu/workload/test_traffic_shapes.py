"""Sample means are held to five standard errors: a false alarm has a chance below 1e-6 each."""

import numpy as np
import pytest

import lbemu
from lbemu.engines.arrival_stream import ArrivalStream
from lbemu.engines.experiment import Experiment
from lbemu.scenario.distributions import Percentiles
from lbemu.workload.sampling import draw
from tests.support import scenario


def jobs_of(changes, until):
    chunks = list(ArrivalStream(Experiment(scenario(changes)), 0).before(until))
    return lambda name: np.concatenate([getattr(chunk.jobs, name) for chunk in chunks])


def test_two_percentiles_give_a_lognormal():
    sigma = np.log(15) / 2.3263478740408408
    assert Percentiles(p50=0.02, p99=0.3).mean == pytest.approx(0.02 * np.exp(sigma**2 / 2))


def test_more_percentiles_are_all_met_and_the_mean_is_that_of_the_draws():
    given = {"p10": 0.005, "p50": 0.02, "p90": 0.03, "p99": 0.3, "p999": 0.3}
    distribution, count = Percentiles(**given), 400_000
    times = draw(distribution, np.random.default_rng(0), count)
    for level, time in zip((0.1, 0.5, 0.9), given.values(), strict=False):
        assert np.mean(times <= time) == pytest.approx(
            level, abs=5 * np.sqrt(level * (1 - level) / count)
        )
    assert np.quantile(times, [0.992, 0.9995]) == pytest.approx(0.3)
    assert times.mean() == pytest.approx(distribution.mean, abs=5 * times.std() / np.sqrt(count))
    assert np.mean(times**2) == pytest.approx(
        distribution.moment(2), abs=5 * np.std(times**2) / np.sqrt(count)
    )


def test_arrivals_follow_a_repeating_curve_times_the_rate_events():
    curve = [[0, 0], [10, 2], [10, 1], [15, 1], [15, 0], [20, 0]]
    spike = {"at": 25, "action": "rate", "factor": 3, "lasts": 5}
    arrival = jobs_of({"workload.rate": 1000, "workload.curve": curve, "events": [spike]}, 40)(
        "arrival"
    )
    assert (np.diff(arrival) >= 0).all()
    expected = 5000 * np.array([0.5, 1.5, 1, 0, 0.5, 4.5, 1, 0])
    assert (
        abs(np.histogram(arrival, np.arange(0, 41, 5))[0] - expected) <= 5 * np.sqrt(expected)
    ).all()


@pytest.mark.parametrize("cv", [0, 0.5, 3])
def test_gaps_have_the_given_variation_and_the_same_rate(cv):
    gaps = np.diff(jobs_of({"workload.rate": 1000, "workload.arrival_cv": cv}, 200)("arrival"))
    assert gaps.mean() == pytest.approx(1e-3, rel=5 * cv / np.sqrt(len(gaps)) + 1e-9)
    # The relative variance of a gamma's sample deviation is (1 + 3 cv^2) / 2n.
    assert gaps.std() == pytest.approx(
        cv * 1e-3, rel=5 * np.sqrt((1 + 3 * cv**2) / 2 / len(gaps)), abs=1e-12
    )


def test_keys_follow_zipf_and_change_no_other_draw():
    keyed, plain = (
        jobs_of({"workload.rate": 1000, "workload.keys": keys}, 60)
        for keys in ({"count": 3, "zipf": 1}, None)
    )
    expected = len(keyed("key")) * np.array([6, 3, 2]) / 11
    assert (abs(np.bincount(keyed("key")) - expected) <= 5 * np.sqrt(expected)).all()
    assert np.array_equal(keyed("service"), plain("service"))


def test_a_trace_gives_equal_cells_equal_keys(tmp_path):
    (tmp_path / "t.csv").write_text(
        "at,takes,user\n" + "".join(f"{n},1,u{n % 2}\n" for n in range(50))
    )
    trace = {"path": str(tmp_path / "t.csv"), "arrival": "at", "duration": "takes", "key": "user"}
    result = lbemu.simulate(
        scenario({"policy.name": "ring-hash"}, workload={"trace": trace}, run={})
    )
    assert {one.share for one in result.servers} <= {0, 0.5, 1}


def closed_loop(clients=30, think=5, **tables):
    workload = {
        "clients": clients,
        "think": {"dist": "exponential", "mean": think} if think else 0,
        "service": {"dist": "exponential", "mean": 1},
    }
    return scenario(**{"servers": [{"count": 1, "concurrency": 4}], "workload": workload} | tables)


def test_a_closed_loop_matches_the_finite_source_queue():
    """Twice the 95% interval, which a correct run misses less than once in 1,000."""
    result = lbemu.simulate(closed_loop(run={"warmup": 100, "duration": 12_000}), ladder=False)
    for name, exact in (("throughput", 3.927752), ("response_mean", 2.637957)):
        found = result.metrics[name]
        assert abs(found.value - exact) < found.high - found.low < 0.12 * exact
    assert "offered_rate_fell" in result.warning_codes


def test_a_stall_that_a_closed_loop_hides_is_reported_and_an_idle_one_is_not():
    run = {"warmup": 20, "duration": 400}
    idle = {"servers": [{"count": 1, "concurrency": 300}], "run": run}
    assert "offered_rate_fell" not in lbemu.simulate(closed_loop(200, **idle)).warning_codes
    stalled = closed_loop(
        200,
        events=[{"at": 100, "action": "pause", "lasts": 30}],
        **idle | {"run": run | {"replications": 1}},
    )
    assert "offered_rate_fell" in lbemu.simulate(stalled).warning_codes


def test_clients_that_are_refused_at_once_and_never_think_do_not_stop_time():
    servers = [{"count": 1, "capacity": 1}]
    result = lbemu.simulate(closed_loop(3, 0, servers=servers, run={"warmup": 0, "duration": 10}))
    assert result.counts.blocked > result.counts.completed > 0
