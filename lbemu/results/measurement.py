"""Estimates the metrics of a run from its window sums, pooling its replications."""

from collections.abc import Iterable
from dataclasses import astuple
from functools import cached_property

import numpy as np

from lbemu.core.message_counts import KINDS
from lbemu.core.outcomes import OUTCOMES
from lbemu.results import intervals, warmup_detection
from lbemu.results.metrics import METRICS, Metric, Proportion, Quantile, Ratio
from lbemu.results.quantiles import DelayHistogram
from lbemu.results.result import Counts, Metrics, Series, ServerLoad, Sums
from lbemu.results.time_windows import MEASURED
from lbemu.results.window_aggregates import (
    PER_SERVER,
    WindowAggregates,
    WindowSums,
    merge_rows,
)
from lbemu.scenario import Scenario
from lbemu.theory.prediction import Estimate
from lbemu.workload.jobs import Floats, Profile

MAX_BLOCKED_IN_A_BURST = 20
_OVERHEAD = ("probe", "reply", "push", "poll", "cancel", "claim")
_IN_SERIES = (
    "offered",
    *OUTCOMES,
    "response",
    "response_bins",
    "attempts",
    "work",
    "wasted_work",
    "held",
    "server_seconds",
)


class Measurement:
    """Replications are joined end to end, like parts of one long run. Those of a trace have the
    same jobs, so they are added window by window and do not count as more traffic."""

    def __init__(
        self, scenario: Scenario, profile: Profile, planned: int, uses_replays: bool = False
    ) -> None:
        self._planned, self.uses_replays = planned, uses_replays
        self._scenario, self._profile = scenario, profile
        self._table: WindowSums = {}
        self._through_time: WindowSums = {}
        self._per_server: WindowSums = {}
        self._extremes: dict[str, tuple[float, float]] = {}
        self._occupancy_by_replication: list[Floats] = []
        self.replications = 0
        self.warmup = self.duration = 0.0

    def add(self, aggregates: WindowAggregates) -> None:
        vars(self).pop("metrics", None)
        windows = aggregates.windows
        if self.replications == 0:
            self._bins, self._edges = aggregates.bins, windows.edges[: windows.end + 1]
            self.warmup, self.duration = windows.starts_at, windows.ends_at - windows.starts_at
        self.replications += 1
        self._grouping = aggregates.grouping
        measured = aggregates.rows(windows.first, windows.end)
        measured["seconds"] = np.diff(windows.edges)[windows.first : windows.end]
        for name in PER_SERVER:
            self._per_server[name] = self._per_server.get(name, 0.0) + measured.pop(name).sum(
                axis=0
            )
        rows = 1 if self.uses_replays else max(1, MEASURED // self._planned)
        for name, column in measured.items():
            earlier = self._table.get(name, column[:0])
            if not self._scenario.workload.trace:
                self._table[name] = np.concatenate([earlier, merge_rows(column, rows)])
            else:
                self._table[name] = np.zeros((max(len(earlier), len(column)), *column.shape[1:]))
                for part in (earlier, column):
                    self._table[name][: len(part)] += part
        self._derive_columns()
        for name, (least, most) in aggregates.extremes.items():
            known = self._extremes.get(name, (least, most))
            self._extremes[name] = (min(least, known[0]), max(most, known[1]))
        if windows.end + 1 == len(self._edges):
            self._occupancy_by_replication.append(warmup_detection.mean_occupancy(measured))
            for name in _IN_SERIES:
                column = aggregates.table[name][: windows.end]
                self._through_time[name] = self._through_time.get(name, 0.0) + column

    @property
    def counts(self) -> Counts:
        return Counts(*(int(self._table[name].sum()) for name in ("offered", *OUTCOMES)))

    @property
    def attempts(self) -> int:
        return int(self._table["attempts"].sum())

    @property
    def rates_over_time(self) -> Floats:
        """The offered rate in each fortieth of the measured time."""
        measured = self._edges[:-1] >= self.warmup
        offered = merge_rows(self._through_time["offered"].sum(axis=1)[measured], 40)
        return (
            offered
            / merge_rows(np.diff(self._edges)[measured], 40)
            / len(self._occupancy_by_replication)
        )

    @property
    def servers(self) -> list[ServerLoad]:
        attempts, errors, work = (self._per_server[name] for name in PER_SERVER)
        return self._grouping.loads(attempts, errors, work, float(self._table["seconds"].sum()))

    @property
    def messages(self) -> dict[str, int]:
        return {kind: int(self._table[kind].sum()) for kind in KINDS}

    @property
    def is_drifting(self) -> bool:
        return warmup_detection.is_drifting(np.mean(self._occupancy_by_replication, axis=0))

    @property
    def one_way_latency(self) -> float | None:
        completed = self._table["completed"].sum()
        return max(0.0, float(self._table["transit"].sum() / completed / 2)) if completed else None

    @cached_property
    def metrics(self) -> Metrics:
        return self._estimates(METRICS.values(), slice(None))

    @property
    def classes(self) -> dict[str, Metrics]:
        per_class = [metric for metric in METRICS.values() if metric.per_class]
        names = self._profile.class_names
        return {name: self._estimates(per_class, slice(k, k + 1)) for k, name in enumerate(names)}

    @property
    def occupancy(self) -> list[list[float]]:
        shares = []
        for k, kind in enumerate(self._scenario.servers):
            seconds = self._table[f"levels_{k}"].sum(axis=0)
            if kind.capacity is None:
                seconds = np.trim_zeros(seconds, "b")
            shares.append((seconds / seconds.sum()).tolist() if seconds.any() else [])
        return shares

    @property
    def response_tail(self) -> list[tuple[float, float]]:
        return self._delays("response").tail()

    @property
    def batches(self) -> dict[str, Sums]:
        def batched(column: str) -> list[float]:
            sums: list[float] = merge_rows(self.column(column), intervals.MAX_BATCHES).tolist()
            return sums

        return {
            metric.name: Sums(batched(ratio.numerator), batched(ratio.denominator))
            for metric in METRICS.values()
            if metric.is_paired and isinstance(ratio := metric.estimator, Ratio)
        }

    @property
    def series(self) -> Series:
        widths = np.diff(self._edges)
        points = max(1, len(widths) // 2)
        sums = {name: merge_rows(column, points) for name, column in self._through_time.items()}
        histograms = [
            DelayHistogram(row[None], self._bins, *self._extremes["response"])
            for row in sums.pop("response_bins")
        ]
        sums = {name: one if one.ndim == 1 else one.sum(axis=1) for name, one in sums.items()}
        sums["errors"] = sums["offered"] - sums["completed"]
        spans = merge_rows(widths, points)

        sums["seconds"] = spans * len(self._occupancy_by_replication)

        def over(numerator: str, denominator: str) -> list[float | None]:
            pairs = zip(sums[numerator].tolist(), sums[denominator].tolist(), strict=True)
            return [top / bottom if bottom else None for top, bottom in pairs]

        return Series(
            time=(spans.cumsum() - spans / 2).tolist(),
            rate=(sums["offered"] / sums["seconds"]).tolist(),
            blocking=over("blocked", "offered"),
            failed=over("failed", "offered"),
            response_mean=over("response", "completed"),
            occupancy=over("held", "server_seconds"),
            timed_out=over("timed_out", "offered"),
            error_rate=over("errors", "offered"),
            throughput=over("completed", "seconds"),
            attempts_per_task=over("attempts", "offered"),
            wasted_work=over("wasted_work", "work"),
            response_p90=[one.value_at(0.9) for one in histograms],
            response_p95=[one.value_at(0.95) for one in histograms],
            response_p99=[one.value_at(0.99) for one in histograms],
        )

    def column(self, name: str, classes: slice = slice(None)) -> Floats:
        """One sum for each window, over these classes if it is kept by class."""
        sums = self._table[name]
        return sums if sums.ndim == 1 else sums[:, classes].sum(axis=1)

    def _estimates(self, metrics: Iterable[Metric], classes: slice) -> Metrics:
        found = {metric.name: self._estimate(metric, classes) for metric in metrics}
        return {name: estimate for name, estimate in found.items() if estimate is not None}

    def _estimate(self, metric: Metric, classes: slice) -> Estimate | None:
        estimator = metric.estimator
        if isinstance(estimator, Quantile):
            return self._delays(estimator.histogram).quantile(estimator.level, self.uses_replays)
        top, bottom = (self.column(name, classes) for name in astuple(estimator))
        if isinstance(estimator, Proportion):
            return intervals.share(top, bottom, self._events_per_burst, self.uses_replays)
        return intervals.mean(top, bottom, metric.upper_bound, self.uses_replays)

    @property
    def _events_per_burst(self) -> float:
        # A cluster that has filled up stays full for about 1 / (1 - load) arrivals.
        while_full = 1 / max(1 - self._profile.load, 1 / MAX_BLOCKED_IN_A_BURST)
        copies = self.replications if self._scenario.workload.trace else 1
        return copies * max(while_full, self._profile.mean_batch)

    def _derive_columns(self) -> None:
        table = self._table
        table["errors"] = table["offered"] - table["completed"]
        table["overhead_messages"] = np.sum([table[kind] for kind in _OVERHEAD], axis=0)
        used, available = np.zeros((2, len(table["held"])))
        for k, kind in enumerate(self._scenario.servers):
            used += kind.speed * table["busy" if kind.traits.has_processors else "held"][:, k]
            available += kind.power * table["server_seconds"][:, k]
        table["power_used"], table["power_available"] = used, available

    def _delays(self, name: str) -> DelayHistogram:
        return DelayHistogram(self._table[f"{name}_bins"], self._bins, *self._extremes[name])
