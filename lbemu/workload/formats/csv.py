"""CSV and other delimited text. A file that no other format recognises is read as this one."""

from lbemu.files.delimited_table import DelimitedTable
from lbemu.workload.formats import TraceFormat

FORMAT = TraceFormat(
    name="csv", recognises=lambda _: True, priority=-3, open_table=DelimitedTable, is_guessed=True
)
