"""JSON Lines with any keys."""

from lbemu.files.json_lines_table import JsonLinesTable, is_json_lines
from lbemu.workload.formats import TraceFormat

FORMAT = TraceFormat(
    name="jsonl", recognises=is_json_lines, priority=-1, open_table=JsonLinesTable, is_guessed=True
)
