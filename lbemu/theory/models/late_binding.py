"""The theory of `late-binding`, in which a task gets the shortest wait of d servers."""

import numpy as np
from msgspec.structs import replace

from lbemu.theory import cluster_size, tolerance
from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import message_caveats, message_cost
from lbemu.theory.metrics import estimates, outcomes, percentiles, with_refined_mean
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models.base import PolicyModel, Subset
from lbemu.theory.models.random_routing import HARMLESS_SIBLING_TASKS
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers import independent_servers, least_wait_limit
from lbemu.theory.solvers.delay_distribution import Cdf, sojourn_time
from lbemu.theory.solvers.numerics import bisect
from lbemu.theory.solvers.pools import SteadyState, TaskStream
from lbemu.theory.solvers.stability_condition import all_drawn_from

_DOUBT_OF_SIZE = 0.5
_MAX_SIBLINGS = 0.1
"""For each server. With more, the reservations of one job often meet."""
_NOTICEABLE_CLAIMS = 0.15


def steady_state(inputs: ModelInput) -> Prediction:
    d = min(inputs.parameters["d"], inputs.servers)
    inputs.only_stream()
    if not inputs.can_queue:
        return _without_queues(inputs, d)
    shapes = {replace(pool, count=1, capacity=None) for pool in inputs.pools}
    if len(shapes) > 1 or not inputs.pools[0].serves_in_order:
        raise NoModel("on queues, late-binding has a model only for fifo servers of one speed")
    return _on_queues(inputs, d)


def _on_queues(inputs: ModelInput, d: int) -> Prediction:
    pool, messaging = inputs.pools[0], message_cost(inputs)
    service, claim = inputs.mean_service / pool.speed, messaging.lag
    # A processor is kept for a task while the server claims it from the dispatcher.
    held = service + claim
    load = inputs.scenario.load * held / service
    if load >= 1:
        raise NoModel("late-binding has no model once tasks and their claims fill all the time")
    limit, caveats = least_wait_limit.LeastWait(load, pool.processors, d), []
    wait = exponential = limit.mean_response - 1
    usual = least_wait_limit.LeastWait(load, 1, d).mean_response - 1
    doubt = 0.0
    if (shape := inputs.service_times) and usual:
        wait *= least_wait_limit.mean_wait(load, d, shape) / usual
        doubt += tolerance.DOUBT_WITH_PROCESSORS * abs(wait - exponential) * (pool.processors > 1)
    # Batches and variable service make the total swing as it would on fewer servers.
    swings = inputs.noise / (inputs.noise - inputs.sibling_tasks / 2)
    one, many = (least_wait_limit.wait_on(inputs.servers / z, load, d) for z in (1.0, swings))
    finite = wait * many / usual if usual else wait
    if pool.processors > 1 or shape:
        doubt += _DOUBT_OF_SIZE * (finite - wait)
    else:
        doubt += _DOUBT_OF_SIZE * (many - one)
    if doubt > tolerance.DELAY * (1 + finite):
        caveats.append(Caveat.TOO_SMALL if inputs.is_exponential else Caveat.APPROXIMATE_SHAPE)
    blocking = _overflow(inputs, load, d, finite)
    if blocking > tolerance.NEGLIGIBLE_BLOCKING / 2:
        caveats.append(Caveat.RESERVATIONS_FILL)
    caveats += inputs.batch_caveats(_MAX_SIBLINGS)
    if claim / service > _NOTICEABLE_CLAIMS:
        caveats.append(Caveat.LATE_CANCELS)

    def predicted(wait: float, blocking: float, size: str) -> Prediction:
        has_cdf = inputs.is_exponential and not inputs.batch_caveats(HARMLESS_SIBLING_TASKS)
        cdf = (lambda time: limit.response_cdf(time / held)) if has_cdf else None
        method = f"late binding, {size}"
        return _prediction(inputs, (1 + wait) * held, blocking, cdf, method, caveats)

    main = predicted(wait, 0.0, "infinite cluster")
    if inputs.is_exponential and not claim:
        main = replace(main, accuracy="limit")
    return with_refined_mean(main, predicted(finite, blocking, "for this size"))


def _overflow(inputs: ModelInput, load: float, d: int, wait: float) -> float:
    """Roughly how often all d servers are full of reservations, whose number is geometric."""
    size, processors = inputs.streams[0].size, inputs.pools[0].processors
    if inputs.limited_servers < inputs.servers:
        return 0.0
    room = min(pool.places(size) for pool in inputs.pools) - processors
    queued = d * processors * wait
    return float((load * (queued / (1 + queued)) ** room) ** d)


def _without_queues(inputs: ModelInput, d: int) -> Prediction:
    """Every reservation starts at once, so a task takes the first of its servers that has room."""
    messaging, stream = message_cost(inputs), inputs.only_stream()
    lag = messaging.lag / inputs.mean_service
    # On `slots`, each reservation keeps a place for a round trip.
    claims = 0.0 if inputs.has_processors else lag * d

    def limit_at(stream: TaskStream) -> SteadyState:
        def at(full: float) -> SteadyState:
            tries = float(np.sum(full ** np.arange(d)))
            rate = stream.rate * (tries + claims)
            return independent_servers.solve(inputs.pools, [replace(stream, rate=rate)])

        full = bisect(lambda one: at(one).mean_blocking < one, 0.0, 1.0, 1e-7)
        return replace(at(full), streams=[stream], blocking=[full**d])

    limit = limit_at(stream)
    sized = cluster_size.corrected(inputs, limit, limit_at) if inputs.servers > d else None
    caveats = [] if sized and sized.is_sure else [Caveat.TOO_SMALL]
    caveats += [Caveat.LATE_CANCELS] if lag > _NOTICEABLE_CLAIMS else []

    def predicted(steady: SteadyState, size: str) -> Prediction:
        cdf = sojourn_time(steady) if inputs.is_exponential else None
        return _prediction(
            inputs,
            steady.sojourn * inputs.mean_service + messaging.lag,
            steady.mean_blocking,
            cdf and (lambda time: cdf((time - messaging.lag) / inputs.mean_service)),
            f"late binding with no queues, {size}",
            caveats,
        )

    refined = predicted(sized.steady if sized else limit, "for this size")
    return with_refined_mean(predicted(limit, "infinite cluster"), refined)


def _prediction(
    inputs: ModelInput,
    delay: float,
    blocking: float,
    cdf: Cdf | None,
    method: str,
    caveats: list[Caveat],
) -> Prediction:
    """`delay` and `cdf` are in seconds, from the reservations' arrival to the task's end."""
    messaging = message_cost(inputs)
    figures = outcomes(inputs.scenario.rate, blocking) | {
        "response_mean": delay + messaging.lag,
        "probes_per_task": 0.0,
    }
    if not messaging.lag:
        figures["utilization"] = min(1.0, inputs.scenario.load * (1 - blocking))
    return Prediction(
        method=method,
        accuracy="approximation",
        metrics=estimates(figures | (percentiles(inputs, cdf, messaging) if cdf else {})),
        caveats=[*caveats, *message_caveats(inputs, messaging)],
    )


def forced_share(inputs: ModelInput, subset: Subset) -> float:
    return all_drawn_from(subset.count, subset.among, inputs.parameters["d"], False)


def overload(inputs: ModelInput) -> NoModel | None:
    """A queue's processor is also kept while the server claims each task."""
    pool = inputs.pools[0]
    load = inputs.scenario.load * (1 + message_cost(inputs).lag * pool.speed / inputs.mean_service)
    if len(inputs.pools) > 1 or not pool.traits.has_queue or load < 1:
        return None
    return NoModel(
        f"with the round trip in which a server claims each task, the load is {load:.3g}",
        "lower the load or network.latency",
    )


MODEL = PolicyModel("late-binding", steady_state, forced_share=forced_share, overload=overload)
