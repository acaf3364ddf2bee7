"""Builds the differential equations that the transient models of several policies share."""

from collections.abc import Callable

from lbemu.theory.message_cost import NOTICEABLE_IN_FLIGHT, message_cost
from lbemu.theory.model_input import ModelInput
from lbemu.theory.prediction import NoModel
from lbemu.theory.solvers import mean_field_ode
from lbemu.theory.solvers.mean_field_chain import MeanFieldChain, ProbeDelay
from lbemu.theory.solvers.numerics import Floats

MAX_STATES = 2_500

InitialState = list[Floats] | None
"""For each pool, the share of its servers with 0, 1, 2, ... tasks. None is an empty cluster."""
Equations = Callable[[int], tuple[mean_field_ode.OdeSystem, Floats, Floats]]
"""Given a truncation depth: the equations, their initial state, and 1 for each truncated state."""


def chain_equations(
    inputs: ModelInput,
    start: InitialState,
    build: Callable[[MeanFieldChain], mean_field_ode.OdeSystem],
    lag: ProbeDelay | None = None,
) -> Equations:
    """For a policy that routes each task by the state of the servers."""
    if inputs.phases is None:
        raise NoModel("the transient model needs service times made of a few exponential phases")
    if inputs.can_queue:
        inputs.only_stream()
    pools = message_cost(inputs, inputs.probes_per_task).slowed(inputs.pools)

    def equations(depth: int) -> tuple[mean_field_ode.OdeSystem, Floats, Floats]:
        chain = MeanFieldChain(pools, inputs.streams, depth, MAX_STATES, inputs.phases, lag)
        shares = (
            mean_field_ode.initial_state(chain, [*map(list, start)]) if start else chain.empty()
        )
        return build(chain), shares, (chain.tasks.sum(axis=1) == depth) * (1 - chain.full[0])

    return equations


def is_stale(inputs: ModelInput) -> bool:
    lag = message_cost(inputs, inputs.probes_per_task).lag
    return inputs.rate * lag / inputs.mean_service > NOTICEABLE_IN_FLIGHT


def require_fresh_state(inputs: ModelInput) -> None:
    if is_stale(inputs):
        raise NoModel("the latency is too high for the transient model of this scenario")
