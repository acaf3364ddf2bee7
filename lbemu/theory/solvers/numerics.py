"""Numerical helpers that need only numpy, because scipy is slow to import."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

TINY = 1e-300


def bisect(
    is_past: Callable[[float], bool], low: float, high: float, within: float = 1e-14
) -> float:
    """The point where `is_past` becomes true, or the nearer end if it never changes."""
    while high - low > within and low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if is_past(middle) else (middle, high)
    return (low + high) / 2


def normalise_logs(logs: Floats) -> tuple[Floats, Floats]:
    """The distribution in proportion to exp(logs), on the last axis, and the log of its scale."""
    peak = logs.max(axis=-1, keepdims=True)
    weights = np.exp(logs - peak)
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (peak + np.log(total))[..., 0]


def cumulative_logs(factors: Floats) -> Floats:
    """The logs of 1, f0, f0 x f1 and so on."""
    return np.concatenate([[0.0], np.cumsum(np.log(np.maximum(factors, TINY)))])


def birth_death(up: Floats | float, down: Floats) -> Floats:
    """The stationary distribution of a chain with rates up[n] from n to n + 1, and down[n] back."""
    return normalise_logs(cumulative_logs(up / down))[0]


def sum_by_index(index: Integers, values: Floats, length: int) -> Floats:
    return np.bincount(index, values, length).astype(float, copy=False)


def quadrature(end: float, panels: int) -> tuple[Floats, Floats]:
    """Nodes and weights for integrating a smooth function from 0 to `end`."""
    nodes, weights = _gauss_legendre()
    width = end / panels
    points = (np.arange(panels)[:, None] + (nodes + 1) / 2).ravel()
    return width * points, np.tile(weights * width / 2, panels)


@cache
def _gauss_legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(8)


def mixed(parts: Sequence[tuple[float, Floats]]) -> Floats:
    """The weighted sum of distributions of different lengths."""
    total = np.zeros(max(len(pmf) for _, pmf in parts))
    for weight, pmf in parts:
        total[: len(pmf)] += weight * pmf
    return total
