"""The `.tr` format of Sparrow, Hawk and Eagle: submit time, task count, mean, then durations."""

from collections.abc import Iterator

import numpy as np

from lbemu.errors import InputError
from lbemu.files.text import Text
from lbemu.scenario import limits
from lbemu.scenario.trace_settings import Trace
from lbemu.scenario.units import in_seconds
from lbemu.workload.jobs import Floats
from lbemu.workload.traces.layout import named_columns
from lbemu.workload.traces.rows import NANOSECONDS, ROW, Findings, Rows, refuse_job
from lbemu.workload.traces.spool import Spool


def read_task_lists(trace: Trace, text: Text, listed: Spool, findings: Findings) -> Iterator[Rows]:
    """The jobs, with the durations of their tasks appended to `listed`."""
    if named_columns(trace):
        raise InputError("a .tr file has no columns to choose; remove them from workload.trace")
    time_unit = trace.time_unit or "s"
    first = 1
    for block in text.blocks():
        rows = []
        for number, line in enumerate(block, first):
            if not line.strip() or line.lstrip().startswith("#"):
                continue
            try:
                submitted, durations = _job(line, number)
            except _Unusable as fault:
                findings.left_out(str(fault), number)
                continue
            arrival = np.rint(in_seconds(submitted, time_unit) * NANOSECONDS)
            durations = in_seconds(durations, trace.duration_unit or time_unit)
            if max(arrival / NANOSECONDS, durations.max()) > limits.SECONDS:
                findings.left_out(f"a time is over {limits.SECONDS:,.0f} s", number)
                continue
            count = len(durations)
            mean = durations.sum() / count
            variance = durations @ durations / count - mean**2
            rows.append((arrival, mean, 1, listed.length, variance, count, 0))
            listed.append(durations)
        first += len(block)
        yield np.array(rows, ROW)


class _Unusable(Exception):
    pass


def _job(line: str, number: int) -> tuple[float, Floats]:
    fields = line.split()
    if len(fields) - 3 > limits.TASKS_PER_JOB:
        refuse_job(number, len(fields) - 3)
    try:
        values = np.array(fields, float)
    except ValueError:
        raise _Unusable("a field is not a number") from None
    if len(values) < 4 or values[1] != len(values) - 3:
        raise _Unusable("the task count is not the number of durations")
    if not (0 <= values[0] < 1e30 and 0 <= values[3:].min() <= values[3:].max() < 1e30):
        raise _Unusable("a time is negative or marked as unknown")
    return values[0], values[3:]
