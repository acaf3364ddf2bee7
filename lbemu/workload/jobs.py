"""What every workload gives the engines: a description, and its jobs in chunks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Jobs:
    """Jobs in order of arrival. `service` has one entry for each task, and the rest for each job.

    In a closed loop, `arrival` is the time for which a client thinks before it sends the job.
    """

    arrival: Floats
    tasks: Integers
    job_class: Integers
    size: Integers
    service: Floats
    key: Integers | None = None

    def __len__(self) -> int:
        return len(self.arrival)


@dataclass(frozen=True, kw_only=True)
class Profile:
    class_names: tuple[str, ...]
    rate: float
    """Tasks a second."""
    load: float
    mean_service: float
    mean_batch: float
    length: float | None = None
    """The time of the last arrival, where arrivals end."""
    warnings: tuple[str, ...] = ()


class Source(Protocol):
    @property
    def profile(self) -> Profile: ...

    def chunks(self, seed: np.random.SeedSequence) -> Iterator[Jobs]:
        """The jobs from time zero on, none empty and each of some thousands of tasks."""
        ...
