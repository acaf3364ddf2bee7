"""A real Envoy, with one worker thread, since each of its threads balances by itself."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from lbemu.core.request_rules import MAX_EJECTION_SECONDS, RETRIES_ALWAYS_IN_BUDGET
from lbemu.policies.real_proxy import (
    CONFIGURATION_FILE,
    ENDPOINTS_FILE,
    FAILURE_STATUS,
    KEY_HEADER,
    Conflict,
    Proxy,
    ProxyAddresses,
    ProxySettings,
    milliseconds,
)
from lbemu.policies.ring_hash import RingHash, points_for

_CLUSTER = "servers"
_EJECTION_LOG = "ejections.jsonl"
_NO_LIMIT = 2**31 - 1
_HIGHEST_WEIGHT = 1_000_000
_TYPES = "type.googleapis.com/envoy"

_Table = dict[str, Any]
_MODELS = {
    "LEAST_REQUEST": "least-request",
    "ROUND_ROBIN": "round-robin",
    "RANDOM": "random",
    "RING_HASH": "ring-hash",
}
_TAKES_SLOW_START = {
    "LEAST_REQUEST": "least_request_lb_config",
    "ROUND_ROBIN": "round_robin_lb_config",
}


class Envoy(Proxy):
    """A real Envoy, with this load balancing policy in its cluster."""

    honours = frozenset(
        {
            "events.action",
            *(f"requests.{key}" for key in ("timeout", "attempt_timeout", "hedge_after", "hedges")),
            *(f"requests.{key}" for key in ("retries", "retry_on", "retry_elsewhere", "backoff")),
            *(f"requests.{key}" for key in ("retry_budget", "max_active_retries")),
            *(f"health.{key}" for key in ("eject_after", "eject_for", "max_ejected", "interval")),
            "health.slow_start",
        }
    )
    refusal_status = 429  # Outlier detection would count a 503 against the server.
    version_flag = "--version"
    how_to_install = "run pip install 'lbemu[envoy]'"

    lb_policy: Literal["LEAST_REQUEST", "ROUND_ROBIN", "RANDOM", "RING_HASH"] = "LEAST_REQUEST"

    def model(self, servers: int) -> dict[str, Any]:
        return {"policy": {"name": _MODELS[self.lb_policy]}}

    def needs_keys(self) -> bool:
        return self.lb_policy == "RING_HASH"

    def bundled_program(self) -> Path | None:
        # It is not imported, because a user's own envoy.py could have that name.
        package = find_spec("envoy")
        folders = (package and package.submodule_search_locations) or []
        return next(filter(Path.exists, (Path(one, "_bin/envoy") for one in folders)), None)

    def arguments(self, folder: Path) -> list[str]:
        return [
            *("-c", CONFIGURATION_FILE, "--concurrency", "1", "--disable-hot-restart"),
            *("--log-level", "error", "--file-flush-interval-msec", "200"),
        ]

    def conflicts(self, settings: ProxySettings) -> Iterator[Conflict]:
        requests, health = settings.requests, settings.health
        other_rule = 'remove it, or set policy.lb_policy = "ROUND_ROBIN" or "LEAST_REQUEST"'
        if self.lb_policy == "RANDOM" and not settings.has_equal_weights:
            yield "servers.weight", f"RANDOM ignores weights; {other_rule}"
        if health.slow_start and self.lb_policy not in _TAKES_SLOW_START:
            yield "health.slow_start", f"{self.lb_policy} has no slow start; {other_rule}"
        if abs(100 * health.max_ejected - round(100 * health.max_ejected)) > 1e-6:
            yield "health.max_ejected", "it takes a whole percentage; round it"
        if requests.retry_budget is not None and requests.max_active_retries is not None:
            yield "requests.max_active_retries", "a retry budget replaces it; keep one of the two"
        if requests.is_hedging:
            yield from self._conflicts_with_hedging(settings)

    def _conflicts_with_hedging(self, settings: ProxySettings) -> Iterator[Conflict]:
        requests = settings.requests
        how = "it hedges by retrying after a per-try timeout"
        if not requests.hedge_after:
            yield "requests.hedge_after", f"{how}, which cannot be 0; raise it"
        for key, value in (
            ("requests.retries", requests.retries),
            ("requests.attempt_timeout", requests.attempt_timeout),
            ("health.eject_after", settings.health.eject_after),
        ):
            if value:
                yield key, f"{how}, which would count toward this too; remove it or hedge_after"

    def configuration(self, settings: ProxySettings, addresses: ProxyAddresses) -> str:
        route = {"match": {"prefix": "/"}, "route": self._route(settings)}
        manager = _typed(
            "filters.network.http_connection_manager.v3.HttpConnectionManager",
            stat_prefix="tasks",
            stream_idle_timeout="0s",
            generate_request_id=False,
            route_config={"virtual_hosts": [{"name": "all", "domains": ["*"], "routes": [route]}]},
            http_filters=[_typed("filters.http.router.v3.Router")],
        )
        listener = {"address": _address(addresses.port), "filter_chains": [{"filters": [manager]}]}
        bootstrap = {
            "node": {"id": "lbemu", "cluster": "lbemu"},
            "static_resources": {
                "listeners": [listener],
                "clusters": [self._cluster(settings, addresses)],
            },
        }
        if settings.health.eject_after:
            bootstrap["cluster_manager"] = {"outlier_detection": {"event_log_path": _EJECTION_LOG}}
        return json.dumps(bootstrap, indent=2) + "\n"

    def endpoints(
        self, settings: ProxySettings, addresses: ProxyAddresses, up: Sequence[int]
    ) -> str:
        kind = {"@type": f"{_TYPES}.config.endpoint.v3.ClusterLoadAssignment"}
        resource = kind | self._assignment(settings, addresses, up)
        return json.dumps({"resources": [resource]}, indent=2) + "\n"

    def ejection_times(self, folder: Path) -> list[float]:
        log = folder / _EJECTION_LOG
        whole_lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return [
            datetime.fromisoformat(event["timestamp"]).timestamp()
            for event in map(json.loads, whole_lines)
            if event.get("action", "EJECT") == "EJECT" and event.get("enforced")
        ]

    def _route(self, settings: ProxySettings) -> _Table:
        requests = settings.requests
        timeout = _duration(requests.timeout) if requests.timeout else "0s"
        route: _Table = {"cluster": _CLUSTER, "timeout": timeout}
        if self.needs_keys():
            route["hash_policy"] = [{"header": {"header_name": KEY_HEADER}}]
        if requests.is_hedging:
            route["hedge_policy"] = {"hedge_on_per_try_timeout": True}
        if requests.most_attempts > 1 or requests.attempt_timeout:
            route["retry_policy"] = self._retry_policy(settings)
        return route

    def _retry_policy(self, settings: ProxySettings) -> _Table:
        requests = settings.requests
        retried = requests.retry_on if requests.retries else ()
        statuses = {"blocked": self.refusal_status, "failed": FAILURE_STATUS}
        policy: _Table = {
            "num_retries": requests.most_attempts - 1,
            # Envoy resets the stream of an attempt that times out.
            "retry_on": "retriable-status-codes" + (",reset" if "timed_out" in retried else ""),
            "retriable_status_codes": [statuses[one] for one in retried if one in statuses],
            # It draws whole milliseconds below the base, so a base of 1 ms is no back-off.
            "retry_back_off": {"base_interval": _duration(requests.backoff if retried else 0.0)},
        }
        if per_try := (requests.hedge_after if requests.is_hedging else requests.attempt_timeout):
            policy["per_try_timeout"] = _duration(per_try)
        if requests.is_hedging or requests.retry_elsewhere:
            previous = _typed("retry.host.previous_hosts.v3.PreviousHostsPredicate")
            policy |= {"retry_host_predicate": [previous], "host_selection_retry_max_attempts": 20}
        return policy

    def _cluster(self, settings: ProxySettings, addresses: ProxyAddresses) -> _Table:
        cluster: _Table = {
            "name": _CLUSTER,
            "lb_policy": self.lb_policy,
            "common_lb_config": {"update_merge_window": "0s"},
            "circuit_breakers": {"thresholds": [_circuit_breakers(settings)]},
        }
        if settings.servers_leave:
            source = {"path_config_source": {"path": f"./{ENDPOINTS_FILE}"}}
            cluster |= {"type": "EDS", "eds_cluster_config": {"eds_config": source}}
        else:
            everyone = range(len(settings.weights))
            cluster["load_assignment"] = self._assignment(settings, addresses, everyone)
        if self.needs_keys():
            size = sum(self._weights(settings))
            cluster["ring_hash_lb_config"] = {"minimum_ring_size": size, "maximum_ring_size": size}
        if settings.health.slow_start:
            window = {"slow_start_window": _duration(settings.health.slow_start)}
            cluster[_TAKES_SLOW_START[self.lb_policy]] = {"slow_start_config": window}
        if settings.health.eject_after:
            cluster["outlier_detection"] = _outlier_detection(settings)
        return cluster

    def _weights(self, settings: ProxySettings) -> list[int]:
        if self.needs_keys():  # Then the ring is the one that `ring-hash` builds.
            return points_for(settings.weights, RingHash.points)
        return settings.whole_weights(1 if settings.has_equal_weights else _HIGHEST_WEIGHT)

    def _assignment(
        self, settings: ProxySettings, addresses: ProxyAddresses, up: Sequence[int]
    ) -> _Table:
        weights = self._weights(settings)
        endpoints = [
            {
                "endpoint": {"address": _address(addresses.server_ports[server])},
                "load_balancing_weight": weights[server],
                "metadata": {"filter_metadata": {"envoy.lb": {"hash_key": str(server)}}},
            }
            for server in up
        ]
        return {"cluster_name": _CLUSTER, "endpoints": [{"lb_endpoints": endpoints}]}


def _circuit_breakers(settings: ProxySettings) -> _Table:
    """Envoy's own defaults are 1,024 connections and 3 retries. A scenario's are no limit."""
    requests = settings.requests
    limits = ("max_connections", "max_pending_requests", "max_requests", "max_retries")
    thresholds: _Table = dict.fromkeys(limits, _NO_LIMIT)
    if requests.retries and requests.max_active_retries is not None:
        thresholds["max_retries"] = min(requests.max_active_retries, _NO_LIMIT)
    if requests.retries and requests.retry_budget is not None:
        thresholds["retry_budget"] = {
            "budget_percent": {"value": 100 * requests.retry_budget},
            "min_retry_concurrency": RETRIES_ALWAYS_IN_BUDGET,
        }
    return thresholds


def _outlier_detection(settings: ProxySettings) -> _Table:
    health = settings.health
    longest = max(MAX_EJECTION_SECONDS / settings.speedup, health.eject_for)
    return {
        "consecutive_5xx": min(health.eject_after or 0, _NO_LIMIT),
        "interval": _duration(health.check_interval),
        "base_ejection_time": _duration(health.eject_for),
        "max_ejection_time": _duration(longest),
        "max_ejection_percent": round(100 * health.max_ejected),
        "always_eject_one_host": health.max_ejected > 0,
        "enforcing_success_rate": 0,
    }


def _typed(kind: str, **keys: object) -> _Table:
    return {"name": kind, "typed_config": {"@type": f"{_TYPES}.extensions.{kind}", **keys}}


def _address(port: int) -> _Table:
    return {"socket_address": {"address": "127.0.0.1", "port_value": port}}


def _duration(seconds: float) -> str:
    return f"{milliseconds(seconds) / 1000:.3f}s"


POLICIES = {"envoy": Envoy}
