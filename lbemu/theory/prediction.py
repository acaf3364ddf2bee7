"""The results and errors that the models return."""

from typing import Literal

from msgspec import Struct

Accuracy = Literal["exact", "limit", "approximation"]

NEEDS_POISSON = "theory needs Poisson arrivals, and this is a trace"


class Estimate(Struct, frozen=True, omit_defaults=True):
    """A value. A measured one has a 95% confidence interval, from `low` to `high`."""

    value: float
    low: float | None = None
    high: float | None = None


class RetryState(Struct, frozen=True):
    """A fixed point of the retries. An unstable one is the tipping point between two others."""

    attempts_per_task: float
    error_rate: float
    stable: bool


class Prediction(Struct, frozen=True, kw_only=True):
    method: str
    accuracy: Accuracy
    metrics: dict[str, Estimate]
    classes: dict[str, dict[str, Estimate]] = {}
    occupancy: list[list[float]] = []
    """For each kind of server, the share of time at each of `OccupancyBins`."""
    caveats: list[str] = []
    """The assumptions of the model that this scenario breaks. See `Caveat`."""
    notes: list[str] = []
    phase: str | None = None
    """The phase of insensitive routing: `sub-critical`, `critical` or `super-critical`."""
    bounds: dict[str, float] = {}
    """`blocking_lower` holds for any policy; `blocking_upper` for power-of-d in the limit."""
    steady_states: list[RetryState] = []
    """With retries, every fixed point, least loaded first. `metrics` are those of the first."""
    alternatives: dict[str, "Prediction"] = {}
    """Other models by name. `limit` is the infinite cluster with free messages, where the main
    figure is something else; `refined` is corrected for this cluster's size; `collapsed` is the
    state of a retry storm, where there is a healthy state too."""

    @property
    def for_this_size(self) -> "Prediction":
        return self.alternatives.get("refined", self)


class Transient(Struct, frozen=True, kw_only=True):
    """The state of the mean field at each of a series of times."""

    method: str
    time: list[float]
    occupancy: list[float]
    """Size units held by the average server."""
    blocking: list[float]


class NoModel(Exception):
    """No model covers the scenario. `fix` says what the user can change, if anything."""

    def __init__(self, reason: str, fix: str | None = None) -> None:
        super().__init__(f"{reason}; {fix}" if fix else reason)
        self.reason, self.fix = reason, fix


class NotConverged(NoModel):
    """A model covers the scenario, but its numerical solver failed."""
