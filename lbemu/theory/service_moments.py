"""The variability and the phase-type form of service-time distributions."""

import math

from lbemu.scenario import distributions as d
from lbemu.theory.solvers import phase_type
from lbemu.theory.solvers.phase_type import MAX_PHASES, PhaseType


def squared_cv(distribution: d.Distribution) -> float:
    """Variance over the squared mean; infinite for the heaviest tails."""
    return _second_moment(distribution) / distribution.mean**2 - 1


def _second_moment(distribution: d.Distribution) -> float:
    square = distribution.mean**2
    match distribution:
        case d.Constant():
            return square
        case d.Exponential():
            return 2 * square
        case d.Erlang(phases=count):
            return square * (1 + 1 / count)
        case d.MixedErlang(weights=weights):
            pairs = sum(n * (n + 1) * p for n, p in enumerate(d.normalised(weights), 1))
            return square * pairs / distribution.mean_phases**2
        case d.Hyperexponential(cv=cv) | d.Lognormal(cv=cv) | d.Gamma(cv=cv):
            return square * (1 + cv**2)
        case d.Pareto(shape=shape):
            return square * (1 + 1 / (shape * (shape - 2))) if shape > 2 else math.inf
        case d.Uniform(low=low, high=high):
            return square + (high - low) ** 2 / 12
        case d.Discrete(values=values, weights=weights):
            return sum(p * value**2 for value, p in zip(values, d.normalised(weights), strict=True))
        case d.Percentiles():
            return distribution.moment(2)
        case d.Geometric(mean=mean):
            return 2 * square - mean
        case d.Mixture(of=parts, weights=weights):
            shares = zip(parts, d.normalised(weights), strict=True)
            return sum(p * _second_moment(part) for part, p in shares if p)


def exact_phases(distribution: d.Distribution) -> PhaseType | None:
    """The distribution as a few exponential phases, or None if it has no such form."""
    mean = distribution.mean
    match distribution:
        case d.Exponential():
            return phase_type.exponential(mean)
        case d.Erlang(phases=count) if count <= MAX_PHASES:
            return phase_type.mixed_erlang([0] * (count - 1) + [1], mean)
        case d.Gamma(cv=cv) if cv**-2 <= MAX_PHASES and math.isclose(cv**-2, round(cv**-2)):
            return exact_phases(d.Erlang(mean, round(cv**-2)))
        case d.MixedErlang(weights=weights):
            longest = max(count for count, weight in enumerate(weights, 1) if weight)
            return (
                phase_type.mixed_erlang(weights[:longest], mean) if longest <= MAX_PHASES else None
            )
        case d.Hyperexponential(cv=cv):
            return phase_type.two_moment_fit(cv**2, mean)
        case d.Mixture(of=parts, weights=weights):
            used = [pair for pair in zip(parts, weights, strict=True) if pair[1]]
            known = [found for part, _ in used if (found := exact_phases(part))]
            if len(known) == len(used):
                mixed = phase_type.mixture(known, [weight for _, weight in used])
                return mixed if len(mixed) <= MAX_PHASES else None
    return None
