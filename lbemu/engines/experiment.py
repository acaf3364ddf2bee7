"""A scenario made ready to run: its jobs, its policy, and the configuration of both sides."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import msgspec
import numpy as np

from lbemu.core.host_config import HostConfig, ServerSpec
from lbemu.core.push_rules import PushRule
from lbemu.core.request_rules import HealthRules, RequestRules
from lbemu.dispatcher.config import (
    MAX_PROBES_OUT,
    ClosedLoopConfig,
    RouterConfig,
)
from lbemu.engines.relaxation_time import relaxation_time
from lbemu.errors import InputError, RunError
from lbemu.policies import Policy, PolicyError, given_classes, registry
from lbemu.policies.built_in_base import BuiltInPolicy
from lbemu.policies.plugin_errors import invalid_return, raised_by
from lbemu.policies.real_proxy import Proxy
from lbemu.results.measurement import Measurement
from lbemu.results.time_windows import Windows
from lbemu.results.window_aggregates import RecordSink, WindowAggregates
from lbemu.scenario import Scenario, limits, vary
from lbemu.scenario.event_checks import check_repeats
from lbemu.scenario.event_schedule import server_changes
from lbemu.scenario.model import Event
from lbemu.workload import source_for
from lbemu.workload.rate_profile import RateProfile
from lbemu.workload.sampling import equally_likely_values

MAX_IN_FLIGHT = 10_000_000
DEFAULT_REPLAYS, MIN_REPLAYS = 10, 5
TASKS_FOR_DEFAULT_REPLAYS = 10_000_000


class Experiment:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.source = source_for(scenario)
        self.profile = self.source.profile
        try:
            self.policy_type = registry.find(scenario.policy["name"])
        except PolicyError as error:
            raise InputError(f"{scenario.name}: policy.name: {error}") from None
        with self.reporting_policy_errors():
            self.policy: Policy = registry.configured(self.policy_type, scenario.policy_parameters)
        self.service_time = self.profile.mean_service / scenario.mean_speed
        """How long the average task is in service: the scale by which other times are judged."""
        self.kinds = [
            ServerSpec(
                one.name,
                one.count,
                one.discipline,
                one.capacity,
                one.speed,
                one.parallelism,
                one.weight,
                one.latency,
            )
            for one in scenario.servers
        ]

    @contextmanager
    def reporting_policy_errors(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            if located := raised_by(self.policy_type, error):
                raise RunError(str(located)) from None
            raise

    @cached_property
    def packed_class(self) -> given_classes.PackedClass | None:
        """What another process needs of a policy that was given as a class."""
        try:
            return given_classes.pack(self.scenario.policy["name"])
        except PolicyError as error:
            raise InputError(f"{self.scenario.name}: policy: {error}") from None

    @property
    def could_stream(self) -> bool:
        """Whether a live run could change to the transport `stream`."""
        return self.scenario.network.transport == "http" and not isinstance(self.policy, Proxy)

    def varied(self, changes: dict[str, Any]) -> "Experiment":
        return Experiment(vary(self.scenario, changes))

    def modelled(self) -> "Experiment":
        """This experiment with a real proxy replaced by its model, and without events that come too
        late."""
        changes: dict[str, Any] = {}
        if isinstance(self.policy, Proxy):
            changes |= self.policy.model(self.scenario.server_count)
        if self.events != self.scenario.events:
            changes["events"] = msgspec.to_builtins(self.events)
        return self.varied(changes) if changes else self

    @property
    def events(self) -> tuple[Event, ...]:
        """Those that can come before the measured time is over."""
        end = self.duration + (self.duration if self.warmup is None else self.warmup)
        is_trace = self.profile.length is not None  # Its tasks may long outlast its arrivals.
        return tuple(event for event in self.scenario.events if is_trace or event.at < end)

    def work_missing(self, warmup: float, duration: float) -> float:
        """The mean share of the steady-state load that is missing because the cluster started
        empty.

        This counts only long tasks that have not had time to accumulate. Queues add to it.
        """
        if self.scenario.workload.trace:
            return 0.0
        times = (warmup + duration * np.linspace(0.025, 0.975, 20)) * self.scenario.mean_speed
        missing = whole = 0.0
        for demand in self.scenario.demands:
            services = np.array(equally_likely_values(demand.service))
            weight = demand.rate * demand.size
            missing += weight * np.maximum(services - times[:, None], 0).mean()
            whole += weight * demand.service.mean
        return float(missing / whole)

    @property
    def warmup(self) -> float | None:
        """None where it is to be chosen from the data."""
        given, workload = self.scenario.run.warmup, self.scenario.workload
        if given is None and workload.curve:
            # Occupancy follows the curve, so it cannot show when the empty start is forgotten.
            return min(relaxation_time(self.scenario), self.duration)
        return 0.0 if given is None and workload.trace else given

    @property
    def has_steady_traffic(self) -> bool:
        return not (self.uses_replays or self.scenario.workload.trace)

    @property
    def chooses_duration(self) -> bool:
        """Whether `simulate` decides from the data how long to run."""
        run = self.scenario.run
        is_default = run.duration is not None and run.duration == run.default_duration
        return is_default and not (self.scenario.changes_over_time or self.scenario.workload.trace)

    @property
    def uses_replays(self) -> bool:
        """Parts of a run that changes over time differ by design, so they give no intervals."""
        return (
            bool(self.events or self.scenario.workload.curve) and not self.scenario.workload.trace
        )

    @property
    def replications(self) -> int:
        if given := self.scenario.run.replications:
            return given
        affordable = int(TASKS_FOR_DEFAULT_REPLAYS / max(1.0, self.tasks_per_replication))
        return min(max(affordable, MIN_REPLAYS), DEFAULT_REPLAYS) if self.uses_replays else 1

    @property
    def duration(self) -> float:
        given, length = self.scenario.run.duration, self.profile.length
        if length is None:
            assert given is not None
            return given
        warmup = self.warmup or 0.0
        if warmup > length:
            raise InputError(
                f"{self.scenario.name}: run.warmup: the trace ends after {length:g} s; lower it"
            )
        # A little beyond the last arrival, so that it falls inside the last window.
        rest = (length - warmup + length * 1e-9) or self.profile.mean_service
        return min(given or math.inf, rest)

    @property
    def cooldown(self) -> float:
        """How long arrivals may continue after the measured time, since they can delay measured
        tasks."""
        scenario = self.scenario
        overtaking = any(kind.traits.later_tasks_delay_earlier for kind in scenario.servers)
        placed_later = scenario.requests.has_later_attempts or scenario.dispatchers.queue
        return (
            self.duration / 2 if overtaking or placed_later or scenario.network.probe_cost else 0.0
        )

    @property
    def peak_rate(self) -> float:
        return self.profile.rate * self._rates.peak

    @property
    def expected_tasks(self) -> float:
        return self.tasks_per_replication * self.replications

    @property
    def tasks_per_replication(self) -> float:
        return self.profile.rate * self._rates.integral((self.warmup or 0.0) + self.duration)

    @cached_property
    def _rates(self) -> RateProfile:
        return RateProfile(self.scenario, self._horizon)

    @property
    def _horizon(self) -> float:
        return (
            self.scenario.horizon
            if self.profile.length is None
            else 1.5 * (self.profile.length or 1.0)
        )

    @property
    def in_flight_limit(self) -> int:
        """Past this many tasks the run is stopped, before it takes the machine's memory."""
        places = sum(kind.count * kind.parallelism for kind in self.scenario.servers)
        in_service = min(self.peak_rate * self.service_time, places)
        return int(min(MAX_IN_FLIGHT, 1_000_000 + 5 * in_service))

    def check_size(self) -> None:
        self._check_probes()
        try:
            check_repeats(self.scenario, self._horizon)
        except InputError as error:
            raise InputError(f"{self.scenario.name}: {error}") from None
        if self.expected_tasks > limits.TASKS_PER_RUN:
            raise InputError(
                f"{self.scenario.name}: run.duration: about {self.expected_tasks:.3g} tasks would "
                f"arrive, and the limit is {limits.TASKS_PER_RUN:,}; shorten the run or lower the "
                "rate, or use lbemu predict"
            )

    def _check_probes(self) -> None:
        batch = self.profile.mean_batch
        if isinstance(self.policy, BuiltInPolicy):
            each = self.policy.probes_per_task(self.scenario.server_count, [(round(batch), 1.0)])
            if each * batch > MAX_PROBES_OUT:
                raise InputError(
                    f"{self.scenario.name}: policy: a job would send over {MAX_PROBES_OUT:,} "
                    "probes; probe fewer servers, or lower workload.batch"
                )

    def seed(self, replication: int) -> int:
        sequence = np.random.SeedSequence([self.scenario.seed, replication])
        return int(sequence.generate_state(1, np.uint64)[0])

    def windows(self, warmup: float | None) -> Windows:
        if warmup is None:
            return Windows.with_room_for_warmup(self.duration)
        return Windows.after(warmup, self.duration)

    def measurement(self) -> Measurement:
        return Measurement(self.scenario, self.profile, self.replications, self.uses_replays)

    def aggregates(
        self, replication: int, windows: Windows, sink: RecordSink | None
    ) -> WindowAggregates:
        classes, service = len(self.profile.class_names), self.service_time
        own_sink = partial(sink, replication) if sink else None
        return WindowAggregates(windows, self.kinds, classes, service, own_sink)

    @property
    def longest_round_trip(self) -> float:
        furthest = max(kind.latency for kind in self.kinds)
        return 2 * (max(equally_likely_values(self.scenario.network.latency)) + furthest)

    @property
    def probes_can_time_out(self) -> bool:
        """Whether the scenario's own latency, loss or probe cost can make a probe time out."""
        network = self.scenario.network
        slowest = self.longest_round_trip + 100 * network.probe_cost
        slowest += max(
            (one.lasts or 0.0 for one in self.events if one.action == "pause"), default=0.0
        )
        return bool(network.loss) or slowest >= network.probe_timeout

    def host_config(self, replication: int, window_ends: list[float]) -> HostConfig:
        scenario = self.scenario
        with self.reporting_policy_errors():
            pushes = self.policy.pushes()
            try:
                pushes = msgspec.convert(msgspec.to_builtins(pushes), PushRule | None)
            except (TypeError, msgspec.ValidationError):
                expected = "None, or OnChange, OnThreshold or OnIdle with whole numbers from 1"
                raise invalid_return(self.policy, "pushes", pushes, expected) from None
        return HostConfig(
            kinds=self.kinds,
            seed=self.seed(replication),
            dispatchers=scenario.dispatchers.count,
            pushes=pushes,
            probe_cost=scenario.network.probe_cost,
            probe_timeout=scenario.network.probe_timeout,
            changes=server_changes(self.modelled().scenario, self._horizon),
            window_ends=window_ends,
        )

    def router_config(
        self, replication: int, window_ends: list[float], more_latency: float = 0.0
    ) -> RouterConfig:
        network = self.scenario.network
        latencies = [value + more_latency for value in equally_likely_values(network.latency)]
        return RouterConfig(
            kinds=self.kinds,
            parameters=self.scenario.policy_parameters,
            seed=self.seed(replication),
            dispatchers=self.scenario.dispatchers.count,
            latencies=latencies if any(latencies) else [],
            loss=network.loss,
            probe_timeout=network.probe_timeout + 2 * more_latency,
            max_in_flight=self.scenario.dispatchers.max_in_flight,
            queue=self.scenario.dispatchers.queue,
            queue_retry_interval=self.service_time,
            requests=msgspec.convert(self.scenario.requests, RequestRules, from_attributes=True),
            health=msgspec.convert(self.scenario.health, HealthRules, from_attributes=True),
            closed_loop=self._closed_loop(window_ends),
            service_samples=self._service_samples(replication),
            window_ends=window_ends,
        )

    def _closed_loop(self, window_ends: list[float]) -> ClosedLoopConfig | None:
        workload = self.scenario.workload
        if not (workload.clients and window_ends):
            return None
        think = workload.think.mean if workload.think else 0.0
        min_cycle = max(0.0, self.service_time / 100 - think)
        return ClosedLoopConfig(workload.clients, window_ends[-1] + self.cooldown, min_cycle)

    def _service_samples(self, replication: int) -> list[list[float]]:
        """For each class, from jobs that are independent of the replication's own."""
        if not self.scenario.requests.redraw:
            return []
        jobs = next(self.source.chunks(np.random.SeedSequence([self.seed(replication), 1])))
        classes = np.repeat(jobs.job_class, jobs.tasks)
        return [jobs.service[classes == k].tolist() for k in range(len(self.profile.class_names))]
