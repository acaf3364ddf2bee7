"""What a built-in policy declares about itself, beyond the public interface."""

from collections.abc import Sequence
from typing import ClassVar

from lbemu.policies.interface import Policy, Task

BatchSizes = Sequence[tuple[int, float]]
"""Each number of tasks that a job can have, with its probability."""


class BuiltInPolicy(Policy):
    needs_capacity: ClassVar[bool] = False
    """Whether every server must have a capacity."""
    uses_weights: ClassVar[bool] = False
    uses_slow_start: ClassVar[bool] = False

    def on_late_response(self, task: Task) -> None:
        """An attempt has come back after it was abandoned."""

    def needs_keys(self) -> bool:
        """Whether every job must have a key."""
        return False

    def ranks_by_vacancy(self) -> bool:
        """Whether it has a `rank` parameter that is set to vacancy."""
        return False

    def probes_per_task(self, servers: int, batches: BatchSizes) -> float:
        """The mean number, in a cluster of this size, where the parameters decide it."""
        return 0.0


def mean_batch(batches: BatchSizes) -> float:
    return sum(count * chance for count, chance in batches)
