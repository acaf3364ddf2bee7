"""Divides a run into the phases that its events make, in each of which the servers are constant."""

import math
from collections import defaultdict
from itertools import accumulate, pairwise

import numpy as np
from msgspec import Struct

from lbemu.core.host_config import CRASHED, UP, ServerEvent
from lbemu.core.overrides import Overrides
from lbemu.scenario import Scenario
from lbemu.scenario.event_schedule import count_changes, length_of, server_changes
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.pools import TooLarge

_MAX_CHANGES = 20_000
_MAX_CELLS = 1_000_000
_DEFAULTS = {"state": UP, "known_state": UP, "speed": 1.0, "cold": 1.0, "errors": 0.0, "pause": 1.0}


class Phase(Struct, frozen=True):
    """Arrays are by group of servers."""

    start: float
    end: float
    speed: Floats
    """The factor on their speed. Attempts that fail at once count as served."""
    is_offered: Floats
    """1 where dispatchers send tasks."""
    is_failing: Floats
    """1 where every attempt fails at once."""

    @property
    def is_normal(self) -> bool:
        return bool((self.speed == 1).all() and self.is_offered.all() and not self.is_failing.any())


class Phases:
    """Servers of one kind that all events treat alike form a group."""

    def __init__(self, scenario: Scenario, until: float) -> None:
        if count_changes(scenario, until) > _MAX_CHANGES:
            raise TooLarge("the events make too many changes to follow")
        changes = server_changes(scenario, until)
        ends = list(accumulate(kind.count for kind in scenario.servers))
        edges = sorted({0, *ends, *(edge for one in changes for edge in (one.first, one.end))})
        if len(changes) * len(edges) > _MAX_CELLS:
            raise TooLarge("the events make too many changes to follow")
        self.counts: Floats = np.diff(edges).astype(float)
        self.kinds = [scenario.servers[n] for n in np.searchsorted(ends, edges[:-1], side="right")]
        self.all = _phases(changes, edges)

    def between(self, start: float, end: float) -> list[Phase]:
        return [
            Phase(
                max(one.start, start), min(one.end, end), one.speed, one.is_offered, one.is_failing
            )
            for one in self.all
            if one.start < end and one.end > start
        ]


def last_change(scenario: Scenario) -> float:
    """When the last event has ended, or infinity if one repeats."""
    ends = (math.inf if one.every else one.at + length_of(scenario, one) for one in scenario.events)
    return max(ends, default=0.0)


def _phases(changes: list[ServerEvent], edges: list[int]) -> list[Phase]:
    steps: dict[float, list[tuple[str, float | None, ServerEvent]]] = defaultdict(list)
    for one in changes:
        if one.setting == "pause":
            steps[one.at].append(("pause", 0.0, one))
            steps[one.at + (one.value or 0.0)].append(("pause", None, one))
        elif one.setting in _DEFAULTS:
            steps[one.at].append((one.setting, one.value, one))
        if one.setting == "state":
            steps[one.at + one.noticed_after].append(("known_state", one.value, one))
    values = {name: np.full(len(edges) - 1, float(value)) for name, value in _DEFAULTS.items()}
    in_force: dict[tuple[str, int], Overrides[float]] = {}
    phases = []
    for start, end in pairwise(sorted({0.0, *steps, math.inf})):
        for name, value, one in steps[start]:
            for group in range(*np.searchsorted(edges, [one.first, one.end])):
                setting = in_force.setdefault((name, group), Overrides(float(_DEFAULTS[name])))
                setting.change(one.event, value)
                values[name][group] = setting.value
        failing = (values["state"] == CRASHED) | (values["errors"] == 1)
        speed = values["speed"] * values["cold"] * values["pause"]
        speed = np.where(failing, 0.0, speed / np.maximum(1 - values["errors"], 1e-12))
        phases.append(Phase(start, end, speed, 1.0 * (values["known_state"] == UP), 1.0 * failing))
    return phases
