"""Chooses among the reports of probed servers."""

from collections.abc import Iterable

from lbemu.core.probes import Report
from lbemu.policies.interface import Task


def best(reports: Iterable[Report], task: Task) -> int | None:
    """The emptiest server that the task fits on. Of equals the first wins, so sample at random."""
    listed: list[Report] = reports if isinstance(reports, list) else list(reports)
    if not listed:
        return None
    winner = listed[0]
    for report in listed:
        if report.vacancy > winner.vacancy or (
            report.vacancy == winner.vacancy and report.capacity > winner.capacity
        ):
            winner = report
    return winner.server if winner.vacancy >= task.size else None
