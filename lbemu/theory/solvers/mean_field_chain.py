"""The mean field of a cluster: the share of all servers in each state, and how it flows.

A policy enters only through `pull`: for each state, how often such a server is chosen, relative
to a choice at random.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from lbemu.theory.solvers.numerics import Floats, Integers, add_up
from lbemu.theory.solvers.phase_type import Phases, exponential
from lbemu.theory.solvers.server_chains import AllAtOnce, OneAtATime, Server, State
from lbemu.theory.solvers.system import (
    PoolState,
    ServerPool,
    SteadyState,
    TaskStream,
    TooLarge,
    shares_of,
)

Edge = tuple[int, int, float]


class Lag(Struct, frozen=True):
    """Tasks land an exponential time after their server was read. One stream only."""

    mean: float
    most_in_flight: int


class Moves(Struct, frozen=True):
    source: Integers
    target: Integers
    rate: Floats

    @classmethod
    def of(cls, edges: Sequence[Edge]) -> "Moves":
        table = np.array(edges, dtype=float).reshape(-1, 3)
        return cls(table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2].copy())

    def drift(self, shares: Floats) -> Floats:
        flow = self.rate * shares[self.source]
        return add_up(self.target, flow, len(shares)) - add_up(self.source, flow, len(shares))

    def entries(self) -> tuple[Floats, tuple[Integers, Integers]]:
        """`drift` as a sparse matrix: values, then rows and columns."""
        rows = np.concatenate([self.target, self.source])
        return np.concatenate([self.rate, -self.rate]), (rows, np.tile(self.source, 2))


class Chain:
    """Every state that a server can reach from empty, with at most `depth` tasks.

    With several streams, a `fifo` server must have room for only one task.
    """

    def __init__(
        self,
        pools: Sequence[ServerPool],
        streams: Sequence[TaskStream],
        depth: int,
        most_states: int,
        services: Sequence[Phases] | None = None,
        lag: Lag | None = None,
    ) -> None:
        self.pools, self.streams, self.lag, self.depth = pools, streams, lag, depth
        self._most_states = most_states
        self._rows: list[tuple[int, ...]] = []
        self._choices: list[Edge] = []
        self._service: list[Edge] = []
        services = services or [exponential(stream.mean) for stream in streams]
        for number, pool in enumerate(pools):
            in_order = pool.discipline == "fifo" and len(streams) == 1
            self._explore(
                number, OneAtATime(pool, services[0]) if in_order else AllAtOnce(pool, services)
            )
        table = np.array(self._rows, dtype=np.int64)
        self.pool: Integers = table[:, 0]
        self.held: Integers = table[:, 1]
        self.in_flight: Integers = table[:, 2]
        self.tasks: Integers = table[:, 3:]
        self.choices, self.service = Moves.of(self._choices), Moves.of(self._service)
        room = np.array([pool.room for pool in pools])[self.pool]
        self.vacancy: Integers = room - self.held
        keys = np.stack([self.vacancy, room], axis=1)
        self.rank: Integers = np.unique(keys, axis=0, return_inverse=True)[1].reshape(-1)
        """0 is the server that a policy likes least: least vacancy, then least capacity."""
        self.ranks = int(self.rank.max()) + 1
        self.full = np.array([self.vacancy < stream.size for stream in streams], dtype=float)
        """By stream and state, 1 where a task does not fit."""
        landing = self.in_flight / (lag.mean * streams[0].rate) if lag else 0.0
        self.refusals: Floats = self.full[0] * landing
        """Dotted with the shares, the share of tasks that land on a full server."""

    def __len__(self) -> int:
        return len(self.pool)

    def empty(self) -> Floats:
        shares = np.zeros(len(self))
        shares[np.searchsorted(self.pool, range(len(self.pools)))] = shares_of(self.pools)
        return shares

    def normalised(self, shares: Floats) -> Floats:
        totals = add_up(self.pool, shares, len(self.pools))
        return shares * (shares_of(self.pools) / totals)[self.pool]

    def drift(self, shares: Floats, pull: Floats) -> Floats:
        return self.service.drift(shares) + self.choices.drift(shares * pull)

    def steady(self, shares: Floats, blocking: Sequence[float]) -> SteadyState:
        holdings = []
        for number, pool in enumerate(self.pools):
            own = self.pool == number
            law, tasks = shares[own] / shares[own].sum(), self.tasks[own]
            sharers = 1 if pool.discipline == "slots" else np.maximum(tasks.sum(axis=1), 1)
            holdings.append(PoolState(self.held[own], law, law @ tasks, (law / sharers) @ tasks))
        return SteadyState(self.pools, self.streams, holdings, blocking)

    def _explore(self, number: int, server: Server) -> None:
        pool, lag, first = self.pools[number], self.lag, len(self._rows)
        units = [pool.units(stream.size) for stream in self.streams]
        found = [(server.empty, 0)]
        index = {found[0]: first}

        def at(state: State, in_flight: int) -> int:
            position = index.setdefault((state, in_flight), first + len(found))
            if position == first + len(found):
                found.append((state, in_flight))
            return position

        for here, (state, flying) in enumerate(found, first):
            if first + len(found) > self._most_states:
                raise TooLarge(f"the servers have more than {self._most_states:,} states")
            tasks = server.tasks(state)
            held = sum(count * each for count, each in zip(tasks, units, strict=True))
            self._rows.append((number, held, flying, *tasks))
            self._service += [(here, at(to, flying), rate) for rate, to in server.serve(state)]
            for which, stream in enumerate(self.streams):
                fits = held + units[which] <= pool.room and sum(tasks) < self.depth
                landed = list(server.admit(state, which)) if fits else []
                if not lag:
                    self._choices += [(here, at(to, 0), stream.rate * p) for p, to in landed]
                    continue
                if fits and flying < lag.most_in_flight:
                    self._choices.append((here, at(state, flying + 1), stream.rate))
                if flying:
                    self._service += [
                        (here, at(to, flying - 1), chance * flying / lag.mean)
                        for chance, to in landed or [(1.0, state)]
                    ]
