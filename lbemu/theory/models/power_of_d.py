"""Predictions for power-of-d, and for `least-request` where it is the same thing."""

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from lbemu.theory.message_cost import (
    MessageCost,
    lag_ignored,
    loss_ignored,
    message_cost,
    pauses_ignored,
)
from lbemu.theory.metrics import (
    TOO_SMALL,
    Accuracy,
    describe,
    with_alternatives,
    with_notes,
)
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import jsq, random_routing
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers import blocking_bounds, job_delay, multi_class_recursion, size_rounding
from lbemu.theory.solvers.independent_servers import erlang_b
from lbemu.theory.solvers.system import SteadyState, TooLarge

if TYPE_CHECKING:
    from lbemu.theory.solvers.power_of_d_limit import Limit

MAX_UNITS_IN_RECURSION = 1024
MAX_IN_FLIGHT = {"blocking": 0.3, "delay": 1.0}
"""Tasks on their way to a server, past which the stale-probe model is noticeably too hopeful."""
UNSEEN_BLOCKING = 1e-9

_UNSEEN_IN_FLIGHT = 1e-7
_RECURSION = "power-of-d, the recursion over units held"


def power_of_d(setting: ModelInput) -> Prediction:
    given = setting.scenario.policy_parameters
    return best_of(setting, given["d"], given["replacement"], probes=True)


def least_request(setting: ModelInput) -> Prediction:
    given = setting.scenario.policy_parameters
    if setting.dispatchers > 1:
        raise NoModel("least-request has a model only with one dispatcher, which sees every task")
    if len({pool.capacity for pool in setting.pools}) > 1:
        raise NoModel("least-request has a model only on servers of one capacity")
    setting.only_stream()
    return best_of(setting, given["d"], given["replacement"], probes=False)


def best_of(setting: ModelInput, d: int, replacement: bool, probes: bool) -> Prediction:
    d = d if replacement else min(d, setting.servers)
    messaging = message_cost(setting, d if probes else 0)
    no_choice = d == 1 or setting.servers == 1
    if no_choice and not (probes and messaging.lag and setting.has_limits):
        return random_routing.at_random(setting, messaging)
    if d == setting.servers and not replacement and len(setting.streams) == 1:
        return jsq.best_of_all(setting, messaging, pushes=0, herds=probes)
    if len(setting.streams) > 1:
        random_routing.require_one_model_of_sizes(setting)
    try:
        main = _PowerOfD(setting, d, replacement, messaging).predict()
    except TooLarge:
        if len(setting.streams) == 1 or setting.disciplines != {"slots"}:
            raise
        return _by_recursion_alone(setting, d, messaging)
    if len(setting.streams) > 1 and setting.disciplines == {"slots"}:
        with suppress(NoModel):
            main = with_alternatives(main, recursion=_by_recursion(setting, d, messaging))
    return _with_tail_bound(main, setting, d)


class _PowerOfD:
    def __init__(
        self, setting: ModelInput, d: int, replacement: bool, messaging: MessageCost
    ) -> None:
        self.setting, self.d, self.replacement, self.messaging = setting, d, replacement, messaging
        self.service, self.caveats = setting.service_for_queues()
        if len(setting.streams) > 1 and not setting.is_exponential:
            self.caveats.append("with several sizes, the model takes service to be exponential")

    def predict(self) -> Prediction:
        setting, messaging = self.setting, self.messaging
        method, accuracy = "power-of-d, infinite cluster", self._accuracy()
        free = solved = self._solve(messaging.free, 0.0)
        limit = self._describe(free.steady, messaging.free, method, accuracy, self.caveats)
        caveats = self.caveats + (loss_ignored(setting) if messaging.probes else [])
        caveats += pauses_ignored(setting, messaging)
        stale = None
        if self._in_flight() > _UNSEEN_IN_FLIGHT and messaging.probes and len(setting.streams) == 1:
            with suppress(NoModel):
                stale = solved = self._solve(messaging, messaging.lag / setting.unit)
        if stale:
            method, accuracy = f"{method}, stale probes", "approximation"
            caveats += self._too_stale(stale.steady)
        else:
            solved = self._solve(messaging, 0.0) if messaging.busy else free
            caveats += lag_ignored(setting, messaging, solved.steady)
        if messaging.busy:
            method, accuracy = f"{method}, probe cost", "approximation"

        finite, obstacle = self._for_this_size(solved)
        if obstacle == TOO_SMALL:
            caveats.append(obstacle)
        if not (finite and messaging.probes and len(setting.streams) == 1):
            caveats += setting.taken_as_single(random_routing.HARMLESS_COMPANIONS)
        main = self._describe(solved.steady, messaging, method, accuracy, caveats)
        if finite:
            method = method.replace("infinite cluster", "refined by 1/N")
            refined = self._describe(finite, messaging, method, "approximation", caveats)
            main = with_alternatives(main, refined=refined)
        elif obstacle != TOO_SMALL:
            main = with_notes(main, f"there is no correction for the cluster's size: {obstacle}")
        return with_alternatives(main, limit=None if messaging == messaging.free else limit)

    def _accuracy(self) -> Accuracy:
        return "approximation" if self.caveats else "limit"

    def _solve(self, messaging: MessageCost, lag: float) -> "Limit":
        from lbemu.theory.solvers.power_of_d_limit import limit

        pools = messaging.slowed(self.setting.pools)
        return limit(pools, self.setting.streams, self.d, self.service, lag)

    def _describe(
        self,
        steady: SteadyState,
        messaging: MessageCost,
        method: str,
        accuracy: Accuracy,
        caveats: list[str],
    ) -> Prediction:
        setting, pool, job = self.setting, steady.pools[0], None
        if setting.companions and has_job_delay(setting):
            law = np.maximum(steady.holdings[0].by_units, 0.0)
            job = job_delay.mean(law, setting.batch_sizes) / pool.speed
        return describe(setting, steady, messaging, method, accuracy, caveats, job_sojourn=job)

    def _in_flight(self) -> float:
        """More probes herd more tasks to one server, so this counts d / 2 times the mean."""
        return self.setting.rate * self.messaging.lag / self.setting.unit * self.d / 2

    def _too_stale(self, steady: SteadyState) -> list[str]:
        concern = "blocking" if steady.mean_blocking > UNSEEN_BLOCKING else "delay"
        if self._in_flight() <= MAX_IN_FLIGHT[concern]:
            return []
        return ["at this latency, stale probes do more harm than the model shows"]

    def _for_this_size(self, solved: "Limit") -> tuple[SteadyState | None, str]:
        """The refinement, if there is one, and anything that stands in its way."""
        from lbemu.theory.solvers.refined_mean_field import refine

        setting, steady = self.setting, solved.steady
        companions = (
            setting.companions if self.messaging.probes and len(setting.streams) == 1 else 0.0
        )
        if self._pooled_blocking() > max(1e-6, 4 * steady.mean_blocking):
            return None, TOO_SMALL
        try:
            finite = refine(solved, self.replacement, companions).at(setting.servers)
        except NoModel as reason:
            return None, TOO_SMALL if self.d**2 > setting.servers else str(reason)
        pairs = list(zip(steady.blocking, finite.blocking, strict=True))
        kept = [after if before / 2 <= after <= 3 * before else before for before, after in pairs]
        lost = float(np.abs(np.subtract(kept, finite.blocking)).max())
        negative = max(-float(np.minimum(held.by_units, 0).sum()) for held in finite.holdings)
        if (
            lost > max(UNSEEN_BLOCKING, 0.02 * steady.mean_blocking)
            or max(kept) > 1
            or negative > 0.02
            or not 2 / 3 < finite.mean_tasks / steady.mean_tasks < 3 / 2
        ):
            return None, TOO_SMALL
        rough = finite.mean_blocking > 2 * steady.mean_blocking + 1e-5
        return replace(finite, blocking=kept), TOO_SMALL if rough else ""

    def _pooled_blocking(self) -> float:
        """No policy blocks less than this in a cluster of this size."""
        setting, places = self.setting, self.setting.pooled_places
        offered = setting.rate * setting.servers / setting.pools[0].speed
        return erlang_b(places, offered) if places else 0.0


def has_job_delay(setting: ModelInput) -> bool:
    pool = setting.pools[0]
    plain = len(setting.pools) == 1 and pool.discipline == "fifo" and pool.capacity is None
    return plain and setting.is_exponential


def _by_recursion(setting: ModelInput, d: int, messaging: MessageCost) -> Prediction:
    pools, streams = messaging.slowed(setting.pools), setting.streams
    exact = size_rounding.exact_unit(pools, streams)
    units = MAX_UNITS_IN_RECURSION / (1 + len(pools) * len(streams) // 1000)
    unit = max(exact, max(pool.room for pool in pools) / int(max(units, 64)))
    steady = size_rounding.solve_in(unit, partial(multi_class_recursion.solve, d=d), pools, streams)
    caveats = ["the recursion overstates the blocking of small sizes, often several times over"]
    caveats += [random_routing.ROUNDED] if unit > exact else []
    caveats += setting.taken_as_single(random_routing.HARMLESS_COMPANIONS)
    caveats += loss_ignored(setting) + lag_ignored(setting, messaging, steady)
    return describe(setting, steady, messaging, _RECURSION, "approximation", caveats)


def _by_recursion_alone(setting: ModelInput, d: int, messaging: MessageCost) -> Prediction:
    note = "the servers can hold too many mixes of sizes for the true fixed point to be solved"
    return with_notes(_by_recursion(setting, d, messaging), note)


def _with_tail_bound(main: Prediction, setting: ModelInput, d: int) -> Prediction:
    size, network = setting.streams[0].size, setting.scenario.network
    whole = all(pool.room % size == 0 for pool in setting.pools)
    if not (setting.pooled_places and setting.disciplines == {"slots"} and whole):
        return main
    places = [pool.places(size) for pool in setting.pools]
    if not network.is_free or max(places) > 1_000_000:
        return main
    upper = blocking_bounds.most_blocking(places, setting.rate / setting.pools[0].speed, d)
    return replace(main, bounds={"blocking_upper": upper})
