"""Sums for each window of a run. All metrics come from these, so task records are not kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from lbemu.core.host_config import UNPLANNED_WINDOW, ServerSpec, WindowCounts
from lbemu.core.message_counts import KINDS
from lbemu.core.occupancy import OccupancyBins
from lbemu.core.outcomes import COMPLETED, FAILED, OUTCOMES, TIMED_OUT
from lbemu.dispatcher.task_log import TASK_COLUMNS, UNUSED_COLUMNS
from lbemu.results.server_loads import ServerGrouping
from lbemu.results.time_windows import Windows
from lbemu.workload.jobs import Floats, Integers

RECORD = np.dtype(TASK_COLUMNS)
UNUSED = np.dtype(UNUSED_COLUMNS)
PER_SERVER = ("server_attempts", "server_errors", "server_work")
_MAX_EDGES_TO_COMPARE = 6

Records = NDArray[np.void]
Mask = NDArray[np.bool_]
RecordSink = Callable[[int, Records], None]
"""Takes a replication's number, and records of its measured tasks."""
WindowSums = dict[str, Floats]
"""Named sums. The first axis of each is the window."""


@runtime_checkable
class MergeableSink(Protocol):
    """A sink of which each replication fills its own part, perhaps in another process."""

    def __call__(self, replication: int, records: Records, /) -> None: ...

    def for_one_replication(self) -> Self: ...

    def merge(self, replication: int, part: Self, /) -> None: ...


def unpacked(packed: bytes) -> Records:
    return np.frombuffer(packed, RECORD)


def unpacked_unused(packed: bytes) -> Records:
    return np.frombuffer(packed, UNUSED)


@dataclass(frozen=True)
class DelayBins:
    """Bins 1.2% wide, from a hundred-thousandth of the mean service time to a million times it."""

    scale: float
    PER_DECADE = 200
    BELOW = 5 * PER_DECADE
    COUNT = 11 * PER_DECADE

    def of(self, delays: Floats) -> Integers:
        decades = np.log10(np.maximum(delays / self.scale, 1e-9))
        positions: Floats = np.clip(decades * self.PER_DECADE + self.BELOW, 0, self.COUNT - 1)
        return positions.astype(np.int64)

    def delay_at(self, position: float) -> float:
        """The delay at a place along the bins; 3.5 is the middle of bin 3."""
        return (
            self.scale * 10 ** ((position - self.BELOW) / self.PER_DECADE) if position >= 1 else 0
        )


class WindowAggregates:
    def __init__(
        self,
        windows: Windows,
        kinds: Sequence[ServerSpec],
        classes: int,
        mean_service: float,
        sink: Callable[[Records], None] | None = None,
    ) -> None:
        self.windows = windows
        self.bins = DelayBins(mean_service or 1.0)
        self._sink = sink
        self._classes = classes
        self.grouping = ServerGrouping(kinds)
        # An extra row collects what arrives after the last window.
        rows = len(windows.edges)
        shapes: dict[str, tuple[int, ...]] = {
            **dict.fromkeys(("offered", *OUTCOMES, "sojourn", "response"), (classes,)),
            **dict.fromkeys(("jobs", "job_response", "transit", *KINDS), ()),
            **dict.fromkeys(("attempts", "unanswered", "work", "wasted_work"), ()),
            **dict.fromkeys(PER_SERVER, (self.grouping.count,)),
            **dict.fromkeys(("response_bins", "job_response_bins"), (DelayBins.COUNT,)),
            **{
                f"levels_{k}": (OccupancyBins.for_capacity(one.capacity).top + 1,)
                for k, one in enumerate(kinds)
            },
            "held": (len(kinds),),
            "busy": (len(kinds),),
            "server_seconds": (len(kinds),),
        }
        self.table: WindowSums = {name: np.zeros((rows, *shape)) for name, shape in shapes.items()}
        self.extremes = {"response": [np.inf, 0.0], "job_response": [np.inf, 0.0]}
        self.in_flight = 0

    def offer(self, arrival: Floats, job_class: Integers, tasks: Integers) -> None:
        self._add("offered", self._window_of(arrival) * self._classes + job_class, tasks)
        self.in_flight += int(tasks.sum())

    def settle(self, records: Records) -> None:
        if not len(records):
            return
        self.in_flight -= len(records)
        arrival, settled, ended, outcome, server = (
            np.ascontiguousarray(records[name])
            for name in ("arrival", "settled", "ended", "outcome", "server")
        )
        window = self._window_of(arrival)
        cell = window if self._classes == 1 else window * self._classes + records["class"]
        failed = outcome != COMPLETED
        done = _selecting(~failed)
        for number, name in enumerate(OUTCOMES):
            self._add(name, cell[done if number == COMPLETED else outcome == number], 1.0)
        sojourn, response = ended - records["received"], settled - arrival
        self._add("sojourn", cell[done], sojourn[done])
        self._add("response", cell[done], response[done])
        transit = (settled - records["sent"] - sojourn)[done]
        self._add("transit", window[done], transit - self.grouping.added_round_trip(server[done]))
        bins = window * DelayBins.COUNT + self.bins.of(response)
        self._add_delays("response", bins[done], response[done])
        last = _selecting(records["ends_whole_job"] > 0)
        self._add("jobs", window[last], 1.0)
        self._add("job_response", window[last], response[last])
        self._add_delays("job_response", bins[last], response[last])
        self._add("attempts", window, records["attempts"])
        self._add("unanswered", window, records["unused"])
        answered = _selecting((server >= 0) & (outcome != TIMED_OUT))
        self._add_attempts(records[answered], window[answered], failed[answered], failed[answered])
        if self._sink:
            self._sink(records[(window >= self.windows.first) & (window < self.windows.end)])

    def add_unused(self, attempts: Records) -> None:
        if len(attempts):
            window = self._window_of(attempts["arrival"])
            self._add("unanswered", window, -1.0)
            self._add_attempts(attempts, window, attempts["is_error"], np.ones(len(attempts), bool))

    def close(self, reported: list[WindowCounts]) -> None:
        """Take in, and empty, a list of windows that a process has reported."""
        for window in reported:
            if window.index == UNPLANNED_WINDOW:
                self._add_late_messages(window.counts)
                continue
            for kind, count in window.counts.items():
                self.table[kind][window.index] += count
            for k, seconds in enumerate(window.level_seconds):
                self.table[f"levels_{k}"][window.index] += seconds
                self.table["server_seconds"][window.index, k] += sum(seconds)
                self.table["held"][window.index, k] += window.held_seconds[k]
                self.table["busy"][window.index, k] += window.busy_seconds[k]
        reported.clear()

    def count_at(self, kind: str, times: Sequence[float]) -> None:
        self._add(kind, self._window_of(np.array(times)), 1.0)

    @property
    def unsettled(self) -> int:
        """Tasks that arrived before the end of the measured time, and are still out."""
        return int(self._open()[: self.windows.end].sum())

    @property
    def is_complete(self) -> bool:
        """Whether those tasks are all settled, and their abandoned attempts have come back too."""
        return not (self.unsettled or self.table["unanswered"][: self.windows.end].sum())

    @property
    def unsettled_measured(self) -> int:
        return int(self._open()[self.windows.first : self.windows.end].sum())

    def fail_unsettled(self) -> None:
        """Count as failed the tasks whose outcome will never be reported."""
        self.table[OUTCOMES[FAILED]] += self._open()
        self.in_flight = 0

    def stretch_to(self, time: float) -> None:
        """For a run with no planned end: join windows in pairs until they reach past this time."""
        while self.windows.edges[-1] <= time:
            self.windows.edges = 2 * self.windows.edges
            for column in self.table.values():
                joined = np.add.reduceat(column, np.arange(0, len(column), 2))
                column[:] = 0
                column[: len(joined)] = joined

    def rows(self, first: int, end: int) -> WindowSums:
        return {name: column[first:end] for name, column in self.table.items()}

    def _add_late_messages(self, counts: dict[str, int]) -> None:
        """Messages sent after the measured time count toward it only if every task was measured."""
        windows, offered = self.windows, self.table["offered"]
        if windows.end and offered[windows.first : windows.end].sum() == offered.sum():
            for kind, count in counts.items():
                self.table[kind][windows.end - 1] += count

    def _open(self) -> Floats:
        return self.table["offered"] - sum(self.table[name] for name in OUTCOMES)

    def _window_of(self, arrival: Floats) -> Integers:
        if not len(arrival):
            return np.zeros(0, np.int64)
        # The times are close together, so only a few edges need to be searched.
        inner = self.windows.edges[1:]
        first, last = inner.searchsorted((arrival.min(), arrival.max()), side="right")
        if last - first > _MAX_EDGES_TO_COMPARE:
            found: Integers = first + inner[first:last].searchsorted(arrival, side="right")
            return found
        windows = np.full(len(arrival), first)
        for edge in inner[first:last]:
            windows += arrival >= edge
        return windows

    def _add(self, name: str, cells: Integers, amounts: Floats | Integers | float) -> None:
        np.add.at(self.table[name].reshape(-1), cells, np.asarray(amounts, dtype=float))

    def _add_attempts(
        self, attempts: Records, window: Integers, is_error: Mask, is_wasted: Mask
    ) -> None:
        group, power = self.grouping.locate(attempts)
        cell, work = window * self.grouping.count + group, power * attempts["busy"]
        self._add("server_attempts", cell, 1.0)
        self._add("server_errors", cell[is_error], 1.0)
        self._add("work", window, work)
        self._add("wasted_work", window[is_wasted], work[is_wasted])
        self._add_busy_time(attempts["ended"] - attempts["busy"], attempts["ended"], group, power)

    def _add_busy_time(self, start: Floats, end: Floats, group: Integers, power: Floats) -> None:
        """A server's utilization counts work when it was done, and not when its task arrived."""
        first = self._window_of(start)
        spans = self._window_of(end) - first + 1
        within = spans == 1
        cell = first * self.grouping.count + group
        self._add("server_work", cell, np.where(within, (end - start) * power, 0.0))
        first, spans, start, end, group, power = (
            one[~within] for one in (first, spans, start, end, group, power)
        )
        which = np.repeat(np.arange(len(first)), spans)
        window = np.arange(len(which)) + (first + spans - np.cumsum(spans))[which]
        edges = np.append(self.windows.edges, np.inf)
        seconds = np.minimum(end[which], edges[window + 1]) - np.maximum(
            start[which], edges[window]
        )
        self._add(
            "server_work", window * self.grouping.count + group[which], seconds * power[which]
        )

    def _add_delays(self, name: str, bins: Integers, delays: Floats) -> None:
        self._add(f"{name}_bins", bins, 1.0)
        least, most = self.extremes[name]
        self.extremes[name] = [delays.min(initial=least), delays.max(initial=most)]


def _selecting(mask: Mask) -> Mask | slice:
    """An index for the mask. Usually it selects everything, and then nothing need be copied."""
    return slice(None) if mask.all() else mask


def merge_rows(column: Floats, rows: int) -> Floats:
    """Neighbouring rows summed, as evenly as can be, so that at most this many remain."""
    if len(column) <= rows:
        return column
    summed: Floats = np.add.reduceat(column, np.arange(rows) * len(column) // rows)
    return summed
