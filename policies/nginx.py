from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from lbemu.policies.real_proxy import (
    CONFIGURATION_FILE,
    FAILURE_STATUS,
    Conflict,
    Proxy,
    ProxyAddresses,
    ProxySettings,
    least_connections,
    milliseconds,
)

_HIGHEST_WEIGHT = 1000
_TEMPLATE = """\
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {{ worker_connections {connections}; }}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
    uwsgi_temp_path .; scgi_temp_path .;
    keepalive_requests 1000000000;
    upstream servers {{
        {method}
{servers}
        keepalive {connections};
        keepalive_requests 1000000000;
    }}
    server {{
        listen 127.0.0.1:{port} backlog=4096;
        location / {{
            proxy_pass http://servers;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_read_timeout {timeout};
            proxy_next_upstream {retried};
            proxy_next_upstream_tries {tries};
        }}
    }}
}}
"""


class Nginx(Proxy):
    """A real nginx, with this balancing method in its upstream block."""

    honours = frozenset(
        {
            "requests.attempt_timeout",
            "requests.retries",
            "requests.retry_on",
            "requests.retry_elsewhere",
        }
    )

    method: Literal["random two least_conn", "least_conn", "random", "round_robin"] = (
        "random two least_conn"
    )

    def model(self, servers: int) -> dict[str, Any]:
        policy = {
            "random two least_conn": least_connections(2, replacement=False),
            "least_conn": least_connections(servers, replacement=False),
            "random": {"name": "random"},
            "round_robin": {"name": "round-robin"},
        }[self.method]
        return {"policy": policy, "requests.retry_elsewhere": True}

    def conflicts(self, settings: ProxySettings) -> Iterator[Conflict]:
        yield from settings.weights_that_round_badly(_HIGHEST_WEIGHT)
        if settings.requests.retries >= len(settings.weights):
            yield "requests.retries", "it tries each server at most once; retry less"

    def configuration(self, settings: ProxySettings, addresses: ProxyAddresses) -> str:
        requests = settings.requests
        weights = settings.whole_weights(1 if settings.has_equal_weights else _HIGHEST_WEIGHT)
        servers = "\n".join(
            f"        server 127.0.0.1:{port} weight={weight} max_fails=0;"
            for port, weight in zip(addresses.server_ports, weights, strict=True)
        )
        conditions = {
            "blocked": f"http_{self.refusal_status}",
            "failed": f"http_{FAILURE_STATUS}",
            "timed_out": "timeout",
        }
        retried = [word for outcome, word in conditions.items() if outcome in requests.retry_on]
        timeout, is_default = requests.attempt_timeout, self.method == "round_robin"
        return _TEMPLATE.format(
            port=addresses.port,
            connections=addresses.sockets,
            servers=servers,
            method="# Round-robin is the default." if is_default else f"{self.method};",
            timeout=f"{milliseconds(timeout)}ms" if timeout else "1d",
            retried=" ".join([*retried, "non_idempotent"]) if requests.retries else "off",
            tries=requests.most_attempts,
        )

    def arguments(self, folder: Path) -> list[str]:
        return ["-p", str(folder), "-c", CONFIGURATION_FILE]


POLICIES = {"nginx": Nginx}
