"""The JSON and CSV of `vegeta encode`. The timestamp is the start; latency is in nanoseconds."""

import re
from collections.abc import Iterable

from lbemu.files.delimited_table import DelimitedTable
from lbemu.files.json_lines_table import JsonLinesTable, json_keys
from lbemu.files.log_tables import has_lines_like
from lbemu.files.table import Column, TableFile
from lbemu.files.text import TextFile
from lbemu.workload.formats import LogLayout, TraceFormat

_ROW = re.compile(r"^\d{19},(?:0|[1-5]\d\d),\d+,\d+,\d+,")
_COLUMNS = (
    *("timestamp", "code", "latency", "bytes_out", "bytes_in", "error", "body", "attack", "seq"),
    *("method", "url", "headers"),
)


def _recognises(text: TextFile) -> bool:
    keys = {"timestamp", "latency", "code", "bytesin", "bytesout"}
    return json_keys(text) >= keys or has_lines_like(text, _ROW)


def _open(text: TextFile, expected: Iterable[Column]) -> TableFile:
    return JsonLinesTable(text) if json_keys(text) else DelimitedTable(text).or_named(_COLUMNS)


FORMAT = TraceFormat(
    name="vegeta",
    recognises=_recognises,
    open_table=_open,
    layout=lambda _: LogLayout(arrival="timestamp", total="latency", units={"latency": "ns"}),
)
