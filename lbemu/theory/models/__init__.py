"""Picks the model for a scenario. Models load late, so that each pays only for its own imports."""

from collections.abc import Sequence

from lbemu.scenario import Scenario
from lbemu.theory.prediction import Transient
from lbemu.theory.stability import instability
from lbemu.theory.steady_state import predict

__all__ = ["instability", "predict", "transient"]


def transient(
    scenario: Scenario, times: Sequence[float], start: Sequence[Sequence[float]] | None = None
) -> Transient:
    """The infinite cluster at each of `times`, in seconds, or `NoModel`.

    It starts empty, unless `start[kind][units]` gives the share of each kind's servers that hold
    so many size units (tasks, where there is no capacity).
    """
    from lbemu.theory.transients import follow

    return follow(scenario, times, start)
