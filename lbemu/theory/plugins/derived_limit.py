"""The fixed point under a plug-in's rule.

Which reports are likely depends on the fixed point. So small samples are taken and solved in turn
until the two agree, and only then a large one.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from lbemu.theory.plugins.probing_rule import ProbingRule
from lbemu.theory.plugins.tabulation import Tables, can_try_all, tabulate
from lbemu.theory.plugins.trials import ServerState
from lbemu.theory.prediction import NoModel, NotConverged
from lbemu.theory.solvers import fixed_point
from lbemu.theory.solvers.mean_field_chain import MeanFieldChain
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.phase_type import PhaseType
from lbemu.theory.solvers.pools import ServerPool, TaskStream, TooLarge
from lbemu.theory.solvers.power_of_d_limit import FixedPoint, first_depth, limit, most_vacancy
from lbemu.theory.solvers.tabulated_selection import DecisionTable, TabulatedSelection

_MAX_REPORTS = 300
_PARTS, _DRAWS = 4, 10_000
_PILOTS, _PILOTS_FROM_AFAR = (3_000,) * 8 + (12_000,) * 4, (3_000,) * 3
"""The sizes of the small samples that are taken in turn."""
_UNSETTLED = "the servers spread over too many levels for a sample of the policy's decisions"
_NEAR, _FAR = 0.15, 0.22
"""Total variation distances between two spreads of servers. A sample holds only near its guide."""
_TOO_MANY_FOR_EVERY_LOAD = (
    "with timeouts, retries or a closed loop, these servers can send too many different reports "
    "to derive a prediction for a plug-in"
)
_LEAST_REPEATS = 30
"""How often a rule that draws at random is tried on each combination, in a table for every load."""
_PILOT_STEPS = 40
_STILL, _STILL_STEPS = 1e-4, 12
_BLURRED_SHARE, _BLUR_DECAY = 0.1, 0.7
_TINY_SHARE = 1e-30
_NEGLIGIBLE, _PILED_UP = 1e-7, 0.01
"""Shares of servers at the depth at which queues are truncated."""


class DerivedLimit:
    """Keeps its tables, for the several fixed points that one prediction needs."""

    def __init__(self, rule: ProbingRule) -> None:
        self._rule = rule
        self._tables: dict[int, tuple[Floats, Tables]] = {}
        """The latest guide and its tables, by the number of different reports."""
        self._complete: dict[int, Tables] = {}
        """Those that have every combination of reports."""
        self._latest: dict[int, Floats] = {}
        """Where `solve_quickly` last ended, and so begins."""
        self.replicates: list[FixedPoint] = []
        """The latest fixed point under each independent part of the sample, if there was one."""

    def solve(
        self,
        pools: Sequence[ServerPool],
        streams: Sequence[TaskStream],
        service: PhaseType | None,
        lag: float,
    ) -> FixedPoint:
        return limit(pools, streams, self._rule.d, service, lag, self._solve, _NEGLIGIBLE)

    def solve_quickly(self, pools: Sequence[ServerPool], stream: TaskStream) -> FixedPoint:
        """From one table for every load, which must therefore have every combination."""
        return limit(pools, [stream], self._rule.d, None, 0.0, self._solve_quickly, _NEGLIGIBLE)

    def _solve(self, chain: MeanFieldChain, d: int) -> FixedPoint:
        reports = _Reports(chain)
        like_power_of_d = most_vacancy(chain, d).shares
        if known := self._tables.get(len(reports.states)):
            with suppress(NotConverged):
                return self._from_tables(reports, *known, reports.lifted(known[0], like_power_of_d))
        found = self._settle(reports, like_power_of_d, _PILOTS)
        if (at_depth := reports.at_depth(found.shares)) > 2 * _NEGLIGIBLE:
            if at_depth > _PILED_UP and chain.depth > first_depth(chain.pools, chain.streams):
                raise NoModel(
                    f"under this policy, some queues seem to grow past {chain.depth:,} tasks",
                    "lower the load or set a capacity",
                )
            return found
        self._require_one_steady_state(reports, found)
        guide = reports.spread(found.shares)
        tables = self._tabulate(reports, guide, _PARTS, _DRAWS)
        self._tables[len(guide)] = guide, tables
        return self._from_tables(reports, guide, tables, found.shares)

    def _solve_quickly(self, chain: MeanFieldChain, d: int) -> FixedPoint:
        reports = _Reports(chain)
        count = len(reports.states)
        if not can_try_all(self._rule, count):
            raise NoModel(_TOO_MANY_FOR_EVERY_LOAD)
        tables = self._tabulate(reports, np.full(count, 1 / count), 1, _PARTS * _DRAWS)
        if tables.parts and count**d * _LEAST_REPEATS > _PARTS * _DRAWS:
            raise NoModel(_TOO_MANY_FOR_EVERY_LOAD)
        found = reports.solve(tables.whole, self._latest.get(count))
        self._latest[count] = found.shares
        return found

    def _tabulate(self, reports: "_Reports", guide: Floats, parts: int, draws: int) -> Tables:
        """A table of every combination holds for any guide, and is made again only to refine it."""
        count = len(guide)
        known = self._complete.get(count)
        if known and (not known.parts or parts == 1):
            return known
        blurred = reports.blurred(guide)
        tables = tabulate(self._rule, reports.states, reports.rank, blurred, parts, draws)
        if can_try_all(self._rule, count):
            self._complete[count] = tables
        return tables

    def _settle(self, reports: "_Reports", shares: Floats, pilots: Sequence[int]) -> FixedPoint:
        """A sample is followed only while the servers stay near the guide that it was taken for."""
        for draws in pilots:
            guide = reports.spread(shares)
            table = self._tabulate(reports, guide, 1, draws).whole
            if len(guide) in self._complete:
                return reports.solve(table, shares)
            found = reports.solve(table, shares, guide, _PILOT_STEPS)
            shares = found.shares
            if _distance(guide, reports.spread(shares)) < _NEAR:
                return found
        raise NotConverged(_UNSETTLED)

    def _require_one_steady_state(self, reports: "_Reports", found: FixedPoint) -> None:
        """Unlike power-of-d, a rule may keep a cluster congested once it has become so."""
        chain, tasks = reports.chain, reports.chain.tasks[:, 0]
        most = np.array([tasks[chain.pool == one].max() for one in range(len(chain.pools))])
        for start in (tasks, most[chain.pool] - tasks):
            try:
                other = self._settle(
                    reports, chain.normalised(np.exp(-1.0 * start)), _PILOTS_FROM_AFAR
                )
            except NotConverged:
                continue
            if _distance(reports.spread(found.shares), reports.spread(other.shares)) > 2 * _FAR:
                raise NoModel(
                    "this policy seems to have more than one steady state, so that the cluster's "
                    "state depends on its past"
                )

    def _from_tables(
        self, reports: "_Reports", guide: Floats, tables: Tables, start: Floats
    ) -> FixedPoint:
        near = None if len(guide) in self._complete else guide
        found = reports.solve(tables.whole, start, near)
        self.replicates = [reports.solve(one, found.shares, near) for one in tables.parts]
        spreads = [reports.spread(one.shares) for one in (found, *self.replicates)]
        if near is not None and any(_distance(near, one) > _FAR for one in spreads):
            raise NotConverged(_UNSETTLED)
        return found


@lru_cache(maxsize=1)
def for_every_load(rule: ProbingRule) -> DerivedLimit:
    """Keeps the table between the many calls of one prediction."""
    return DerivedLimit(rule)


class _Reports:
    """Groups a chain's states by the report that a server in each would send."""

    def __init__(self, chain: MeanFieldChain) -> None:
        columns = np.column_stack([chain.pool, chain.tasks[:, 0], chain.units_held])
        found, first, group = np.unique(columns, axis=0, return_index=True, return_inverse=True)
        if len(found) > _MAX_REPORTS:
            raise TooLarge(
                f"the servers can send more than {_MAX_REPORTS} different reports, too many to "
                "derive a prediction for a plug-in"
            )
        self.chain, self._group, self.rank = chain, group.ravel(), chain.rank[first]
        self.states = [ServerState(*one) for one in found.tolist()]

    def spread(self, shares: Floats) -> Floats:
        return np.bincount(self._group, shares).astype(float)

    def lifted(self, spread: Floats, like: Floats) -> Floats:
        """Shares with this spread, divided within each group as in `like`."""
        positive = like + _TINY_SHARE
        return positive * (spread / self.spread(positive))[self._group]

    def blurred(self, spread: Floats) -> Floats:
        """Moves some servers to nearby levels, so that a sample covers nearby states too."""
        pool, tasks, _ = np.array(self.states).T
        kernel = (pool[:, None] == pool) * _BLUR_DECAY ** np.abs(tasks[:, None] - tasks)
        moved: Floats = kernel @ (spread / kernel.sum(axis=0))
        return (1 - _BLURRED_SHARE) * spread + _BLURRED_SHARE * moved + _TINY_SHARE

    def at_depth(self, shares: Floats) -> float:
        """The share of servers at which the chain is truncated."""
        chain = self.chain
        return float(shares @ ((chain.tasks[:, 0] == chain.depth) * (1 - chain.full[0])))

    def solve(
        self,
        table: DecisionTable,
        start: Floats | None,
        near: Floats | None = None,
        steps: int | None = None,
    ) -> FixedPoint:
        """`near` is for a sampled table. Then it ends early if the servers' spread moves far from
        that, after `steps`, or if it has all but stopped: the noise of rare groups can prevent
        full convergence."""
        path: list[Floats] = []

        def should_stop(shares: Floats) -> bool:
            if near is None:
                return False
            path.append(spread := self.spread(shares))
            is_still = len(path) > _STILL_STEPS and all(
                _distance(one, spread) < _STILL for one in path[-_STILL_STEPS:]
            )
            return is_still or len(path) == steps or _distance(near, spread) > _FAR

        selection = TabulatedSelection(self.chain, self._group, table)
        return FixedPoint(selection, fixed_point.solve(selection, start, should_stop))


def _distance(one: Floats, other: Floats) -> float:
    return float(np.abs(one - other).sum() / 2)
