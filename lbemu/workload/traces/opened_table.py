"""Opens a trace as a table, and completes its settings from what the format knows."""

import re
from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase
from statistics import fmean

from msgspec.structs import replace

from lbemu.errors import InputError
from lbemu.files.table import Column, column_key
from lbemu.files.table_view import TableView
from lbemu.files.text import TextFile
from lbemu.scenario.trace_settings import Trace
from lbemu.workload.formats import LogLayout, TraceFormat
from lbemu.workload.traces.column_mapping import (
    TIME_KEYS,
    find_column,
    rough_number,
    sample_of,
    unit_choices,
)

_NO_SERVER = "it is not a request that reached an upstream server"
_has_time = re.compile(r"\s*[\d.]").match


class OpenedTable:
    def __init__(self, trace: Trace, text: TextFile, trace_format: TraceFormat) -> None:
        assert trace_format.open_table
        self.table = TableView(trace_format.open_table(text, trace.named_columns))
        self.layout = trace_format.layout(self.table) if trace_format.layout else LogLayout()
        self.total: str | None = None
        """The column to subtract from the end, where that is not the duration."""
        self.uses_upstream = False
        self.notes: list[str] = []
        self.trace = _with_defaults(trace, trace_format.defaults)
        self._filter(trace.where or {})
        self.is_request_log = False
        if trace_format.layout and not trace_format.is_guessed:
            self._follow_layout(trace_format.name)
            self.is_request_log = self.layout.includes_queueing

    def _filter(self, where: Mapping[str, str | Sequence[str]]) -> None:
        for column, accepts in self.layout.requests.items():
            if column and column_key(column) not in map(column_key, where):
                reason = f"by its {column}, the row is not a finished request or job"
                self.table.keep(column, accepts, reason)
        for column, wanted in where.items():
            find_column(self.table, "where", column)
            self.table.keep(column, _matcher(wanted), f"{column} does not match `where`")

    def _follow_layout(self, name: str) -> None:
        layout, stated = self.layout, self.trace
        duration = layout.total
        if layout.upstream and stated.time_columns < 2 and not stated.duration:
            (cells,) = sample_of(self.table, [self.table.find(layout.upstream)], rows=None)
            if any(map(_has_time, cells)) or not layout.total:
                duration = layout.upstream
                self._use_upstream(layout.upstream)
        defaults = {"duration": duration, "arrival": layout.arrival, "end": layout.end}
        defaults |= {"size": layout.size, "server": layout.server}
        self.trace = trace = _with_defaults(stated, {k: v for k, v in defaults.items() if v})
        if trace.time_columns < 2:
            lacking = "durations" if trace.arrival or trace.end else "timestamps"
            raise InputError(f"was read as {name}, but has no {lacking}; {layout.advice}")
        for key in TIME_KEYS:
            if isinstance(column := getattr(trace, key), str | int):
                find_column(self.table, key, column)
        if not (stated.end or trace.arrival) and trace.duration != layout.total:
            self.total = layout.total
        if layout.unit_doubt and trace.duration == layout.total and not trace.duration_unit:
            self._ask_unit(name, str(layout.total))
        units = {column_key(key): unit for key, unit in layout.units.items() if key}
        if isinstance(trace.duration, str | int) and not trace.duration_unit:
            label = self._label(trace.duration)
            self.trace = replace(trace, duration_unit=units.get(column_key(label)))
        if (stamps := trace.arrival or trace.end) and not trace.time_unit:
            self.trace = replace(self.trace, time_unit=units.get(column_key(self._label(stamps))))
        self.notes.append(self._description(name))

    def _ask_unit(self, name: str, column: str) -> None:
        (cells,) = sample_of(self.table, [self.table.find(column)])
        if values := [value for cell in cells if 0 <= (value := rough_number(cell)) < 1e30]:
            raise InputError(
                f"was read as {name}, but the unit of {column} is unclear: "
                f"{self.layout.unit_doubt}; choose one:{unit_choices(fmean(values))}"
            )

    def _label(self, column: Column) -> str:
        return self.table.label(self.table.find(column))

    def _use_upstream(self, upstream: str) -> None:
        """A request that reached a server but got no answer kept it for about the whole time."""
        total, server = self.layout.total, self.layout.server
        self.uses_upstream = True

        def upstream_time(own: str, whole: str, server: str) -> str:
            return own if _has_time(own) or server in ("", "-") else whole

        if total and server:
            self.table.compute(upstream, [upstream, total, server], upstream_time)
        self.table.keep(upstream, _has_time, _NO_SERVER, is_fault=True)

    def _description(self, name: str) -> str:
        trace, layout = self.trace, self.layout
        parts = [f"{self._label(trace.arrival)} is the arrival"] if trace.arrival else []
        parts += [f"{self._label(trace.end)} is the end"] if trace.end else []
        if isinstance(trace.duration, str | int):
            parts.append(f"{self._label(trace.duration)} is the duration")
        text = f"read as {name}: {' and '.join(parts)}"
        if layout.includes_queueing and not isinstance(trace.duration, dict):
            if trace.duration and trace.duration == layout.upstream:
                text += ". That is the upstream's own time, but it includes any queueing there"
            else:
                text += ". A logged time includes the queueing of the system that wrote it"
            text += ", which a replay counts again"
        return f"{text}; {layout.note}" if layout.note else text


def _with_defaults(trace: Trace, defaults: Mapping[str, Column]) -> Trace:
    """Fill in what the scenario leaves out, unless it conflicts with what the scenario says."""
    for key, value in defaults.items():
        conflicts = key in TIME_KEYS and trace.time_columns == 2
        # A size replaces the task count: processors are one or the other.
        if not (getattr(trace, key) or conflicts or (key == "tasks" and trace.size)):
            trace = replace(trace, **{key: value})
    return trace


def _matcher(wanted: str | Sequence[str]) -> Callable[[str], bool]:
    """`*` stands for any text, and a value that starts with `!` is excluded."""
    values = [wanted] if isinstance(wanted, str) else wanted
    patterns = [re.sub(r"[\[?]", r"[\g<0>]", value.casefold()) for value in values]
    excluded = [pattern[1:] for pattern in patterns if pattern.startswith("!")]
    included = [pattern for pattern in patterns if not pattern.startswith("!")] or ["*"]

    def matches(cell: str, among: list[str]) -> bool:
        return any(fnmatchcase(cell.casefold(), pattern) for pattern in among)

    return lambda cell: matches(cell, included) and not matches(cell, excluded)
