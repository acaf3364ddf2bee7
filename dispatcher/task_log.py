"""Where routers write down what became of each task, and which messages they sent."""

import struct
from collections.abc import Sequence

from lbemu.core.config import WindowCounts
from lbemu.core.timeline import Timeline

COLUMNS = [
    ("job", "<q"),
    ("arrival", "<d"),
    ("class", "<i"),
    ("size", "<q"),
    ("service", "<d"),
    ("server", "<i"),
    ("outcome", "<b"),
    ("sent", "<d"),
    ("landed", "<d"),
    ("ended", "<d"),
    ("settled", "<d"),
    ("ends_whole_job", "<?"),
]
"""A task's record, in the codes that both `struct` and numpy know."""
_RECORD = struct.Struct("<" + "".join(code[1] for _, code in COLUMNS))
RECORD_BYTES, pack_record = _RECORD.size, _RECORD.pack


class TaskLog:
    """One for all the routers of a process."""

    def __init__(self, timeline: Timeline, window_ends: Sequence[float] = ()) -> None:
        self.records = bytearray()
        self.counts = dict.fromkeys(("probe", "poll", "task", "fallback", "timeout", "withheld"), 0)
        self.windows: list[WindowCounts] = []
        self.probe_seconds: list[float] | None = None
        """Round trips, kept only while somebody has put a list here."""
        self._counted = dict(self.counts)
        for number, end in enumerate(window_ends):
            timeline.at(end, self.close_window, number)

    def take_records(self) -> bytes:
        """The tasks settled since the last call, as packed rows of `COLUMNS`."""
        taken = bytes(self.records)
        self.records.clear()
        return taken

    def close_window(self, number: int) -> None:
        counts = {kind: total - self._counted[kind] for kind, total in self.counts.items()}
        self._counted = dict(self.counts)
        self.windows.append(WindowCounts(number, counts))
