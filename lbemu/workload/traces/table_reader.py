"""Converts the rows of a table into jobs."""

from collections.abc import Iterator, Sequence
from itertools import compress
from zlib import crc32

import numpy as np

from lbemu.files.date_parsing import DateParser
from lbemu.scenario import limits
from lbemu.workload.jobs import Floats
from lbemu.workload.traces.class_labels import MAX_LABELS, ClassLabels
from lbemu.workload.traces.coarse_clock import ClockWatcher
from lbemu.workload.traces.column_mapping import TimeColumn, Weights, find_column, map_columns
from lbemu.workload.traces.job_rows import NANOSECONDS, ROW, RowFilter, RowProblems, Rows
from lbemu.workload.traces.opened_table import OpenedTable
from lbemu.workload.traces.time_parsing import TimestampParser, durations
from lbemu.workload.traces.upstream_servers import UpstreamServers

_CENTURY = 100 * 365 * 86_400.0

Cells = dict[int, list[str]]


class TableReader:
    def __init__(self, opened: OpenedTable, labels: ClassLabels, problems: RowProblems) -> None:
        trace, table = opened.trace, opened.table
        self._table, self._labels, self._problems = table, labels, problems
        self.mapping = mapping = map_columns(trace, table)
        dated = [one.column for one in (mapping.arrival, mapping.end) if one and not one.unit]
        dates = DateParser(table, dated, trace.date_order)
        self._timestamps = TimestampParser(mapping.numbers, dates)
        self._total = None
        if opened.total:
            self._total = TimeColumn(table.find(opened.total), opened.layout.units[opened.total])
        self._whole = None
        if opened.uses_upstream and (total := opened.layout.total):
            self._whole = TimeColumn(table.find(total), opened.layout.units[total])
        self._sums = np.zeros(3)
        self._service = find_column(table, "format", opened.layout.service)
        self.clock: ClockWatcher | None = None
        self.servers = UpstreamServers()
        self.services: set[str] = set()

    def batches(self) -> Iterator[Rows]:
        more = {self._service, *(one.column for one in (self._total, self._whole) if one)}
        columns = sorted({*self.mapping.columns, *(one for one in more if one is not None)})
        for batch in self._table.batches(columns):
            for line, fault in batch.malformed:
                self._problems.left_out(fault, line)
            for line, reason in batch.skipped:
                self._problems.add(f"skipped: {reason}", line, 1)
            if batch.rows:
                cells = {column: batch.column(place) for place, column in enumerate(columns)}
                with np.errstate(invalid="ignore", over="ignore"):
                    rows = self._rows(cells, RowFilter(batch.lines, self._problems))
                yield rows

    def assumed_units(self) -> dict[str, str]:
        """The columns assumed to be in seconds, by the key that would state their unit."""
        mapping = self.mapping
        times = {"time_unit": mapping.arrival or mapping.end, "duration_unit": mapping.duration}
        return {
            key: self._table.label(one.column)
            for key, one in times.items()
            if isinstance(one, TimeColumn) and one.is_assumed
        }

    def upstream_and_whole_means(self) -> tuple[float, float] | None:
        """The mean durations and the mean whole times, if the durations are the upstream's."""
        count, upstream, whole = self._sums.tolist()
        return (upstream / count, whole / count) if count else None

    def _rows(self, cells: Cells, checks: RowFilter) -> Rows:
        rows = np.zeros(len(checks.lines), ROW)
        rows["size"] = rows["tasks"] = 1
        stamps, rows["arrival"], rows["duration"] = self._times(cells, checks)
        if self.mapping.tasks is not None:
            rows["tasks"] = self._tasks(self.mapping.tasks, cells, checks)
        if self.mapping.size:
            rows["size"] = self._sizes(cells, checks)
        if self.mapping.job_class is not None:
            rows["label"] = self._labels.numbers(cells[self.mapping.job_class])
        if self.mapping.key is not None:
            rows["key"] = [
                crc32(cell.strip().encode(errors="replace")) for cell in cells[self.mapping.key]
            ]
        if self.mapping.server is not None:
            names = list(compress(cells[self.mapping.server], checks.kept))
            self.servers.add(names, rows["duration"][checks.kept])
        if self._service is not None and len(self.services) < MAX_LABELS:
            self.services.update(set(compress(cells[self._service], checks.kept)) - {"", "-"})
        if self._whole:
            own, unit = cells[self._whole.column], self._whole.unit or "s"
            whole = durations(own, checks.lines, unit, self.mapping.numbers)
            known = checks.kept & (whole >= 0) & (whole < _CENTURY)
            self._sums += known.sum(), rows["duration"][known].sum(), whole[known].sum()
        if checks.kept.any():
            self._watch_clock(cells, checks).add(stamps[checks.kept], rows["duration"][checks.kept])
        return rows[checks.kept]

    def _watch_clock(self, cells: Cells, checks: RowFilter) -> ClockWatcher:
        if not self.clock:
            timed = self.mapping.arrival or self.mapping.end
            assert timed
            written = list(compress(cells[timed.column], checks.kept))
            self.clock = ClockWatcher(written, timed.unit, self._timestamps.is_calendar)
        return self.clock

    def _times(self, cells: Cells, checks: RowFilter) -> tuple[Floats, Floats, Floats]:
        """The timestamps as written and the arrivals, both in nanoseconds, and the durations."""
        mapping = self.mapping
        given = filter(None, (mapping.arrival, mapping.end))
        stamps = [self._read_timestamps(one, cells, checks) for one in given]
        if mapping.duration is None:
            arrival, end = stamps
            checks.drop(end < arrival, "the end is before the start")
            return arrival, arrival, (end - arrival) / NANOSECONDS
        if isinstance(mapping.duration, TimeColumn):
            duration = self._read_durations(mapping.duration, cells, checks)
        else:
            duration = self._sum(mapping.duration, cells, checks)
        checks.drop(duration > _CENTURY, "the duration is over a century")
        if mapping.arrival:
            return stamps[0], stamps[0], duration
        total = self._read_durations(self._total, cells, checks) if self._total else duration
        checks.drop(total > _CENTURY, "the duration is over a century")
        return stamps[0], stamps[0] - np.rint(total * NANOSECONDS), duration

    def _read_durations(self, timed: TimeColumn, cells: Cells, checks: RowFilter) -> Floats:
        own = cells[timed.column]
        seconds = durations(own, checks.lines, timed.unit or "s", self.mapping.numbers)
        self._drop_unknown(seconds, timed.column, own, checks, "a duration")
        return seconds

    def _read_timestamps(self, timed: TimeColumn, cells: Cells, checks: RowFilter) -> Floats:
        own = cells[timed.column]
        if timed.unit:
            stamps = self._timestamps.read_numbers(own, checks.lines, timed.unit)
        else:
            stamps = self._timestamps.read_dates(own, checks.lines)
        what = "a number" if timed.unit else "a date"
        # A timestamp before the origin is negative but valid, so only non-finite ones are faults.
        faults = np.where(np.isfinite(stamps), 0.0, stamps)
        self._drop_unknown(faults, timed.column, own, checks, what)
        far = abs(stamps) > _CENTURY * NANOSECONDS
        checks.drop(far, f"{self._table.label(timed.column)} is a century from the rest", own)
        return stamps

    def _tasks(self, column: int, cells: Cells, checks: RowFilter) -> Floats:
        tasks = self._sum({column: 1.0}, cells, checks)
        reason = f"{self._table.label(column)} is not a whole number above 0"
        checks.drop((tasks < 1) | (tasks % 1 != 0), reason, cells[column])
        for place in np.flatnonzero(checks.kept & (tasks > limits.TASKS_PER_JOB)).tolist():
            self._problems.refuse_job(checks.lines[place], tasks[place])
        return np.where(checks.kept, tasks, 1)

    def _sizes(self, cells: Cells, checks: RowFilter) -> Floats:
        exact = self._sum(self.mapping.size, cells, checks)
        checks.drop(exact > limits.CAPACITY, f"the size is over {limits.CAPACITY:,}")
        # Allow for rounding error: 0.07 * 100 is not exactly 7 in floating point.
        whole = np.isclose(exact, np.rint(exact), rtol=1e-14, atol=0)
        checks.note(exact == 0, "a size of 0 counts as 1")
        checks.note(~whole, "a fractional size is rounded up; size = { COLUMN = 1000 } keeps it")
        sizes = np.where(whole, np.rint(exact), np.ceil(exact))
        return np.where(checks.kept, np.maximum(sizes, 1), 1)

    def _sum(self, weights: Weights, cells: Cells, checks: RowFilter) -> Floats:
        total = np.zeros(len(checks.lines))
        for column, weight in weights.items():
            values = np.array(self.mapping.numbers.read_all(cells[column], checks.lines))
            self._drop_unknown(values, column, cells[column], checks, "a number")
            total += values * weight
        return total

    def _drop_unknown(
        self, values: Floats, column: int, cells: Sequence[str], checks: RowFilter, what: str
    ) -> None:
        name = self._table.label(column)
        if (unread := np.isnan(values) | np.isposinf(values)).any():
            checks.drop(np.array([not cell.strip() for cell in cells]), f"{name} is empty")
            checks.drop(unread, f"{name} is not {what}", cells)
        checks.drop(values < 0, f"{name} is negative or marked as unknown", cells)
