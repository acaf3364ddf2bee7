"""The theory of `jiq` (Join-Idle-Queue)."""

import math
from contextlib import suppress

from msgspec.structs import replace

from lbemu.theory import cluster_size, tolerance
from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import MessageCost, message_caveats, message_cost
from lbemu.theory.metrics import (
    to_prediction,
    with_alternatives,
    with_extra_wait,
    with_refined_mean,
)
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import idle_first, random_routing
from lbemu.theory.models.base import PolicyModel
from lbemu.theory.prediction import Accuracy, NoModel, Prediction
from lbemu.theory.solvers import jiq_limit, one_server, pooled_queue
from lbemu.theory.solvers.pools import SteadyState, TooLarge, pool_shares

_MAX_FOR_FINITE = 20_000
_DOUBT_OF_SIZE, _DOUBT_OF_SHAPE = 0.5, 0.12
_MOSTLY_RANDOM = 0.5
_NEGLIGIBLE_WAIT = 1e-6
_LU = "jiq with several dispatchers (Lu et al.)"


def steady_state(inputs: ModelInput) -> Prediction:
    try:
        return _JoinIdleQueue(inputs).predict()
    except TooLarge:
        reason = "tasks that find no listed server overload some servers"
        raise NoModel(reason, "lower the load or set a capacity") from None


class _JoinIdleQueue:
    def __init__(self, inputs: ModelInput) -> None:
        given = inputs.parameters
        self.inputs, self.pools, self.stream = inputs, inputs.pools, inputs.only_stream()
        self.threshold: int = given["threshold"]
        self.choices: int = min(given["idle_choices"], inputs.dispatchers)
        self.messaging = message_cost(inputs)
        self.lag = self.messaging.lag / inputs.mean_service
        self.caveats = message_caveats(inputs, self.messaging)

    def predict(self) -> Prediction:
        inputs, lu = self.inputs, None
        accuracy: Accuracy = "limit"
        if inputs.dispatchers == 1:
            method = "jiq, infinite cluster"
            limit = jiq_limit.limit(self.pools, self.stream, threshold=self.threshold)
        else:
            accuracy, (limit, method) = "approximation", self._several_lists()
            lu = jiq_limit.limit(
                self.pools,
                self.stream,
                inputs.servers / inputs.dispatchers,
                self.threshold,
                self.choices,
            )
        shaped = self._with_shape(limit)
        finite = self._for_this_size(limit, shaped)
        main = self._predicted(shaped, self.messaging, method, accuracy)
        if finite:
            refined = self._predicted(finite, self.messaging, "jiq, for this size", "approximation")
            main = with_refined_mean(main, refined)
        free = self._predicted(shaped, self.messaging.free, method, accuracy) if self.lag else None
        by_lu = self._predicted(self._scaled(lu), self.messaging, _LU, accuracy) if lu else None
        return with_alternatives(main, limit=free, lu=by_lu)

    def _servers_per_list(self) -> float:
        """When D lists share n entries, one is empty as often as an M/M/1 queue of mean length
        n / (D - 1). A batch takes several entries at once, which is like having fewer."""
        inputs = self.inputs
        return inputs.servers / (inputs.dispatchers - 1) / (1 + inputs.sibling_tasks / 2)

    def _several_lists(self) -> tuple[SteadyState, str]:
        from lbemu.theory.solvers import jiq_several_dispatchers

        given = (self.pools, self.stream, self._servers_per_list(), self.threshold, self.choices)
        with suppress(TooLarge):
            return jiq_several_dispatchers.limit(*given), "jiq with several dispatchers"
        self.caveats.append(Caveat.LISTED_BUT_BUSY)
        return jiq_limit.limit(*given), _LU

    def _is_scaled(self) -> bool:
        """Busy servers get Poisson arrivals, so the Pollaczek-Khinchine formula applies."""
        return self.threshold == 1 and random_routing.queues_have_no_limit(self.pools)

    def _scaled(self, steady: SteadyState) -> SteadyState:
        inputs = self.inputs
        if inputs.is_exponential or not inputs.can_queue or steady.wait < _NEGLIGIBLE_WAIT:
            return steady
        if self._is_scaled():
            return random_routing.with_general_service(inputs, steady)
        service = inputs.service_times
        return one_server.with_service(steady, service) if service else steady

    def _with_shape(self, limit: SteadyState) -> SteadyState:
        shaped = self._scaled(limit)
        doubt = tolerance.DOUBT_WITH_PROCESSORS if self.inputs.has_concurrency else _DOUBT_OF_SHAPE
        # Above a threshold of 1, queues form in a way that depends on the whole distribution.
        is_rough = self.threshold > 1 and self.inputs.can_queue and not self.inputs.is_exponential
        if is_rough or not tolerance.is_sure(limit, shaped, doubt):
            self.caveats.append(Caveat.APPROXIMATE_SHAPE)
        return shaped

    def _for_this_size(self, limit: SteadyState, shaped: SteadyState) -> SteadyState | None:
        inputs = self.inputs
        is_plain = self.threshold == self.choices == 1 and all(
            pool.processors == 1 for pool in self.pools
        )
        if is_plain and inputs.dispatchers == 1:
            finite, caveats = idle_first.for_this_size(
                inputs, shaped, self.lag, pooled_queue.AT_RANDOM
            )
            self.caveats += caveats
            return finite
        if is_plain and inputs.servers <= _MAX_FOR_FINITE:
            return self._with_few_lists(limit, shaped)
        self._check_size(shaped)
        return None

    def _with_few_lists(self, limit: SteadyState, shaped: SteadyState) -> SteadyState | None:
        """Adds the change that size and latency make to the simpler model of Lu et al."""
        inputs, stream = self.inputs, self.stream
        speed = float(pool_shares(self.pools) @ [pool.speed for pool in self.pools])
        pool = replace(self.pools[0], count=inputs.servers, speed=speed)
        servers = max(2, round(inputs.servers / (1 + inputs.sibling_tasks / 2)))
        before = jiq_limit.limit([pool], stream, servers / (inputs.dispatchers - 1))
        try:
            busier = replace(stream, rate=stream.rate * (1 + self.lag * speed))
            after = jiq_limit.finite(replace(pool, count=servers), busier, inputs.dispatchers)
        except TooLarge:
            self.caveats.append(Caveat.TOO_SMALL)
            return None
        shape = shaped.wait / (limit.wait or 1.0)
        wait = (after.sojourn - before.sojourn) * max(shape, 0.5)
        blocking = shaped.mean_blocking + max(0.0, after.mean_blocking - before.mean_blocking)
        finite = with_extra_wait(replace(shaped, blocking=[blocking]), wait)
        if not tolerance.is_sure(shaped, finite, _DOUBT_OF_SIZE) or cluster_size.may_fill(
            inputs, finite
        ):
            self.caveats.append(Caveat.TOO_SMALL)
        if inputs.sibling_tasks and not tolerance.is_harmless(finite, 0.3 * finite.wait):
            self.caveats.append(Caveat.APPROXIMATE_BATCHES)
        return finite

    def _check_size(self, steady: SteadyState) -> None:
        """Where few tasks find a listed server, the rest go at random and size matters little."""
        inputs = self.inputs
        listed = jiq_limit.reports_per_task(steady, self.threshold)
        listings = sum(
            pool.count * min(self.threshold, pool.places(self.stream.size)) for pool in self.pools
        )
        offered = inputs.rate * inputs.servers * (1 + self.lag) / self.pools[0].speed
        gap = min(abs(listings - one) for one in (offered, inputs.servers * steady.mean_tasks))
        is_near = gap < 3 * math.sqrt(listings * inputs.noise)
        may_fill = inputs.has_processors and cluster_size.may_fill(inputs, steady)
        if may_fill or (is_near and listed > _MOSTLY_RANDOM):
            self.caveats.append(Caveat.TOO_SMALL)
        # Tasks of one job that go at random can meet on a server.
        siblings = inputs.sibling_tasks * (1 - listed) / inputs.servers
        wait = siblings * (steady.wait + 0.1 * inputs.has_processors)
        blocking = siblings * steady.mean_blocking * math.log(steady.mean_blocking or 1.0) / 2
        if not tolerance.is_harmless(steady, wait, blocking):
            self.caveats.append(Caveat.BATCH_ARRIVALS)
        if self.lag * listed > 0.05:
            self.caveats.append(Caveat.STALE_STATE)

    def _predicted(
        self, steady: SteadyState, messaging: MessageCost, method: str, accuracy: Accuracy
    ) -> Prediction:
        inputs, polls = self.inputs, 2 * self.choices if self.choices > 1 else 0
        pushes = jiq_limit.reports_per_task(steady, self.threshold) * (1 + polls)
        of_messages = (
            () if messaging is self.messaging else (Caveat.MESSAGE_LOSS, Caveat.STALE_STATE)
        )
        caveats = [one for one in self.caveats if one not in of_messages]
        found = to_prediction(inputs, steady, messaging, method, accuracy, caveats, pushes=pushes)
        is_scaled = inputs.can_queue and not inputs.is_exponential
        return (
            replace(found, occupancy=[]) if is_scaled and steady.wait > _NEGLIGIBLE_WAIT else found
        )


MODEL = PolicyModel("jiq", steady_state)
