"""Notices timestamps that are too coarse for the durations, and spreads their arrivals."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from lbemu.scenario.trace_settings import TimeUnit
from lbemu.scenario.units import SECONDS_IN
from lbemu.workload.jobs import Floats
from lbemu.workload.traces.job_rows import NANOSECONDS, Rows

_STEPS = np.array([1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 60e9, 3600e9, 86_400e9])  # nanoseconds
_ENOUGH_ROWS = 20
_ENOUGH_STAMPS = 10


class ClockWatcher:
    """Finds the step of the clock that stamped a trace, from all of its rows."""

    def __init__(self, cells: Sequence[str], unit: TimeUnit | None, is_calendar: bool) -> None:
        self._written = min((_written_step(cell, unit) for cell in cells), default=0.0)
        self._is_calendar = is_calendar
        self._divides = np.ones(len(_STEPS), bool)
        self._shorter = np.zeros(len(_STEPS), int)
        self._rows = self._distinct = 0

    def add(self, stamps: Floats, durations: Floats) -> None:
        distinct = np.unique(stamps)
        self._divides &= ~(distinct[:, np.newaxis] % _STEPS).any(axis=0)
        self._shorter += np.searchsorted(np.sort(durations), _STEPS / NANOSECONDS)
        self._rows += len(stamps)
        self._distinct += len(distinct)

    def coarse_step(self) -> float:
        """The step in seconds if most durations are shorter than it, and otherwise 0."""
        # Many shared stamps show a coarse clock even if they are written with more digits.
        is_crowded = _ENOUGH_STAMPS <= self._distinct <= self._rows / 2
        steps = np.flatnonzero(self._divides & (is_crowded | (self._written * 1.001 >= _STEPS)))
        if not len(steps) or self._shorter[steps[-1]] * 2 <= self._rows:
            return 0.0
        step = float(_STEPS[steps[-1]] / NANOSECONDS)
        # Round numbers in a short file, or evenly spaced ones, were probably chosen by hand.
        if self._is_calendar:
            is_clock = self._rows >= _ENOUGH_ROWS or (step <= 1 and self._distinct > 1)
        else:
            is_clock = self._rows >= _ENOUGH_ROWS and 1 < self._distinct < self._rows
        return step if is_clock else 0.0


def _written_step(cell: str, unit: TimeUnit | None) -> float:
    """The nanoseconds that the last digit of a timestamp stands for."""
    if unit:
        decimals = re.search(r"[.,](\d{1,20})\s*$", cell[:64])
        return SECONDS_IN[unit] * NANOSECONDS / 10.0 ** (len(decimals[1]) if decimals else 0)
    if seconds := re.search(r"\d:\d\d:\d\d(?![:\d])(?:[.,](\d{1,20}))?|\d{14}", cell[:80]):
        return NANOSECONDS / 10.0 ** len(seconds[1] or "")
    return (60 if ":" in cell else 86_400) * NANOSECONDS


def spread(
    blocks: Iterable[tuple[Floats, Rows]], step: float, rng: np.random.Generator
) -> Iterator[tuple[Floats, Rows]]:
    """Delay each arrival by a uniformly random part of the step, and restore their order."""
    waiting: list[tuple[Floats, Rows]] = []
    carried = added = 0
    for arrival, rows in blocks:
        waiting.append((arrival + step * rng.random(len(rows)), rows))
        added += len(rows)
        if added < carried:  # Sorting at every block would take quadratic time in a long step.
            continue
        moved, rows = _in_order(waiting)
        cut = int(moved.searchsorted(arrival[-1]))  # No later row can come before this one.
        if cut:
            yield moved[:cut], rows[:cut]
        waiting, carried, added = [(moved[cut:], rows[cut:])], len(rows) - cut, 0
    if waiting:
        yield _in_order(waiting)


def _in_order(parts: list[tuple[Floats, Rows]]) -> tuple[Floats, Rows]:
    arrival, rows = (np.concatenate(own) for own in zip(*parts, strict=True))
    order = np.argsort(arrival, kind="stable")
    return arrival[order], rows[order]
