"""Closes in on the answer by simulation, taking more servers never to do worse."""

from dataclasses import dataclass

from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.studies.sizing.simulation_budget import MAX_SERVERS, BudgetedSimulator
from lbemu.studies.sizing.target import Target

FINEST_SHARE = 0.002
"""Of the cluster. Sizes that cannot be told apart are not tried any closer together."""

_STEP_GROWTH = 3


@dataclass(frozen=True)
class Bracket:
    short: int | None
    """The most servers shown to miss the target."""
    enough: int | None
    """The fewest above that shown to meet it."""
    unsure: list[int]
    """The sizes between them that were tried, in order."""
    is_orderly: bool
    """False if some size met the target, and a larger one missed it."""


def bracket_of(simulator: BudgetedSimulator, target: Target) -> Bracket:
    sides = {
        n: measurement.side(target) for n, measurement in sorted(simulator.measurements.items())
    }
    short = max((n for n, side in sides.items() if side == "misses"), default=None)
    meeting = [n for n, side in sides.items() if side == "meets"]
    enough = min((n for n in meeting if n > (short or 0)), default=None)
    unsure = [n for n in sides if (short or 0) < n and (enough is None or n < enough)]
    return Bracket(short, enough, unsure, all(n > (short or 0) for n in meeting))


def search(
    resizable: ResizableScenario,
    simulator: BudgetedSimulator,
    target: Target,
    start: int,
    step: int,
) -> Bracket:
    ceiling = min(resizable.most, max(MAX_SERVERS, resizable.fewest))
    servers: int | None = min(start, ceiling)
    up = down = step
    while servers is not None:
        simulator.judge(servers, target)
        found = bracket_of(simulator, target)
        if not simulator.can_go_on(target):
            break
        least, most = min(simulator.measurements), max(simulator.measurements)
        if found.enough is None and most < ceiling:
            servers, up = min(most + up, 4 * most, ceiling), up * _STEP_GROWTH
        elif found.short is None and least > resizable.fewest:
            servers, down = max(least - down, least // 2, resizable.fewest), down * _STEP_GROWTH
        else:
            servers = _in_the_widest_gap(found)
    return found


def _in_the_widest_gap(found: Bracket) -> int | None:
    if found.unsure:
        ends = [(found.unsure[-1], found.enough), (found.short, found.unsure[0])]
        finest = max(1.0, FINEST_SHARE * found.unsure[0])
    else:
        ends, finest = [(found.short, found.enough)], 1.0
    gaps = [(low, high) for low, high in ends if low and high and high - low > finest]
    return sum(max(gaps, key=lambda gap: gap[1] - gap[0])) // 2 if gaps else None
