"""The callback through which an engine reports its progress."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Takes the name of the stage under way, and the share of it that is done."""


def silent(stage: str, done: float) -> None:
    pass
