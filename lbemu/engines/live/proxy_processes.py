"""Starts and stops the real proxies of a run, and tells them which servers are up."""

import asyncio
import os
import re
import shutil
import socket
import subprocess
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from lbemu.core.host_config import HostConfig
from lbemu.core.messages import HealthNotice
from lbemu.core.timeline import Timeline
from lbemu.engines.live.child_processes import HAS_EXITED, START_SECONDS, ChildProcesses
from lbemu.errors import InputError, RunError, printable
from lbemu.net.sockets import sockets_available
from lbemu.policies.real_proxy import (
    CONFIGURATION_FILE,
    ENDPOINTS_FILE,
    Proxy,
    ProxyAddresses,
    ProxySettings,
)
from lbemu.results.result import ProxyRun, Result
from lbemu.results.warnings import Code
from lbemu.workers.host import Host

_START_PAUSE = 0.05
_LOG_FILE = "errors.log"


class ProxyProcesses:
    """One for each of the scenario's dispatchers, each with its files in a folder of its own."""

    def __init__(
        self, name: str, proxy: Proxy, settings: ProxySettings, server_ports: list[int], count: int
    ) -> None:
        self._name, self._proxy, self.settings = name, proxy, settings
        self._program = find_program(name, proxy)
        self._addresses = [
            ProxyAddresses(port=port, server_ports=server_ports, sockets=sockets_available())
            for port in _free_ports(count)
        ]
        self._folders: list[Path] = []
        self.urls = tuple(f"http://127.0.0.1:{one.port}" for one in self._addresses)
        self._version = _version(self._program, proxy)
        self.has_lacked_servers = False
        """Whether there has been a time with no server up, when a proxy answers for itself."""
        self.ejection_times: list[float] = []
        """In seconds since 1970. It is filled in when the proxies have stopped."""

    def described_in(self, result: Result) -> Result:
        """Adds the files of the first proxy. The others differ only in their port."""
        name, version = self._name, ".".join(map(str, self._version))
        described = replace(result, proxy=ProxyRun(name, version, self._files(self._addresses[0])))
        return described.with_warnings(
            Code.PROXY_DIFFERS(proxy=name, version=version, how=how)
            for how in self._proxy.differences(self._version)
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        with tempfile.TemporaryDirectory(prefix="lbemu-") as root:
            self._folders = [Path(root, str(one.port)) for one in self._addresses]
            with ChildProcesses() as children:
                for folder, addresses in zip(self._folders, self._addresses, strict=True):
                    folder.mkdir()
                    for name, text in self._files(addresses).items():
                        (folder / name).write_text(text)
                    command = [self._program, *self._proxy.arguments(folder)]
                    children.start_program(command, folder, folder / _LOG_FILE)
                for folder, addresses in zip(self._folders, self._addresses, strict=True):
                    await self._until_listening(addresses.port, folder / _LOG_FILE)
                yield
            for folder in self._folders:
                self.ejection_times += self._proxy.ejection_times(folder)

    async def announce_changes(self, config: HostConfig, now: Callable[[], float]) -> None:
        """Replace the file of endpoints at each time when dispatchers would notice a change."""
        up = set(range(len(self.settings.weights)))
        for time, notices in groupby(_health_notices(config), key=lambda pair: pair[0]):
            await asyncio.sleep((time - now()) / self.settings.speedup)
            for _, notice in notices:
                (up.add if notice.up else up.discard)(notice.server)
            self.has_lacked_servers |= not up
            text = self._proxy.endpoints(self.settings, self._addresses[0], sorted(up))
            for folder in self._folders:  # The proxy watches for a file that is moved into place.
                (draft := folder / "draft").write_text(text)
                draft.replace(folder / ENDPOINTS_FILE)

    def _files(self, addresses: ProxyAddresses) -> dict[str, str]:
        proxy, settings = self._proxy, self.settings
        files = {CONFIGURATION_FILE: proxy.configuration(settings, addresses)}
        if settings.servers_leave:
            everyone = range(len(settings.weights))
            files[ENDPOINTS_FILE] = proxy.endpoints(settings, addresses, everyone)
        return files

    async def _until_listening(self, port: int, log: Path) -> None:
        for _ in range(int(START_SECONDS / _START_PAUSE)):
            try:
                _, writer = await asyncio.open_connection("127.0.0.1", port)
            except OSError:
                if HAS_EXITED in log.read_text(errors="replace"):
                    break
                await asyncio.sleep(_START_PAUSE)
            else:
                writer.close()
                return
        said = " ".join(log.read_text(errors="replace").split())[-500:]
        raise RunError(f"{self._name} did not start: {printable(said) or 'it printed nothing'}")


def find_program(name: str, proxy: Proxy) -> str:
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    if found := proxy.bundled_program() or shutil.which(name, path=path):
        return str(Path(found).absolute())
    raise InputError(
        f"policy.name: {name} is not installed; {proxy.how_to_install}, or use lbemu simulate"
    )


def _version(program: str, proxy: Proxy) -> tuple[int, ...]:
    """Empty if the program does not say."""
    try:
        done = subprocess.run([program, proxy.version_flag], capture_output=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return ()
    found = re.search(rb"\b\d+\.\d+(\.\d+)?", done.stdout + done.stderr)
    return tuple(map(int, found[0].split(b"."))) if found else ()


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [one.getsockname()[1] for one in held]


def _health_notices(config: HostConfig) -> list[tuple[float, HealthNotice]]:
    """What a dispatcher would be told and when, found by applying the events to idle servers."""
    timeline = Timeline()
    notices: list[tuple[float, HealthNotice]] = []
    latest: dict[int, float] = {}

    def take(notice: Any) -> None:
        if notice.since >= latest.get(notice.server, 0.0):  # One notice can overtake another.
            latest[notice.server] = notice.since
            notices.append((timeline.now, notice))

    host = Host(replace(config, dispatchers=1, window_ends=[]), timeline)
    host.connect(lambda kind: take)
    timeline.fire_some(-1, before=float("inf"))
    return notices
