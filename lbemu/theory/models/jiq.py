"""Predictions for `jiq`."""

from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from lbemu.theory.message_cost import lag_ignored, loss_ignored, message_cost
from lbemu.theory.metrics import (
    Accuracy,
    checked_for_size,
    describe,
    may_cross,
    too_small,
    with_alternatives,
)
from lbemu.theory.model_input import WILDEST_FIT, ModelInput
from lbemu.theory.models import random_routing
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers import jiq_limit
from lbemu.theory.solvers.system import SteadyState, TooLarge

_MAX_FOR_FINITE = 20_000
_LU = "jiq with several dispatchers (Lu et al.)"


def join_idle_queue(setting: ModelInput) -> Prediction:
    model = _JoinIdleQueue(setting)
    try:
        return model.one_list() if setting.dispatchers == 1 else model.several_lists()
    except TooLarge:
        raise NoModel(
            "tasks that find no listed server swamp some servers; lower the load or set a capacity"
        ) from None


class _JoinIdleQueue:
    def __init__(self, setting: ModelInput) -> None:
        given = setting.scenario.policy_parameters
        self.setting, self.pools, self.stream = setting, setting.pools, setting.only_stream()
        self.threshold: int = given["threshold"]
        self.choices: int = min(given["idle_choices"], setting.dispatchers)

    def one_list(self) -> Prediction:
        steady = jiq_limit.limit(self.pools, self.stream, threshold=self.threshold)
        main = self._with_limit(steady, "jiq, infinite cluster", "limit")
        main = self._with_refined(main, self._finite())
        overflows = all(
            pool.discipline == "slots" and pool.places(self.stream.size) > self.threshold
            for pool in self.pools
        )
        if not overflows:
            return checked_for_size(main, self.setting)
        # The list runs dry, and blocking begins, well before such servers are full.
        places = sum(pool.count * pool.places(self.stream.size) for pool in self.pools)
        listings = self.threshold * self.setting.servers
        return too_small(main) if may_cross(self.setting.scenario.load * places, listings) else main

    def several_lists(self) -> Prediction:
        from lbemu.theory.solvers import jiq_several_dispatchers

        servers, lists = self.setting.servers, self.setting.dispatchers
        # So many listings shared by D lists leave one empty as often as an open queue does that
        # holds a (D - 1)th of them.
        given = (self.pools, self.stream, servers / (lists - 1), self.threshold, self.choices)
        simple = jiq_limit.limit(*given)
        try:
            steady = jiq_several_dispatchers.limit(*given)
        except TooLarge:
            main = self._with_limit(simple, _LU, "approximation")
            caveat = "the model takes a listed server to be idle, though it may have become busy"
            return replace(main, caveats=[*main.caveats, caveat])
        main = self._with_limit(steady, "jiq with several dispatchers", "approximation")
        if finite := self._finite():
            main = self._with_refined(main, _shifted(steady, simple, finite))
        lu = jiq_limit.limit(self.pools, self.stream, servers / lists, self.threshold, self.choices)
        return with_alternatives(main, lu=self._describe(lu, _LU, "approximation"))

    def _finite(self) -> SteadyState | None:
        plain = self.threshold == self.choices == len(self.pools) == 1
        queues = self.pools[0].discipline != "slots" and self.setting.servers <= _MAX_FOR_FINITE
        if (
            plain
            and queues
            and (self.setting.is_exponential or self.setting.squared_cv <= WILDEST_FIT)
        ):
            with suppress(TooLarge):
                return jiq_limit.finite(self.pools[0], self.stream, self.setting.dispatchers)
        return None

    def _with_limit(self, steady: SteadyState, method: str, accuracy: Accuracy) -> Prediction:
        main = self._describe(steady, method, accuracy)
        if not self.setting.scenario.network.latency.mean:
            return main
        return with_alternatives(main, limit=self._describe(steady, method, accuracy, free=True))

    def _with_refined(self, main: Prediction, finite: SteadyState | None) -> Prediction:
        refined = self._describe(finite, "jiq, for this size", "approximation") if finite else None
        return with_alternatives(main, refined=refined)

    def _describe(
        self, steady: SteadyState, method: str, accuracy: Accuracy, free: bool = False
    ) -> Prediction:
        setting = self.setting
        messaging = message_cost(setting).free if free else message_cost(setting)
        caveats = setting.taken_as_single(random_routing.HARMLESS_COMPANIONS)
        caveats += [] if free else lag_ignored(setting, messaging, steady) + loss_ignored(setting)
        polls = 2 * self.choices if self.choices > 1 else 0
        pushes = jiq_limit.listings(steady, self.threshold) * (1 + polls)
        waiting = sum(float((held.tasks - held.in_service).sum()) for held in steady.holdings)
        shape_matters = setting.queues_in_order and waiting > 1e-6 and not setting.is_exponential
        if (
            shape_matters
            and self.threshold == 1
            and random_routing.queues_have_no_limit(self.pools)
        ):
            steady = random_routing.for_any_service(setting, steady)
        elif shape_matters:
            caveats += setting.taken_as_exponential()
        found = describe(setting, steady, messaging, method, accuracy, caveats, pushes=pushes)
        return replace(found, occupancy=[]) if shape_matters else found


def _shifted(steady: SteadyState, before: SteadyState, after: SteadyState) -> SteadyState:
    """`steady`, changed as a simpler model of the same pool changes from `before` to `after`."""
    laws = [one.holdings[0].shares for one in (steady, before, after)]
    length = max(len(law) for law in laws)
    own, old, new = (np.pad(law, (0, length - len(law))) for law in laws)
    blocking = max(0.0, steady.blocking[0] - before.blocking[0] + after.blocking[0])
    return SteadyState.of_tasks(steady.pools, steady.streams[0], [own - old + new], blocking)
