"""AWS Application Load Balancer. Times are in seconds, or -1, and `time` is the end."""

import re
from datetime import datetime

from lbemu.files.log_tables import QUOTED, PatternTable, has_lines_like
from lbemu.files.table_view import TableView
from lbemu.workload.formats import LogLayout, TraceFormat

_DATE = r"\d{4}-\d\d-\d\dT[\d:.]+Z"
_SECONDS = r"-?\d{1,9}(?:\.\d{1,9})?"
_STEPS = ("request_processing_time", "target_processing_time", "response_processing_time")
_LINE = re.compile(
    rf"^(?P<type>\w+) (?P<time>{_DATE}) (?P<elb>\S+) (?P<client>\S+) (?P<target>\S+) "
    + "".join(f"(?P<{step}>{_SECONDS}) " for step in _STEPS)
    + r"(?P<elb_status_code>\S+) (?P<target_status_code>\S+) (?P<received_bytes>\d+) "
    rf"(?P<sent_bytes>\d+) (?P<request>{QUOTED})(?: (?P<user_agent>{QUOTED}) \S+ \S+ "
    rf"(?P<target_group_arn>\S+)(?: {QUOTED} (?P<domain_name>{QUOTED}) {QUOTED} \S+ "
    rf"(?P<request_creation_time>{_DATE}))?)?"
)


def _total(created: str, ended: str, *steps: str) -> str:
    try:
        return str(
            (datetime.fromisoformat(ended) - datetime.fromisoformat(created)).total_seconds()
        )
    except ValueError:  # Older logs have no request_creation_time.
        return "" if "-" in "".join(steps) else f"{sum(map(float, steps)):.6f}"


def _layout(table: TableView) -> LogLayout:
    table.compute("total_time", ["request_creation_time", "time", *_STEPS], _total)
    return LogLayout(
        end="time",
        total="total_time",
        upstream="target_processing_time",
        server="target",
        service="target_group_arn",
        units=dict.fromkeys(("total_time", *_STEPS), "s"),
    )


FORMAT = TraceFormat(
    name="alb",
    recognises=lambda text: has_lines_like(text, _LINE),
    priority=2,
    open_table=lambda text, _: PatternTable(text, _LINE),
    layout=_layout,
)
