"""The theory of `jiq` (Join-Idle-Queue)."""

from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import message_caveats, message_cost
from lbemu.theory.metrics import (
    checked_for_size,
    is_near_capacity,
    mark_too_small,
    to_prediction,
    with_alternatives,
    with_caveat,
)
from lbemu.theory.model_input import MAX_FITTED_SQUARED_CV, ModelInput
from lbemu.theory.models import random_routing
from lbemu.theory.models.base import PolicyModel
from lbemu.theory.prediction import Accuracy, NoModel, Prediction
from lbemu.theory.solvers import jiq_limit
from lbemu.theory.solvers.pools import SteadyState, TooLarge

_MAX_FOR_FINITE = 20_000
_MANY_SERVERS = 200
_LU = "jiq with several dispatchers (Lu et al.)"


def steady_state(inputs: ModelInput) -> Prediction:
    model = _JoinIdleQueue(inputs)
    try:
        return model.one_list() if inputs.dispatchers == 1 else model.several_lists()
    except TooLarge:
        reason = "tasks that find no listed server overload some servers"
        raise NoModel(reason, "lower the load or set a capacity") from None


class _JoinIdleQueue:
    def __init__(self, inputs: ModelInput) -> None:
        given = inputs.parameters
        self.inputs, self.pools, self.stream = inputs, inputs.pools, inputs.only_stream()
        self.threshold: int = given["threshold"]
        self.choices: int = min(given["idle_choices"], inputs.dispatchers)

    def one_list(self) -> Prediction:
        steady = jiq_limit.limit(self.pools, self.stream, threshold=self.threshold)
        main = self._with_limit(steady, "jiq, infinite cluster", "limit")
        main = self._with_refined(main, self._finite())
        overflows = all(
            not pool.traits.has_processors and pool.places(self.stream.size) > self.threshold
            for pool in self.pools
        )
        if not overflows:
            return checked_for_size(main, self.inputs)
        # The idle list empties, and blocking begins, well before such servers are full.
        places = sum(pool.count * pool.places(self.stream.size) for pool in self.pools)
        listings = self.threshold * self.inputs.servers
        offered = self.inputs.scenario.load * places
        return mark_too_small(main) if is_near_capacity(offered, listings) else main

    def several_lists(self) -> Prediction:
        from lbemu.theory.solvers import jiq_several_dispatchers

        servers, lists = self.inputs.servers, self.inputs.dispatchers
        # When D lists share n entries, one list is empty as often as an M/M/1 queue of mean
        # length n / (D - 1).
        given = (self.pools, self.stream, servers / (lists - 1), self.threshold, self.choices)
        simple = jiq_limit.limit(*given)
        try:
            steady = jiq_several_dispatchers.limit(*given)
        except TooLarge:
            main = self._with_limit(simple, _LU, "approximation")
            return replace(main, caveats=[*main.caveats, Caveat.LISTED_BUT_BUSY])
        main = self._with_limit(steady, "jiq with several dispatchers", "approximation")
        if finite := self._finite():
            main = self._with_refined(main, _shifted(steady, simple, finite))
        elif servers < _MANY_SERVERS:
            main = mark_too_small(main)
        if self.inputs.sibling_tasks:  # One batch empties its dispatcher's list.
            main = with_caveat(main, Caveat.BATCH_ARRIVALS)
        lu = jiq_limit.limit(self.pools, self.stream, servers / lists, self.threshold, self.choices)
        return with_alternatives(main, lu=self._predicted(lu, _LU, "approximation"))

    def _finite(self) -> SteadyState | None:
        plain = self.threshold == self.choices == len(self.pools) == 1
        queues = self.pools[0].processors == 1 and self.inputs.servers <= _MAX_FOR_FINITE
        moderate = self.inputs.is_exponential or self.inputs.squared_cv <= MAX_FITTED_SQUARED_CV
        if plain and queues and moderate:
            with suppress(TooLarge):
                return jiq_limit.finite(self.pools[0], self.stream, self.inputs.dispatchers)
        return None

    def _with_limit(self, steady: SteadyState, method: str, accuracy: Accuracy) -> Prediction:
        main = self._predicted(steady, method, accuracy)
        if not self.inputs.scenario.network.latency.mean:
            return main
        return with_alternatives(main, limit=self._predicted(steady, method, accuracy, free=True))

    def _with_refined(self, main: Prediction, finite: SteadyState | None) -> Prediction:
        refined = self._predicted(finite, "jiq, for this size", "approximation") if finite else None
        return with_alternatives(main, refined=refined)

    def _predicted(
        self, steady: SteadyState, method: str, accuracy: Accuracy, free: bool = False
    ) -> Prediction:
        inputs = self.inputs
        messaging = message_cost(inputs).free if free else message_cost(inputs)
        caveats = inputs.batch_caveats(random_routing.HARMLESS_SIBLING_TASKS)
        caveats += [] if free else message_caveats(inputs, messaging, steady)
        caveats += [Caveat.IDLE_WITH_CONCURRENCY] if inputs.has_concurrency else []
        polls = 2 * self.choices if self.choices > 1 else 0
        pushes = jiq_limit.reports_per_task(steady, self.threshold) * (1 + polls)
        waiting = sum(float((state.tasks - state.in_service).sum()) for state in steady.pool_states)
        shape_matters = inputs.can_queue and waiting > 1e-6 and not inputs.is_exponential
        unlimited = random_routing.queues_have_no_limit(self.pools)
        if shape_matters and self.threshold == 1 and unlimited:
            steady = random_routing.with_general_service(inputs, steady)
        elif shape_matters:
            caveats += inputs.exponential_caveats()
        found = to_prediction(inputs, steady, messaging, method, accuracy, caveats, pushes=pushes)
        return replace(found, occupancy=[]) if shape_matters else found


def _shifted(steady: SteadyState, before: SteadyState, after: SteadyState) -> SteadyState:
    """Adds to `steady` the change that a simpler model shows from `before` to `after`."""
    pmfs = [one.pool_states[0].shares for one in (steady, before, after)]
    length = max(len(pmf) for pmf in pmfs)
    own, old, new = (np.pad(pmf, (0, length - len(pmf))) for pmf in pmfs)
    blocking = max(0.0, steady.blocking[0] - before.blocking[0] + after.blocking[0])
    return SteadyState.of_tasks(steady.pools, steady.streams[0], [own - old + new], blocking)


MODEL = PolicyModel("jiq", steady_state)
