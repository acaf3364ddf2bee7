"""What the theory of a policy declares, and the stability rules that policies share."""

from collections.abc import Callable

from msgspec import Struct

from lbemu.theory.model_input import ModelInput
from lbemu.theory.prediction import Prediction
from lbemu.theory.solvers.stability_condition import all_drawn_from
from lbemu.theory.transient_equations import Equations, InitialState


class PolicyModel(Struct, frozen=True):
    policy: str
    """The name under which the policy is registered."""
    steady_state: Callable[[ModelInput], Prediction] | None = None
    transient: Callable[[ModelInput, InitialState], Equations] | None = None
    forced_share: Callable[[ModelInput, int], float] | None = None
    """The stability rule: the share of tasks that the policy must send to a set of this many
    servers with no capacity, however long their queues are. Without it, only the cluster's total
    load is checked."""


def equal_share(inputs: ModelInput, subset: int) -> float:
    return subset / inputs.servers


def share_by_vacancy(inputs: ModelInput, subset: int, d: int, replacement: bool = False) -> float:
    """A server with no capacity always reports more vacancy than one that has a capacity."""
    limited = inputs.limited_servers
    within = all_drawn_from(subset + limited, inputs.servers, d, replacement)
    return within - all_drawn_from(limited, inputs.servers, d, replacement)
