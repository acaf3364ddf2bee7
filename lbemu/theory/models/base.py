"""What the theory of a policy declares, and the stability rules that policies share."""

from collections.abc import Callable

from msgspec import Struct

from lbemu.theory.model_input import ModelInput
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers.pools import SteadyState, TaskStream
from lbemu.theory.solvers.stability_condition import all_drawn_from
from lbemu.theory.transient_equations import Equations, InitialState


class Subset(Struct, frozen=True, kw_only=True):
    """Working servers with no capacity limit, among all those that dispatchers send tasks to."""

    count: int
    among: int
    limited: int
    """How many of the others have a capacity."""
    weight_share: float


class PolicyModel(Struct, frozen=True):
    policy: str
    """The name under which the policy is registered."""
    steady_state: Callable[[ModelInput], Prediction] | None = None
    transient: Callable[[ModelInput, InitialState], Equations] | None = None
    forced_share: Callable[[ModelInput, Subset], float] | None = None
    """The stability rule: the share of tasks that the policy must send to a set of
    servers, however long their queues are. Without it, only the cluster's total
    load is checked."""
    at_rate: Callable[[ModelInput, TaskStream], SteadyState] | None = None
    """The state at any arrival rate, with exponential service and free messages. The models of
    retries and of the closed loop call it many times, so it must be quick."""
    random_weights: Callable[[ModelInput], list[float]] | None = None
    """Each pool's weight, for a policy that draws every server independently at random."""
    overload: Callable[[ModelInput], NoModel | None] | None = None
    """A further reason for queues to grow without bound, once any events have been undone."""
    uses_weights: bool = False
    is_large_cluster_limit: bool = True
    counts_own_attempts: bool = False
    """Whether the policy goes by the dispatcher's attempts in flight, and not by the servers."""


def whole_cluster_only(inputs: ModelInput, subset: Subset) -> float:
    return float(subset.count == subset.among)


def share_by_weight(inputs: ModelInput, subset: Subset) -> float:
    return subset.weight_share


def share_by_vacancy(
    inputs: ModelInput, subset: Subset, d: int, replacement: bool = False
) -> float:
    """A server with no capacity always reports more vacancy than one that has a capacity."""
    limited = 0 if inputs.parameters.get("rank") == "tasks" else subset.limited
    within = all_drawn_from(subset.count + limited, subset.among, d, replacement)
    return within - all_drawn_from(limited, subset.among, d, replacement)
