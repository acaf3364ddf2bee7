"""Bisection for the fewest servers that meet a target, assuming that more never do worse."""

from collections.abc import Callable, Mapping
from itertools import count
from typing import Literal

TargetStatus = Literal["meets", "misses", "unsure"]
Statuses = Mapping[int, TargetStatus]

_FINEST_SHARE = 0.002
"""Sizes that cannot be told apart are tried no closer together than this share of the cluster."""


class Bracket:
    """The largest size that misses the target, the next that meets it, and those in between."""

    def __init__(self, statuses: Statuses) -> None:
        self.too_few = max((n for n in statuses if statuses[n] == "misses"), default=0)
        meeting = [n for n in statuses if statuses[n] == "meets"]
        self.enough = min((n for n in meeting if n > self.too_few), default=None)
        self.unsure = [n for n in sorted(statuses) if self.too_few < n < (self.enough or n + 1)]
        self.is_monotonic = all(n > self.too_few for n in meeting)

    def middle_of_widest_gap(self) -> int | None:
        if self.unsure:
            ends = [(self.unsure[-1], self.enough), (self.too_few, self.unsure[0])]
            finest = max(1.0, _FINEST_SHARE * self.unsure[0])
        else:
            ends, finest = [(self.too_few, self.enough)], 1.0
        gaps = [(low, high) for low, high in ends if low and high and high - low > finest]
        return sum(max(gaps, key=lambda gap: gap[1] - gap[0])) // 2 if gaps else None


def search(
    try_size: Callable[[int], Statuses],
    start: int,
    bounds: tuple[int, int],
    larger: Callable[[int, int], int],
    smaller: Callable[[int, int], int],
    can_continue: Callable[[], bool] = lambda: True,
) -> Bracket:
    """Steps outwards from `start` until the answer is bracketed, and then bisects.

    `try_size` returns the status of every size tried so far. `larger` and `smaller` return the next
    size, given the outermost so far and the number of earlier steps in that direction.
    """
    (fewest, most), steps_up, steps_down = bounds, count(), count()
    servers: int | None = min(start, most)
    while servers is not None:
        bracket = Bracket(tried := try_size(servers))
        if not can_continue():
            break
        if bracket.enough is None and max(tried) < most:
            servers = min(larger(max(tried), next(steps_up)), most)
        elif not bracket.too_few and min(tried) > fewest:
            servers = max(smaller(min(tried), next(steps_down)), fewest)
        else:
            servers = bracket.middle_of_widest_gap()
    return bracket
