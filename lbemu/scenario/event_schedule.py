"""Expands a scenario's events, with their repeats, undoings and rollouts, into single changes."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from lbemu.core.host_config import CRASHED, DRAINED, UP, ServerEvent, Setting
from lbemu.core.overrides import Overrides
from lbemu.scenario.model import Event, Scenario

_STATES = {"crash": CRASHED, "drain": DRAINED, "recover": UP}


def server_changes(scenario: Scenario, until: float) -> list[ServerEvent]:
    """In order of time. An event that repeats does so until `until`."""
    changes = [
        change
        for number, event in enumerate(scenario.events)
        if event.action != "rate"
        for start in _starts(event, until)
        for change in _changes(event, number, start, scenario.servers_of(event))
    ]
    return sorted(changes, key=lambda change: change.at)


def rate_steps(scenario: Scenario, until: float) -> list[tuple[float, float]]:
    """Times in order, each with the factor that rate events put on the arrival rate from then."""
    changes: list[tuple[float, int, float | None]] = []
    for number, event in enumerate(scenario.events):
        for start in _starts(event, until) if event.action == "rate" else ():
            changes.append((start, number, event.factor))
            if event.lasts:
                changes.append((_end(event, start, event.lasts), number, None))
    factor, steps = Overrides(1.0), []
    for time, number, value in sorted(changes, key=lambda change: change[0]):
        factor.change(number, value)
        steps.append((time, factor.value))
    return steps


def final_rate_factor(scenario: Scenario) -> float:
    """The factor on the arrival rate after the last event, if no event repeats."""
    steps = rate_steps(scenario, 0.0)
    return steps[-1][1] if steps else 1.0


def count_changes(scenario: Scenario, until: float) -> int:
    """About how many changes there are, without making them."""
    total = 0
    for event in scenario.events:
        listed = len(event.servers) if isinstance(event.servers, tuple) else 1
        each = (
            5 * max(listed, _batches(event, len(scenario.servers_of(event))))
            if event.action == "rollout"
            else 2 * listed
        )
        total += each * _repeats(event, until)
    return total


def length_of(scenario: Scenario, event: Event) -> float:
    """From the start of an event until its last change."""
    if event.action != "rollout":
        return event.lasts or 0.0
    batches = _batches(event, len(scenario.servers_of(event)))
    return batches * (event.down_for or 0.0) + (event.cold_for or 0.0)


def end_of_rollouts(scenario: Scenario) -> float:
    """When every rollout has finished once, or 0 if there is none."""
    rollouts = [event for event in scenario.events if event.action == "rollout"]
    return max((event.at + length_of(scenario, event) for event in rollouts), default=0.0)


def _repeats(event: Event, until: float) -> int:
    return max(1, math.ceil((until - event.at) / event.every)) if event.every else 1


def _starts(event: Event, until: float) -> list[float]:
    return [event.at + n * (event.every or 0.0) for n in range(_repeats(event, until))]


def _end(event: Event, start: float, length: float) -> float:
    """Rounding must not move the end of one repeat past the start of the next."""
    return min(start + length, start + (event.every or math.inf) * (1 - 1e-9))


def _batches(event: Event, servers: int) -> int:
    """A rollout starts no batch after `lasts`."""
    batches = math.ceil(servers / (event.batch or 1))
    return (
        min(batches, math.ceil(event.lasts / (event.down_for or 1.0))) if event.lasts else batches
    )


def _changes(
    event: Event, number: int, start: float, servers: Sequence[int]
) -> Iterator[ServerEvent]:
    def change(
        at: float, setting: Setting, value: float | None, among: Sequence[int]
    ) -> list[ServerEvent]:
        return [
            ServerEvent(at, setting, run.start, run.stop, value, event.noticed_after, number)
            for run in _runs(among)
        ]

    if event.action == "rollout":
        size, down_for = event.batch or 1, event.down_for or 0.0
        for n in range(_batches(event, len(servers))):
            batch, back = servers[n * size : (n + 1) * size], start + (n + 1) * down_for
            yield from change(start + n * down_for, "state", DRAINED, batch)
            yield from change(back, "restart", None, batch)
            if event.cold_for:
                yield from change(back, "cold", event.cold_speed, batch)
                yield from change(back + event.cold_for, "cold", None, batch)
            yield from change(back, "state", None, batch)
    elif event.action == "pause":
        yield from change(start, "pause", event.lasts, servers)
    else:
        setting: Setting = "state"
        value: float | None = _STATES.get(event.action)
        if event.action == "speed":
            setting, value = "speed", event.factor
        elif event.action == "errors":
            setting, value = "errors", event.share
        yield from change(start, setting, value, servers)
        if event.lasts:
            yield from change(_end(event, start, event.lasts), setting, None, servers)


def _runs(servers: Sequence[int]) -> Iterator[range]:
    if isinstance(servers, range):
        yield servers
        return
    for _, pairs in groupby(enumerate(sorted(servers)), lambda pair: pair[1] - pair[0]):
        run = [server for _, server in pairs]
        yield range(run[0], run[-1] + 1)
