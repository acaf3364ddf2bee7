"""Closes in on the answer by simulation, taking more servers never to do worse."""

from dataclasses import dataclass

from lbemu.studies.sizing.fleet import Fleet
from lbemu.studies.sizing.target import Target
from lbemu.studies.sizing.trials import MAX_SERVERS, Trials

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


def bracket_of(trials: Trials, target: Target) -> Bracket:
    sides = {n: reading.side(target) for n, reading in sorted(trials.readings.items())}
    short = max((n for n, side in sides.items() if side == "misses"), default=None)
    meeting = [n for n, side in sides.items() if side == "meets"]
    enough = min((n for n in meeting if n > (short or 0)), default=None)
    unsure = [n for n in sides if (short or 0) < n and (enough is None or n < enough)]
    return Bracket(short, enough, unsure, all(n > (short or 0) for n in meeting))


def search(fleet: Fleet, trials: Trials, target: Target, start: int, step: int) -> Bracket:
    ceiling = min(fleet.most, max(MAX_SERVERS, fleet.fewest))
    servers: int | None = min(start, ceiling)
    up = down = step
    while servers is not None:
        trials.judge(servers, target)
        found = bracket_of(trials, target)
        if not trials.can_go_on(target):
            break
        least, most = min(trials.readings), max(trials.readings)
        if found.enough is None and most < ceiling:
            servers, up = min(most + up, 4 * most, ceiling), up * _STEP_GROWTH
        elif found.short is None and least > fleet.fewest:
            servers, down = max(least - down, least // 2, fleet.fewest), down * _STEP_GROWTH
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
