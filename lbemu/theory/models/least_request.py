"""The theory of `least-request`, which with one dispatcher is power-of-d without probes."""

from functools import partial

from lbemu.theory.caveats import Caveat
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import by_own_counts, power_of_d
from lbemu.theory.models.base import PolicyModel, Subset, whole_cluster_only
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers import best_of_d, mean_field_ode
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.pools import SteadyState, TaskStream
from lbemu.theory.solvers.stability_condition import all_drawn_from
from lbemu.theory.transient_equations import (
    Equations,
    InitialState,
    chain_equations,
    require_fresh_state,
)


def steady_state(inputs: ModelInput) -> Prediction:
    d, replacement = inputs.parameters["d"], inputs.parameters["replacement"]
    is_plain = not inputs.sibling_tasks and (inputs.phases or not inputs.can_queue)
    sees_all = inputs.dispatchers == 1 and inputs.has_one_capacity
    if sees_all and (is_plain or not 1 < d < inputs.servers):
        _require_power_of_d(inputs)
        return power_of_d.best_of(inputs, d, replacement, probes=False)
    # With replacement, two of the draws are sometimes the same server.
    repeats = min(1.0, d * (d - 1) / 2 / inputs.servers) if replacement else 0.0

    def selection(shares: Floats) -> Floats:
        best, fewer = (best_of_d.by_fewest(shares, one) for one in (d, max(1, d - 1)))
        return best + repeats * (fewer - best)

    caveats = [Caveat.TOO_SMALL] if d**2 > inputs.servers else []
    return by_own_counts.predict(inputs, selection, inputs.dispatchers, "least-request", caveats)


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
        draws_by_weight = given["weighting"] == "ratio" and given["replacement"]
        d: int = given["d"]
        return subset.weight_share**d if draws_by_weight else whole_cluster_only(inputs, subset)
    return all_drawn_from(subset.count, subset.among, given["d"], given["replacement"])


def _require_power_of_d(inputs: ModelInput) -> None:
    if inputs.dispatchers > 1:
        raise NoModel("this model of least-request needs one dispatcher, which sees every task")
    if not inputs.has_one_capacity:
        raise NoModel("this model of least-request needs servers of one capacity")
    if inputs.has_unequal_weights:
        raise NoModel("least-request has a model only on servers of one weight")
    inputs.only_stream()


MODEL = PolicyModel(
    "least-request", steady_state, transient, forced_share, at_rate, counts_own_attempts=True
)
