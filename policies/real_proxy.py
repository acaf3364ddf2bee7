"""The base of policies that are real programs. A live run sends every task through the proxy."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Final

from lbemu.core.request_rules import HealthRules, RequestRules
from lbemu.policies import Job, Report
from lbemu.policies.built_in_base import BuiltInPolicy

CONFIGURATION_FILE: Final = "proxy.conf"
ENDPOINTS_FILE: Final = "proxy-endpoints.json"
KEY_HEADER: Final = "x-lbemu-key"
FAILURE_STATUS: Final = 500
QUEUE_FULL_STATUS: Final = 429
MAX_WEIGHT_ERROR: Final = 0.02

Conflict = tuple[str, str]
"""A scenario's key, and why the proxy cannot honour it, with the fix."""


@dataclass(frozen=True, kw_only=True)
class ProxySettings:
    """What a proxy is asked to do. Times are real time, so `run.speedup` has been applied.

    It holds only numbers and fixed words, so no text from a scenario can add a directive.
    """

    weights: Sequence[float]
    requests: RequestRules = field(default_factory=RequestRules)
    health: HealthRules = field(default_factory=HealthRules)
    max_in_flight: int | None = None
    queue: int = 0
    servers_leave: bool = False
    speedup: float = 1.0

    @property
    def has_equal_weights(self) -> bool:
        return len(set(self.weights)) == 1

    def whole_weights(self, highest: int) -> list[int]:
        """Scaled up toward `highest`, so that the lowest needs no rounding if possible."""
        least, most = min(self.weights), max(self.weights)
        unit = (
            least / int(highest * (least / most) + 1e-9)
            if most <= highest * least
            else most / highest
        )
        return [max(1, round(weight / unit)) for weight in self.weights]

    def weights_that_round_badly(self, highest: int) -> Iterator[Conflict]:
        pairs = zip(self.whole_weights(highest), self.weights, strict=True)
        scales = [whole / weight for whole, weight in pairs]
        if max(scales) > (1 + MAX_WEIGHT_ERROR) * min(scales):
            yield "servers.weight", f"they must be whole numbers up to {highest}; bring them closer"


@dataclass(frozen=True, kw_only=True)
class ProxyAddresses:
    port: int
    server_ports: Sequence[int]
    sockets: int
    """How many connections the proxy's process may have open."""


class Proxy(BuiltInPolicy):
    honours: ClassVar[frozenset[str]]
    """The scenario keys that it can follow. A live run refuses any other that concerns routing."""
    refusal_status: ClassVar[int] = 503
    """How a full server answers."""
    version_flag: ClassVar[str] = "-v"
    how_to_install: ClassVar[str] = "install it"

    @abstractmethod
    def model(self, servers: int) -> dict[str, Any]:
        """The changes to a scenario that stand for the proxy in theory and in virtual time."""

    @abstractmethod
    def configuration(self, settings: ProxySettings, addresses: ProxyAddresses) -> str: ...

    @abstractmethod
    def arguments(self, folder: Path) -> list[str]:
        """The arguments that run the program in the foreground, with its files in this folder."""

    def bundled_program(self) -> Path | None:
        """The program, if a Python package has installed it."""
        return None

    @abstractmethod
    def conflicts(self, settings: ProxySettings) -> Iterator[Conflict]:
        """Settings that it honours, but not with these values or in this combination."""

    def differences(self, version: tuple[int, ...]) -> Iterator[str]:
        """What this release of the program does that its model does not."""
        return iter(())

    def endpoints(
        self, settings: ProxySettings, addresses: ProxyAddresses, up: Sequence[int]
    ) -> str:
        """The file that tells the running proxy which servers are up, if it honours that."""
        raise NotImplementedError

    def ejection_times(self, folder: Path) -> list[float]:
        """When it ejected a server, in seconds since 1970, from the files that it wrote."""
        return []

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        raise NotImplementedError("the real program places the tasks")


def least_connections(d: int, replacement: bool) -> dict[str, Any]:
    return {"name": "least-request", "d": d, "replacement": replacement, "weighting": "ratio"}


def milliseconds(seconds: float) -> int:
    return max(1, round(1000 * seconds))
