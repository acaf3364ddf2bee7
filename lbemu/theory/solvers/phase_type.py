"""Phase-type distributions: service times made of exponential phases."""

import math
from collections.abc import Sequence

from msgspec import Struct

MAX_PHASES = 24


class PhaseType(Struct, frozen=True):
    """A task starts in phase i with probability `entry[i]`, and leaves it at `rates[i]`.

    It then goes to phase i - 1, or ends if `last[i]`.
    """

    entry: tuple[float, ...]
    rates: tuple[float, ...]
    last: tuple[bool, ...]

    def __len__(self) -> int:
        return len(self.rates)

    def scaled(self, factor: float) -> "PhaseType":
        return PhaseType(self.entry, tuple(rate / factor for rate in self.rates), self.last)


def mixed_erlang(weights: Sequence[float], mean: float = 1.0) -> PhaseType:
    """`weights[i]` is the probability of i + 1 phases."""
    entry = tuple(weight / sum(weights) for weight in weights)
    rate = sum(count * probability for count, probability in enumerate(entry, 1)) / mean
    return PhaseType(entry, (rate,) * len(entry), (True,) + (False,) * (len(entry) - 1))


def exponential(mean: float = 1.0) -> PhaseType:
    return mixed_erlang([1.0], mean)


def mixture(parts: Sequence[PhaseType], weights: Sequence[float]) -> PhaseType:
    merged: dict[PhaseType, float] = {}
    for part, weight in zip(parts, weights, strict=True):
        if weight:
            merged[part] = merged.get(part, 0.0) + weight / sum(weights)
    return PhaseType(
        tuple(
            weight * probability for part, weight in merged.items() for probability in part.entry
        ),
        tuple(rate for part in merged for rate in part.rates),
        tuple(last for part in merged for last in part.last),
    )


def two_moment_fit(squared_cv: float, mean: float = 1.0) -> PhaseType:
    """Phases with these first two moments, or the least variance that `MAX_PHASES` allows."""
    if squared_cv >= 1:
        rare = (1 - math.sqrt((squared_cv - 1) / (squared_cv + 1))) / 2
        probabilities = [rare, 1 - rare]
        return mixture(
            [exponential(mean / (2 * probability)) for probability in probabilities], probabilities
        )
    squared_cv = max(squared_cv, 1 / MAX_PHASES)
    count = math.ceil(1 / squared_cv)
    root = math.sqrt(max(0.0, count * (1 + squared_cv) - count**2 * squared_cv))
    one_fewer = max(0.0, (count * squared_cv - root) / (1 + squared_cv))
    return mixed_erlang([0.0] * (count - 2) + [one_fewer, 1 - one_fewer], mean)
