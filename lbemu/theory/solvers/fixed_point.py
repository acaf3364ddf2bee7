"""The rest point of a chain under power-of-d.

Iterating the balance equations oscillates, and Newton's method alone overshoots. So this takes
implicit steps in time that grow until they are Newton's (pseudo-transient continuation). Each
state's pull depends on all worse states; keeping those running sums as unknowns keeps the
matrix sparse.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lbemu.theory.prediction import NoModel
from lbemu.theory.solvers import selection_rate
from lbemu.theory.solvers.mean_field_chain import Chain
from lbemu.theory.solvers.numerics import Floats, Integers, add_up, bisect

RESOLUTION = 1e-30
"""Shares of servers are found to seven digits, or to within this."""

_MAX_STEPS = 600
_MAX_ENTRIES = 25_000_000
_TRUSTED_CHANGE = 0.2
_LONGEST_STEP = 1e10

Entries = tuple[Floats, Integers, Integers]


def solve(chain: Chain, d: int) -> Floats:
    """The share of all servers in each state."""
    shares = _first_guess(chain, d)
    step, work = 10.0, 0
    for _ in range(_MAX_STEPS):
        change, entries = _implicit_step(chain, d, shares, step)
        work += entries
        if work > _MAX_ENTRIES:
            break
        moved = _distance(chain, d, shares, shares + change)
        if not moved < 2 * _TRUSTED_CHANGE:
            step /= 4
            continue
        shares = chain.normalised(np.maximum(shares + change, 0.0))
        if step == _LONGEST_STEP and np.all(np.abs(change) <= 1e-7 * shares + RESOLUTION):
            return shares
        step = min(_LONGEST_STEP, step * _TRUSTED_CHANGE / max(moved, _TRUSTED_CHANGE / 100))
    raise NoModel("the solver for the power-of-d fixed point did not converge")


def _first_guess(chain: Chain, d: int) -> Floats:
    """Servers above some rank take every task they are probed for, and the others none."""

    def settle(level: float) -> tuple[Floats, Floats]:
        pull = d * np.clip(chain.rank - level, 0.0, 1.0)
        leak = 1e-9 * sum(stream.rate for stream in chain.streams)
        matrix = [_diagonal(np.full(len(chain), leak)), *_outflow(chain, pull)]
        shares = _solved(matrix, leak * chain.empty())[0]
        return chain.normalised(np.maximum(shares, 0.0)), pull

    def too_choosy(level: float) -> bool:
        shares, pull = settle(level)
        return bool(shares @ pull < 1)

    return settle(bisect(too_choosy, -1.0, chain.ranks - 1.0, within=0.5 / min(d, 1000)))[0]


def _implicit_step(chain: Chain, d: int, shares: Floats, step: float) -> tuple[Floats, int]:
    """`step` counts the events that an average server sees."""
    count, rank = len(chain), chain.rank
    upto, below = selection_rate.standing(add_up(rank, shares, chain.ranks))
    pull = selection_rate.pull(upto, below, d)[rank]
    by_upto, by_below = selection_rate.slopes(upto, below, d)
    rates, (rows, columns) = chain.choices.entries()
    flows, chosen = -rates * shares[columns], rank[columns]
    sums = count + np.arange(chain.ranks)
    pace = float(chain.service.rate @ shares[chain.service.source])
    pace = pace or sum(stream.rate for stream in chain.streams)
    matrix = [
        _diagonal(np.concatenate([np.full(count, pace / step), np.ones(chain.ranks)])),
        *_outflow(chain, pull),
        (flows * by_upto[chosen], rows, count + chosen),
        (flows * by_below[chosen] * (chosen > 0), rows, count + np.maximum(chosen - 1, 0)),
        (-np.ones(count), count + rank, np.arange(count)),
        (-np.ones(chain.ranks - 1), sums[1:], sums[:-1]),
    ]
    # A long step magnifies rounding errors in each pool's total; the extra columns undo that.
    members = chain.pool[:, None] == np.arange(len(chain.pools))
    right = np.column_stack([chain.drift(shares, pull), members * shares[:, None]])
    solutions, entries = _solved(matrix, np.pad(right, ((0, chain.ranks), (0, 0))))
    change, growth = solutions[:count, 0], solutions[:count, 1:]
    totals = np.add.reduceat(solutions[:count], members.argmax(axis=0))
    excess = np.linalg.lstsq(totals[:, 1:], totals[:, 0])[0]
    return change - growth @ excess, entries + growth.size


def _distance(chain: Chain, d: int, before: Floats, after: Floats) -> float:
    """How far the servers, or the tasks' choices, moved; negative shares count heavily."""
    old, new = (np.cumsum(add_up(chain.rank, one, chain.ranks)) for one in (before, after))
    choices = np.clip(new, 0, 1) ** d - np.clip(old, 0, 1) ** d
    negative = -np.minimum(after, 0).sum()
    return float(np.max([np.abs(new - old).max(), np.abs(choices).max(), 4 * negative]))


def _outflow(chain: Chain, pull: Floats) -> list[Entries]:
    """Minus the generator, with the pull held still."""
    service, service_at = chain.service.entries()
    choices, (rows, columns) = chain.choices.entries()
    return [(-service, *service_at), (-choices * pull[columns], rows, columns)]


def _diagonal(values: Floats) -> Entries:
    return values, np.arange(len(values)), np.arange(len(values))


def _solved(parts: list[Entries], right: Floats) -> tuple[Floats, int]:
    values, rows, columns = (np.concatenate(one) for one in zip(*parts, strict=True))
    matrix = sparse.csc_array((values, (rows, columns)), shape=(len(right), len(right)))
    try:
        # Swapping rows would mix the rounding errors of large shares into tiny ones.
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        raise NoModel("the solver for the power-of-d fixed point met a singular matrix") from None
    return np.asarray(factors.solve(right), dtype=float), factors.nnz
