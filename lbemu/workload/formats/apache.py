"""Apache httpd: the common or combined format with `%D`, which is in microseconds.

A line is stamped with the time at which its request was received.
"""

from collections.abc import Iterable

from lbemu.files.common_log_table import CommonLogTable, common_log
from lbemu.files.table import Column
from lbemu.files.table_view import TableView
from lbemu.files.text import TextFile
from lbemu.workload.formats import LogLayout, TraceFormat


def _whole_numbers(table: CommonLogTable) -> list[int]:
    """The columns that may be `%D` or `%T/%D`."""
    return [
        column
        for column in table.holding(r"(?:\*\*)?(?:\d+/)?\d+(?:\*\*)?")
        if table.names[column] in ("", "D")
    ]


def _recognises(text: TextFile) -> bool:
    table = common_log(text)
    return bool(table and len(_whole_numbers(table)) == 1 and not table.holding(r"\d+\.\d{3}.*"))


def _open(text: TextFile, expected: Iterable[Column]) -> CommonLogTable:
    table = CommonLogTable(text)
    for column in _whole_numbers(table)[-1:]:
        table.rename(column, "time_taken")
    return table


def _layout(table: TableView) -> LogLayout:
    if total := table.first_of("time_taken"):
        table.compute(total, [total], lambda cell: cell.strip("*").rpartition("/")[2])
    return LogLayout(
        arrival="time",
        total=total,
        units={total: "us"},
        note="time_taken is the added whole number, taken to be %D; if it has another unit, as "
        "%T and older Tomcat do, set duration_unit",
        advice="add %D to the end of Apache's LogFormat",
    )


FORMAT = TraceFormat(
    name="apache", recognises=_recognises, priority=1, open_table=_open, layout=_layout
)
