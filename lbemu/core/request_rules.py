"""A scenario's `[requests]` and `[health]` tables, which dispatchers and real proxies follow."""

from typing import Final

from msgspec import Struct

from lbemu.core.outcomes import OUTCOMES

# Envoy's defaults. The number of checks is its 30 s ejection divided by its 10 s interval.
RETRIES_ALWAYS_IN_BUDGET: Final = 3
MAX_BACKOFF_IN_BASES: Final = 10
MAX_EJECTION_SECONDS: Final = 300.0
CHECKS_PER_EJECTION: Final = 3
PANIC_THRESHOLD: Final = 0.5


class RequestRules(Struct, frozen=True, kw_only=True):
    timeout: float | None = None
    attempt_timeout: float | None = None
    retries: int = 0
    retry_on: tuple[str, ...] = OUTCOMES[1:]
    retry_elsewhere: bool = False
    backoff: float = 0.0
    retry_budget: float | None = None
    max_active_retries: int | None = None
    hedge_after: float | None = None
    hedges: int = 1
    cancel: bool = False
    redraw: bool = False

    @property
    def are_in_use(self) -> bool:
        """Whether any task can time out or have a second attempt."""
        times = (self.timeout, self.attempt_timeout, self.hedge_after)
        return self.retries > 0 or any(time is not None for time in times)

    @property
    def is_hedging(self) -> bool:
        return self.hedge_after is not None and self.hedges > 0

    @property
    def most_attempts(self) -> int:
        return 1 + self.retries + (self.hedges if self.is_hedging else 0)


class HealthRules(Struct, frozen=True, kw_only=True):
    eject_after: int | None = None
    eject_for: float = 30.0
    max_ejected: float = 0.1
    interval: float | None = None
    slow_start: float = 0.0

    @property
    def check_interval(self) -> float:
        return self.interval or self.eject_for / CHECKS_PER_EJECTION
