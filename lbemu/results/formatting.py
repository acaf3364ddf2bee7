"""Figures and names as people read them, in the terminal and in reports."""

from collections.abc import Mapping
from typing import Any

from lbemu.results.metrics import is_time
from lbemu.scenario.units import format_time
from lbemu.theory.prediction import Estimate


def figure(metric: str, value: float | None, digits: int = 4) -> str:
    if value is None:
        return ""
    return format_time(value, digits) if is_time(metric) else f"{value:.{digits}g}"


def value_of(metric: str, estimate: Estimate | None) -> str:
    return figure(metric, estimate.value) if estimate else ""


def interval_of(metric: str, estimate: Estimate | None, digits: int = 4) -> str:
    if estimate is None or estimate.low is None:
        return ""
    low, high = figure(metric, estimate.low, digits), figure(metric, estimate.high, digits)
    if estimate.high is None:
        return f"above {low}"
    if estimate.value == 0 and estimate.high:
        return f"below {figure(metric, estimate.high, 2)}"
    return f"{low} to {high}" if low != high else ""


def as_written(value: Any) -> str:
    """A scenario's value, much as its author would write it."""
    if isinstance(value, Mapping):
        return f"{{{assignments(value)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_written, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def assignments(table: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {as_written(one)}" for key, one in table.items() if one is not None)
