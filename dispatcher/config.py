"""What a dispatcher is told before a run."""

from typing import Any

from msgspec import Struct

from lbemu.core.config import ServerSpec

MAX_SERVERS_TIMES_ROUTERS = 20_000_000
MAX_PROBES_OUT = 1_000_000


class RouterConfig(Struct, frozen=True, kw_only=True):
    kinds: list[ServerSpec]
    parameters: dict[str, Any] = {}
    seed: int = 0
    dispatchers: int = 1
    latencies: list[float] = []
    """Equally likely one-way delays; empty for none."""
    loss: float = 0.0
    probe_timeout: float = 1.0
    max_probes_out: int = MAX_PROBES_OUT
    window_ends: list[float] = []
