"""A model's steady state, as the figures that a run measures."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from msgspec.structs import replace

from lbemu.core.occupancy import OccupancyBins
from lbemu.theory.message_cost import MessageCost
from lbemu.theory.model_input import ModelInput
from lbemu.theory.prediction import Estimate, NoModel, Prediction
from lbemu.theory.solvers.numerics import add_up
from lbemu.theory.solvers.system import PoolState, ServerPool, SteadyState

Accuracy = Literal["exact", "limit", "approximation"]

_SAFE_DEVIATIONS = 3

TOO_SMALL = "the cluster is too small, at this load, for the infinite-cluster limit to be close"


def describe(
    setting: ModelInput,
    steady: SteadyState,
    messaging: MessageCost,
    method: str,
    accuracy: Accuracy,
    caveats: Sequence[str] = (),
    *,
    pushes: float = 0.0,
    job_sojourn: float | None = None,
) -> Prediction:
    """`pushes` is for each task, and `job_sojourn` in mean service times."""
    legs = math.nan if messaging.asking is None else messaging.asking + 2 * messaging.latency
    sojourn = steady.sojourn if steady.throughput.sum() > 0 else math.nan
    job_sojourn = job_sojourn if setting.companions else sojourn
    messages = 2 * messaging.probes + pushes
    metrics = {
        "blocking": steady.mean_blocking,
        "sojourn_mean": sojourn * setting.unit,
        "response_mean": sojourn * setting.unit + legs,
        "job_response_mean": (job_sojourn or math.nan) * setting.unit + legs,
        "probes_per_task": messaging.probes,
        "messages_per_task": math.nan if messaging.asking is None else messages,
        "utilization": _utilization(steady),
    }
    if not math.isfinite(metrics["blocking"]):
        raise NoModel("the model's figures are out of a float's range")
    pairs = zip(steady.pools, steady.holdings, strict=True)
    occupancy = [_binned(pool, held) for pool, held in pairs]
    return Prediction(
        method=method,
        accuracy=accuracy,
        metrics=_known(metrics),
        classes=_classes(setting, steady),
        occupancy=[occupancy[pool] for pool in setting.pool_of_kind],
        caveats=list(caveats),
    )


def with_alternatives(main: Prediction, **others: Prediction | None) -> Prediction:
    given = {name: one for name, one in others.items() if one is not None}
    return replace(main, alternatives={**main.alternatives, **given})


def with_notes(main: Prediction, *notes: str) -> Prediction:
    return replace(main, notes=[*main.notes, *notes])


def too_small(main: Prediction) -> Prediction:
    """Adds the caveat, to the figure for this size as well: a large correction is a rough one."""
    marked = replace(main, caveats=list(dict.fromkeys([*main.caveats, TOO_SMALL])))
    refined = main.alternatives.get("refined")
    return with_alternatives(marked, refined=refined and too_small(refined))


def may_cross(offered: float, places: int) -> bool:
    """Whether chance often takes the tasks in service to the other side of so many places."""
    return abs(places - offered) < _SAFE_DEVIATIONS * math.sqrt(places)


def checked_for_size(main: Prediction, setting: ModelInput) -> Prediction:
    """For a limit in which no task waits or is blocked until the load reaches 1."""
    if refined := main.alternatives.get("refined"):
        (delay, blocking), (true_delay, true_blocking) = (
            (one.metrics["sojourn_mean"].value, one.metrics["blocking"].value)
            for one in (main, refined)
        )
        far = true_delay > 1.25 * delay or true_blocking > 2 * blocking + 1e-3
    else:
        size = setting.streams[0].size
        places = sum(
            pool.count * (pool.places(size) if pool.discipline == "slots" else 1)
            for pool in setting.pools
        )
        far = may_cross(setting.scenario.load * places, places)
    return too_small(main) if far else main


def with_waits_scaled(steady: SteadyState, factor: float) -> SteadyState:
    """On `fifo` servers. Their occupancy no longer fits, and should be left out."""
    holdings = [
        replace(held, tasks=held.in_service + factor * (held.tasks - held.in_service))
        if pool.discipline == "fifo"
        else held
        for pool, held in zip(steady.pools, steady.holdings, strict=True)
    ]
    return replace(steady, holdings=holdings)


def _known(figures: dict[str, float]) -> dict[str, Estimate]:
    return {name: Estimate(float(value)) for name, value in figures.items() if math.isfinite(value)}


def _utilization(steady: SteadyState) -> float:
    used = power = 0.0
    for pool, held in zip(steady.pools, steady.holdings, strict=True):
        slots = pool.discipline == "slots"
        in_use = held.units if slots else held.units > 0
        used += pool.count * pool.speed * float(held.shares @ in_use)
        power += pool.count * pool.speed * (pool.room if slots else 1)
    return min(1.0, used / power)


def _classes(setting: ModelInput, steady: SteadyState) -> dict[str, dict[str, Estimate]]:
    """A class waits as long as any other in a `fifo` queue; elsewhere it stays for its length."""
    tasks, throughput = steady.tasks, steady.throughput
    in_order = np.array([pool.discipline == "fifo" for pool in steady.pools])
    speeds = np.array([pool.speed for pool in steady.pools])
    classes = {}
    for demand, which in zip(setting.demands, setting.stream_of_demand, strict=True):
        own, usual = demand.service.mean / setting.unit, steady.streams[which].mean
        queued = tasks[:, which] + throughput[:, which] * (own - usual) / speeds
        time = float(np.where(in_order, queued, tasks[:, which] * own / usual).sum())
        sojourn = time / (float(throughput[:, which].sum()) or math.nan)
        figures = {"blocking": steady.blocking[which], "sojourn_mean": sojourn * setting.unit}
        classes[demand.name] = _known(figures)
    return classes


def _binned(pool: ServerPool, held: PoolState) -> list[float]:
    levels = OccupancyBins.for_capacity(pool.capacity)
    level = np.minimum(-(-held.units // levels.width), levels.top)
    shares = np.maximum(add_up(level, held.shares, levels.top + 1), 0.0)
    if pool.capacity is None:
        shares = shares[: np.flatnonzero(shares > 1e-15)[-1] + 1]
    binned: list[float] = (shares / shares.sum()).tolist()
    return binned
