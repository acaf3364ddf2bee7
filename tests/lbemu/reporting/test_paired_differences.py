import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

import lbemu
from lbemu.engines.experiment import Experiment
from lbemu.engines.progress import silent
from lbemu.engines.replications import measure
from lbemu.reporting.paired_differences import difference, sign_of, with_differences
from lbemu.results import intervals
from lbemu.results.result import Result, Sums
from tests.support import scenario


def blocking(blocked):
    blocked, offered = np.array(blocked, dtype=float), np.full(len(blocked), 1000.0)
    return Result(
        engine="simulate",
        scenario={},
        metrics={"blocking": intervals.share(blocked, offered, burst_size=10)},
        batches={"blocking": Sums(blocked.tolist(), offered.tolist())},
    )


def test_luck_that_both_policies_share_cancels():
    rng = np.random.default_rng(1)
    luck = rng.integers(50, 400, 40)
    better, worse = blocking(luck), blocking(luck + rng.integers(2, 6, 40))
    assert worse.metrics["blocking"].value < better.metrics["blocking"].high
    found = difference(worse, better, "blocking")
    assert 0.003 < found.low < found.high < 0.004
    assert sign_of(difference(better, worse, "blocking")) == -1


@pytest.mark.parametrize("seen", [[0] * 40, [1, 0, 0, 0, 0, 0, 0, 0] * 5])
def test_a_handful_of_events_gives_no_narrow_interval(seen):
    found = difference(blocking(seen), blocking([0] * 40), "blocking")
    assert found.low < 0 < found.high


def test_replays_give_the_interval_of_a_paired_t_test():
    first, second = [120, 340, 90, 410, 260, 150], [131, 344, 108, 415, 281, 152]
    one, other = (replace(blocking(own), interval_method="replays") for own in (second, first))
    found = difference(one, other, "blocking")
    low, high = stats.ttest_rel(second, first).confidence_interval()
    assert (found.low, found.high) == pytest.approx((low / 1000, high / 1000))


def test_rounding_noise_is_no_difference():
    counts = np.arange(100, 140) / 3
    found = difference(blocking(counts * (1 + 1e-13)), blocking(counts), "blocking")
    assert (found.value, found.low, found.high) == (0, 0, 0)


def test_results_are_paired_only_if_nothing_but_the_policy_differs(points):
    first, _, rival, other_load = (replace(one, varied={}) for one in points)
    other_seed = replace(rival, scenario=rival.scenario | {"seed": 2})
    listed = [
        first,
        other_load,
        other_seed,
        replace(rival, warmup=1.0),
        replace(rival, engine="run"),
        rival,
    ]
    assert [bool(one.difference) for one in with_differences(listed)] == [False] * 5 + [True]


@pytest.mark.long
@pytest.mark.slow
def test_paired_intervals_seldom_show_a_difference_where_there_is_none(tmp_path):
    """Both policies send each task to a server drawn uniformly, by draws of their own.

    A method that covers 95% fails this one time in ten thousand.
    """
    plugin = tmp_path / "own_draws.py"
    plugin.write_text(
        "import lbemu\nclass OwnDraws(lbemu.Policy):\n"
        "    def place(self, job, reports): return [self.random.randrange(self.cluster.size)]"
    )
    runs, misses = 150, {"blocking": 0, "response_mean": 0}
    for seed in range(runs):
        pair = []
        for policy in ({"name": "random"}, {"name": str(plugin)}):
            changes = {"servers.0.capacity": 3, "seed": seed, "run.duration": 400}
            experiment = Experiment(scenario(changes, policy=policy))
            measured, _ = measure(experiment, "", silent)
            pair.append(
                Result(
                    engine="simulate",
                    scenario={},
                    metrics=measured.metrics,
                    batches=measured.batches,
                )
            )
        for metric in misses:
            found = difference(*pair, metric)
            assert found.low < found.high
            misses[metric] += bool(sign_of(found))
    assert max(misses.values()) <= stats.binom.isf(0.5e-4, runs, 0.05)


def test_the_points_of_two_sweeps_are_compared_only_within_their_own_scenario():
    light, heavy = (
        lbemu.sweep(
            scenario({"workload.load": load}),
            {"policy": ["random", "jsq"]},
            engine="predict",
            cores=1,
        )
        for load in (0.5, 0.8)
    )
    joined = lbemu.Study([*light, *heavy])
    assert [one.difference and one.difference.against for one in joined] == [None, 0, None, 2]
    assert [one.varied["workload.load"] for one in joined] == [0.5, 0.5, 0.8, 0.8]
    assert list(light[0].varied) == ["policy"]
