"""From a scenario to the equations of its path through time."""

from collections.abc import Callable, Sequence

import numpy as np
from msgspec.structs import replace

from lbemu.scenario import Scenario
from lbemu.theory.message_cost import message_cost
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import batch
from lbemu.theory.prediction import NoModel, Transient
from lbemu.theory.solvers import mean_field_ode
from lbemu.theory.solvers.mean_field_chain import Chain
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.power_of_d_limit import first_depth, lag_for
from lbemu.theory.solvers.system import TooLarge
from lbemu.theory.stability import probes_per_task

MAX_STATES = 2_500

_NOTICEABLE_IN_FLIGHT = 0.02
_CUT_OFF = 1e-6

Laws = list[Floats]
Equations = Callable[[int], tuple[mean_field_ode.Field, Floats, Floats]]
"""For a depth: the field, its start, and 1 for each state at which that depth cuts it off."""


def follow(
    scenario: Scenario, times: Sequence[float], start: Sequence[Sequence[float]] | None
) -> Transient:
    if scenario.workload.trace:
        raise NoModel("theory needs Poisson arrivals, and this is a trace")
    if any(event.action != "rate" for event in scenario.events):
        raise NoModel("the mean field follows rate events, and no others")
    moments = np.array(times, dtype=float)
    if not (np.isfinite(moments) & (moments >= 0)).all():
        raise ValueError("times must be finite, and not negative")
    setting = ModelInput(scenario)
    events = sorted(scenario.events, key=lambda event: event.at)
    steps = [(event.at / setting.unit, event.factor or 1.0) for event in events]
    if steps and scenario.network.probe_cost and probes_per_task(setting):
        raise NoModel("the mean field does not follow probe cost through a change of rate")
    laws = None if start is None else _by_pool(setting, start)
    method, equations = _equations(setting, laws)
    depth = first_depth(setting.pools, setting.streams) + (max(map(len, laws)) if laws else 0)
    scaled = (moments / setting.unit).tolist()
    while True:
        field, shares, cut = equations(depth)
        path = mean_field_ode.follow(field, shares, scaled, steps)
        if (path @ cut).max(initial=0.0) < _CUT_OFF:
            break
        depth *= 4
    return Transient(
        method=method,
        time=moments.tolist(),
        occupancy=(path @ field.held).tolist(),
        blocking=mean_field_ode.turned_away(field, path, scaled, steps).tolist(),
    )


def _equations(setting: ModelInput, laws: Laws | None) -> tuple[str, Equations]:
    name, given = setting.scenario.policy["name"], setting.scenario.policy_parameters
    method, d = f"{name}, mean field", given.get("d", 1)
    in_batches = name in ("batch-filling", "batch-sampling")
    if in_batches and (setting.companions or d != int(d)):
        return method, _of_batches(setting, laws)
    alike = len({pool.capacity for pool in setting.pools}) == 1
    if not (
        in_batches
        or name in ("power-of-d", "insensitive")
        or (name == "random" and (alike or given["weights"] == "uniform"))
        or (name == "least-request" and alike and setting.dispatchers == len(setting.streams) == 1)
    ):
        raise NoModel(f"the mean field of {setting.scenario.policy_name} has no path here")
    if setting.phases is None:
        raise NoModel("the path needs service times made of a few exponential phases")
    if name == "insensitive" or setting.queues_in_order:
        setting.only_stream()
    d = int(d) if given.get("replacement") else min(int(d), setting.servers)
    messaging = message_cost(setting, probes_per_task(setting))
    pools, lag = messaging.slowed(setting.pools), None
    if name != "random" and _is_stale(setting, messaging.lag):
        if name in ("insensitive", "least-request") or len(setting.streams) > 1 or laws:
            raise NoModel("the mean field has no path for this latency")
        lag = lag_for(setting.rate, d, messaging.lag / setting.unit)

    def equations(depth: int) -> tuple[mean_field_ode.Field, Floats, Floats]:
        chain = Chain(pools, setting.streams, depth, MAX_STATES, setting.phases, lag)
        field = (
            mean_field_ode.insensitive(chain)
            if name == "insensitive"
            else mean_field_ode.power_of_d(chain, d)
        )
        shares = chain.empty() if laws is None else mean_field_ode.loaded(chain, [*map(list, laws)])
        return field, shares, (chain.tasks.sum(axis=1) == depth) * (1 - chain.full[0])

    return method, equations


def _is_stale(setting: ModelInput, lag: float) -> bool:
    return setting.rate * lag / setting.unit > _NOTICEABLE_IN_FLIGHT


def _of_batches(setting: ModelInput, laws: Laws | None) -> Equations:
    stream, rule = setting.only_stream(), replace(batch.rule_for(setting), sizes=None)
    messaging = message_cost(setting, rule.d)
    if setting.mean_batch < batch.LARGE_BATCH or not setting.is_exponential:
        raise NoModel("the path of a batch policy needs large batches and exponential service")
    if _is_stale(setting, messaging.lag):
        raise NoModel("the mean field has no path for this latency")
    pool = messaging.slowed(setting.pools)[0]

    def equations(depth: int) -> tuple[mean_field_ode.Field, Floats, Floats]:
        top = min(depth, pool.places(stream.size))
        if top > MAX_STATES:
            raise TooLarge(f"the servers have more than {MAX_STATES:,} states")
        law = laws[0] if laws else np.ones(1)
        cut = np.zeros(top + 1)
        cut[-1] = top < pool.places(stream.size)
        return (
            mean_field_ode.batches(pool, stream, rule, top),
            np.pad(law, (0, top + 1 - len(law))),
            cut,
        )

    return equations


def _by_pool(setting: ModelInput, start: Sequence[Sequence[float]]) -> Laws:
    """For each pool, the share of its servers with 0, 1, 2, ... tasks."""
    kinds = setting.scenario.servers
    if len(setting.streams) > 1:
        raise NoModel("with several sizes, the units held do not say which tasks hold them")
    if len(start) != len(kinds):
        raise ValueError(f"start needs a list of shares for each of the {len(kinds)} kinds")
    laws = [np.zeros(1) for _ in setting.pools]
    for kind, number, shares in zip(kinds, setting.pool_of_kind, start, strict=True):
        pool, given = setting.pools[number], np.trim_zeros(np.array(shares, dtype=float), "b")
        law = given[:: pool.units(setting.streams[0].size)]
        if (given < 0).any() or len(given) > pool.room + 1 or not abs(law.sum() - 1) < 1e-6:
            raise ValueError(f"the shares for {kind.name} must sum to 1, over levels it can hold")
        length = max(len(law), len(laws[number]))
        laws[number] = np.pad(laws[number], (0, length - len(laws[number])))
        laws[number][: len(law)] += law * kind.count / pool.count
    return laws
