"""Jobs from the rows of a table."""

from collections.abc import Iterator, Sequence

import numpy as np

from lbemu.files.dates import Dates
from lbemu.files.table import Table
from lbemu.scenario import limits
from lbemu.scenario.trace_settings import Trace
from lbemu.workload.jobs import Floats
from lbemu.workload.traces.labels import Labels
from lbemu.workload.traces.layout import Prices, Timed, layout_of
from lbemu.workload.traces.rows import NANOSECONDS, Findings, Rows, Sieve, blank_rows, refuse_job
from lbemu.workload.traces.times import Clock, durations

_CENTURY = 100 * 365 * 86_400.0

Cells = dict[int, list[str]]


class TableReader:
    def __init__(self, trace: Trace, table: Table, labels: Labels, findings: Findings) -> None:
        self._table, self._labels, self._findings = table, labels, findings
        self.layout = layout = layout_of(trace, table)
        dated = [one.column for one in (layout.arrival, layout.end) if one and not one.unit]
        self._clock = Clock(layout.numbers, Dates(table, dated, trace.date_order))

    def batches(self) -> Iterator[Rows]:
        columns = self.layout.columns
        for batch in self._table.batches(columns):
            for line, fault in batch.malformed:
                self._findings.left_out(fault, line)
            if batch.rows:
                cells = {column: batch.column(place) for place, column in enumerate(columns)}
                with np.errstate(invalid="ignore", over="ignore"):
                    rows = self._rows(cells, Sieve(batch.lines, self._findings))
                yield rows

    def _rows(self, cells: Cells, sieve: Sieve) -> Rows:
        rows = blank_rows(len(sieve.lines))
        rows["arrival"], rows["duration"] = self._times(cells, sieve)
        if self.layout.tasks is not None:
            rows["tasks"] = self._tasks(self.layout.tasks, cells, sieve)
        if self.layout.size:
            rows["size"] = self._sizes(cells, sieve)
        if self.layout.job_class is not None:
            rows["label"] = self._labels.numbers(cells[self.layout.job_class])
        return rows[sieve.kept]

    def _times(self, cells: Cells, sieve: Sieve) -> tuple[Floats, Floats]:
        """Arrivals in nanoseconds and durations in seconds, from the two columns that there are."""
        layout = self.layout
        moments = [self._moments(one, cells, sieve) for one in (layout.arrival, layout.end) if one]
        if layout.duration is None:
            arrival, end = moments
            sieve.drop(end < arrival, "the end is before the start")
            return arrival, (end - arrival) / NANOSECONDS
        if isinstance(layout.duration, Timed):
            column, unit = layout.duration.column, layout.duration.unit or "s"
            duration = durations(cells[column], sieve.lines, unit, layout.numbers)
            self._drop_unknown(duration, column, cells[column], sieve, "a duration")
        else:
            duration = self._sum(layout.duration, cells, sieve)
        sieve.drop(duration > _CENTURY, "the duration is over a century")
        arrival = moments[0] if layout.arrival else moments[0] - np.rint(duration * NANOSECONDS)
        return arrival, duration

    def _moments(self, timed: Timed, cells: Cells, sieve: Sieve) -> Floats:
        own = cells[timed.column]
        if timed.unit:
            moments = self._clock.read_numbers(own, sieve.lines, timed.unit)
        else:
            moments = self._clock.read_dates(own, sieve.lines)
        what = "a number" if timed.unit else "a date"
        # A moment before the origin is below zero, and as good as any other.
        faults = np.where(np.isfinite(moments), 0.0, moments)
        self._drop_unknown(faults, timed.column, own, sieve, what)
        far = abs(moments) > _CENTURY * NANOSECONDS
        sieve.drop(far, f"{self._table.label(timed.column)} is a century from the rest", own)
        return moments

    def _tasks(self, column: int, cells: Cells, sieve: Sieve) -> Floats:
        tasks = self._sum({column: 1.0}, cells, sieve)
        reason = f"{self._table.label(column)} is not a whole number above 0"
        sieve.drop((tasks < 1) | (tasks % 1 != 0), reason, cells[column])
        for place in np.flatnonzero(sieve.kept & (tasks > limits.TASKS_PER_JOB)).tolist():
            refuse_job(sieve.lines[place], tasks[place])
        return np.where(sieve.kept, tasks, 1)

    def _sizes(self, cells: Cells, sieve: Sieve) -> Floats:
        exact = self._sum(self.layout.size, cells, sieve)
        sieve.drop(exact > limits.CAPACITY, f"the size is over {limits.CAPACITY:,}")
        # 0.07 x 100 is 7, though not in floating point.
        whole = np.isclose(exact, np.rint(exact), rtol=1e-14, atol=0)
        sieve.note(exact == 0, "a size of 0 counts as 1")
        sieve.note(
            ~whole, "a size with a fraction is rounded up; size = { COLUMN = 1000 } keeps it"
        )
        sizes = np.where(whole, np.rint(exact), np.ceil(exact))
        return np.where(sieve.kept, np.maximum(sizes, 1), 1)

    def _sum(self, prices: Prices, cells: Cells, sieve: Sieve) -> Floats:
        total = np.zeros(len(sieve.lines))
        for column, price in prices.items():
            values = np.array(self.layout.numbers.read_all(cells[column], sieve.lines))
            self._drop_unknown(values, column, cells[column], sieve, "a number")
            total += values * price
        return total

    def _drop_unknown(
        self, values: Floats, column: int, cells: Sequence[str], sieve: Sieve, what: str
    ) -> None:
        name = self._table.label(column)
        if (unread := np.isnan(values) | np.isposinf(values)).any():
            sieve.drop(np.array([not cell.strip() for cell in cells]), f"{name} is empty")
            sieve.drop(unread, f"{name} is not {what}", cells)
        sieve.drop(values < 0, f"{name} is negative or marked as unknown", cells)
