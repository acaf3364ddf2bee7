"""The jobs of one replication, in order of arrival. Both engines take their jobs from here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lbemu.core.schedule import JOB_COLUMNS, Schedule
from lbemu.engines.experiment import Experiment
from lbemu.workload import Jobs
from lbemu.workload.jobs import Integers


@dataclass(frozen=True)
class JobChunk:
    jobs: Jobs
    number: Integers
    dispatcher: Integers

    def where(self, chosen: np.ndarray) -> "JobChunk":
        jobs = self.jobs
        kept = Jobs(
            jobs.arrival[chosen],
            jobs.tasks[chosen],
            jobs.job_class[chosen],
            jobs.size[chosen],
            jobs.service[np.repeat(chosen, jobs.tasks)],
            None if jobs.key is None else jobs.key[chosen],
        )
        return JobChunk(kept, self.number[chosen], self.dispatcher[chosen])

    def schedule(self) -> Schedule:
        jobs = self.jobs
        rows = np.zeros(len(jobs), JOB_COLUMNS)
        rows["number"], rows["dispatcher"] = self.number, self.dispatcher
        rows["arrival"], rows["class"] = jobs.arrival, jobs.job_class
        rows["size"], rows["tasks"] = jobs.size, jobs.tasks
        if jobs.key is not None:
            rows["key"], rows["has_key"] = jobs.key, True
        return Schedule(rows.tobytes(), jobs.service.astype("<f8").tobytes())


def single_tasks(arrivals: Sequence[float], services: Sequence[float]) -> Schedule:
    """Jobs of one task of size 1, all for the first dispatcher."""
    zeros, ones = np.zeros(len(arrivals), np.int64), np.ones(len(arrivals), np.int64)
    jobs = Jobs(np.array(arrivals, float), ones, zeros, ones, np.array(services, float))
    return JobChunk(jobs, np.arange(len(arrivals)), zeros).schedule()


class ArrivalStream:
    def __init__(self, experiment: Experiment, replication: int) -> None:
        for_jobs, for_spreading = np.random.SeedSequence(experiment.seed(replication)).spawn(2)
        self._chunks = experiment.source.chunks(for_jobs)
        self._spreading = np.random.default_rng(for_spreading)
        self._dispatchers = experiment.scenario.dispatchers.count
        self._numbered = 0
        self._waiting: JobChunk | None = None

    def before(self, time: float) -> Iterator[JobChunk]:
        """The jobs not yet handed out that arrive before this time."""
        while chunk := self._waiting or self._next():
            due = chunk.jobs.arrival < time
            self._waiting = None if due.all() else chunk.where(~due)
            if self._waiting is None:
                yield chunk
                continue
            if due.any():
                yield chunk.where(due)
            return

    def endless(self) -> Iterator[Schedule]:
        """Chunks of jobs whose arrival times will be ignored. A trace repeats its last chunk."""
        schedule = Schedule()
        while True:
            chunk = self._next()
            schedule = chunk.schedule() if chunk else schedule
            yield schedule

    def for_clients(self, process: int = 0, processes: int = 1) -> Schedule:
        """The next jobs of a closed loop, spread over the dispatchers of one process."""
        chunk = self._next()
        assert chunk is not None
        own = np.arange(process, self._dispatchers, processes)
        dispatchers = own[self._spreading.integers(len(own), size=len(chunk.number))]
        return JobChunk(chunk.jobs, chunk.number, dispatchers).schedule()

    def _next(self) -> JobChunk | None:
        jobs = next(self._chunks, None)
        if jobs is None:
            return None
        numbers = self._numbered + np.arange(len(jobs))
        self._numbered += len(jobs)
        return JobChunk(jobs, numbers, self._spreading.integers(self._dispatchers, size=len(jobs)))
