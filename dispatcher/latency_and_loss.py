"""Adds a scenario's latency and loss to messages. Both directions get it at the dispatcher."""

from collections.abc import Callable
from random import Random
from typing import Any, final

from lbemu.core.jobs import Attempt
from lbemu.core.messages import Claim, ClaimAnswer, HealthNotice, Port
from lbemu.core.timeline import Timeline
from lbemu.dispatcher.config import RouterConfig

_NEVER_LOST = (Attempt, HealthNotice, Claim, ClaimAnswer)


def with_latency_and_loss(
    port: Port, config: RouterConfig, timeline: Timeline, random: Random
) -> Port:
    """Wrap a port, so that its messages are delayed or lost as the scenario says."""
    further: list[float] = []
    if any(kind.latency for kind in config.kinds):
        further = [kind.latency for kind in config.kinds for _ in range(kind.count)]

    def sender(kind: type, /) -> Callable[[Any], object]:
        loss = 0.0 if kind in _NEVER_LOST else config.loss
        if not (loss or config.latencies or further):
            return port(kind)
        return _Link(port(kind), loss, config.latencies or [0.0], further, timeline, random).send

    return sender


@final
class _Link:
    def __init__(
        self,
        deliver: Callable[[Any], object],
        loss: float,
        latencies: list[float],
        further: list[float],
        timeline: Timeline,
        random: Random,
    ) -> None:
        self._deliver = deliver
        self._loss = loss
        self._latencies, self._further = latencies, further
        self._timeline = timeline
        self._draw = random.random

    def send(self, message: Any) -> None:
        if self._loss and self._draw() < self._loss:
            return
        timeline, latencies = self._timeline, self._latencies
        if len(latencies) > 1 or self._further:
            latency = latencies[int(self._draw() * len(latencies))]
            if self._further:
                latency += self._further[message.server]
            timeline.at(timeline.now + latency, self._deliver, message)
        elif latencies[0]:
            timeline.in_line(timeline.now + latencies[0], self._deliver, message)
        else:
            self._deliver(message)
