"""Refuses events whose keys contradict each other or the cluster."""

from lbemu.scenario import limits
from lbemu.scenario.decoding import BadKey
from lbemu.scenario.event_schedule import count_changes, length_of
from lbemu.scenario.model import Event, Scenario
from lbemu.scenario.units import format_time

_REQUIRED = {
    "speed": "factor = 0.5",
    "rate": "factor = 2",
    "errors": 'share = "50%"',
    "pause": 'lasts = "500ms"',
    "rollout": 'down_for = "10s"',
}
_ONLY_FOR = {
    "factor": ("speed", "rate"),
    "share": ("errors",),
    **dict.fromkeys(("batch", "down_for", "cold_for", "cold_speed"), ("rollout",)),
}


def check_events(scenario: Scenario) -> None:
    for i, event in enumerate(scenario.events):
        path = f"events.{i}"
        _check_keys(event, path)
        _check_servers(scenario, event, path)
        workload = scenario.workload
        if event.action == "rate" and (workload.trace or workload.clients):
            source = (
                "a trace has its own arrivals" if workload.trace else "clients set their own rate"
            )
            raise BadKey(path, f"{source}; remove this rate event")
        if event.every and event.every < (length := length_of(scenario, event)) * (1 - 1e-9):
            raise BadKey(
                f"{path}.every",
                f"the event takes {format_time(length)}, so it would overlap itself; raise it",
            )


def check_repeats(scenario: Scenario, until: float) -> None:
    if (count := count_changes(scenario, until)) > limits.EVENT_STEPS:
        raise BadKey(
            "events",
            f"they would make about {count:,} changes, and the limit is {limits.EVENT_STEPS:,}; "
            "raise every or batch, or shorten the run",
        )


def _check_keys(event: Event, path: str) -> None:
    if example := _REQUIRED.get(event.action):
        key = example.split()[0]
        if getattr(event, key) is None:
            raise BadKey(path, f"this {event.action} event needs {key}, such as {example}")
    for key, actions in _ONLY_FOR.items():
        if getattr(event, key) is not None and event.action not in actions:
            raise BadKey(f"{path}.{key}", f"is not a key of {event.action} events; remove it")
    if (event.cold_for is None) != (event.cold_speed is None):
        raise BadKey(path, 'cold_for and cold_speed go together, as in "30s" and 0.5; give both')


def _check_servers(scenario: Scenario, event: Event, path: str) -> None:
    counts = {kind.name: kind.count for kind in scenario.servers}
    if event.action == "rate" and (event.servers or event.kind):
        raise BadKey(path, "a rate event names no servers; remove servers and kind")
    if event.kind is not None and event.kind not in counts:
        raise BadKey(f"{path}.kind", f"must be one of {', '.join(map(repr, counts))}")
    available = counts[event.kind] if event.kind else scenario.server_count
    if isinstance(event.servers, tuple):
        if len(set(event.servers)) < max(1, len(event.servers)):
            raise BadKey(f"{path}.servers", "list at least one server, and none twice")
        if event.servers_needed > available:
            raise BadKey(f"{path}.servers", f"they are numbered from 0 to {available - 1:,}")
    elif event.servers_needed > available:
        raise BadKey(f"{path}.servers", f"there are only {available:,}; lower it")
    at_once = min(event.batch or 1, len(scenario.servers_of(event)))
    if event.action == "rollout" and at_once >= scenario.server_count:
        raise BadKey(
            f"{path}.batch",
            f"this would take down every server at once ({at_once:,}); lower it, or add servers",
        )
