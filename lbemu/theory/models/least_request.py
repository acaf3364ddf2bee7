"""The theory of `least-request`, which with one dispatcher is power-of-d without probes."""

from functools import partial

from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import power_of_d
from lbemu.theory.models.base import PolicyModel, Subset, whole_cluster_only
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers import mean_field_ode
from lbemu.theory.solvers.pools import SteadyState, TaskStream
from lbemu.theory.solvers.stability_condition import all_drawn_from
from lbemu.theory.transient_equations import (
    Equations,
    InitialState,
    chain_equations,
    require_fresh_state,
)


def steady_state(inputs: ModelInput) -> Prediction:
    _require_power_of_d(inputs)
    given = inputs.parameters
    return power_of_d.best_of(inputs, given["d"], given["replacement"], probes=False)


def transient(inputs: ModelInput, start: InitialState) -> Equations:
    _require_power_of_d(inputs)
    require_fresh_state(inputs)
    given = inputs.parameters
    d = given["d"] if given["replacement"] else min(given["d"], inputs.servers)
    return chain_equations(inputs, start, partial(mean_field_ode.power_of_d, d=d))


def at_rate(inputs: ModelInput, stream: TaskStream) -> SteadyState:
    _require_power_of_d(inputs)
    return power_of_d.at_rate(inputs, stream)


def forced_share(inputs: ModelInput, subset: Subset) -> float:
    given = inputs.parameters
    if inputs.has_unequal_weights:
        return whole_cluster_only(inputs, subset)
    return all_drawn_from(subset.count, subset.among, given["d"], given["replacement"])


def _require_power_of_d(inputs: ModelInput) -> None:
    if inputs.dispatchers > 1:
        raise NoModel("least-request has a model only with one dispatcher, which sees every task")
    if not inputs.has_one_capacity:
        raise NoModel("least-request has a model only on servers of one capacity")
    if inputs.has_unequal_weights:
        raise NoModel("least-request has a model only on servers of one weight")
    inputs.only_stream()


MODEL = PolicyModel(
    "least-request", steady_state, transient, forced_share, at_rate, counts_own_attempts=True
)
