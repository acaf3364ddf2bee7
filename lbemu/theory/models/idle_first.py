"""The correction for size that `jsq` and `jiq` share: tasks wait when every processor is busy."""

import numpy as np
from msgspec.structs import replace

from lbemu.theory import cluster_size, tolerance
from lbemu.theory.caveats import Caveat
from lbemu.theory.metrics import with_extra_wait
from lbemu.theory.model_input import ModelInput
from lbemu.theory.solvers import one_server, pooled_queue
from lbemu.theory.solvers.pools import SteadyState, TooLarge, pool_shares

_DOUBT = 0.08
_DOUBT_OF_OTHERS = 0.25
"""With service of another shape, unlike servers or latency."""


def for_this_size(
    inputs: ModelInput, limit: SteadyState, lag: float, evenness: float
) -> tuple[SteadyState, list[Caveat]]:
    """The servers must have one concurrency. They are taken at their mean speed."""
    stream, shares = limit.streams[0], pool_shares(limit.pools)
    speed = float(shares @ [pool.speed for pool in limit.pools])
    pool = replace(limit.pools[0], count=inputs.servers, speed=speed)
    places = min(one.places(stream.size) for one in limit.pools)
    # A processor also stays idle until its report has arrived, and its next task.
    load = stream.rate * (1 / speed + lag) / pool.processors
    if places <= pool.processors or (load >= 1 and not pool.capacity):
        return limit, [Caveat.TOO_SMALL]
    try:
        wait, all_busy = pooled_queue.solve(pool, places, load, inputs.batch_tail, evenness)
    except TooLarge:
        return limit, [Caveat.TOO_SMALL]
    shape = inputs.noise / (1 + inputs.sibling_tasks / 2)
    waiting, room = np.arange(len(all_busy)), places - pool.processors
    blocking = 0.0
    if evenness == pooled_queue.AT_RANDOM and pool.capacity:
        blocking = float(all_busy @ pooled_queue.share_full(shape * waiting / pool.count, room))
    if len(all_busy) > pool.count * room:
        blocking = max(blocking, one_server.blocked_share(all_busy, inputs.batch_tail))
    blocking = max(blocking, cluster_size.blocking_when_full(inputs, limit), limit.mean_blocking)
    steady = with_extra_wait(replace(limit, blocking=[blocking]), shape * wait / speed)
    is_plain = inputs.is_exponential and len(limit.pools) == 1 and lag < (1 - load) / 10
    doubt = _DOUBT if is_plain else _DOUBT_OF_OTHERS
    # A task that waits on a slow server waits longer than it would at the mean speed.
    doubt += speed * float(shares @ [1 / one.speed for one in limit.pools]) - 1
    is_sure = tolerance.is_harmless(
        steady, doubt * (steady.sojourn - limit.sojourn), blocking - limit.mean_blocking
    )
    return steady, [] if is_sure else [Caveat.TOO_SMALL]
