"""k6's CSV and JSON. A request is a point of `http_req_duration`, in ms, stamped at its end."""

from lbemu.files.delimited_table import DelimitedTable, header_keys
from lbemu.files.json_lines_table import JsonLinesTable, json_keys
from lbemu.files.table_view import TableView
from lbemu.files.text import TextFile
from lbemu.workload.formats import LogLayout, TraceFormat


def _recognises(text: TextFile) -> bool:
    if json_keys(text) >= {"type", "metric", "datatime", "datavalue"}:
        return True
    has_columns = header_keys(text) >= {"metricname", "timestamp", "metricvalue"}
    return has_columns and any("_req_duration" in line for line in text.head)


def _layout(table: TableView) -> LogLayout:
    value = table.first_of("metric_value", "data.value")
    metrics = ("http_req_duration", "grpc_req_duration")
    return LogLayout(
        end=table.first_of("timestamp", "data.time"),
        total=value,
        units={value: "ms"},
        requests={
            table.first_of("metric_name", "metric"): metrics.__contains__,
            table.first_of("type"): "Point".__eq__,
        },
    )


FORMAT = TraceFormat(
    name="k6",
    recognises=_recognises,
    open_table=lambda text, named: (
        JsonLinesTable(text) if json_keys(text) else DelimitedTable(text, ["metric_name", *named])
    ),
    layout=_layout,
)
