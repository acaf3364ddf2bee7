"""Loads a trace file into rows sorted by arrival, and caches the result."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from lbemu.errors import InputError
from lbemu.files.text import TextFile, file_status
from lbemu.scenario.trace_settings import Trace
from lbemu.workload.formats import format_of
from lbemu.workload.jobs import Floats
from lbemu.workload.traces.class_labels import ClassLabels
from lbemu.workload.traces.external_sort import DiskArray, SortedRows
from lbemu.workload.traces.job_rows import NANOSECONDS, RowProblems, Rows
from lbemu.workload.traces.table_reader import TableReader


class LoadedTrace:
    def __init__(self, trace: Trace) -> None:
        text = TextFile(Path(trace.path))
        trace_format = format_of(text, trace.format)
        self.format, trace = trace_format.name, trace_format.with_defaults(trace)
        self.task_durations = DiskArray(np.dtype(float))
        """Empty unless the format gives each task its own duration."""
        labels, problems = ClassLabels(), RowProblems()
        if trace_format.open_table:
            table = trace_format.open_table(text, trace.named_columns)
            batches = TableReader(trace, table, labels, problems).batches()
        else:
            assert trace_format.read_jobs
            batches = trace_format.read_jobs(trace, text, self.task_durations, problems)
        self._rows = SortedRows(batches)
        self.labels = labels.names if trace.job_class else ["default"]
        self.rows_left_out, self.warnings = problems.rows_left_out, problems.messages()
        if not self._rows:
            reasons = "; ".join(self.warnings[:3])
            raise InputError(
                f"has no row that can be used: {reasons}" if reasons else "has no rows"
            )
        if text.guessed_code_page and not "".join(self.labels).isascii():
            self.warnings.append(
                "is not UTF-8, so class names were read as Windows-1252; "
                "if they look wrong, save it as UTF-8"
            )

    def blocks(self, skip: float) -> Iterator[tuple[Floats, Rows]]:
        """Yield the rows after the first `skip` seconds, with arrivals in seconds from then."""
        start = None
        for rows in self._rows.blocks():
            if start is None:
                start = rows["arrival"][0] + np.rint(skip * NANOSECONDS)
            rows = rows[rows["arrival"].searchsorted(start) :]
            if len(rows):
                yield (rows["arrival"] - start) / NANOSECONDS, rows

    def service(self, rows: Rows) -> Floats:
        """The duration of each task of these jobs."""
        if not self.task_durations.length:
            return np.repeat(rows["duration"], rows["tasks"])
        starts, counts, read = rows["listed_at"], rows["tasks"], self.task_durations.read
        if (np.diff(starts) == counts[:-1]).all():
            return read(int(starts[0]), int(counts.sum())).copy()
        return np.concatenate(list(map(read, starts.tolist(), counts.tolist())))


def load_trace(trace: Trace) -> LoadedTrace:
    """Load the trace, or reuse it if neither the file nor its reading settings have changed."""
    reading = replace(trace, skip=0.0, load=None, rate_factor=None)
    return _loaded(msgspec.json.encode(reading), file_status(Path(trace.path)))


@lru_cache(maxsize=4)
def _loaded(settings: bytes, status: tuple[int, int]) -> LoadedTrace:
    return LoadedTrace(msgspec.json.decode(settings, type=Trace))
