"""The theory of a plug-in that probes d random servers and decides from their reports alone."""

import numpy as np
from msgspec.structs import replace

from lbemu.scenario import Scenario
from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import MessageCost, message_cost
from lbemu.theory.metrics import mark_too_small, with_caveat, with_notes
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import power_of_d
from lbemu.theory.plugins.derived_limit import DerivedLimit, for_every_load
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers.pools import SteadyState, TaskStream
from lbemu.theory.solvers.power_of_d_limit import FixedPoint

SAME_AS_POWER_OF_D = "on made-up reports, the plug-in decides just as power-of-d does"

_NEGLIGIBLE_BLOCKING = 1e-5
_MAX_PROBES = 8
_LARGE_CLUSTER = 1000
_HARMLESS_SOJOURN_ERROR, _HARMLESS_BLOCKING_ERROR, _RARE_BLOCKING = 0.02, 0.05, 1e-9


def built_in_equivalent(inputs: ModelInput) -> Scenario | None:
    """The scenario under power-of-d, if its plug-in is a copy of that. May raise `NoModel`."""
    if not (inputs.is_plugin and (rule := inputs.plugin_rule).is_power_of_d):
        return None
    parameters = {"d": rule.d, "replacement": rule.replacement, "rank": "vacancy"}
    return replace(inputs.scenario, policy={"name": power_of_d.MODEL.policy, **parameters})


def steady_state(inputs: ModelInput) -> Prediction:
    _require_table(inputs)
    model = _Derived(inputs)
    main = model.predict()
    if "refined" not in main.alternatives and inputs.servers < _LARGE_CLUSTER:
        main = mark_too_small(main)
    return _with_sampling_error(main, [one.steady for one in model.limit.replicates])


def at_rate(inputs: ModelInput, stream: TaskStream) -> SteadyState:
    _require_table(inputs)
    return for_every_load(inputs.plugin_rule).solve_quickly(inputs.pools, stream).steady


class _Derived(power_of_d.Probing):
    def __init__(self, inputs: ModelInput) -> None:
        rule = inputs.plugin_rule
        super().__init__(inputs, rule.d, rule.replacement, message_cost(inputs, rule.d))
        self.name = f"derived from {inputs.scenario.policy_name}'s decisions"
        self.limit = DerivedLimit(rule)

    def _solve(self, messaging: MessageCost, lag: float) -> FixedPoint:
        pools, streams = messaging.slowed(self.inputs.pools), self.inputs.streams
        return self.limit.solve(pools, streams, self.service, lag)


def _require_table(inputs: ModelInput) -> None:
    rule = inputs.plugin_rule
    if rule.d > _MAX_PROBES:
        raise rule.refusal(f"probes more than {_MAX_PROBES} servers")
    if len(rule.sizes) > 1:
        raise NoModel("with tasks of several sizes, only a copy of power-of-d has a prediction")
    if inputs.servers == rule.d or any(pool.count < rule.d for pool in inputs.pools):
        raise rule.refusal("probes the whole cluster, or more servers than there are of one kind")


def _with_sampling_error(main: Prediction, replicates: list[SteadyState]) -> Prediction:
    if not replicates:
        return main
    figures = np.array([(one.sojourn, one.mean_blocking) for one in replicates])
    errors = figures.std(axis=0, ddof=1) / np.sqrt(len(figures))
    means = figures.mean(axis=0)
    blocks = means[1] > _RARE_BLOCKING
    sojourn, blocking = errors[0] / means[0], errors[1] / means[1] if blocks else 0.0
    note = f"the policy's decisions were sampled, with a standard error of {sojourn:.2%} in sojourn"
    if blocks:
        note += f" and {blocking:.2%} in blocking"
    main = with_notes(main, note)
    is_blocking_vague = 2 * blocking > _HARMLESS_BLOCKING_ERROR and errors[1] > _NEGLIGIBLE_BLOCKING
    if 2 * sojourn > _HARMLESS_SOJOURN_ERROR or is_blocking_vague:
        return with_caveat(replace(main, accuracy="approximation"), Caveat.SAMPLED_DECISIONS)
    return main
