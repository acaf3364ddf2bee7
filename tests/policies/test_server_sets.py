from random import Random

from hypothesis import given
from hypothesis import strategies as st

from lbemu.policies.server_sets import BucketQueue, WeightedSampler

changes = st.lists(st.tuples(st.integers(0, 7), st.integers(0, 40)), min_size=1)


@given(changes)
def test_a_ranking_gives_what_a_scan_would(steps):
    ranking, ranks = BucketQueue(8), {}
    for server, rank in steps:
        ranking.put(server, rank)
        ranks[server] = rank
        assert ranks[ranking.lowest(Random(0))] == min(ranks.values())


@given(changes, st.integers(1, 41))
def test_a_weighted_sampler_finds_a_heavy_enough_server_whenever_there_is_one(steps, least):
    lottery = WeightedSampler(8)
    for server, weight in steps:
        lottery.set(server, weight)
    fit = {server for server, weight in dict(steps).items() if weight >= least}
    assert lottery.draw(Random(0), least) in (fit or {None})


def test_a_weighted_sampler_finds_the_one_that_fits_among_thousands_that_nearly_do():
    lottery = WeightedSampler(5000)
    for server in range(5000):
        lottery.set(server, 100 + (server == 77))
    assert lottery.draw(Random(0), least=101) == 77
