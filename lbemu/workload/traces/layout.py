"""Which column of a table holds what, and in which unit."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median_low

from msgspec.structs import replace

from lbemu.errors import InputError
from lbemu.files.dates import is_date
from lbemu.files.formats import StandardWorkload
from lbemu.files.numbers import Numbers
from lbemu.files.table import Table
from lbemu.scenario import limits
from lbemu.scenario.trace_settings import Column, Trace, Unit
from lbemu.workload.traces.times import unit_in_name, unit_of_epoch

_SAMPLE_ROWS = 200
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d(?:[.,]\d{1,5})?E\+\d\d")
_SPREADSHEET_DAYS = range(36_526, 54_789)  # the years 2000 to 2049

Prices = dict[int, float]
"""What one of each column adds to a sum."""


@dataclass(frozen=True)
class Timed:
    column: int
    unit: Unit | None
    """None for a column of dates."""


@dataclass(frozen=True)
class Layout:
    arrival: Timed | None
    end: Timed | None
    duration: Timed | Prices | None
    size: Prices
    tasks: int | None
    job_class: int | None
    numbers: Numbers

    @property
    def columns(self) -> list[int]:
        used = [*self.size, *(one for one in (self.tasks, self.job_class) if one is not None)]
        for one in (self.arrival, self.end, self.duration):
            used += [one.column] if isinstance(one, Timed) else one or []
        return sorted(set(used))


def named_columns(trace: Trace) -> list[Column]:
    keys = (trace.arrival, trace.end, trace.duration, trace.size, trace.tasks, trace.job_class)
    return [name for key in keys if key for name in (key if isinstance(key, dict) else [key])]


def layout_of(trace: Trace, table: Table) -> Layout:
    if isinstance(table, StandardWorkload):
        trace = _with_standard_fields(trace)
    if [trace.arrival, trace.end, trace.duration].count(None) > 1:
        raise InputError(
            "workload.trace needs the columns of two of arrival, end and duration; "
            "`lbemu trace FILE` suggests them"
        )
    arrival, end = _find(table, "arrival", trace.arrival), _find(table, "end", trace.end)
    duration = _priced(table, "duration", trace.duration)
    size = _priced(table, "size", trace.size)
    tasks = _find(table, "tasks", trace.tasks)
    numeric = [one for one in (arrival, end, tasks, *duration, *size) if one is not None]
    numbers = Numbers(table, numeric, trace.decimal)
    starts, ends = (
        None if column is None else _moments(table, column, trace.time_unit)
        for column in (arrival, end)
    )
    lengths: Timed | Prices | None = duration or None
    if isinstance(trace.duration, str | int):
        (column,) = duration
        lengths = Timed(column, _duration_unit(trace, table.label(column), starts or ends))
    job_class = _find(table, "class", trace.job_class)
    return Layout(starts, ends, lengths, size, tasks, job_class, numbers)


def sample_of(table: Table, columns: list[int]) -> list[list[str]]:
    """For each column, the first cells that are not empty."""
    batch = next((batch for batch in table.batches(columns) if batch.rows), None)
    return [
        [cell for cell in batch.column(place) if cell.strip()][:_SAMPLE_ROWS] if batch else []
        for place in range(len(columns))
    ]


def _with_standard_fields(trace: Trace) -> Trace:
    """A task for each processor, unless the processors are to be read as a size."""
    if trace.end is None:
        arrival, duration = trace.arrival or "submit_time", trace.duration or "run_time"
        trace = replace(trace, arrival=arrival, duration=duration)
    return trace if trace.size or trace.tasks else replace(trace, tasks="processors")


def _find(table: Table, key: str, column: Column | None) -> int | None:
    try:
        return None if column is None else table.find(column)
    except InputError as error:
        raise InputError(f"workload.trace.{key}: {error}") from None


def _priced(table: Table, key: str, given: Column | Mapping[str, float] | None) -> Prices:
    prices: Prices = {}
    for column, price in given.items() if isinstance(given, Mapping) else [(given, 1.0)]:
        if (found := _find(table, key, column)) is not None:
            prices[found] = prices.get(found, 0.0) + price
    return prices


def _moments(table: Table, column: int, stated: Unit | None) -> Timed:
    (cells,) = sample_of(table, [column])
    dates = sum(map(is_date, cells))
    values = [value for cell in cells if 0 < (value := rough_number(cell)) < math.inf]
    if dates >= max(len(values), 1):
        return Timed(column, None)
    typical = median_low(values or [0.0])
    if typical > 1e9 and all(_ROUNDED_BY_A_SPREADSHEET.fullmatch(cell.strip()) for cell in cells):
        raise InputError(
            f"{table.label(column)} holds numbers like {cells[0].strip()}, which have lost "
            "their last digits to a spreadsheet; export them in full"
        )
    unit = stated or unit_in_name(table.label(column)) or unit_of_epoch(typical)
    if not unit and typical > limits.SECONDS:
        raise InputError(
            f"{table.label(column)} holds numbers like {typical:.0f}, too large for seconds; "
            'name their unit, as in time_unit = "us"'
        )
    if not unit and _may_be_spreadsheet_dates(values):
        raise InputError(
            f"{table.label(column)} holds numbers like {typical}, which may be a spreadsheet's "
            'dates; add time_unit = "s" if they are seconds, or else time_unit = "d" '
            "and the duration_unit"
        )
    return Timed(column, unit or "s")


def _may_be_spreadsheet_dates(values: list[float]) -> bool:
    return any(value % 1 for value in values) and all(int(v) in _SPREADSHEET_DAYS for v in values)


def rough_number(cell: str) -> float:
    """Near enough to tell an epoch's unit, however the number is written."""
    text = "".join(cell.replace("'", "").split())
    for mark in ".,":
        if text.count(mark) > 1:
            text = text.replace(mark, "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _duration_unit(trace: Trace, name: str, moments: Timed | None) -> Unit:
    unit = trace.duration_unit or unit_in_name(name) or trace.time_unit
    if not unit and moments and moments.unit not in (None, "s"):
        raise InputError(
            f"the times are in {moments.unit}, and nothing shows the unit of {name}; "
            f'add duration_unit = "{moments.unit}" or duration_unit = "s"'
        )
    return unit or "s"
