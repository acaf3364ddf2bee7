"""A scenario, with every default filled in and every time in seconds."""

import html
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

from lbemu.core.outcomes import OUTCOMES
from lbemu.errors import printable
from lbemu.scenario import limits
from lbemu.scenario.distributions import Constant, Distribution, has_infinite_moment
from lbemu.scenario.trace_settings import Trace
from lbemu.scenario.units import Positive, PositiveTime, Time
from lbemu.workers.disciplines import DISCIPLINES, Discipline

DisciplineName = Annotated[str, Meta(extra={"choices": tuple(DISCIPLINES)})]
Name = Annotated[str, Meta(max_length=200)]
Size = Annotated[int, Meta(ge=1, le=limits.CAPACITY)]


class _Table(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class ServerKind(_Table, frozen=True, kw_only=True):
    name: Name = ""
    count: Annotated[int, Meta(ge=1, le=limits.SERVERS)]
    discipline: DisciplineName = ""
    """If it is not given, validation chooses one."""
    capacity: Size | None = None
    concurrency: Annotated[int, Meta(ge=1, le=limits.CONCURRENCY)] | None = None
    queue: Annotated[int, Meta(ge=0, le=limits.CAPACITY - limits.CONCURRENCY)] | None = None
    """Validation replaces it with the `capacity` that it stands for."""
    speed: Positive = 1.0
    weight: Annotated[float, Meta(ge=1e-3, le=1e6)] = 1.0
    latency: Time = 0.0

    @property
    def traits(self) -> Discipline:
        return DISCIPLINES[self.discipline]

    @property
    def parallelism(self) -> int:
        """How many tasks of size 1 it can serve at full speed at the same time."""
        return (self.concurrency if self.traits.has_processors else self.capacity) or 1

    @property
    def power(self) -> float:
        """The work that one such server can do in a second."""
        return self.speed * self.parallelism


class JobClass(_Table, frozen=True, kw_only=True):
    name: Name = ""
    share: Positive = 1.0
    size: Size = 1
    service: Distribution | None = None


class Keys(_Table, frozen=True, kw_only=True):
    count: Annotated[int, Meta(ge=1, le=limits.KEYS)]
    zipf: Annotated[float, Meta(ge=0, le=10)] = 0.0


CurvePoint = tuple[Time, Annotated[float, Meta(ge=0, le=1e12)]]


class Workload(_Table, frozen=True, kw_only=True):
    load: Positive | None = None
    rate: Positive | None = None
    batch: Annotated[Distribution, Meta(extra={"count": True})] = Constant(1.0)
    service: Distribution | None = None
    classes: Annotated[tuple[JobClass, ...], Meta(max_length=limits.CLASSES)] = ()
    trace: Trace | None = None
    arrival_cv: Annotated[float, Meta(ge=0, le=100)] | None = None
    curve: Annotated[tuple[CurvePoint, ...], Meta(max_length=limits.CURVE_POINTS)] = ()
    keys: Keys | None = None
    clients: Annotated[int, Meta(ge=1, le=limits.CLIENTS)] | None = None
    think: Distribution | None = None

    @property
    def has_keys(self) -> bool:
        return bool(self.keys or (self.trace and self.trace.key))


class Dispatchers(_Table, frozen=True, kw_only=True):
    count: Annotated[int, Meta(ge=1, le=limits.DISPATCHERS)] = 1
    max_in_flight: Size | None = None
    queue: Annotated[int, Meta(ge=0, le=limits.DISPATCHER_QUEUE)] = 0


class Requests(_Table, frozen=True, kw_only=True):
    timeout: PositiveTime | None = None
    attempt_timeout: PositiveTime | None = None
    retries: Annotated[int, Meta(ge=0, le=limits.RETRIES)] = 0
    retry_on: tuple[Annotated[str, Meta(extra={"choices": OUTCOMES[1:]})], ...] = OUTCOMES[1:]
    retry_elsewhere: bool = False
    backoff: Time = 0.0
    retry_budget: Annotated[float, Meta(ge=0, le=1)] | None = None
    max_active_retries: Annotated[int, Meta(ge=0, le=limits.CAPACITY)] | None = None
    hedge_after: Time | None = None
    hedges: Annotated[int, Meta(ge=0, le=limits.HEDGES)] = 1
    cancel: bool = False
    redraw: bool = False

    @property
    def is_hedging(self) -> bool:
        return self.hedge_after is not None and self.hedges > 0

    @property
    def has_later_attempts(self) -> bool:
        return self.retries > 0 or self.is_hedging

    @property
    def has_timeouts(self) -> bool:
        return self.timeout is not None or self.attempt_timeout is not None


class Health(_Table, frozen=True, kw_only=True):
    eject_after: Annotated[int, Meta(ge=1, le=limits.CAPACITY)] | None = None
    eject_for: PositiveTime = 30.0
    max_ejected: Annotated[float, Meta(ge=0, le=1)] = 0.1
    interval: PositiveTime | None = None
    slow_start: Time = 0.0


class Network(_Table, frozen=True, kw_only=True):
    latency: Distribution = Constant(0.0)
    probe_cost: Time = 0.0
    loss: Annotated[float, Meta(ge=0, le=1)] = 0.0
    probe_timeout: PositiveTime = 1.0
    transport: Literal["http", "stream"] = "http"

    @property
    def is_free(self) -> bool:
        return not (self.latency.mean or self.probe_cost or self.loss)


class Run(_Table, frozen=True, kw_only=True):
    duration: PositiveTime | None = None
    warmup: Time | None = None
    speedup: Positive = 1.0
    replications: Annotated[int, Meta(ge=1, le=limits.REPLICATIONS)] | None = None
    """Validation makes it 1, unless the scenario changes over time. Then the engine chooses."""
    default_duration: PositiveTime | None = None
    """Filled in if no duration was given. While the two are equal, `simulate` picks the length."""


class Event(_Table, frozen=True, kw_only=True):
    """A change at a set time, counted from the start of the run, warm-up included."""

    at: Time
    action: Literal["crash", "recover", "drain", "rollout", "speed", "errors", "pause", "rate"]
    servers: Annotated[int, Meta(ge=1)] | tuple[Annotated[int, Meta(ge=0)], ...] | None = None
    kind: Name | None = None
    factor: Positive | None = None
    noticed_after: Time = 0.0
    lasts: PositiveTime | None = None
    every: PositiveTime | None = None
    share: Annotated[float, Meta(ge=0, le=1)] | None = None
    batch: Annotated[int, Meta(ge=1)] | None = None
    down_for: PositiveTime | None = None
    cold_for: PositiveTime | None = None
    cold_speed: Positive | None = None

    @property
    def servers_needed(self) -> int:
        """How many servers the cluster, or the kind that it names, must have."""
        return max(self.servers) + 1 if isinstance(self.servers, tuple) else self.servers or 1


class ClassLoad(Struct, frozen=True):
    """One class of a synthetic workload, with its share turned into a rate of tasks."""

    name: str
    rate: float
    size: int
    service: Distribution


class Scenario(_Table, frozen=True, kw_only=True, dict=True):
    name: Name = ""
    description: Annotated[str, Meta(max_length=2000)] = ""
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 1
    servers: Annotated[tuple[ServerKind, ...], Meta(min_length=1, max_length=limits.SERVER_KINDS)]
    workload: Workload
    policy: dict[str, Any] = field(default_factory=lambda: {"name": "power-of-d"})
    dispatchers: Dispatchers = Dispatchers()
    requests: Requests = Requests()
    health: Health = Health()
    network: Network = Network()
    run: Run = Run()
    events: Annotated[tuple[Event, ...], Meta(max_length=limits.EVENTS)] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_mapping` turns back into this scenario."""
        plain: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return plain

    def __repr__(self) -> str:
        workload = self.workload
        traffic = (
            "a trace"
            if workload.trace
            else f"{workload.clients:,} clients"
            if workload.clients
            else f"load {self.load:.4g}"
        )
        cluster = f"{self.server_count:,} server{'s' * (self.server_count > 1)}"
        return printable(f"<Scenario {self.name}: {self.policy_name} on {cluster}, {traffic}>")

    def __str__(self) -> str:
        """The scenario as TOML, without its defaults."""
        from lbemu.reporting.scenario_text import scenario_text

        return scenario_text(self.to_dict(), keep_folders=True)

    @property
    def has_infinite_variance(self) -> bool:
        """Of service times, or of waits in a queue, which depend on their third moment."""
        if self.workload.trace:
            return False
        order = 3 if any(kind.traits.has_queue for kind in self.servers) else 2
        return any(has_infinite_moment(demand.service, order) for demand in self.demands)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(printable(str(self)))}</pre>"

    @property
    def policy_name(self) -> str:
        """The registered name, or the class name of a plug-in file."""
        return str(self.policy["name"]).rpartition(":")[2]

    @property
    def policy_parameters(self) -> dict[str, Any]:
        return {key: value for key, value in self.policy.items() if key != "name"}

    @property
    def server_count(self) -> int:
        return sum(kind.count for kind in self.servers)

    @property
    def mean_speed(self) -> float:
        """Over the places in which a task can be served."""
        places = sum(kind.count * kind.parallelism for kind in self.servers)
        return sum(kind.count * kind.power for kind in self.servers) / places

    @property
    def changes_over_time(self) -> bool:
        return bool(self.events or self.workload.curve)

    @property
    def horizon(self) -> float:
        """A time past the last arrival of any run of a synthetic workload."""
        duration = self.run.duration or 0.0
        return (duration if self.run.warmup is None else self.run.warmup) + 1.5 * duration

    @property
    def has_free_messages(self) -> bool:
        return self.network.is_free and not any(kind.latency for kind in self.servers)

    def servers_of(self, event: Event) -> Sequence[int]:
        """Servers are numbered through the kinds in order."""
        among, first = range(self.server_count), 0
        for kind in self.servers:
            if kind.name == event.kind:
                among = range(first, first + kind.count)
            first += kind.count
        if isinstance(event.servers, tuple):
            return [among[number] for number in event.servers]
        return among[: event.servers]

    def rate_at_full_load(self, mean_service: float, mean_size_times_service: float) -> float:
        """The tasks a second that make the load 1. Sizes count as work on `slots` alone."""
        return sum(
            kind.count
            * kind.power
            / (mean_service if kind.traits.has_processors else mean_size_times_service)
            for kind in self.servers
        )

    # What follows describes a synthetic workload, and does not apply to a trace.

    @property
    def demands(self) -> tuple[ClassLoad, ...]:
        rate = self.rate
        return tuple(msgspec.structs.replace(one, rate=one.rate * rate) for one in self._mix())

    @property
    def mean_service(self) -> float:
        return sum(one.rate * one.service.mean for one in self._mix())

    @property
    def rate(self) -> float:
        """Tasks a second, over the whole cluster. For a closed loop, it is only an estimate."""
        if self.workload.clients:
            return min(self.rate_without_waiting, self._full_rate())
        return self.workload.rate or (self.workload.load or 0.0) * self._full_rate()

    @property
    def rate_without_waiting(self) -> float:
        """The tasks a second that a closed loop's clients would offer if no task ever waited."""
        workload = self.workload
        cycle = self.mean_service / self.mean_speed + (workload.think.mean if workload.think else 0)
        return (
            (workload.clients or 0) * workload.batch.mean / (cycle + 2 * self.network.latency.mean)
        )

    @property
    def load(self) -> float:
        return self.workload.load or self.rate / self._full_rate()

    def _full_rate(self) -> float:
        work = sum(one.rate * one.size * one.service.mean for one in self._mix())
        return self.rate_at_full_load(self.mean_service, work)

    def _mix(self) -> list[ClassLoad]:
        """Each class's demand at a total rate of one task a second."""
        classes = self.workload.classes or (JobClass(name="default"),)
        total = sum(one.share for one in classes)
        mix = []
        for one in classes:
            service = one.service or self.workload.service
            assert service is not None, "a trace has no demands"
            mix.append(ClassLoad(one.name, one.share / total, one.size, service))
        return mix
