"""Any text log whose fields are quoted or bracketed, or are written `key=value` or `key:value`."""

from lbemu.files.log_tables import FieldTable, has_log_fields
from lbemu.workload.formats import LogLayout, TraceFormat

FORMAT = TraceFormat(
    name="fields",
    recognises=has_log_fields,
    priority=-2,
    open_table=FieldTable,
    layout=lambda _: LogLayout(),
    is_guessed=True,
)
