"""Replays a trace as the source of a scenario's jobs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lbemu.errors import InputError
from lbemu.files.text import one_line
from lbemu.scenario import Scenario, limits
from lbemu.scenario.trace_settings import Trace
from lbemu.workload.jobs import Jobs, Profile
from lbemu.workload.synthetic import TASKS_PER_CHUNK
from lbemu.workload.traces.class_labels import OTHER
from lbemu.workload.traces.job_rows import counted
from lbemu.workload.traces.loading import load_trace
from lbemu.workload.traces.totals import totals_of


class TraceReplay:
    def __init__(self, scenario: Scenario, trace: Trace) -> None:
        self._skip, self._has_keys = trace.skip, trace.key is not None
        with errors_naming(trace.path):
            self._loaded = load_trace(trace)
            self.totals = totals = totals_of(self._loaded, trace.skip)
            load = totals.rate / scenario.rate_at_full_load(totals.mean_service, totals.mean_work)
            self._factor = trace.load / load if trace.load else trace.rate_factor or 1.0
            if not totals.span and (trace.load or trace.rate_factor):
                raise InputError("all jobs arrive at once, so it has no rate to rescale")
            if totals.span / self._factor > limits.SECONDS:
                raise InputError(
                    f"would last more than {limits.SECONDS:,.0f} s; "
                    "check time_unit, load and rate_factor in workload.trace"
                )
            warnings = [*self._loaded.warnings, *self._warnings(scenario)]
        name = one_line(Path(trace.path).name)
        self.profile = Profile(
            class_names=totals.class_names,
            rate=totals.rate * self._factor,
            load=trace.load or load * self._factor,
            mean_service=totals.mean_service,
            mean_batch=totals.tasks / totals.jobs,
            length=totals.span / self._factor,
            warnings=tuple(f"{name}: {warning}" for warning in warnings),
        )

    def chunks(self, seed: np.random.SeedSequence) -> Iterator[Jobs]:
        for arrival, block in self._loaded.spread_blocks(self._skip, np.random.default_rng(seed)):
            tasks = block["tasks"].astype(np.int64)
            chunk_of_job = (np.cumsum(tasks) - tasks) // TASKS_PER_CHUNK
            cuts = (np.flatnonzero(np.diff(chunk_of_job)) + 1).tolist()
            for part in map(slice, [0, *cuts], [*cuts, None]):
                rows = block[part]
                yield Jobs(
                    arrival=arrival[part] / self._factor,
                    tasks=tasks[part],
                    key=rows["key"].astype(np.int64) if self._has_keys else None,
                    job_class=self.totals.class_of_label[rows["label"]],
                    size=rows["size"].copy(),
                    service=self._loaded.service(rows),
                )

    def _warnings(self, scenario: Scenario) -> Iterator[str]:
        totals = self.totals
        if not totals.span:
            yield "all jobs arrive at once; the rate and load assume the longest duration"
        if totals.labels_seen > limits.CLASSES:
            yield (
                f"has more than {limits.CLASSES} classes; the {limits.CLASSES - 1} commonest "
                f"keep their names, and {counted(totals.class_jobs[-1], 'job')} count as {OTHER}"
            )
        largest = max(kind.capacity or limits.CAPACITY for kind in scenario.servers)
        if totals.largest > largest:
            blocks = self._loaded.blocks(self._skip)
            too_large = sum(int(rows["tasks"][rows["size"] > largest].sum()) for _, rows in blocks)
            sizes = f"sizes go up to {totals.largest:,}, and the largest server holds {largest:,}"
            if too_large == totals.tasks:
                raise InputError(f"no task fits on any server: {sizes}; give both in one unit")
            yield f"{counted(too_large, 'task')} will be blocked at any load: {sizes}"


@contextmanager
def errors_naming(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{one_line(path, 500)}: {error}") from None
