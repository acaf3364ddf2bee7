"""Starts and stops the real proxy that a scenario names as its policy."""

import asyncio
import os
import shutil
import socket
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from lbemu.engines.live.child_processes import ChildProcesses
from lbemu.engines.live.options import LiveOptions
from lbemu.errors import InputError, RunError
from lbemu.net.sockets import sockets_available
from lbemu.policies.real_proxy import Proxy
from lbemu.scenario import Scenario
from lbemu.scenario.model import Health, Requests

MAX_SERVERS = 1000
_START_TRIES, _START_PAUSE = 200, 0.05


def check(scenario: Scenario, options: LiveOptions) -> None:
    name = scenario.policy_name
    _program(name)
    network = scenario.network
    for is_wrong, problem in (
        (
            options.workers or options.dispatchers,
            "runs on this machine; drop --workers and --dispatchers",
        ),
        (scenario.server_count > MAX_SERVERS, f"takes at most {MAX_SERVERS:,} servers"),
        (network.transport != "http", 'speaks plain HTTP; set network.transport = "http"'),
        (network.latency.mean, "talks to the servers directly; remove network.latency"),
        (
            any(kind.latency for kind in scenario.servers),
            "talks to the servers directly; remove their latency",
        ),
        (len({kind.weight for kind in scenario.servers}) > 1, "is not given weights; remove them"),
        (scenario.health != Health(), "is not given [health]; remove that table"),
        (scenario.requests != Requests(), "is not given [requests]; remove that table"),
        (scenario.dispatchers.max_in_flight, "is not given dispatchers.max_in_flight; remove it"),
        (scenario.dispatchers.queue, "is not given dispatchers.queue; remove it"),
        (scenario.dispatchers.count > 1, "is one dispatcher; remove dispatchers.count"),
        (
            any(event.action in ("crash", "drain", "rollout") for event in scenario.events),
            "is not told when servers leave; remove the crash, drain and rollout events",
        ),
    ):
        if is_wrong:
            raise InputError(f"policy.name: a real {name} {problem}")


@asynccontextmanager
async def running(name: str, proxy: Proxy, server_ports: list[int]) -> AsyncIterator[str]:
    """Yields the proxy's address."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory(prefix="lbemu-") as folder, ChildProcesses() as children:
        file = Path(folder, f"{name}.conf")
        file.write_text(proxy.configuration(port, server_ports, sockets_available()))
        children.start_program([_program(name), *proxy.arguments(file)])
        await _listening(name, port)
        yield f"http://127.0.0.1:{port}"


async def _listening(name: str, port: int) -> None:
    for _ in range(_START_TRIES):
        try:
            _, writer = await asyncio.open_connection("127.0.0.1", port)
        except OSError:
            await asyncio.sleep(_START_PAUSE)
        else:
            writer.close()
            return
    raise RunError(f"{name} did not start")


def _program(name: str) -> str:
    found = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
    if found is None:
        raise InputError(f"policy.name: {name} is not installed; install it, or use lbemu simulate")
    return found
