"""Each statistical check allows five standard errors: a false alarm once in 1.7 million."""

import math
from typing import get_args

import numpy as np
import pytest

from lbemu.scenario import distributions as d
from lbemu.workload.sampling import draw, equally_likely_values

DRAWS = 400_000
MEAN_AND_CV = [
    (d.Constant(2.0), 2, 0),
    (d.Exponential(2.0), 2, 1),
    (d.Erlang(2.0, 4), 2, 1 / 2),
    (d.MixedErlang(2.0, (1.0, 0.0, 1.0)), 2, math.sqrt(3) / 2),
    (d.Hyperexponential(2.0, 3.0), 2, 3),
    (d.Lognormal(2.0, 0.5), 2, 0.5),
    (d.Gamma(2.0, 1.5), 2, 1.5),
    (d.Pareto(2.0, 10.0), 2, 1 / math.sqrt(80)),
    (d.Uniform(1.0, 3.0), 2, 1 / math.sqrt(12)),
    (d.Discrete((1.0, 5.0), (3.0, 1.0)), 2, math.sqrt(3) / 2),
    # The 99th percentile of a lognormal whose log has a deviation of 0.5.
    (
        d.Percentiles(p50=1.0, p99=math.exp(1.16317394)),
        math.exp(0.125),
        math.sqrt(math.expm1(0.25)),
    ),
    (d.Geometric(4.0), 4, math.sqrt(3) / 2),
    (d.Mixture((d.Constant(1.0), d.Exponential(5.0)), (3.0, 1.0)), 2, math.sqrt(9.25) / 2),
]
each_distribution = pytest.mark.parametrize(
    ("distribution", "mean", "cv"), MEAN_AND_CV, ids=[type(one[0]).__name__ for one in MEAN_AND_CV]
)


def test_every_distribution_is_checked():
    assert {type(one[0]) for one in MEAN_AND_CV} == set(get_args(d.Distribution))


@each_distribution
def test_mean_and_variance(distribution, mean, cv):
    values = draw(distribution, np.random.default_rng(1), DRAWS)
    squares = (values - mean) ** 2
    assert distribution.mean == pytest.approx(mean)
    assert values.min() >= 0
    assert abs(values.mean() - mean) <= 5 * cv * mean / math.sqrt(DRAWS)
    assert abs(squares.mean() - (cv * mean) ** 2) <= 5 * squares.std() / math.sqrt(DRAWS)


@each_distribution
def test_a_table_of_values_has_the_exact_mean(distribution, mean, cv):
    table = equally_likely_values(distribution)
    assert np.mean(table) == pytest.approx(distribution.mean, rel=1e-12)
    assert (len(set(table)) > 1) == (cv > 0)
