"""The 1/N term, against Gast's published figure and against small clusters solved exactly."""

from collections import Counter
from itertools import product
from math import comb

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.sparse.linalg import spsolve
from theory_cases import halves, kind, power_of, scenario, value

from lbemu.theory import predict
from lbemu.theory.solvers import power_of_d_limit
from lbemu.theory.solvers.pools import ServerPool, TaskStream
from lbemu.theory.solvers.refined_mean_field import refine


@pytest.mark.parametrize("servers", [10, 100])
def test_gasts_example(servers):
    found = predict(scenario(kind(servers, "fifo"), power_of(2, replacement=True), 0.9))
    limit, refined = (0.9 * value(one, "sojourn_mean") for one in (found, found.for_this_size))
    assert limit == approx(2.3527, abs=5e-5)
    assert (refined - limit) * servers == approx(3.986, abs=5e-4)


def placements(counts, d, replacement, batch):
    """For a job on servers of capacity 2: each outcome's chance, and the counts after it."""
    servers = sum(counts)

    def all_within(some):
        return (some / servers) ** d if replacement else comb(some, d) / comb(servers, d)

    chosen = -np.diff([all_within(sum(counts[level:])) for level in range(4)])
    for levels in product(range(3), repeat=batch):
        chance = chosen[list(levels)].prod()
        together = 1 / counts[levels[0]] if chance and batch == 2 == levels.count(levels[0]) else 0
        for share, steps in ((1 - together, levels), (together, (levels[0], levels[0] + 1))):
            after = list(counts)
            for level in (one for one in steps if one < 2):
                after[level] -= 1
                after[level + 1] += 1
            if chance * share:
                yield chance * share, tuple(after)


def exact_blocking(servers, rate, d, replacement, batch):
    states = [(servers - a - b, a, b) for a in range(servers + 1) for b in range(servers + 1 - a)]
    index = {state: number for number, state in enumerate(states)}
    flows = Counter()
    for (empty, one, two), here in index.items():
        jobs = placements((empty, one, two), d, replacement, batch)
        moves = [(chance * rate * servers / batch, after) for chance, after in jobs]
        moves += [(one, (empty + 1, one - 1, two)), (2 * two, (empty, one + 1, two - 1))]
        for speed, after in moves:
            if speed:
                flows[index[after], here] += speed
                flows[here, here] -= speed
    matrix = sparse.csc_array((list(flows.values()), tuple(zip(*flows, strict=True))))
    pinned = index[servers // 5, 2 * servers // 5, 2 * servers // 5]
    others = np.delete(np.arange(len(states)), pinned)
    law = spsolve(matrix[others][:, others], -matrix[others][:, [pinned]].toarray())
    law = np.insert(law, pinned, 1.0)
    return 1 - law @ np.array(states) @ [0, 1, 2] / law.sum() / (servers * rate)


@pytest.mark.parametrize(
    ("d", "replacement", "batch"), [(2, True, 1), (2, False, 1), (3, False, 1), (2, False, 2)]
)
def test_it_is_the_slope_of_the_exact_answer(d, replacement, batch):
    limit = power_of_d_limit.limit([ServerPool(1, "slots", 2)], [TaskStream(1.5)], d)
    near, far = (
        servers * (exact_blocking(servers, 1.5, d, replacement, batch) - limit.steady.blocking[0])
        for servers in (25, 50)
    )
    slope = refine(limit, replacement, sibling_tasks=batch - 1).blocking[0]
    assert slope == approx(2 * far - near, rel=0.01)


def test_it_explains_the_gap_at_100_servers():
    found = predict(scenario(halves(100), power_of(2), 20))
    assert abs(value(found.for_this_size, "blocking") - 0.0058) < (0.0058 - 0.003597) / 5


def test_it_keeps_littles_law_with_stale_probes_and_batches():
    limit = power_of_d_limit.limit(
        [ServerPool(1, "slots", 3), ServerPool(2, "slots", 4, 2)], [TaskStream(5)], 2, lag=0.02
    )
    finite = refine(limit, replacement=False, sibling_tasks=3).at(50)
    assert finite.throughput.sum() == approx(5 * (1 - finite.mean_blocking), rel=1e-7)


@pytest.mark.parametrize(
    "case",
    [scenario(halves(10), power_of(2), 20), scenario(kind(20, "fifo"), power_of(2), 0.999)],
)
def test_it_is_left_out_where_the_cluster_is_too_small(case):
    found = predict(case)
    assert "refined" not in found.alternatives
    assert "too small" in found.caveats[0]
