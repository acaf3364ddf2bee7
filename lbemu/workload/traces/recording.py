"""A trace file, read once."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from lbemu.errors import InputError
from lbemu.files.formats import format_of, open_table
from lbemu.files.text import Text, file_status
from lbemu.scenario.trace_settings import Trace
from lbemu.workload.jobs import Floats
from lbemu.workload.traces.labels import Labels
from lbemu.workload.traces.layout import Layout, named_columns
from lbemu.workload.traces.rows import NANOSECONDS, Findings, Rows
from lbemu.workload.traces.spool import SortedRows, Spool
from lbemu.workload.traces.tabular import TableReader
from lbemu.workload.traces.task_lists import read_task_lists

_RECORDINGS_KEPT = 4


class Recording:
    def __init__(self, trace: Trace) -> None:
        path = Path(trace.path)
        self.format = trace.format or format_of(path)
        self.layout: Layout | None = None
        self._listed = Spool(np.dtype(float))
        labels, findings = Labels(), Findings()
        if self.format == "tr":
            text = Text(path)
            self._rows = SortedRows(read_task_lists(trace, text, self._listed, findings))
        else:
            table = open_table(path, self.format, named_columns(trace))
            reader = TableReader(trace, table, labels, findings)
            text, self.layout, self._rows = table.text, reader.layout, SortedRows(reader.batches())
        self.labels = labels.names if trace.job_class else ["default"]
        self.rows_left_out = findings.rows_left_out
        self.warnings = findings.sentences()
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
        """The rows from `skip` after the first on, with their arrivals in seconds from there."""
        start = None
        for rows in self._rows.blocks():
            if start is None:
                start = rows["arrival"][0] + np.rint(skip * NANOSECONDS)
            rows = rows[rows["arrival"].searchsorted(start) :]
            if len(rows):
                yield (rows["arrival"] - start) / NANOSECONDS, rows

    def service(self, rows: Rows) -> Floats:
        """The duration of each task of these jobs."""
        if not self._listed.length:
            return np.repeat(rows["duration"], rows["tasks"])
        starts, counts = rows["listed_at"], rows["tasks"]
        if (np.diff(starts) == counts[:-1]).all():
            return self._listed.read(int(starts[0]), int(counts.sum())).copy()
        return np.concatenate(list(map(self._listed.read, starts.tolist(), counts.tolist())))


def recording_of(trace: Trace) -> Recording:
    """Read again only when the file has changed, or the way to read it."""
    reading = replace(trace, skip=0.0, load=None, rate_factor=None)
    return _recording(msgspec.json.encode(reading), file_status(Path(trace.path)))


@lru_cache(maxsize=_RECORDINGS_KEPT)
def _recording(settings: bytes, status: tuple[int, int]) -> Recording:
    return Recording(msgspec.json.decode(settings, type=Trace))
