"""A trace as the source of a scenario's jobs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lbemu.errors import InputError
from lbemu.files.text import printable
from lbemu.scenario import Scenario, limits
from lbemu.scenario.trace_settings import Trace
from lbemu.workload.jobs import Jobs, Profile
from lbemu.workload.synthetic import TASKS_PER_CHUNK
from lbemu.workload.traces.labels import OTHER
from lbemu.workload.traces.recording import recording_of
from lbemu.workload.traces.rows import counted
from lbemu.workload.traces.summary import summary_of


class Replay:
    def __init__(self, scenario: Scenario, trace: Trace) -> None:
        self._skip = trace.skip
        with naming(trace.path):
            self._recording = recording_of(trace)
            self.summary = summary = summary_of(self._recording, trace.skip)
            load = summary.rate / scenario.rate_at_full_load(
                summary.mean_service, summary.mean_work
            )
            self._factor = trace.load / load if trace.load else trace.rate_factor or 1.0
            self._check_length(trace)
            warnings = [*self._recording.warnings, *self._warnings(scenario)]
        name = printable(Path(trace.path).name)
        self.profile = Profile(
            class_names=summary.class_names,
            rate=summary.rate * self._factor,
            load=trace.load or load * self._factor,
            mean_service=summary.mean_service,
            mean_batch=summary.tasks / summary.jobs,
            length=summary.length / self._factor,
            warnings=tuple(f"{name}: {warning}" for warning in warnings),
        )

    def chunks(self, seed: np.random.SeedSequence) -> Iterator[Jobs]:
        for arrival, block in self._recording.blocks(self._skip):
            tasks = block["tasks"].astype(np.int64)
            chunk_of_job = (np.cumsum(tasks) - tasks) // TASKS_PER_CHUNK
            cuts = (np.flatnonzero(np.diff(chunk_of_job)) + 1).tolist()
            for part in map(slice, [0, *cuts], [*cuts, None]):
                rows = block[part]
                yield Jobs(
                    arrival=arrival[part] / self._factor,
                    tasks=tasks[part],
                    job_class=self.summary.class_of_label[rows["label"]],
                    size=rows["size"].copy(),
                    service=self._recording.service(rows),
                )

    def _check_length(self, trace: Trace) -> None:
        if not self.summary.length and (trace.load or trace.rate_factor):
            raise InputError("all jobs arrive at once, so it has no rate to rescale")
        if self.summary.length / self._factor > limits.SECONDS:
            raise InputError(
                f"would last more than {limits.SECONDS:,.0f} s; "
                "check time_unit, load and rate_factor in workload.trace"
            )

    def _warnings(self, scenario: Scenario) -> Iterator[str]:
        summary = self.summary
        if not summary.length:
            yield "all jobs arrive at once; the rate and the load are over the longest duration"
        if summary.labels_seen > limits.CLASSES:
            yield (
                f"has more than {limits.CLASSES} classes; the {limits.CLASSES - 1} commonest "
                f"keep their names, and {counted(summary.class_jobs[-1], 'job')} count as {OTHER}"
            )
        room = max(kind.capacity or limits.CAPACITY for kind in scenario.servers)
        if summary.largest > room:
            blocks = self._recording.blocks(self._skip)
            too_large = sum(int(rows["tasks"][rows["size"] > room].sum()) for _, rows in blocks)
            sizes = f"sizes go up to {summary.largest:,}, and the largest server holds {room:,}"
            if too_large == summary.tasks:
                raise InputError(f"no task fits on any server: {sizes}; give both in one unit")
            yield f"{counted(too_large, 'task')} will be blocked at any load: {sizes}"


@contextmanager
def naming(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(path, 500)}: {error}") from None
