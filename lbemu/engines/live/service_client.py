"""The driver's client for one worker or dispatcher, and the discovery of services."""

import asyncio
import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import TypeVar

import aiohttp
import msgspec
from yarl import URL

from lbemu.errors import InputError, RunError
from lbemu.net.protocol import PROTOCOL, Identity, Role, TimingStats, encode
from lbemu.net.sockets import CONNECTION_ERRORS

T = TypeVar("T")

DEFAULT_PORTS: dict[Role, int] = {"worker": 8701, "dispatcher": 8700}
_CLOCK_READINGS = 5
_RETRY_SECONDS = 0.5


class Cancelled(Exception):
    """The user gave up waiting for the services."""


class Unreachable(RunError):
    pass


class RunUnknown(Unreachable):
    """The service answers, but has forgotten the run: it was restarted."""


class ServiceClient:
    def __init__(self, role: Role, url: str, session: aiohttp.ClientSession) -> None:
        self.role, self.url, self._session = role, url, session
        self.instance = ""
        self.clock_ahead = 0.0
        self.now = 0.0
        self.is_lost = False
        self.out_of_sockets = False
        self.timing = TimingStats()

    def __str__(self) -> str:
        return f"the {self.role} at {self.url}"

    async def identify(self) -> None:
        """Check its role and protocol, and measure its clock's offset from the fastest of a few
        requests."""
        readings = []
        for _ in range(_CLOCK_READINGS):
            asked = monotonic()
            identity = await self.call("GET", "identity", None, Identity, timeout=3)
            took = monotonic() - asked
            readings.append((took, identity.clock - asked - took / 2))
        if identity.role != self.role:
            raise InputError(f"{self.url} is a {identity.role}; give it to --{identity.role}s")
        if identity.protocol != PROTOCOL:
            raise InputError(f"{self} is of another release of lbemu; install the same one")
        self.instance, self.clock_ahead = identity.instance, min(readings)[1]

    async def call(
        self, method: str, path: str, order: object, answer: type[T], timeout: float
    ) -> T:
        try:
            async with self._session.request(
                method,
                URL(self.url) / "v1" / path,
                data=None if order is None else encode(order),
                timeout=aiohttp.ClientTimeout(total=timeout),
                allow_redirects=False,
            ) as response:
                body = await response.read()
        except CONNECTION_ERRORS as error:
            raise Unreachable(f"{self} does not answer ({str(error) or 'timed out'})") from None
        if response.status == 200:
            with suppress(msgspec.DecodeError):
                return msgspec.msgpack.decode(body, type=answer)
        if response.status == 401:
            raise InputError(
                f"{self} refuses the token; set LBEMU_TOKEN or --token-file to its own"
            )
        if path == "identity" or response.status == 200:
            raise InputError(f"{self.url} does not answer as an lbemu {self.role}; check the port")
        reason = f"{self}: {body[:2000].decode(errors='replace')}"
        raise {404: RunUnknown, 503: Unreachable}.get(response.status, RunError)(reason)


def parse_address(text: str, role: Role) -> URL:
    with suppress(ValueError):
        url = URL(text if "://" in text else f"http://{text}")
        if url.scheme == "http" and url.host and url.path == "/" and not url.user:
            return url.with_port(url.explicit_port or DEFAULT_PORTS[role])
    raise InputError(f"--{role}s {text}: write an address like http://host:{DEFAULT_PORTS[role]}")


async def resolve(addresses: Sequence[str], role: Role) -> list[str]:
    """One URL for every address that the names stand for; IPv6 only where there is no IPv4."""
    urls: list[str] = []
    for url in (parse_address(address, role) for address in addresses):
        try:
            loop = asyncio.get_running_loop()
            found = await loop.getaddrinfo(url.host, url.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            raise Unreachable(f"the name {url.host} cannot be resolved ({error})") from None
        found = [entry for entry in found if entry[0] == socket.AF_INET] or found
        urls += sorted(str(url.with_host(str(entry[4][0])).origin()) for entry in found)
    return list(dict.fromkeys(urls))


async def discover(
    addresses: Sequence[str],
    role: Role,
    session: aiohttp.ClientSession,
    timeout: float,
    interrupted: threading.Event,
) -> list[ServiceClient]:
    """Services may start after the driver, so wait until all that the names stand for answer."""
    deadline = monotonic() + timeout
    while True:
        try:
            urls = await resolve(addresses, role)
            remotes = [ServiceClient(role, url, session) for url in urls]
            for remote in remotes:
                await remote.identify()
            if await resolve(addresses, role) == urls or monotonic() > deadline:
                return list({remote.instance: remote for remote in remotes}.values())
        except Unreachable as error:
            if interrupted.is_set():
                raise Cancelled from None
            if monotonic() > deadline:
                raise RunError(f"{error}; gave up after {timeout:g} s (--wait)") from None
            await asyncio.sleep(_RETRY_SECONDS)
