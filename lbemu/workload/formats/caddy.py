"""Caddy's access log, as JSON or as console text. `ts` is the end, and `duration` is in seconds."""

import re
from typing import Any

from lbemu.files.json_lines_table import JsonLinesTable, json_keys
from lbemu.files.table_view import TableView
from lbemu.files.text import TextFile
from lbemu.workload.formats import LogLayout, TraceFormat
from lbemu.workload.traces.column_mapping import sample_of

_LOGGER = "http.log.access"
_CONSOLE = re.compile(r"(\d[^\t]*)\t[^\t]+\t([^\t]+)\t[^\t]*\t(\{.*)")


class _CaddyTable(JsonLinesTable):
    def records(self, line: str, number: int) -> list[dict[str, Any] | None]:
        if not (console := _CONSOLE.match(line)):
            return super().records(line, number)
        start = {"ts": console[1], "logger": console[2]}
        return [record and start | record for record in super().records(console[3], number)]


def _recognises(text: TextFile) -> bool:
    is_named = any(f'"{_LOGGER}' in line or f"\t{_LOGGER}" in line for line in text.head)
    return is_named or json_keys(text) >= {"ts", "duration", "requesturi", "size", "status"}


def _layout(table: TableView) -> LogLayout:
    total = table.first_of("duration", "latency")
    cells = sample_of(table, [table.find(total)])[0] if total else []
    is_whole = all(cell.isdecimal() for cell in cells)
    return LogLayout(
        end=table.first_of("ts"),
        total=total,
        units={} if is_whole else {total: "s"},
        unit_doubt="whole numbers mean a duration_format was set" if is_whole and cells[9:] else "",
        requests={table.first_of("logger"): lambda logger: logger.startswith(_LOGGER)},
    )


FORMAT = TraceFormat(
    name="caddy", recognises=_recognises, priority=2, open_table=_CaddyTable, layout=_layout
)
