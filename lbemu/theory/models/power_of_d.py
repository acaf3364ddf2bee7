"""The theory of `power-of-d`."""

from contextlib import suppress
from functools import partial

import numpy as np
from msgspec.structs import replace

from lbemu.theory import cluster_size, tolerance
from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import MessageCost, message_caveats, message_cost
from lbemu.theory.metrics import to_prediction, with_alternatives, with_notes
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import jsq, random_routing
from lbemu.theory.models.base import PolicyModel, Subset, share_by_vacancy
from lbemu.theory.prediction import Accuracy, NoModel, NotConverged, Prediction
from lbemu.theory.solvers import (
    blocking_bounds,
    identical_power_of_d,
    independent_servers,
    job_delay,
    mean_field_ode,
    multi_class_recursion,
    power_of_d_limit,
    size_rounding,
)
from lbemu.theory.solvers.phase_type import PhaseType
from lbemu.theory.solvers.pools import SteadyState, TaskStream, TooLarge
from lbemu.theory.transient_equations import (
    Equations,
    InitialState,
    chain_equations,
    is_stale,
    require_fresh_state,
)

MAX_UNITS_IN_RECURSION = 1024
MAX_IN_FLIGHT = {"blocking": 0.3, "delay": 1.0}
"""With more tasks in flight to a server than this, the stale-probe model is too optimistic."""
NEGLIGIBLE_BLOCKING = 1e-9

_NEGLIGIBLE_IN_FLIGHT = 1e-7
_MOST_PROBED = 0.4
_RARE_BLOCKING = 1e-6
_CRITICAL_WIDTH = 1e-3
_DOUBT_OF_FIT = 0.06
_RECURSION = "power-of-d, the recursion over units held"


def steady_state(inputs: ModelInput) -> Prediction:
    inputs.require_rank_by_vacancy()
    return best_of(inputs, inputs.parameters["d"], inputs.parameters["replacement"], probes=True)


def transient(inputs: ModelInput, start: InitialState) -> Equations:
    inputs.require_rank_by_vacancy()
    d, lag = int(inputs.probes_per_task), None
    if start or len(inputs.streams) > 1:
        require_fresh_state(inputs)
    elif is_stale(inputs):
        lag = power_of_d_limit.probe_delay(
            inputs.rate, d, message_cost(inputs, d).lag / inputs.mean_service
        )
    return chain_equations(inputs, start, partial(mean_field_ode.power_of_d, d=d), lag)


def at_rate(inputs: ModelInput, stream: TaskStream) -> SteadyState:
    inputs.require_rank_by_vacancy()
    given = inputs.parameters
    d = given["d"] if given["replacement"] else min(given["d"], inputs.servers)
    if d == 1 or inputs.servers == 1:
        return independent_servers.solve(inputs.pools, [stream])
    if len(inputs.pools) == 1:
        return identical_power_of_d.limit(inputs.pools[0], stream, d)
    return power_of_d_limit.limit(inputs.pools, [stream], d).steady


def forced_share(inputs: ModelInput, subset: Subset) -> float:
    given = inputs.parameters
    return share_by_vacancy(inputs, subset, given["d"], given["replacement"])


def best_of(inputs: ModelInput, d: int, replacement: bool, probes: bool) -> Prediction:
    d = d if replacement else min(d, inputs.servers)
    messaging = message_cost(inputs, d if probes else 0)
    no_choice = d == 1 or inputs.servers == 1
    if no_choice and not (probes and messaging.lag and inputs.limited_servers):
        return random_routing.at_random(inputs, messaging)
    # Probes show one state to all of a job's tasks, whereas jsq counts those just placed.
    sees_all = d == inputs.servers and not replacement and not (probes and inputs.sibling_tasks)
    if sees_all and len(inputs.streams) == 1:
        return jsq.best_of_all(inputs, messaging, pushes=0, unseen=1.0 if probes else 0.0)
    if len(inputs.streams) > 1:
        random_routing.check_several_sizes(inputs)
    try:
        main = Probing(inputs, d, replacement, messaging).predict()
    except NotConverged:
        if not _is_critical(inputs, messaging):
            raise
        return _as_shared_queue(inputs, messaging)
    except TooLarge:
        if len(inputs.streams) == 1 or inputs.has_processors:
            raise
        note = "there are too many combinations of task sizes to solve the exact fixed point"
        return with_notes(_by_recursion(inputs, d, messaging), note)
    if len(inputs.streams) > 1 and not inputs.has_processors:
        with suppress(NoModel):
            main = with_alternatives(main, recursion=_by_recursion(inputs, d, messaging))
    return _with_tail_bound(main, inputs, d)


class Probing:
    """The prediction for a policy that probes d random servers. A subclass can change the rule."""

    name = "power-of-d"

    def __init__(
        self, inputs: ModelInput, d: int, replacement: bool, messaging: MessageCost
    ) -> None:
        self.inputs, self.d, self.replacement, self.messaging = inputs, d, replacement, messaging
        self.service, self.caveats = inputs.service_for_queues()
        if len(inputs.streams) > 1 and not inputs.is_exponential:
            self.caveats.append(Caveat.SIZES_NOT_EXPONENTIAL)

    def predict(self) -> Prediction:
        inputs, messaging = self.inputs, self.messaging
        method, effects = f"{self.name}, infinite cluster", ""
        accuracy: Accuracy = "approximation" if self.caveats else "limit"
        free = solved = self._solve(messaging.free, 0.0)
        if self.service and self.caveats and self._is_fit_harmless(self.service, free.steady):
            self.caveats = []
        limit = self._to_prediction(free.steady, messaging.free, method, accuracy, self.caveats)
        caveats = self.caveats + (message_caveats(inputs, messaging) if messaging.probes else [])
        stale = None
        if (
            self._in_flight() > _NEGLIGIBLE_IN_FLIGHT
            and messaging.probes
            and len(inputs.streams) == 1
        ):
            with suppress(NoModel):
                stale = solved = self._solve(messaging, messaging.lag / inputs.mean_service)
        if stale:
            effects, accuracy = ", stale probes", "approximation"
            caveats += self._too_stale(stale.steady)
        else:
            solved = self._solve(messaging, 0.0) if messaging.probe_load else free
            if Caveat.STALE_STATE in message_caveats(inputs, messaging, solved.steady):
                caveats.append(Caveat.STALE_STATE)
        if messaging.probe_load:
            effects, accuracy = f"{effects}, probe cost", "approximation"

        finite, obstacle = self._for_this_size(solved)
        if finite and (inputs.has_large_batches or self._batch_probes_much_of_the_cluster()):
            caveats.append(Caveat.BATCH_TOO_LARGE)
        may_fill = inputs.has_processors and cluster_size.may_fill(inputs, finite or solved.steady)
        if obstacle is Caveat.TOO_SMALL or may_fill or self.d > _MOST_PROBED * inputs.servers:
            caveats.append(Caveat.TOO_SMALL)
        elif obstacle is Caveat.RARE_BLOCKING:
            caveats.append(Caveat.RARE_BLOCKING)
        if not (finite and messaging.probes and len(inputs.streams) == 1):
            caveats += inputs.batch_caveats(random_routing.HARMLESS_SIBLING_TASKS)
        main = self._to_prediction(solved.steady, messaging, method + effects, accuracy, caveats)
        if finite:
            method = f"{self.name}, refined by 1/N{effects}"
            refined = self._to_prediction(finite, messaging, method, "approximation", caveats)
            main = with_alternatives(main, refined=refined)
        elif isinstance(obstacle, NoModel):
            main = with_notes(main, f"there is no correction for the cluster's size: {obstacle}")
        return with_alternatives(main, limit=None if messaging == messaging.free else limit)

    def _batch_probes_much_of_the_cluster(self) -> bool:
        """A job's tasks then find the same best server, more than a term in 1/N shows."""
        return self.d * self.inputs.sibling_tasks > _MOST_PROBED * self.inputs.servers

    def _is_fit_harmless(self, fitted: PhaseType, steady: SteadyState) -> bool:
        """Two moments describe regular service well, and very variable service less well."""
        squared_cv = self.inputs.squared_cv
        unmatched = max(0.0, 1 / len(fitted) - squared_cv) / 2
        doubt = unmatched + _DOUBT_OF_FIT * max(0.25, squared_cv)
        return tolerance.is_harmless(steady, doubt * steady.wait, steady.mean_blocking)

    def _solve(self, messaging: MessageCost, lag: float) -> power_of_d_limit.FixedPoint:
        pools = messaging.slowed(self.inputs.pools)
        return power_of_d_limit.limit(pools, self.inputs.streams, self.d, self.service, lag)

    def _to_prediction(
        self,
        steady: SteadyState,
        messaging: MessageCost,
        method: str,
        accuracy: Accuracy,
        caveats: list[Caveat],
    ) -> Prediction:
        inputs, pool, job = self.inputs, steady.pools[0], None
        if inputs.sibling_tasks and has_job_delay(inputs):
            pmf = np.maximum(steady.pool_states[0].by_units, 0.0)
            job = job_delay.mean(pmf, inputs.batch_sizes) / pool.speed
        return to_prediction(inputs, steady, messaging, method, accuracy, caveats, job_sojourn=job)

    def _in_flight(self) -> float:
        """The mean tasks in flight to a server, scaled by d / 2 because probes cause herding."""
        return self.inputs.rate * self.messaging.lag / self.inputs.mean_service * self.d / 2

    def _too_stale(self, steady: SteadyState) -> list[Caveat]:
        concern = "blocking" if steady.mean_blocking > NEGLIGIBLE_BLOCKING else "delay"
        if self._in_flight() <= MAX_IN_FLIGHT[concern]:
            return []
        return [Caveat.VERY_STALE_PROBES]

    def _for_this_size(
        self, solved: power_of_d_limit.FixedPoint
    ) -> tuple[SteadyState | None, Caveat | NoModel | None]:
        """The 1/N refinement, if there is one, and why it is missing or inaccurate."""
        from lbemu.theory.solvers.refined_mean_field import refine

        inputs, steady = self.inputs, solved.steady
        sibling_tasks = (
            inputs.sibling_tasks if self.messaging.probes and len(inputs.streams) == 1 else 0.0
        )
        if inputs.pooled_blocking > max(_RARE_BLOCKING, 4 * steady.mean_blocking):
            return None, Caveat.TOO_SMALL
        try:
            finite = refine(solved, self.replacement, sibling_tasks).at(inputs.servers)
        except NoModel as reason:
            return None, Caveat.TOO_SMALL if self.d**2 > inputs.servers else reason
        pairs = list(zip(steady.blocking, finite.blocking, strict=True))
        kept = [after if before / 2 <= after <= 3 * before else before for before, after in pairs]
        lost = float(np.abs(np.subtract(kept, finite.blocking)).max())
        negative = max(-float(np.minimum(state.by_units, 0).sum()) for state in finite.pool_states)
        if (
            lost > max(_RARE_BLOCKING, 0.02 * steady.mean_blocking)
            or max(kept) > 1
            or negative > 0.02
            or not 2 / 3 < finite.mean_tasks / steady.mean_tasks < 3 / 2
        ):
            return None, Caveat.TOO_SMALL
        if lost > max(NEGLIGIBLE_BLOCKING, 0.02 * steady.mean_blocking):
            return replace(finite, blocking=[max(pair) for pair in pairs]), Caveat.RARE_BLOCKING
        rough = finite.mean_blocking > 2 * steady.mean_blocking + 1e-5
        return replace(finite, blocking=kept), Caveat.TOO_SMALL if rough else None


def _is_critical(inputs: ModelInput, messaging: MessageCost) -> bool:
    is_one_queue = len(inputs.pools) == len(inputs.streams) == 1 and inputs.has_processors
    load = inputs.scenario.load / (1 - messaging.probe_load)
    return is_one_queue and bool(inputs.limited_servers) and abs(load - 1) < _CRITICAL_WIDTH


def _as_shared_queue(inputs: ModelInput, messaging: MessageCost) -> Prediction:
    """At load 1 the limit has almost no drift, and a real cluster's queues wander up and down
    together."""
    pool, stream, count = messaging.slowed(inputs.pools)[0], inputs.streams[0], inputs.servers
    places = pool.places(stream.size)
    shared = replace(pool, count=1, capacity=count * places, concurrency=count * pool.concurrency)
    total = independent_servers.solve([shared], [TaskStream(stream.rate * count)])
    shares = total.pool_states[0].shares
    level, extra = np.divmod(np.arange(len(shares)), count)
    pmf = np.bincount(
        np.append(level, level + 1), np.append(count - extra, extra) * np.tile(shares, 2)
    )
    steady = SteadyState.of_tasks([pool], stream, [pmf[: places + 1] / count], total.mean_blocking)
    caveats = [Caveat.SHARED_QUEUE, *message_caveats(inputs, messaging)]
    caveats += inputs.exponential_caveats()
    method = "power-of-d, as one shared queue"
    return to_prediction(inputs, steady, messaging, method, "approximation", caveats)


def has_job_delay(inputs: ModelInput) -> bool:
    pool = inputs.pools[0]
    in_order = pool.serves_in_order and pool.processors == 1
    return in_order and len(inputs.pools) == 1 and not pool.capacity and inputs.is_exponential


def _by_recursion(inputs: ModelInput, d: int, messaging: MessageCost) -> Prediction:
    pools, streams = messaging.slowed(inputs.pools), inputs.streams
    exact = size_rounding.exact_unit(pools, streams)
    units = MAX_UNITS_IN_RECURSION / (1 + len(pools) * len(streams) // 1000)
    unit = max(exact, max(pool.max_vacancy for pool in pools) / int(max(units, 64)))
    steady = size_rounding.solve_in(unit, partial(multi_class_recursion.solve, d=d), pools, streams)
    caveats = [Caveat.RECURSION_BIAS]
    caveats += [Caveat.SIZES_ROUNDED] if unit > exact else []
    caveats += inputs.batch_caveats(random_routing.HARMLESS_SIBLING_TASKS)
    caveats += message_caveats(inputs, messaging, steady)
    return to_prediction(inputs, steady, messaging, _RECURSION, "approximation", caveats)


def _with_tail_bound(main: Prediction, inputs: ModelInput, d: int) -> Prediction:
    size, network = inputs.streams[0].size, inputs.scenario.network
    whole = all(pool.max_vacancy % size == 0 for pool in inputs.pools)
    if not (inputs.pooled_places and not inputs.has_processors and whole):
        return main
    places = [pool.places(size) for pool in inputs.pools]
    if not network.is_free or max(places) > 1_000_000:
        return main
    upper = blocking_bounds.upper_bound(places, inputs.rate / inputs.pools[0].speed, d)
    return replace(main, bounds={"blocking_upper": upper})


MODEL = PolicyModel("power-of-d", steady_state, transient, forced_share, at_rate)
