"""The `.tr` format of Sparrow, Hawk and Eagle: submit time, task count, mean, then durations."""

from collections.abc import Iterator

import numpy as np

from lbemu.errors import InputError
from lbemu.files.text import TextFile
from lbemu.scenario import limits
from lbemu.scenario.trace_settings import Trace
from lbemu.scenario.units import in_seconds
from lbemu.workload.formats import TraceFormat
from lbemu.workload.jobs import Floats
from lbemu.workload.traces.external_sort import DiskArray
from lbemu.workload.traces.job_rows import NANOSECONDS, ROW, RowProblems, Rows


def _read_jobs(
    trace: Trace, text: TextFile, listed: DiskArray, problems: RowProblems
) -> Iterator[Rows]:
    """Yield the jobs, and append the durations of their tasks to `listed`."""
    if trace.named_columns:
        raise InputError("a .tr file has no columns to choose; remove them from workload.trace")
    time_unit = trace.time_unit or "s"
    for block in text.numbered_blocks():
        rows = []
        for number, line in block:
            if not line.strip() or line.lstrip().startswith("#"):
                continue
            if isinstance(job := _parse_job(line, number, problems), str):
                problems.left_out(job, number)
                continue
            submitted, durations = job
            arrival = np.rint(in_seconds(submitted, time_unit) * NANOSECONDS)
            durations = in_seconds(durations, trace.duration_unit or time_unit)
            if max(arrival / NANOSECONDS, durations.max()) > limits.SECONDS:
                problems.left_out(f"a time is over {limits.SECONDS:,.0f} s", number)
                continue
            count, mean = len(durations), durations.mean()
            variance = durations @ durations / count - mean**2
            rows.append((arrival, mean, 1, listed.length, variance, count, 0, 0))
            listed.append(durations)
        yield np.array(rows, ROW)


def _parse_job(line: str, number: int, problems: RowProblems) -> tuple[float, Floats] | str:
    """The submit time and the durations, or the reason that the line cannot be used."""
    fields = line.split()
    if len(fields) - 3 > limits.TASKS_PER_JOB:
        problems.refuse_job(number, len(fields) - 3)
    try:
        values = np.array(fields, float)
    except ValueError:
        return "a field is not a number"
    if len(values) < 4 or values[1] != len(values) - 3:
        return "the task count is not the number of durations"
    if not (0 <= values[0] < 1e30 and 0 <= values[3:].min() <= values[3:].max() < 1e30):
        return "a time is negative or marked as unknown"
    return values[0], values[3:]


FORMAT = TraceFormat(
    name="tr", priority=10, recognises=lambda text: text.suffix == ".tr", read_jobs=_read_jobs
)
