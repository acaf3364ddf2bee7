"""The options of a live run: which services to use, and where to listen."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class LiveOptions:
    workers: Sequence[str] = ()
    """Addresses of services that are already up. Without any, some are started here."""
    dispatchers: Sequence[str] = ()
    token: str | None = None
    processes: int | None = None
    """How many of each service to start."""
    wait: float = 30.0
    host: str = "127.0.0.1"
    """Where the metrics, and the dispatcher of `serve`, listen."""
    port: int = 0
    metrics_port: int | None = None
