"""The Standard Workload Format of the Parallel Workloads Archive: 18 fields for each job."""

from collections.abc import Iterator, Sequence

from lbemu.files.table import RowBatch, TableFile
from lbemu.workload.formats import TraceFormat


class SwfTable(TableFile):
    names = (
        *("job", "submit_time", "wait_time", "run_time", "processors", "cpu_time", "memory"),
        *("requested_processors", "requested_time", "requested_memory", "status", "user"),
        *("group", "executable", "queue", "partition", "preceding_job", "think_time"),
    )
    width = len(names)

    def batches(self, columns: Sequence[int]) -> Iterator[RowBatch]:
        for block in self.text.numbered_blocks():
            batch = RowBatch()
            for number, line in block:
                fields = line.partition(";")[0].split()  # A semicolon starts a comment.
                if len(fields) > max(columns):
                    batch.add(number, [fields[column] for column in columns])
                elif fields:
                    batch.malformed.append((number, "the line has too few fields"))
            yield batch


FORMAT = TraceFormat(
    name="swf",
    recognises=lambda text: text.suffix == ".swf",
    open_table=SwfTable,
    defaults={"arrival": "submit_time", "duration": "run_time", "tasks": "processors"},
)
