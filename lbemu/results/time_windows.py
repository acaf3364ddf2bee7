"""A run's time, cut into a number of windows that does not grow with its length."""

import math
from dataclasses import dataclass

import numpy as np

from lbemu.workload.jobs import Floats

MEASURED = 240


@dataclass
class Windows:
    edges: Floats
    first: int
    """The first window that is measured."""
    end: int
    """One past the last."""

    @classmethod
    def after(cls, warmup: float, duration: float) -> "Windows":
        lead = min(MEASURED, math.ceil(round(warmup / duration * MEASURED, 6)) or int(warmup > 0))
        before = np.linspace(0, warmup, lead, endpoint=False)
        measured = np.linspace(warmup, warmup + duration, MEASURED + 1)
        return cls(np.concatenate([before, measured]), lead, lead + MEASURED)

    @classmethod
    def with_room_for_warmup(cls, duration: float) -> "Windows":
        """The measured stretch starts at zero, and `skip` can move it by up to its own length."""
        return cls(np.linspace(0, 2 * duration, 2 * MEASURED + 1), 0, MEASURED)

    def skip(self, count: int) -> None:
        self.first, self.end = count, count + MEASURED

    def cut(self, time: float) -> None:
        """Measure no window that ends after this time."""
        whole = int(np.searchsorted(self.edges, time, side="right")) - 1
        self.end = max(0, min(self.end, whole))
        self.first = min(self.first, self.end)

    def shorten(self, time: float) -> None:
        """End the measured time here. Nothing may have been counted that arrives later."""
        if time <= self.starts_at:
            self.cut(time)
        elif time < self.ends_at:
            self.end = int(np.searchsorted(self.edges, time))
            self.edges[self.end] = time

    @property
    def starts_at(self) -> float:
        return float(self.edges[self.first])

    @property
    def ends_at(self) -> float:
        return float(self.edges[self.end])

    @property
    def ends(self) -> list[float]:
        ends: list[float] = self.edges[1:].tolist()
        return ends
