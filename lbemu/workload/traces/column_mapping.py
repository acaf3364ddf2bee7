"""Maps the keys of `[workload.trace]` to the columns of a table, and finds their units."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean, median_low

from lbemu.errors import InputError
from lbemu.files.date_parsing import is_date
from lbemu.files.number_parsing import NumberParser
from lbemu.files.table import TableFile
from lbemu.scenario import limits
from lbemu.scenario.trace_settings import Column, TimeUnit, Trace
from lbemu.scenario.units import format_time, in_seconds
from lbemu.workload.traces.time_parsing import unit_in_name, unit_of_epoch

TIME_KEYS = ("arrival", "end", "duration")
_SAMPLE_ROWS = 200
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d(?:[.,]\d{1,5})?E\+\d\d")
_SPREADSHEET_DAYS = range(36_526, 54_789)  # the years 2000 to 2049

Weights = dict[int, float]
"""The weight of each column in a weighted sum, by column index."""


@dataclass(frozen=True)
class TimeColumn:
    column: int
    unit: TimeUnit | None
    """None for a column of dates."""
    is_assumed: bool = False
    """Whether nothing shows the unit, so that it is seconds by default."""


@dataclass(frozen=True)
class ColumnMapping:
    arrival: TimeColumn | None
    end: TimeColumn | None
    duration: TimeColumn | Weights | None
    size: Weights
    tasks: int | None
    job_class: int | None
    key: int | None
    server: int | None
    numbers: NumberParser

    @property
    def columns(self) -> list[int]:
        used = [
            *self.size,
            *(
                one
                for one in (self.tasks, self.job_class, self.key, self.server)
                if one is not None
            ),
        ]
        for one in (self.arrival, self.end, self.duration):
            used += [one.column] if isinstance(one, TimeColumn) else one or []
        return sorted(set(used))


def map_columns(trace: Trace, table: TableFile) -> ColumnMapping:
    if trace.time_columns < 2:
        raise InputError(
            "workload.trace needs the columns of two of arrival, end and duration; "
            "`lbemu trace FILE` suggests them"
        )
    arrival, end = (
        find_column(table, "arrival", trace.arrival),
        find_column(table, "end", trace.end),
    )
    duration = _weights(table, "duration", trace.duration)
    size = _weights(table, "size", trace.size)
    tasks = find_column(table, "tasks", trace.tasks)
    numeric = [one for one in (arrival, end, tasks, *duration, *size) if one is not None]
    numbers = NumberParser(table, numeric, trace.decimal)
    starts, ends = (
        None if column is None else _time_column(table, column, trace.time_unit)
        for column in (arrival, end)
    )
    lengths: TimeColumn | Weights | None = duration or None
    if isinstance(trace.duration, str | int):
        (column,) = duration
        lengths = _duration_column(trace, table, column, starts or ends)
    job_class = find_column(table, "class", trace.job_class)
    key, server = find_column(table, "key", trace.key), find_column(table, "server", trace.server)
    return ColumnMapping(starts, ends, lengths, size, tasks, job_class, key, server, numbers)


def sample_of(
    table: TableFile, columns: list[int], rows: int | None = _SAMPLE_ROWS
) -> list[list[str]]:
    """For each column, the first cells that are not empty."""
    batch = next((batch for batch in table.batches(columns) if batch.rows), None)
    return [
        [cell for cell in batch.column(place) if cell.strip()][:rows] if batch else []
        for place in range(len(columns))
    ]


def find_column(table: TableFile, key: str, column: Column | None) -> int | None:
    try:
        return None if column is None else table.find(column)
    except InputError as error:
        raise InputError(f"workload.trace.{key}: {error}") from None


def _weights(table: TableFile, key: str, given: Column | Mapping[str, float] | None) -> Weights:
    weights: Weights = {}
    for column, weight in given.items() if isinstance(given, Mapping) else [(given, 1.0)]:
        if (found := find_column(table, key, column)) is not None:
            weights[found] = weights.get(found, 0.0) + weight
    return weights


def _time_column(table: TableFile, column: int, stated: TimeUnit | None) -> TimeColumn:
    (cells,) = sample_of(table, [column])
    dates = sum(map(is_date, cells))
    values = [value for cell in cells if 0 < (value := rough_number(cell)) < math.inf]
    if dates >= max(len(values), 1):
        return TimeColumn(column, None)
    typical = median_low(values or [0.0])
    if typical > 1e9 and all(_ROUNDED_BY_A_SPREADSHEET.fullmatch(cell.strip()) for cell in cells):
        raise InputError(
            f"{table.label(column)} holds numbers like {cells[0].strip()}, which a spreadsheet "
            "has rounded; export them with all their digits"
        )
    unit = stated or unit_in_name(table.label(column)) or unit_of_epoch(typical)
    if not unit and typical > limits.SECONDS:
        raise InputError(
            f"{table.label(column)} holds numbers like {typical:.0f}, too large for seconds; "
            'name their unit, as in time_unit = "us"'
        )
    if not unit and any(v % 1 for v in values) and all(int(v) in _SPREADSHEET_DAYS for v in values):
        raise InputError(
            f"{table.label(column)} holds numbers like {typical}, which may be a spreadsheet's "
            'dates; add time_unit = "s" if they are seconds, or else time_unit = "d" '
            "and the duration_unit"
        )
    return TimeColumn(column, unit or "s", is_assumed=not unit and bool(values))


def rough_number(cell: str) -> float:
    """Parse a number in any notation, accurately enough to find its order of magnitude."""
    text = "".join(cell.replace("'", "").split())
    for mark in ".,":
        if text.count(mark) > 1:
            text = text.replace(mark, "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _duration_column(
    trace: Trace, table: TableFile, column: int, stamps: TimeColumn | None
) -> TimeColumn:
    name = table.label(column)
    if unit := trace.duration_unit or unit_in_name(name) or trace.time_unit:
        return TimeColumn(column, unit)
    (cells,) = sample_of(table, [column])
    values = [value for cell in cells if 0 < (value := rough_number(cell)) < 1e30]
    if values and stamps and stamps.unit not in (None, "s"):
        raise InputError(
            f"the times are in {stamps.unit}, but the unit of {name} is unknown; "
            f"choose one:{unit_choices(fmean(values))}"
        )
    return TimeColumn(column, "s", is_assumed=bool(values))


def unit_choices(mean: float) -> str:
    """A line for each unit that a duration may have, with the mean that it would give."""
    return "".join(
        f'\n  --set workload.trace.duration_unit="{unit}"  '
        f"(a mean of {format_time(in_seconds(mean, unit))})"
        for unit in ("s", "ms", "us", "ns")
    )
