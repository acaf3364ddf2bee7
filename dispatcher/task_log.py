"""Where routers record what became of each task, and count the messages that they send."""

import struct
from collections.abc import Sequence
from itertools import count

from lbemu.core.config import WindowCounts
from lbemu.core.jobs import Attempt
from lbemu.core.outcomes import COMPLETED
from lbemu.core.timeline import Timeline

TASK_COLUMNS = [
    ("job", "<q"),
    ("arrival", "<d"),
    ("class", "<i"),
    ("size", "<q"),
    ("service", "<d"),
    ("server", "<i"),
    ("outcome", "<b"),
    ("sent", "<d"),
    ("received", "<d"),
    ("ended", "<d"),
    ("busy", "<d"),
    ("settled", "<d"),
    ("attempts", "<i"),
    ("unused", "<i"),
    ("ends_whole_job", "<?"),
]
"""A task, with the attempt that settled it, in type codes that `struct` and numpy both accept."""
UNUSED_COLUMNS = [
    ("job", "<q"),
    ("arrival", "<d"),
    ("size", "<q"),
    ("server", "<i"),
    ("ended", "<d"),
    ("busy", "<d"),
    ("is_error", "<?"),
]
"""An attempt that was sent to a server, and whose response did not settle its task."""

_TASK, _UNUSED = (
    struct.Struct("<" + "".join(code[1] for _, code in columns))
    for columns in (TASK_COLUMNS, UNUSED_COLUMNS)
)
TASK_RECORD_BYTES = _TASK.size
_pack_task = _TASK.pack

_COUNTED = (
    "probe",
    "poll",
    "task",
    "cancel",
    "claim",
    "fallback",
    "redirected",
    "ejection",
    "timeout",
    "withheld",
)


class TaskLog:
    """The routers of a process share one."""

    def __init__(self, timeline: Timeline, window_ends: Sequence[float] = ()) -> None:
        self._timeline = timeline
        self._tasks, self._unused = bytearray(), bytearray()
        self.counts = dict.fromkeys(_COUNTED, 0)
        self.windows: list[WindowCounts] = []
        self.probe_seconds: list[float] | None = None
        """The round trips of probes. They are kept only if a list has been put here."""
        self.request_ids = count(1)
        self.attempts_out = 0
        """The attempts of a `Task` that have yet to come back, abandoned ones included."""
        self._counted = dict(self.counts)
        for number, end in enumerate(window_ends):
            timeline.at(end, self.close_window, number)

    def settle(self, attempt: Attempt, attempts: int = 1, unused: int = 0) -> None:
        """End a task with the outcome of this attempt."""
        job = attempt.job
        job.unsettled = left = job.unsettled - 1
        if attempt.outcome > job.outcome:
            job.outcome = attempt.outcome
        self._tasks += _pack_task(
            job.number,
            job.arrival,
            job.job_class,
            attempt.size,
            attempt.service,
            attempt.server,
            attempt.outcome,
            attempt.sent,
            attempt.received,
            attempt.ended,
            attempt.busy,
            self._timeline.now,
            attempts,
            unused,
            left == 0 and job.outcome == COMPLETED,
        )
        if job.on_end is not None and left == 0:
            job.on_end(job)

    def record_unused(self, attempt: Attempt, is_error: bool) -> None:
        job = attempt.job
        self._unused += _UNUSED.pack(
            job.number,
            job.arrival,
            attempt.size,
            attempt.server,
            attempt.ended,
            attempt.busy,
            is_error,
        )

    def take_records(self) -> bytes:
        """The tasks settled since the last call, as packed rows of `TASK_COLUMNS`."""
        taken, self._tasks = bytes(self._tasks), bytearray()
        return taken

    def take_unused(self) -> bytes:
        """The same for unused attempts, as rows of `UNUSED_COLUMNS`."""
        taken, self._unused = bytes(self._unused), bytearray()
        return taken

    def close_window(self, number: int) -> None:
        counts = {kind: total - self._counted[kind] for kind, total in self.counts.items()}
        self._counted = dict(self.counts)
        self.windows.append(WindowCounts(number, counts))
