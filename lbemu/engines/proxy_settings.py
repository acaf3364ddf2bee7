"""Turns a scenario into a real proxy's settings, and refuses any that the proxy cannot honour."""

from collections.abc import Iterator

import msgspec

from lbemu.core.request_rules import HealthRules, RequestRules
from lbemu.errors import InputError
from lbemu.policies.real_proxy import Conflict, Proxy, ProxySettings
from lbemu.scenario import Scenario
from lbemu.scenario.units import format_time

MAX_SERVERS = 1000
MAX_PROXIES = 32
SHORTEST_TIME, LONGEST_TIME = 0.005, 86_400.0
"""In real time. Proxies count whole milliseconds, in 32 bits."""
LONGEST_SLOW_START = 600.0

_TIMES = {
    "requests": ("timeout", "attempt_timeout", "backoff", "hedge_after"),
    "health": ("eject_for", "interval", "slow_start"),
}
_LEAVING = ("crash", "drain", "rollout")
_NO_SUCH_SETTING = "it has no such setting; remove the key, or use lbemu simulate"
_NOT_THE_PROXYS_TO_HONOUR = {"requests.cancel", "requests.redraw", "dispatchers.count"}


def settings_for(scenario: Scenario) -> ProxySettings:
    tables = {name: msgspec.structs.asdict(getattr(scenario, name)) for name in _TIMES}
    for name, keys in _TIMES.items():
        table = tables[name]
        table |= {key: table[key] / scenario.run.speedup for key in keys if table[key]}
    return ProxySettings(
        weights=[kind.weight for kind in scenario.servers for _ in range(kind.count)],
        requests=RequestRules(**tables["requests"]),
        health=HealthRules(**tables["health"]),
        max_in_flight=scenario.dispatchers.max_in_flight,
        queue=scenario.dispatchers.queue,
        servers_leave=any(event.action in _LEAVING for event in scenario.events),
        speedup=scenario.run.speedup,
    )


def check(scenario: Scenario, proxy: Proxy) -> None:
    for key, reason in _conflicts(scenario, proxy):
        raise InputError(f"{key}: a real {scenario.policy_name} cannot honour this: {reason}")


def settings_it_lacks(scenario: Scenario, proxy: Proxy) -> list[str]:
    allowed = proxy.honours | _NOT_THE_PROXYS_TO_HONOUR
    return [key for key in _settings_given(scenario) if key not in allowed]


def _conflicts(scenario: Scenario, proxy: Proxy) -> Iterator[Conflict]:
    if scenario.server_count > MAX_SERVERS:
        yield "servers", f"each needs a port, and the limit is {MAX_SERVERS:,}; use fewer"
    if scenario.dispatchers.count > MAX_PROXIES:
        yield "dispatchers.count", f"each is a process, and the limit is {MAX_PROXIES}; lower it"
    network = scenario.network
    if network.transport != "http":
        yield "network.transport", 'it speaks plain HTTP; set it to "http"'
    directly = "it talks to the servers directly; remove it, or use lbemu simulate"
    if network.latency.mean:
        yield "network.latency", directly
    if any(kind.latency for kind in scenario.servers):
        yield "servers.latency", directly
    if network.loss and scenario.requests.cancel:
        yield "network.loss", directly
    settings = settings_for(scenario)
    for key in settings_it_lacks(scenario, proxy):
        yield key, _NO_SUCH_SETTING
    if settings.servers_leave and "events.action" not in proxy.honours:
        events = ", ".join(_LEAVING)
        yield "events.action", f"it is not told when servers leave; remove the events {events}"
    yield from _times_out_of_range(settings, list(_settings_given(scenario)))
    yield from proxy.conflicts(settings)


def _settings_given(scenario: Scenario) -> Iterator[str]:
    """Every key that differs from its default, so that one added later is refused until known."""
    for name in ("requests", "health", "dispatchers"):
        table = getattr(scenario, name)
        for field in msgspec.structs.fields(table):
            if getattr(table, field.name) != field.default:
                yield f"{name}.{field.name}"


def _times_out_of_range(settings: ProxySettings, given: list[str]) -> Iterator[Conflict]:
    for name, keys in _TIMES.items():
        for key in keys:
            time = getattr(getattr(settings, name), key)
            longest = LONGEST_SLOW_START if key == "slow_start" else LONGEST_TIME
            if f"{name}.{key}" in given and time and not SHORTEST_TIME / 1.001 <= time <= longest:
                limits = f"{format_time(SHORTEST_TIME)} to {format_time(longest)}"
                yield (
                    f"{name}.{key}",
                    f"{format_time(time)} of real time is outside {limits}; change it or "
                    "run.speedup",
                )
