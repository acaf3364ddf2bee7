"""The ways in which a task can end."""

from enum import IntEnum
from typing import Final

# The hot path compares plain integers, which is several times faster than comparing members.
COMPLETED: Final = 0
BLOCKED: Final = 1
FAILED: Final = 2
TIMED_OUT: Final = 3


class Outcome(IntEnum):
    """In order of severity. A job takes the most severe outcome among its tasks."""

    http_status: int
    """How `POST /v1/jobs` answers a job that ends this way."""

    def __new__(cls, severity: int, http_status: int = 0) -> "Outcome":
        member = int.__new__(cls, severity)
        member._value_, member.http_status = severity, http_status
        return member

    COMPLETED = COMPLETED, 200
    BLOCKED = BLOCKED, 503
    FAILED = FAILED, 502
    TIMED_OUT = TIMED_OUT, 504


OUTCOMES: Final = tuple(outcome.name.lower() for outcome in Outcome)
"""The names that results use, indexed by severity."""
