"""The theory of `ring-hash` with no bound: each server gets the jobs of the keys that it owns."""

from functools import lru_cache

import numpy as np

from lbemu.policies.ring_hash import position_of, ring
from lbemu.scenario.model import Keys
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import separate_servers
from lbemu.theory.models.base import PolicyModel
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers.numerics import Floats, sum_by_index
from lbemu.theory.solvers.pools import TooLarge

_MAX_POINTS = 400_000
_MAX_KEYS = 200_000
"""Less popular keys than these are many and rare, and are spread by the arcs of the ring."""
_GROUPS = 20


def steady_state(inputs: ModelInput) -> Prediction:
    if inputs.parameters["bound"] is not None:
        raise NoModel("ring-hash has a model only without a bound")
    if not inputs.scenario.workload.keys:
        raise NoModel("ring-hash has no model of a trace's keys")
    if not _is_small(inputs):
        raise TooLarge(f"the ring has over {_MAX_POINTS:,} points")
    shares, pool_of_server, groups = _shares(inputs), _pool_of_server(inputs), []
    for number, pool in enumerate(inputs.pools):
        # The busiest servers have most of the waiting and blocking, so their groups are smallest.
        own = np.sort(shares[pool_of_server == number])[::-1]
        cuts = np.append(np.geomspace(1, pool.count, _GROUPS), np.linspace(0, pool.count, _GROUPS))
        parts = np.split(own, np.unique(cuts.round().astype(int))[1:-1])
        groups.append(
            [
                separate_servers.Group(len(part) / pool.count, part.mean(), inputs.batch_tail)
                for part in parts
            ]
        )
    is_exact = sum(map(len, groups)) == inputs.servers
    method = "independent servers, with the ring's shares of the keys"
    return separate_servers.predict(inputs, groups, method, is_exact)


def overload(inputs: ModelInput) -> NoModel | None:
    scenario = inputs.scenario
    has_other_ways = inputs.parameters["bound"] is not None or scenario.health.eject_after
    is_known = scenario.workload.keys and _is_small(inputs)
    if has_other_ways or inputs.limited_servers == inputs.servers or not is_known:
        return None
    power = [np.inf if pool.capacity else pool.speed * pool.processors for pool in inputs.pools]
    loads = inputs.rate * inputs.servers * _shares(inputs) / np.take(power, _pool_of_server(inputs))
    if loads.max() < 1:
        return None
    return NoModel(
        f"the keys put a load of {loads.max():.3g} on the busiest server, whose queue has no limit",
        "lower the load, or set policy.bound or a capacity",
    )


def _is_small(inputs: ModelInput) -> bool:
    return bool(inputs.servers * inputs.parameters["points"] <= _MAX_POINTS)


def _pool_of_server(inputs: ModelInput) -> np.ndarray:
    return np.repeat(inputs.pool_of_kind, [kind.count for kind in inputs.scenario.servers])


def _shares(inputs: ModelInput) -> Floats:
    weights = tuple(kind.weight for kind in inputs.scenario.servers for _ in range(kind.count))
    return _shares_of_jobs(weights, inputs.parameters["points"], inputs.scenario.workload.keys)


@lru_cache(maxsize=4)
def _shares_of_jobs(weights: tuple[float, ...], points: int, keys: Keys) -> Floats:
    ends, servers = ring(weights, points)
    positions, owners = np.array(ends, dtype=np.uint64), np.array(servers)
    arcs = np.diff(positions / 2.0**64, prepend=ends[-1] / 2.0**64 - 1)
    by_arcs = sum_by_index(owners, arcs, len(weights))
    popularity = np.arange(1.0, keys.count + 1) ** -keys.zipf
    popular, rare = np.split(popularity / popularity.sum(), [_MAX_KEYS])
    hashes = np.array([position_of(key) for key in range(len(popular))], dtype=np.uint64)
    owned = owners[np.searchsorted(positions, hashes) % len(owners)]
    return sum_by_index(owned, popular, len(weights)) + by_arcs * float(rare.sum())


MODEL = PolicyModel("ring-hash", steady_state, overload=overload, is_large_cluster_limit=False)
