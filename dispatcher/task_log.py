"""Where routers record what became of each task, and count the messages that they send."""

from collections.abc import MutableSequence, Sequence
from typing import Final, final

from librt.strings import BytesWriter, write_f64_le, write_i32_le, write_i64_le

from lbemu.core.host_config import WindowCounts
from lbemu.core.jobs import NO_JOB, Attempt
from lbemu.core.message_counts import MessageCounts
from lbemu.core.outcomes import COMPLETED
from lbemu.core.timeline import Timeline

# The numpy types of the records. Wide columns come first, so that every column is aligned.
TASK_COLUMNS: Final = [
    *[
        (name, "<f8")
        for name in ("arrival", "service", "sent", "received", "ended", "busy", "settled")
    ],
    *[(name, "<i8") for name in ("job", "size")],
    *[(name, "<i4") for name in ("class", "server", "attempts", "unused", "outcome")],
    ("ends_whole_job", "<i4"),
]
"""A task, with the attempt that settled it."""
TASK_RECORD_BYTES: Final = 96
UNUSED_COLUMNS: Final = [
    *[(name, "<f8") for name in ("arrival", "ended", "busy")],
    *[(name, "<i8") for name in ("job", "size")],
    ("server", "<i4"),
    ("is_error", "?"),
]
"""An attempt that was sent to a server, and whose response did not settle its task."""


@final
class TaskLog:
    """The routers of a process share one."""

    def __init__(self, timeline: Timeline, window_ends: Sequence[float] = ()) -> None:
        self._timeline = timeline
        self._tasks, self._unused = BytesWriter(), BytesWriter()
        self.counts = MessageCounts()
        self.windows: list[WindowCounts] = []
        self.probe_seconds: MutableSequence[float] | None = None
        """The round trips of probes. They are kept only if a sequence has been put here."""
        self._last_request_id = 0
        self.attempts_out = 0
        """The attempts of a `Task` that have yet to come back, abandoned ones included."""
        for number, end in enumerate(window_ends):
            timeline.at(end, self.close_window, number)

    def new_request_id(self) -> int:
        self._last_request_id += 1
        return self._last_request_id

    def settle(self, attempt: Attempt, attempts: int = 1, unused: int = 0) -> None:
        """End a task with the outcome of this attempt."""
        job = attempt.job
        if job is NO_JOB:
            arrival, number, job_class = attempt.arrival, attempt.job_number, attempt.job_class
            completes_job = attempt.outcome == COMPLETED
        else:
            arrival, number, job_class = job.arrival, job.number, job.job_class
            job.unsettled -= 1
            if attempt.outcome > job.outcome:
                job.outcome = attempt.outcome
            completes_job = job.unsettled == 0 and job.outcome == COMPLETED
        out = self._tasks
        write_f64_le(out, arrival)
        write_f64_le(out, attempt.service)
        write_f64_le(out, attempt.sent)
        write_f64_le(out, attempt.received)
        write_f64_le(out, attempt.ended)
        write_f64_le(out, attempt.busy)
        write_f64_le(out, self._timeline.now)
        write_i64_le(out, number)
        write_i64_le(out, attempt.size)
        write_i32_le(out, job_class)
        write_i32_le(out, attempt.server)
        write_i32_le(out, attempts)
        write_i32_le(out, unused)
        write_i32_le(out, int(attempt.outcome))
        write_i32_le(out, 1 if completes_job else 0)
        if job.on_end is not None and job.unsettled == 0:
            job.on_end(job)

    def record_unused(self, attempt: Attempt, is_error: bool) -> None:
        out = self._unused
        write_f64_le(out, attempt.job.arrival)
        write_f64_le(out, attempt.ended)
        write_f64_le(out, attempt.busy)
        write_i64_le(out, attempt.job.number)
        write_i64_le(out, attempt.size)
        write_i32_le(out, attempt.server)
        out.append(1 if is_error else 0)

    def take_records(self) -> bytes:
        """The tasks settled since the last call, as packed rows of `TASK_COLUMNS`."""
        return _take(self._tasks)

    def take_unused(self) -> bytes:
        """The same for unused attempts, as rows of `UNUSED_COLUMNS`."""
        return _take(self._unused)

    def close_window(self, number: int) -> None:
        self.windows.append(WindowCounts(number, self.counts.take_new()))


def _take(records: BytesWriter) -> bytes:
    taken = records.getvalue()
    records.truncate(0)
    return taken
