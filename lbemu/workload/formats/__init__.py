"""The registry of trace formats. Each module here defines one `FORMAT`, named as the module is."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from msgspec.structs import replace

from lbemu.core.discovery import declared_in
from lbemu.files.table import Column, TableFile
from lbemu.files.text import TextFile
from lbemu.scenario.trace_settings import Trace
from lbemu.workload.traces.external_sort import DiskArray
from lbemu.workload.traces.job_rows import RowProblems, Rows


@dataclass(frozen=True, kw_only=True)
class TraceFormat:
    """A format gives `open_table` if each job is a row of cells, and `read_jobs` otherwise."""

    name: str
    recognises: Callable[[TextFile], bool]
    priority: int = 0
    """Of the formats that recognise a file, the highest wins. General formats are below 0."""
    open_table: Callable[[TextFile, Iterable[Column]], TableFile] | None = None
    read_jobs: Callable[[Trace, TextFile, DiskArray, RowProblems], Iterator[Rows]] | None = None
    defaults: Mapping[str, Column] = field(default_factory=dict)
    """Default columns and units, by field of `Trace`. Without any, `lbemu trace` guesses them."""

    def with_defaults(self, trace: Trace) -> Trace:
        """Fill in what the scenario leaves out, unless it conflicts with what the scenario says."""
        for key, value in self.defaults.items():
            has_times = [trace.arrival, trace.end, trace.duration].count(None) < 2
            conflicts = has_times and key in ("arrival", "end", "duration")
            # A size replaces the task count: processors are one or the other.
            if not (getattr(trace, key) or conflicts or (key == "tasks" and trace.size)):
                trace = replace(trace, **{key: value})
        return trace


def format_of(text: TextFile, name: str | None = None) -> TraceFormat:
    """The format with this name or, with no name, the one that recognises the file."""
    known: list[TraceFormat] = sorted(declared_in(__name__, "FORMAT"), key=lambda f: -f.priority)
    return next(one for one in known if (one.name == name if name else one.recognises(text)))
