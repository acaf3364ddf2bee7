"""Parses timestamps and durations, and infers their units."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from lbemu.files.date_parsing import DateParser
from lbemu.files.number_parsing import NumberParser
from lbemu.scenario.trace_settings import TimeUnit
from lbemu.scenario.units import SECONDS_IN, in_seconds
from lbemu.workload.jobs import Floats
from lbemu.workload.traces.job_rows import NANOSECONDS

_UNIT_IN_A_NAME: dict[TimeUnit, str] = {
    "ns": "ns|nsecs?|nanos?|nanoseconds?",
    "us": "[uµμ]s|usecs?|micros?|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds",
    "m": "mins|minutes",
    "h": "hrs|hours",
    "d": "days",
}
_EPOCH_RANGES: dict[TimeUnit, float] = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_YEAR_2001, _YEAR_2096 = 1e9, 4e9
_WITH_A_UNIT = re.compile(r"(.*\d)\s*([^\W\d]+)")
_HOURS_MINUTES_SECONDS = re.compile(
    r"(?:(\d+)(?:-| days?,? ))?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)"
)
_SEVERAL_UNITS = re.compile(r"(?:(\d+)h)?(?:(\d+)m)?(\d+(?:\.\d+)?)s")  # as Go writes them
_LONGEST_TIME = 64


def words_of(name: str) -> list[str]:
    """Split a column name into words: `startTime (ms)` gives start, time and ms."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def unit_in_name(name: str) -> TimeUnit | None:
    last = "".join(words_of(name)[-1:])
    if re.search(r"[(\[]min[)\]]", name.lower()):  # without brackets it may be a minimum
        return "m"
    return next((u for u, words in _UNIT_IN_A_NAME.items() if re.fullmatch(words, last)), None)


def unit_of_epoch(value: float) -> TimeUnit | None:
    """The unit in which this number is a Unix time between 2001 and 2096, if there is one."""
    fitting = (u for u, scale in _EPOCH_RANGES.items() if _YEAR_2001 <= value / scale < _YEAR_2096)
    return next(fitting, None)


def has_own_unit(cell: str) -> bool:
    """Whether the cell is a time that needs no unit from elsewhere."""
    text = cell.strip().lower()[:_LONGEST_TIME]
    quantity = re.fullmatch(r"[\d.,' ]*\d\s*([^\W\d]+)", text)
    if quantity and quantity[1] in SECONDS_IN:
        return True
    return bool(_HOURS_MINUTES_SECONDS.fullmatch(text) or _SEVERAL_UNITS.fullmatch(text))


def seconds_in(cell: str, line: int, unit: TimeUnit, numbers: NumberParser) -> float:
    """A bare number in `unit`, a number with its own unit, or [days-]hours:minutes:seconds."""
    text = cell.strip().lower()
    if len(text) > _LONGEST_TIME:
        return math.nan
    if clock := _HOURS_MINUTES_SECONDS.fullmatch(text):
        days, hours, minutes, seconds = (float(p.replace(",", ".")) for p in clock.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if (parts := _SEVERAL_UNITS.fullmatch(text)) and (parts[1] or parts[2]):
        hours, minutes, seconds = map(float, parts.groups("0"))
        return (hours * 60 + minutes) * 60 + seconds
    if (quantity := _WITH_A_UNIT.fullmatch(text)) and quantity[2] in SECONDS_IN:
        return in_seconds(numbers.read(quantity[1], line), quantity[2])
    return in_seconds(numbers.read(text, line), unit)


def durations(
    cells: Sequence[str], lines: Sequence[int], unit: TimeUnit, numbers: NumberParser
) -> Floats:
    """Parse durations into seconds. A cell that is not a duration gives NaN."""
    if simple := numbers.read_if_plain(cells):
        return in_seconds(np.array(simple), unit)
    return np.array([seconds_in(*cell, unit, numbers) for cell in zip(cells, lines, strict=True)])


class TimestampParser:
    """Parses timestamps into nanoseconds from a nearby origin, so that no precision is lost.

    An invalid cell gives NaN. The usual markers for an unknown time give -inf: a negative number,
    or zero in a column of Unix times.
    """

    def __init__(self, numbers: NumberParser, dates: DateParser) -> None:
        self._numbers, self._dates = numbers, dates
        self._origin: int | None = None
        """In nanoseconds. It is a whole number of days, so it is an integer in every unit."""

    @property
    def is_calendar(self) -> bool:
        """Whether the times so far are of this century, and not counted from the trace's start."""
        return (self._origin or 0) > _YEAR_2001 * NANOSECONDS

    def read_dates(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        known: dict[str, int | None] = {}
        for cell, line in zip(cells, lines, strict=True):
            if cell not in known:
                known[cell] = self._dates.microseconds(cell, line)
        read = [known[cell] for cell in cells]
        return self._from_origin(np.array(read, float), 1000)

    def read_numbers(self, cells: Sequence[str], lines: Sequence[int], unit: TimeUnit) -> Floats:
        scale = round(SECONDS_IN[unit] * NANOSECONDS)
        if not (simple := self._numbers.read_if_plain(cells)):
            simple = [self._number(*cell, unit) for cell in zip(cells, lines, strict=True)]
        values = np.array(simple)
        stamps = self._from_origin(values, scale)
        for place in np.flatnonzero((values > 2**53) & (values < 2**63)).tolist():
            with suppress(ValueError):  # A float loses digits here, so parse the text.
                stamps[place] = int(cells[place]) * scale - (self._origin or 0)
        return stamps

    def _number(self, cell: str, line: int, unit: TimeUnit) -> float:
        number = self._numbers.read(cell, line)
        if math.isnan(number) and ":" not in cell:  # A time of day is ambiguous without a date.
            return seconds_in(cell, line, unit, self._numbers) / SECONDS_IN[unit]
        return number

    def _from_origin(self, values: Floats, scale: int) -> Floats:
        known = (values >= 0) & (values < 2**63)
        if self._origin is None and known.any():
            day, positive = 86_400 * 10**9, values[known & (values > 0)]
            self._origin = int(np.median(positive) if len(positive) else 0) * scale // day * day
        origin = self._origin or 0
        # Round to the last decimal place that a float holds, to recover the number as written.
        step = 10 ** np.ceil(np.log10(np.maximum(2 * np.spacing(values) * scale, 1)))
        step = np.where(values % 1, step, 1)
        stamps = np.rint((values - origin // scale) * scale / step) * step
        unknown = values <= 0 if origin > _YEAR_2001 * NANOSECONDS else values < 0
        return np.where(unknown, -np.inf, np.where(known, stamps, np.nan))
