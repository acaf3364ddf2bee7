"""The Standard Workload Format of the Parallel Workloads Archive: 18 fields for each job."""

import re
from collections.abc import Iterator, Sequence

from lbemu.files.table import RowBatch, TableFile
from lbemu.workload.formats import TraceFormat

_DOUBLE = re.compile(r";\s*Preemption:\s*Double", re.IGNORECASE)


class SwfTable(TableFile):
    names = (
        *("job", "submit_time", "wait_time", "run_time", "processors", "cpu_time", "memory"),
        *("requested_processors", "requested_time", "requested_memory", "status", "user"),
        *("group", "executable", "queue", "partition", "preceding_job", "think_time"),
    )
    width = len(names)

    def batches(self, columns: Sequence[int]) -> Iterator[RowBatch]:
        # A preempted job has a line for each partial run, and may have one for the whole as well.
        has_totals = any(_DOUBLE.match(line) for line in self.text.head)
        whole_job, part = "", ["", ""]
        for block in self.text.numbered_blocks():
            batch = RowBatch()
            for number, line in block:
                fields = line.partition(";")[0].split()  # A semicolon starts a comment.
                if fields[10:11] not in (["2"], ["3"], ["4"]):
                    whole_job = fields[0] if fields else whole_job
                elif has_totals or fields[0] == whole_job:
                    batch.skipped.append((number, "it is a partial run of a job that is counted"))
                    continue
                else:
                    if fields[0] == part[0] and fields[1] == "-1":
                        fields[1] = _end_of(part)
                    part = fields
                if len(fields) > max(columns):
                    batch.add(number, [fields[column] for column in columns])
                elif fields:
                    batch.malformed.append((number, "the line has too few fields"))
            yield batch


def _end_of(part: list[str]) -> str:
    """When a partial run ended, which is when the next part is submitted."""
    try:
        return str(float(part[1]) + max(float(part[2]), 0) + float(part[3]))
    except ValueError:
        return "-1"


FORMAT = TraceFormat(
    name="swf",
    priority=10,
    recognises=lambda text: text.suffix == ".swf",
    open_table=SwfTable,
    defaults={"arrival": "submit_time", "duration": "run_time", "tasks": "processors"},
)
