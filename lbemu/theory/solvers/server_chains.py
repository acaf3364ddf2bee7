"""One server as a Markov chain: how arrivals and service change its state."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from lbemu.theory.solvers.phase_type import PhaseType
from lbemu.theory.solvers.pools import ServerPool

State = tuple[int, ...]
Steps = Iterator[tuple[float, State]]


class ServerChain(Protocol):
    empty: State

    def tasks(self, state: State) -> list[int]:
        """The number of tasks from each stream."""

    def admit(self, state: State, stream: int) -> Steps:
        """The states that one more task can lead to, with their probabilities."""

    def serve(self, state: State) -> Steps:
        """The states that service leads to, with their rates."""


class ConcurrentChain:
    """A server with no queue. The state counts the tasks in each phase of each stream."""

    def __init__(self, pool: ServerPool, services: Sequence[PhaseType]) -> None:
        self._pool = pool
        self._entry = [probability for one in services for probability in one.entry]
        self._rates = [rate for one in services for rate in one.rates]
        self._last = [last for one in services for last in one.last]
        self._spans: list[tuple[int, int]] = []
        end = 0
        for one in services:
            self._spans.append((end, end := end + len(one)))
        self.empty: State = (0,) * end

    def tasks(self, state: State) -> list[int]:
        return [sum(state[start:end]) for start, end in self._spans]

    def admit(self, state: State, stream: int) -> Steps:
        for phase in range(*self._spans[stream]):
            if self._entry[phase]:
                yield self._entry[phase], _changed(state, phase, 1)

    def serve(self, state: State) -> Steps:
        sharers = max(sum(state) / self._pool.processors, 1)
        for phase, count in enumerate(state):
            if count:
                after = _changed(state, phase, -1)
                rate = count * self._rates[phase] * self._pool.speed / sharers
                yield rate, after if self._last[phase] else _changed(after, phase - 1, 1)


class QueueChain:
    """A queue with one stream. The state counts the tasks in each phase, then those that wait."""

    def __init__(self, pool: ServerPool, service: PhaseType) -> None:
        self._processors, self._serving = pool.processors, ConcurrentChain(pool, [service])
        self.empty: State = (*self._serving.empty, 0)

    def tasks(self, state: State) -> list[int]:
        return [sum(state)]

    def admit(self, state: State, stream: int) -> Steps:
        if sum(state) >= self._processors:
            yield 1.0, (*state[:-1], state[-1] + 1)
        else:
            yield from self._start(state[:-1], 0, 1.0)

    def serve(self, state: State) -> Steps:
        waiting = state[-1]
        for rate, serving in self._serving.serve(state[:-1]):
            if waiting and sum(serving) < self._processors:
                yield from self._start(serving, waiting - 1, rate)
            else:
                yield rate, (*serving, waiting)

    def _start(self, serving: State, waiting: int, weight: float) -> Steps:
        for probability, after in self._serving.admit(serving, 0):
            yield weight * probability, (*after, waiting)


def _changed(state: State, position: int, by: int) -> State:
    return (*state[:position], state[position] + by, *state[position + 1 :])
