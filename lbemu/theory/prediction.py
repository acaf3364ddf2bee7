"""What a model answers."""

from typing import Literal

from msgspec import Struct


class Estimate(Struct, frozen=True, omit_defaults=True):
    """A figure. One that was measured has a 95% interval, from `low` to `high`."""

    value: float
    low: float | None = None
    high: float | None = None


class Prediction(Struct, frozen=True, kw_only=True):
    method: str
    accuracy: Literal["exact", "limit", "approximation"]
    metrics: dict[str, Estimate]
    classes: dict[str, dict[str, Estimate]] = {}
    occupancy: list[list[float]] = []
    """For each kind of server, the share of time at each of `OccupancyBins`."""
    caveats: list[str] = []
    """Assumptions of the model that this scenario breaks."""
    notes: list[str] = []
    phase: str | None = None
    """Of insensitive routing: `sub-critical`, `critical` or `super-critical`."""
    bounds: dict[str, float] = {}
    """`blocking_lower` holds for any policy; `blocking_upper` for power-of-d in the limit."""
    alternatives: dict[str, "Prediction"] = {}
    """Other models by name. `limit` is the infinite cluster with free messages, where the main
    figure is something else; `refined` is corrected for this cluster's size."""

    @property
    def for_this_size(self) -> "Prediction":
        return self.alternatives.get("refined", self)


class Transient(Struct, frozen=True, kw_only=True):
    """The mean field's path through time."""

    method: str
    time: list[float]
    occupancy: list[float]
    """Size units held by the average server."""
    blocking: list[float]


class NoModel(Exception):
    """No model covers the scenario; the message says why."""
