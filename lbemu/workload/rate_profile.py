"""An arrival rate that varies over time, by a repeating curve and by rate events."""

from collections.abc import Sequence

import numpy as np

from lbemu.scenario import Scenario
from lbemu.scenario.event_schedule import rate_steps
from lbemu.workload.jobs import Floats


class RateProfile:
    """The factor on the scenario's rate, as a function of time.

    Arrivals are made at the steady rate and then moved: one at time u goes to the time at which
    the integral of the factor reaches u.
    """

    def __init__(self, scenario: Scenario, until: float) -> None:
        self._curve = _Curve(scenario.workload.curve) if scenario.workload.curve else _Flat()
        self._starts, self._factors = np.array([(0.0, 1.0), *rate_steps(scenario, until)]).T
        self._curve_at_starts = self._curve.integral(self._starts)
        areas = np.diff(self._curve_at_starts) * self._factors[:-1]
        self._integral_at_starts = np.concatenate([[0.0], np.cumsum(areas)])
        self.peak = self._curve.peak * float(self._factors[self._starts < until].max())

    def moved(self, steady: Floats) -> Floats:
        step = np.searchsorted(self._integral_at_starts, steady, side="right") - 1
        further = (steady - self._integral_at_starts[step]) / self._factors[step]
        return self._curve.inverse(self._curve_at_starts[step] + further)

    def integral(self, time: float) -> float:
        step = np.searchsorted(self._starts, time, side="right") - 1
        further = self._curve.integral(np.array([time]))[0] - self._curve_at_starts[step]
        return float(self._integral_at_starts[step] + further * self._factors[step])


class _Flat:
    peak = 1.0

    def integral(self, times: Floats) -> Floats:
        return times

    def inverse(self, areas: Floats) -> Floats:
        return areas


class _Curve:
    """Straight lines between the points, repeated with the last time as the period."""

    def __init__(self, points: Sequence[tuple[float, float]]) -> None:
        times, factors = np.array(points, dtype=float).T
        widths = np.diff(times)
        real = widths > 0  # Two points at one time make a step.
        self._period, self.peak = times[-1], float(factors.max())
        self._starts, self._heights = times[:-1][real], factors[:-1][real]
        self._slopes = np.diff(factors)[real] / widths[real]
        areas = ((factors[:-1] + factors[1:]) / 2 * widths)[real]
        self._before, self._area = np.cumsum(areas) - areas, areas.sum()

    def integral(self, times: Floats) -> Floats:
        periods, time = np.divmod(times, self._period)
        n = np.searchsorted(self._starts, time, side="right") - 1
        x = time - self._starts[n]
        areas: Floats = (
            periods * self._area
            + self._before[n]
            + x * (self._heights[n] + self._slopes[n] * x / 2)
        )
        return areas

    def inverse(self, areas: Floats) -> Floats:
        periods, area = np.divmod(areas, self._area)
        n = np.searchsorted(self._before, area, side="right") - 1
        rest, height = area - self._before[n], self._heights[n]
        # This form of the quadratic's root also holds where the slope is zero.
        divisor = height + np.sqrt(np.maximum(height**2 + 2 * self._slopes[n] * rest, 0.0))
        x = 2 * rest / np.maximum(divisor, 1e-300)
        return np.maximum.accumulate(periods * self._period + self._starts[n] + x)
