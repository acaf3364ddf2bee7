from collections.abc import Sequence
from enum import IntEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lbemu.results.result import Result


class ExitStatus(IntEnum):
    DONE = 0
    BROKE = 1
    BAD_INPUT = 2
    CHECK_FAILED = 3
    INTERRUPTED = 130


def status_of(results: Sequence["Result"], check: bool) -> ExitStatus:
    if check and not all(map(_passes, results)):
        return ExitStatus.CHECK_FAILED
    broke = any(result.partial and result.verdict != "unstable" for result in results)
    return ExitStatus.BROKE if broke else ExitStatus.DONE


def _passes(result: "Result") -> bool:
    """A prediction has nothing to be compared with, so it passes if it has no caveats."""
    if result.engine == "predict":
        return result.prediction is not None and not result.prediction.caveats
    return result.verdict == "agrees"
