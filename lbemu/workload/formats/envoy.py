"""Envoy and Istio: their default text formats, or JSON with Istio's keys.

Times are in milliseconds, and a line is stamped with the start of its request.
"""

import re
from collections.abc import Iterable

from lbemu.files.json_lines_table import JsonLinesTable, json_keys
from lbemu.files.log_tables import QUOTED, PatternTable, has_lines_like
from lbemu.files.table import Column, TableFile
from lbemu.files.table_view import TableView
from lbemu.files.text import TextFile
from lbemu.workload.formats import LogLayout, TraceFormat
from lbemu.workload.traces.column_mapping import sample_of

_LINE = re.compile(
    rf"\[(?P<start_time>\d{{4}}-\d\d-\d\dT[-+\d:.Z]+)\] (?P<request>{QUOTED}) "
    r"(?P<response_code>\d+) (?P<response_flags>\S+) "
    # Istio puts up to three more fields here, depending on its version.
    rf"(?:(?:{QUOTED}|\S++) ){{0,4}}?"
    r"(?P<bytes_received>\d+) (?P<bytes_sent>\d+) (?P<duration>\d+) "
    rf"(?P<upstream_service_time>\d+|-) (?P<x_forwarded_for>{QUOTED}) (?P<user_agent>{QUOTED}) "
    rf"(?P<request_id>{QUOTED}) (?P<authority>{QUOTED}) (?P<upstream_host>{QUOTED})"
    r"(?: (?P<upstream_cluster>\S+))?"
)
_UPSTREAM = ("upstream_service_time", "x-envoy-upstream-service-time")


def _recognises(text: TextFile) -> bool:
    keys = json_keys(text)
    own = {"responseflags", "upstreamservicetime", "xenvoyupstreamservicetime", "upstreamcluster"}
    is_json = keys & own or keys >= {"starttime", "upstreamhost", "responsecode"}
    return bool(is_json and "duration" in keys) or has_lines_like(text, _LINE)


def _open(text: TextFile, expected: Iterable[Column]) -> TableFile:
    is_json = json_keys(text) and not has_lines_like(text, _LINE)
    return JsonLinesTable(text) if is_json else PatternTable(text, _LINE)


def _is_http(request: str) -> bool:
    return request[:1] not in ("", "-")


def _layout(table: TableView) -> LogLayout:
    # A sidecar also logs TCP connections, which are the jobs only if it logs nothing else.
    request = table.first_of("request", "method")
    cells = sample_of(table, [table.find(request)], rows=None)[0] if request else []
    return LogLayout(
        arrival=table.first_of("start_time", "timestamp", "time", "ts"),
        total=table.first_of("duration"),
        upstream=table.first_of(*_UPSTREAM),
        server=table.first_of("upstream_host"),
        service=table.first_of("upstream_cluster"),
        units=dict.fromkeys(("duration", "response_duration", *_UPSTREAM), "ms"),
        requests={request: _is_http} if any(map(_is_http, cells)) else {},
        advice="log %START_TIME% as start_time and %DURATION% as duration",
    )


FORMAT = TraceFormat(
    name="envoy", recognises=_recognises, priority=2, open_table=_open, layout=_layout
)
