from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from lbemu.policies.real_proxy import (
    CONFIGURATION_FILE,
    FAILURE_STATUS,
    QUEUE_FULL_STATUS,
    Conflict,
    Proxy,
    ProxyAddresses,
    ProxySettings,
    least_connections,
    milliseconds,
)

# `random` draws a point on a hash ring, where a server has 16 points for each unit of weight. At
# weight 1 the servers' shares of the ring are far from equal.
_HIGHEST_WEIGHT = 256
_TEMPLATE = """\
global
    nbthread 1
    maxconn {connections}
defaults
    mode http
    timeout connect 5s
    timeout client 1d
    timeout queue 1d
    timeout server {timeout}
listen servers
    bind 127.0.0.1:{port}
    balance {balance}
    http-reuse always
    retries {retries}
{more}
"""


class Haproxy(Proxy):
    """A real HAProxy, with this algorithm in its backend."""

    honours = frozenset(
        {
            "requests.attempt_timeout",
            "requests.retries",
            "requests.retry_on",
            "requests.retry_elsewhere",
            "dispatchers.max_in_flight",
            "dispatchers.queue",
        }
    )

    balance: Literal["random(2)", "leastconn", "roundrobin"] = "random(2)"

    def model(self, servers: int) -> dict[str, Any]:
        policy = {
            "random(2)": least_connections(2, replacement=True),
            "leastconn": least_connections(servers, replacement=False),
            "roundrobin": {"name": "round-robin"},
        }[self.balance]
        return {"policy": policy, "requests.retry_elsewhere": True}

    def conflicts(self, settings: ProxySettings) -> Iterator[Conflict]:
        yield from settings.weights_that_round_badly(_HIGHEST_WEIGHT)
        if not settings.max_in_flight:
            return
        if self.balance == "random(2)":
            yield (
                "dispatchers.max_in_flight",
                "random(2) queues a task when its draw is full, even if other servers are not; "
                'set policy.balance = "leastconn" or "roundrobin"',
            )
        if settings.requests.retries and "blocked" in settings.requests.retry_on:
            yield (
                "requests.retry_on",
                'it does not retry a task that its own full queue turned away; leave out "blocked"',
            )

    def differences(self, version: tuple[int, ...]) -> Iterator[str]:
        if self.balance == "random(2)" and version >= (3, 4):
            yield (
                "its random(2) breaks a tie by the servers' request rates, so at a low load it "
                "spreads tasks more evenly"
            )

    def configuration(self, settings: ProxySettings, addresses: ProxyAddresses) -> str:
        requests, ports = settings.requests, addresses.server_ports
        more = []
        if requests.retries:
            conditions = {
                "blocked": self.refusal_status,
                "failed": FAILURE_STATUS,
                "timed_out": "response-timeout",
            }
            retried = [word for outcome, word in conditions.items() if outcome in requests.retry_on]
            more += [f"retry-on {' '.join(map(str, retried))}", "option redispatch 1"]
        if settings.max_in_flight:
            is_full = f"{{ be_conn_free le 0 }} {{ queue ge {settings.queue} }}"
            more += [
                f"http-request return status {QUEUE_FULL_STATUS} if {is_full}",
                f"default-server maxconn {min(settings.max_in_flight, addresses.sockets)}",
            ]
        weighted = enumerate(zip(ports, settings.whole_weights(_HIGHEST_WEIGHT), strict=True))
        more += [f"server s{n} 127.0.0.1:{port} weight {weight}" for n, (port, weight) in weighted]
        timeout = requests.attempt_timeout
        return _TEMPLATE.format(
            port=addresses.port,
            connections=max(1, (addresses.sockets - len(ports)) // 2),
            balance=self.balance,
            timeout=f"{milliseconds(timeout)}ms" if timeout else "1d",
            retries=requests.retries,
            more="\n".join(f"    {line}" for line in more),
        )

    def arguments(self, folder: Path) -> list[str]:
        return ["-db", "-f", CONFIGURATION_FILE]


POLICIES = {"haproxy": Haproxy}
