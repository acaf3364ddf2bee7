from pathlib import Path
from typing import Any, Literal

from lbemu.policies.real_proxy import Proxy, least_request

# `random` draws a point on a hash ring, where a server has 16 points for each unit of weight. At
# weight 1 the servers' shares of the ring are far from equal.
_TEMPLATE = """\
global
    nbthread 1
    maxconn {connections}
defaults
    mode http
    retries 0
    timeout connect 5s
    timeout client 1d
    timeout server 1d
listen servers
    bind 127.0.0.1:{port}
    balance {balance}
    http-reuse always
    default-server weight 256
{servers}
"""


class Haproxy(Proxy):
    """A real HAProxy, with this algorithm in its backend."""

    balance: Literal["random(2)", "leastconn", "roundrobin"] = "random(2)"

    def model(self, servers: int) -> dict[str, Any]:
        if self.balance == "roundrobin":
            return {"name": "round-robin"}
        if self.balance == "leastconn":
            return least_request(servers, replacement=False)
        return least_request(2, replacement=True)

    def configuration(self, port: int, server_ports: list[int], sockets: int) -> str:
        servers = "\n".join(
            f"    server s{n} 127.0.0.1:{one}" for n, one in enumerate(server_ports)
        )
        connections = max(1, (sockets - len(server_ports)) // 2)
        return _TEMPLATE.format(
            port=port, connections=connections, servers=servers, balance=self.balance
        )

    def arguments(self, file: Path) -> list[str]:
        return ["-db", "-f", str(file)]


POLICIES = {"haproxy": Haproxy}
