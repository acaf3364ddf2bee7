"""The W3C extended log format of IIS and CloudFront. `date` and `time` are the end.

`time-taken` is in seconds, except that IIS writes milliseconds.
"""

from collections.abc import Sequence

from lbemu.errors import InputError
from lbemu.files.log_tables import LineTable, split_fields, unquoted
from lbemu.files.table_view import TableView
from lbemu.files.text import TextFile
from lbemu.workload.formats import LogLayout, TraceFormat
from lbemu.workload.traces.column_mapping import sample_of


class _W3cTable(LineTable):
    def __init__(self, text: TextFile) -> None:
        super().__init__(text)
        self.names = _fields(text)
        self.width = len(self.names)
        if not self.names:
            raise InputError("has no #Fields line; check workload.trace.format")

    def cells(self, line: str, columns: Sequence[int]) -> Sequence[str] | None:
        cells = line.split("\t") if "\t" in line else line.split()
        if len(cells) > self.width and '"' in line:
            fields = ("".join(field) for field in split_fields(line))
            cells = [part for one in fields for part in ([one] if '"' in one else one.split())]
        return [unquoted(cells[column]) for column in columns] if len(cells) == self.width else None


def _fields(text: TextFile) -> list[str]:
    return next((line.split()[1:] for line in text.head[:10] if line.startswith("#Fields: ")), [])


def _layout(table: TableView) -> LogLayout:
    total = table.first_of("time-taken")
    cells = sample_of(table, [table.find(total)])[0] if total else []
    is_iis = any(line.startswith("#Software: Microsoft") for line in table.text.head[:10])
    is_whole = not any("." in cell for cell in cells)
    return LogLayout(
        end="date+time",
        total=total,
        units={total: "ms" if is_iis else "s"},
        unit_doubt="servers write either seconds or milliseconds"
        if is_whole and not is_iis
        else "",
        advice="log the field time-taken",
    )


FORMAT = TraceFormat(
    name="w3c",
    recognises=lambda text: {"date", "time"} <= set(_fields(text)),
    priority=3,
    open_table=lambda text, _: _W3cTable(text),
    layout=_layout,
)
