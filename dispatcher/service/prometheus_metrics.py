"""A dispatcher's Prometheus metrics. They are computed from task records in bulk."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.utils import floatToGoString

from lbemu.core.occupancy import OccupancyBins
from lbemu.core.outcomes import COMPLETED, OUTCOMES
from lbemu.dispatcher.service.protocol import DispatcherSetup
from lbemu.dispatcher.task_log import TASK_COLUMNS, UNUSED_COLUMNS
from lbemu.net.run_state import ServiceRun

_FINE_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_COARSE_STEPS = (1, 2, 5)


class Histogram:
    def __init__(self, low: float, high: float, steps: Sequence[float]) -> None:
        decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        bounds = [float(f"{step}e{decade}") for decade in decades for step in steps]
        self._bounds = [bound for bound in bounds if low <= bound <= high] + [math.inf]
        self._counts = np.zeros(len(self._bounds), dtype=np.int64)
        self._sum = 0.0

    def observe(self, values: np.ndarray | Sequence[float]) -> None:
        buckets = np.searchsorted(self._bounds, values)
        self._counts += np.bincount(buckets, minlength=len(self._bounds))
        self._sum += float(np.sum(values))

    def family(self, name: str, meaning: str, policy: str) -> Metric:
        family = HistogramMetricFamily(name, meaning, labels=["policy"])
        bounds = map(floatToGoString, self._bounds)
        buckets = list(zip(bounds, self._counts.cumsum().tolist(), strict=True))
        family.add_metric([policy], buckets, self._sum)
        return family


class TaskMetrics:
    """The histograms' buckets are scaled to the scenario's service time and latency."""

    def __init__(self, setup: DispatcherSetup) -> None:
        self._setup = setup
        self._outcomes = np.zeros((len(setup.class_names), len(OUTCOMES)), dtype=np.int64)
        self._attempts = 0
        self._used_seconds = self._wasted_seconds = 0.0
        service = setup.mean_service or 1.0
        longest = 200 * max([service, *setup.config.latencies])
        self._response = Histogram(service / 20, longest, _FINE_STEPS)
        self._job_response = Histogram(service / 20, longest, _FINE_STEPS)
        quickest, slowest = 1e-5 * setup.speedup, 10 * setup.speedup
        self.probes = Histogram(quickest, max(slowest, setup.config.probe_timeout), _COARSE_STEPS)
        self.schedule_lag = Histogram(quickest, slowest, _COARSE_STEPS)

    def observe(self, packed: bytes) -> None:
        records = np.frombuffer(packed, TASK_COLUMNS)
        np.add.at(self._outcomes, (records["class"], records["outcome"]), 1)
        response = records["settled"] - records["arrival"]
        self._response.observe(response[records["outcome"] == COMPLETED])
        self._job_response.observe(response[(records["ends_whole_job"] > 0)])
        self._attempts += int(records["attempts"].sum())
        completed = records["outcome"] == COMPLETED
        self._used_seconds += float(records["busy"][completed].sum())
        self._wasted_seconds += float(records["busy"][~completed].sum())

    def observe_unused(self, packed: bytes) -> None:
        self._wasted_seconds += float(np.frombuffer(packed, UNUSED_COLUMNS)["busy"].sum())

    def measured(self) -> Iterator[Metric]:
        policy = self._setup.policy
        labels = ["policy", "class", "outcome"]
        tasks = CounterMetricFamily("lbemu_tasks", "Tasks settled", labels=labels)
        for name, counts in zip(self._setup.class_names, self._outcomes.tolist(), strict=True):
            for outcome, count in zip(OUTCOMES, counts, strict=True):
                tasks.add_metric([policy, name, outcome], count)
        yield tasks
        attempts = CounterMetricFamily("lbemu_attempts", "Attempts made", labels=["policy"])
        attempts.add_metric([policy], self._attempts)
        meaning = "Time in service, by whether the attempt's response was used"
        work = CounterMetricFamily("lbemu_work_seconds", meaning, labels=["policy", "use"])
        work.add_metric([policy, "used"], self._used_seconds)
        work.add_metric([policy, "wasted"], self._wasted_seconds)
        yield from (attempts, work)
        for histogram, name, meaning in (
            (self._response, "response", "From a task's scheduled arrival until its response"),
            (self._job_response, "job_response", "The same, for the last task of a whole job"),
            (self.probes, "probe", "A probe's round trip"),
            (self.schedule_lag, "schedule_lag", "How late jobs are dispatched"),
        ):
            yield histogram.family(f"lbemu_{name}_seconds", meaning, policy)

    def expected(self) -> Iterator[Metric]:
        policy, expected = self._setup.policy, self._setup.expected
        for value, name, meaning in (
            (expected.blocking, "predicted_blocking_ratio", "The share blocked, in theory"),
            (expected.response, "predicted_response_seconds", "Mean response time, in theory"),
            (self._setup.mean_service, "mean_service_seconds", "The workload's mean service time"),
            (expected.is_steady, "steady", "0 if events or a rate curve change the run, else 1"),
        ):
            if value is not None:
                gauge = ServiceRun.gauge(f"lbemu_{name}", meaning)
                gauge.add_metric([policy], value)
                yield gauge
        meaning = "Servers at each occupancy, in theory"
        servers = ServiceRun.gauge("lbemu_predicted_servers", meaning, "kind", "occupancy")
        for kind, shares in zip(self._setup.config.kinds, expected.occupancy, strict=False):
            width = OccupancyBins.for_capacity(kind.capacity).width
            for level, share in enumerate(shares):
                if kind.capacity or share > 1e-9:
                    servers.add_metric([policy, kind.name, str(level * width)], share * kind.count)
        yield servers
