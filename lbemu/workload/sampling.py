"""Draws from a scenario's distributions."""

import math
from functools import lru_cache
from typing import assert_never, cast

import numpy as np

from lbemu.scenario import distributions as d
from lbemu.workload.jobs import Floats

_TABLE_SIZE = 4096
_DRAWS_PER_ENTRY = 64


def draw(distribution: d.Distribution, rng: np.random.Generator, count: int) -> Floats:
    mean = distribution.mean
    match distribution:
        case d.Constant():
            return np.full(count, mean, dtype=float)
        case d.Exponential():
            return rng.exponential(mean, count)
        case d.Erlang(phases=phases):
            return rng.gamma(phases, mean / phases, count)
        case d.MixedErlang(weights=weights):
            stages = 1 + rng.choice(len(weights), count, p=d.normalised(weights))
            return rng.gamma(stages, mean / distribution.mean_phases)
        case d.Hyperexponential(cv=cv):
            rare = (1 - math.sqrt((cv**2 - 1) / (cv**2 + 1))) / 2
            chance = np.where(rng.random(count) < rare, rare, 1 - rare)
            return cast(Floats, rng.exponential(mean / (2 * chance)))
        case d.Lognormal(cv=cv):
            variance = math.log1p(cv**2)
            return rng.lognormal(math.log(mean) - variance / 2, math.sqrt(variance), count)
        case d.Gamma(cv=cv):
            return rng.gamma(cv**-2, mean * cv**2, count)
        case d.Pareto(shape=shape):
            return (1 + rng.pareto(shape, count)) * mean * (shape - 1) / shape
        case d.Uniform(low=low, high=high):
            return rng.uniform(low, high, count)
        case d.Discrete(values=values, weights=weights):
            return rng.choice(np.array(values, dtype=float), count, p=d.normalised(weights))
        case d.Geometric():
            return rng.geometric(1 / mean, count).astype(float)
        case d.Percentiles():
            _, highs, mus, sigmas = np.array(distribution.pieces()).T
            z = rng.standard_normal(count)
            piece = np.searchsorted(highs, z)
            return cast(Floats, np.exp(mus[piece] + sigmas[piece] * z))
        case d.Mixture(of=parts, weights=weights):
            which = rng.choice(len(parts), count, p=d.normalised(weights))
            return draw_each(parts, which, rng)
        case _:
            assert_never(distribution)


def draw_each(
    distributions: tuple[d.Distribution, ...], which: np.ndarray, rng: np.random.Generator
) -> Floats:
    """One draw for each entry of `which`, from the distribution that it points to."""
    values = np.empty(len(which))
    for number, distribution in enumerate(distributions):
        chosen = which == number
        values[chosen] = draw(distribution, rng, int(chosen.sum()))
    return values


@lru_cache(maxsize=256)
def equally_likely_values(distribution: d.Distribution) -> tuple[float, ...]:
    """A table with the distribution's shape and exactly its mean, for a core without numpy."""
    if isinstance(distribution, d.Constant) or not distribution.mean:
        return (distribution.mean,)
    draws = np.sort(draw(distribution, np.random.default_rng(0), _TABLE_SIZE * _DRAWS_PER_ENTRY))
    table = draws.reshape(_TABLE_SIZE, -1).mean(axis=1)
    return tuple((table * (distribution.mean / (table.mean() or 1.0))).tolist())
