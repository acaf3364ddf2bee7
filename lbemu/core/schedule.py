"""Jobs in bulk, as the driver sends them to a dispatcher."""

from typing import Final

from msgspec import Struct

JOB_COLUMNS: Final = [
    ("arrival", "<f8"),
    *[(name, "<i8") for name in ("number", "size", "key")],
    *[(name, "<i4") for name in ("dispatcher", "class", "tasks", "has_key")],
]
JOB_BYTES: Final = 48
SERVICE_BYTES: Final = 8


class Schedule(Struct, frozen=True):
    """Jobs in order of arrival. They are packed, so that compiled code needs no Python numbers."""

    jobs: bytes = b""
    """Rows of `JOB_COLUMNS`."""
    services: bytes = b""
    """A little-endian double for each task."""

    @property
    def job_count(self) -> int:
        return len(self.jobs) // JOB_BYTES

    @property
    def task_count(self) -> int:
        return len(self.services) // SERVICE_BYTES
