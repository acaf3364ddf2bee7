"""Joining the server with most vacancy of all."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from lbemu.theory.solvers.numerics import Floats, birth_death, bisect
from lbemu.theory.solvers.system import ServerPool, SteadyState, TaskStream, deep_enough, shares_of


def limit(pools: Sequence[ServerPool], stream: TaskStream) -> SteadyState:
    """The infinite cluster, where tasks fill the servers like water.

    A server above the water line is refilled at once, and one below it gets nothing. Those on the
    line are drawn at whatever rate carries the load.
    """
    return deep_enough(lambda depth: _filled(pools, stream, depth), first=1024)[0]


def _filled(pools: Sequence[ServerPool], stream: TaskStream, depth: int) -> SteadyState:
    depths = [min(pool.places(stream.size), depth) for pool in pools]
    keys = [
        np.stack([pool.room - pool.units(stream.size) * np.arange(most), np.full(most, pool.room)])
        for pool, most in zip(pools, depths, strict=True)
    ]
    order = np.unique(-np.hstack(keys).T, axis=0, return_inverse=True)[1].reshape(-1)
    turns = np.split(order, np.cumsum(depths)[:-1])
    departures = [
        np.concatenate([[0.0], pool.departures(most)])
        for pool, most in zip(pools, depths, strict=True)
    ]
    shares, offered = shares_of(pools), stream.rate * stream.mean

    def laws(line: int, rate: float) -> list[Floats]:
        found = []
        for turn, ends in zip(turns, departures, strict=True):
            law, filled = np.zeros(len(ends)), int(np.searchsorted(turn, line))
            on_line = filled < len(turn) and turn[filled] == line
            raised = rate / (rate + ends[filled + 1]) if on_line else 0.0
            law[filled] = 1 - raised
            law[filled + on_line] += raised
            found.append(law)
        return found

    def carried(line: int, rate: float) -> float:
        pairs = zip(laws(line, rate), departures, strict=True)
        return float(shares @ [law @ ends for law, ends in pairs])

    enough = offered * (1 - 1e-13)
    last = int(order.max(initial=0)) + 1
    line = bisect_left(range(1, last + 1), enough, key=lambda line: carried(line, 0.0))
    rate = np.exp(bisect(lambda x: carried(line, np.exp(x)) >= offered, -200.0, 200.0))
    blocking = max(0.0, 1 - carried(last, 0.0) / offered)
    return SteadyState.of_tasks(pools, stream, laws(line, rate), blocking)


def one_queue(servers: int, places: int | None, load: float) -> tuple[float, float]:
    """Blocking and mean sojourn if identical queues, of `places` each, shared their tasks."""
    total = servers * (places or 1)
    law = birth_death(load * servers, np.minimum(np.arange(1.0, total + 1), servers))
    tasks, busy = np.arange(total + 1), np.minimum(np.arange(total + 1), servers)
    if places:
        return float(law[-1]), float(law @ tasks / (law @ busy))
    beyond = law[-1] * load / (1 - load)
    waiting = beyond / (1 + beyond) / (1 - load)
    return 0.0, float(1 + waiting / (load * servers))
