from pathlib import Path
from typing import Any, Literal

from lbemu.policies.real_proxy import Proxy, least_request

_TEMPLATE = """\
daemon off;
master_process off;
pid nginx.pid;
events {{ worker_connections {connections}; }}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
    uwsgi_temp_path .; scgi_temp_path .;
    keepalive_requests 1000000000;
    upstream servers {{
        {method};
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
            proxy_read_timeout 1d;
            proxy_next_upstream off;
        }}
    }}
}}
"""


class Nginx(Proxy):
    """A real nginx, with this balancing method in its upstream block."""

    method: Literal["random two least_conn", "least_conn", "random"] = "random two least_conn"

    def model(self, servers: int) -> dict[str, Any]:
        if self.method == "random":
            return {"name": "random"}
        return least_request(servers if self.method == "least_conn" else 2, replacement=False)

    def configuration(self, port: int, server_ports: list[int], sockets: int) -> str:
        servers = "\n".join(f"        server 127.0.0.1:{one} max_fails=0;" for one in server_ports)
        return _TEMPLATE.format(port=port, connections=sockets, servers=servers, method=self.method)

    def arguments(self, file: Path) -> list[str]:
        return ["-p", str(file.parent), "-e", "stderr", "-c", str(file)]


POLICIES = {"nginx": Nginx}
