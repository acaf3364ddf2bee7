"""Chooses among the reports of probed servers."""

from collections.abc import Iterable
from typing import Any

from lbemu.core.jobs import Attempt
from lbemu.core.probes import Report
from lbemu.policies.interface import Task, vacancy


def best(reports: Iterable[Report], task: Task) -> int | None:
    """The emptiest server that the task fits on. Of equals the first wins, so sample at random."""
    listed: list[Any] = reports if isinstance(reports, list) else list(reports)
    winner: Report | None = None
    for report in listed:
        if not isinstance(report, Report):
            return _best_of_any(listed, task)
        if (
            winner is None
            or report.vacancy > winner.vacancy
            or (report.vacancy == winner.vacancy and report.capacity > winner.capacity)
        ):
            winner = report
    # Compiled code reads a field much faster when it knows the class.
    size = task.size if isinstance(task, Attempt) else int(task.size)
    return winner.server if winner is not None and winner.vacancy >= size else None


def _best_of_any(reports: list[Any], task: Task) -> int | None:
    """For a plug-in's own objects, which compiled code cannot treat as reports."""
    rank: Any = vacancy
    winner = max(reports, key=rank)
    return int(winner.server) if winner.vacancy >= task.size else None
