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
    """A single-server queue with one stream. The state is (tasks, phase of the one in service)."""

    def __init__(self, pool: ServerPool, service: PhaseType) -> None:
        self._pool, self._service = pool, service
        self.empty: State = (0, 0)

    def tasks(self, state: State) -> list[int]:
        return [state[0]]

    def admit(self, state: State, stream: int) -> Steps:
        count, phase = state
        yield from [(1.0, (count + 1, phase))] if count else self._start(1, 1.0)

    def serve(self, state: State) -> Steps:
        count, phase = state
        if not count:
            return
        rate = self._service.rates[phase] * self._pool.speed
        if not self._service.last[phase]:
            yield rate, (count, phase - 1)
        else:
            yield from self._start(count - 1, rate) if count > 1 else [(rate, self.empty)]

    def _start(self, count: int, weight: float) -> Steps:
        for phase, probability in enumerate(self._service.entry):
            if probability:
                yield weight * probability, (count, phase)


def _changed(state: State, position: int, by: int) -> State:
    return (*state[:position], state[position] + by, *state[position + 1 :])
