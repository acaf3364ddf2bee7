"""The rules by which servers send reports to dispatchers without being probed."""

from typing import Annotated

from msgspec import Meta, Struct

Positive = Annotated[int, Meta(ge=1)]


class OnChange(Struct, frozen=True, tag=True):
    """Tell every dispatcher of every change."""


class OnThreshold(Struct, frozen=True, tag=True):
    """Tell every dispatcher of each change that starts or ends with less than this vacancy."""

    vacancy: Positive = 2


class OnIdle(Struct, frozen=True, tag=True):
    """When a task ends and the server has fewer than `threshold` left, tell one dispatcher.

    The server polls `choices` dispatchers, and tells the one with the lowest `Policy.listed`.
    """

    threshold: Positive = 1
    choices: Positive = 1


PushRule = OnChange | OnThreshold | OnIdle
