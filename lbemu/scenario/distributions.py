"""The distributions that a scenario can name. Each has a `mean`; drawing is the workload's job."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist
from typing import Annotated

from msgspec import Meta, Struct, structs

from lbemu.scenario import limits
from lbemu.scenario.units import PositiveTime, Time, Weight

Weights = Annotated[tuple[Weight, ...], Meta(min_length=1, max_length=10_000)]
Variation = Annotated[float, Meta(ge=1e-6, le=1000)]


def normalised(weights: Sequence[float]) -> list[float]:
    total = sum(weights)
    return [weight / total for weight in weights]


def _check_weights(weights: Sequence[float], expected: int, of: str) -> None:
    if len(weights) != expected:
        raise ValueError(f"there are {len(weights)} weights for {expected} {of}; give one for each")
    if not sum(weights):
        raise ValueError("all weights are zero; make one positive")


def _average(values: Sequence[float], weights: Sequence[float]) -> float:
    return sum(value * share for value, share in zip(values, normalised(weights), strict=True))


class _Distribution(Struct, frozen=True, tag_field="dist", forbid_unknown_fields=True):
    pass


class Constant(_Distribution, frozen=True, tag="constant"):
    mean: Time


class Exponential(_Distribution, frozen=True, tag="exponential"):
    mean: PositiveTime


class Erlang(_Distribution, frozen=True, tag="erlang"):
    mean: PositiveTime
    phases: Annotated[int, Meta(ge=1, le=1_000_000)]


class MixedErlang(_Distribution, frozen=True, tag="mixed-erlang"):
    """`weights[i]` is the chance of i + 1 phases; all phases have the same rate."""

    mean: PositiveTime
    weights: Weights

    def __post_init__(self) -> None:
        _check_weights(self.weights, len(self.weights), "phases")

    @property
    def mean_phases(self) -> float:
        return _average(range(1, len(self.weights) + 1), self.weights)


class Hyperexponential(_Distribution, frozen=True, tag="hyperexponential"):
    """Two exponential branches that each carry half of the mean."""

    mean: PositiveTime
    cv: Annotated[float, Meta(ge=1, le=1000)]


class Lognormal(_Distribution, frozen=True, tag="lognormal"):
    mean: PositiveTime
    cv: Variation


class Gamma(_Distribution, frozen=True, tag="gamma"):
    mean: PositiveTime
    cv: Variation


class Pareto(_Distribution, frozen=True, tag="pareto"):
    """Starts at mean x (shape - 1) / shape, and its tail falls as a power of `shape`."""

    mean: PositiveTime
    shape: Annotated[float, Meta(gt=1, le=1e6)]


class Uniform(_Distribution, frozen=True, tag="uniform"):
    low: Time
    high: Time

    def __post_init__(self) -> None:
        if self.low > self.high:
            raise ValueError("low is above high; swap them")

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2


class Discrete(_Distribution, frozen=True, tag="discrete"):
    values: tuple[Time, ...]
    weights: Weights

    def __post_init__(self) -> None:
        _check_weights(self.weights, len(self.values), "values")

    @property
    def mean(self) -> float:
        return _average(self.values, self.weights)


class Geometric(_Distribution, frozen=True, tag="geometric"):
    """On 1, 2, 3, ..."""

    mean: Annotated[float, Meta(ge=1, le=1e10, extra={"time": True})]


class Percentiles(_Distribution, frozen=True, tag="percentiles"):
    """Two percentiles give a lognormal. With more, each neighbouring pair gives a lognormal piece.

    The first and the last piece extend beyond their percentiles.
    """

    p1: PositiveTime | None = None
    p5: PositiveTime | None = None
    p10: PositiveTime | None = None
    p25: PositiveTime | None = None
    p50: PositiveTime | None = None
    p75: PositiveTime | None = None
    p80: PositiveTime | None = None
    p90: PositiveTime | None = None
    p95: PositiveTime | None = None
    p98: PositiveTime | None = None
    p99: PositiveTime | None = None
    p995: PositiveTime | None = None
    p999: PositiveTime | None = None
    p9999: PositiveTime | None = None

    def __post_init__(self) -> None:
        given = self._given()
        if len(given) < 2:
            raise ValueError('give at least two percentiles, as in p50 = "20ms", p99 = "300ms"')
        for (lower, shorter), (higher, longer) in pairwise(given):
            if longer < shorter:
                raise ValueError(
                    f"{higher} is below {lower}, but percentiles cannot fall; correct one"
                )
        if not self.mean <= limits.SECONDS:
            raise ValueError("the tail is so steep that the mean is too large; check the last two")

    def pieces(self) -> list[tuple[float, float, float, float]]:
        """For standard normal z from `low` to `high`, the time is exp(`mu` + `sigma` z)."""
        points = [
            (NormalDist().inv_cdf(float(f"0.{name[1:]:0>2}")), math.log(time))
            for name, time in self._given()
        ]
        bounds = [-math.inf, *(z for z, _ in points[1:-1]), math.inf]
        pieces = []
        for ((z, log), (next_z, next_log)), (low, high) in zip(
            pairwise(points), pairwise(bounds), strict=True
        ):
            sigma = (next_log - log) / (next_z - z)
            pieces.append((low, high, log - sigma * z, sigma))
        return pieces

    def moment(self, order: int) -> float:
        total = 0.0
        for low, high, mu, sigma in self.pieces():
            shift = order * sigma
            # erfc keeps its precision far out in the tail, where a steep piece has its mass.
            mass = (math.erfc((shift - high) / 2**0.5) - math.erfc((shift - low) / 2**0.5)) / 2
            if mass > 0:
                total += math.exp(min(order * mu + shift**2 / 2 + math.log(mass), 700))
            elif shift > high + 30:  # The mass has underflowed, and nearly all of it is at the top.
                total += math.exp(min(order * mu + shift * high - high**2 / 2, 700)) / (
                    (shift - high) * math.sqrt(2 * math.pi)
                )
        return total

    @property
    def mean(self) -> float:
        return self.moment(1)

    def _given(self) -> list[tuple[str, float]]:
        return [(name, time) for name, time in structs.asdict(self).items() if time is not None]


class Mixture(_Distribution, frozen=True, tag="mixture"):
    of: tuple[Distribution, ...]
    weights: Weights

    def __post_init__(self) -> None:
        _check_weights(self.weights, len(self.of), "distributions")

    @property
    def mean(self) -> float:
        return _average([part.mean for part in self.of], self.weights)


Distribution = (
    Constant
    | Exponential
    | Erlang
    | MixedErlang
    | Hyperexponential
    | Lognormal
    | Gamma
    | Pareto
    | Uniform
    | Discrete
    | Geometric
    | Percentiles
    | Mixture
)


def has_infinite_moment(distribution: Distribution, order: int) -> bool:
    if isinstance(distribution, Mixture):
        return any(has_infinite_moment(one, order) for one in distribution.of)
    return isinstance(distribution, Pareto) and distribution.shape <= order
