"""Counts and means over the replayed part of a trace, computed in bounded memory."""

from collections import Counter
from functools import lru_cache

import numpy as np

from lbemu.errors import InputError
from lbemu.scenario import limits
from lbemu.scenario.units import format_time
from lbemu.workload.jobs import Floats, Integers
from lbemu.workload.traces.class_labels import OTHER
from lbemu.workload.traces.job_rows import Rows
from lbemu.workload.traces.loading import LoadedTrace

MAX_SIZES = 4096
_NO_TIME = 1e-15


class TraceTotals:
    def __init__(self, loaded: LoadedTrace, skip: float) -> None:
        self.length = self.longest = 0.0
        self.largest = 0
        self.batches: Counter[int] = Counter()
        """Jobs by their number of tasks."""
        self._by_size: dict[int, Floats] = {}
        self._size_bits = 63
        self._label_jobs = np.zeros(len(loaded.labels), np.int64)
        for arrival, rows in loaded.blocks(skip):
            self._add(arrival, rows)
        self.jobs = self.batches.total()
        if not self.jobs:
            length = format_time(totals_of(loaded, 0.0).length)
            raise InputError(f"workload.trace.skip: the trace lasts only {length}; lower it")
        self.by_size: Floats = np.array([sums for _, sums in sorted(self._by_size.items())])
        """A row for each size (or narrow range of sizes, if there are thousands). It holds the task
        count and the sums of duration, duration squared, size, and size times duration."""
        tasks, service, squares, sizes, work = self.by_size.sum(axis=0).tolist()
        if service / tasks < _NO_TIME:
            raise InputError("every duration is zero; check the columns in workload.trace")
        self.tasks = round(tasks)
        self.mean_service: float = service / tasks
        self.service_cv = cv_from_sums(tasks, service, squares)
        self.mean_size: float = sizes / tasks
        self.mean_work: float = work / tasks
        self.span = self.length + loaded.clock_step
        """The time within which all jobs arrive, once they are spread."""
        self.rate: float = tasks / (self.span or self.longest)
        self.labels_seen = np.count_nonzero(self._label_jobs)
        self.class_names, self.class_of_label = _classes(loaded.labels, self._label_jobs)
        self.class_jobs = np.bincount(self.class_of_label, self._label_jobs).astype(np.int64)

    def _add(self, arrival: Floats, rows: Rows) -> None:
        tasks, duration, size = rows["tasks"].astype(float), rows["duration"], rows["size"]
        self.length = float(arrival[-1])
        self.longest = max(self.longest, float(duration.max()))
        self.largest = max(self.largest, int(size.max()))
        np.add.at(self._label_jobs, rows["label"], 1)
        counts, jobs = np.unique(rows["tasks"], return_counts=True)
        self.batches.update(dict(zip(counts.tolist(), jobs.tolist(), strict=True)))
        terms = (1, duration, duration**2 + rows["variance"], size, size * duration)
        self._add_sizes(size, np.column_stack([tasks * term for term in terms]))
        while len(self._by_size) > MAX_SIZES:
            self._size_bits = min(self._size_bits - 1, 8)
            finer, self._by_size = self._by_size, {}
            self._add_sizes(np.array(list(finer)), np.array(list(finer.values())))

    def _add_sizes(self, sizes: Integers, terms: Floats) -> None:
        dropped_bits = np.maximum(np.frexp(sizes)[1] - self._size_bits, 0)
        distinct, which = np.unique(sizes >> dropped_bits << dropped_bits, return_inverse=True)
        sums = np.column_stack([np.bincount(which, term) for term in terms.T])
        for size, own in zip(distinct.tolist(), sums, strict=True):
            self._by_size[size] = self._by_size.get(size, 0) + own


@lru_cache(maxsize=4)
def totals_of(loaded: LoadedTrace, skip: float) -> TraceTotals:
    return TraceTotals(loaded, skip)


def cv_from_sums(count: float, total: float, squares: float) -> float:
    """The coefficient of variation, from a count, a sum and a sum of squares."""
    return float(np.sqrt(max(squares / total * count / total - 1, 0.0))) if total else 0.0


def _classes(labels: list[str], jobs: Integers) -> tuple[tuple[str, ...], Integers]:
    """The most common labels each become a class. All the others share the last class."""
    seen = sorted(np.flatnonzero(jobs).tolist(), key=lambda i: (-jobs[i], labels[i].casefold()))
    own = [label for label in seen if labels[label] != OTHER]
    if len(seen) > limits.CLASSES:
        own = own[: limits.CLASSES - 1]
    names = [labels[label] for label in own] + [OTHER] * (len(own) < len(seen))
    class_of_label = np.full(len(labels), len(names) - 1)
    class_of_label[own] = range(len(own))
    return tuple(names), class_of_label
