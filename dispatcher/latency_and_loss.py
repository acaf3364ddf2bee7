"""Adds a scenario's latency and loss to messages. Both directions get it at the dispatcher."""

from collections.abc import Callable
from random import Random

from lbemu.core.jobs import Attempt
from lbemu.core.messages import Claim, ClaimAnswer, HealthNotice, M, Port
from lbemu.core.timeline import Timeline
from lbemu.dispatcher.config import RouterConfig

_NEVER_LOST = (Attempt, HealthNotice, Claim, ClaimAnswer)


def with_latency_and_loss(
    port: Port, config: RouterConfig, timeline: Timeline, random: Random
) -> Port:
    """Wrap a port, so that its messages are delayed or lost as the scenario says."""
    latencies, draw = config.latencies, random.random
    further = (
        [kind.latency for kind in config.kinds for _ in range(kind.count)]
        if any(kind.latency for kind in config.kinds)
        else []
    )

    def sender(kind: type[M], /) -> Callable[[M], object]:
        deliver = port(kind)
        loss = 0.0 if kind in _NEVER_LOST else config.loss

        def send(message: M) -> None:
            if loss and draw() < loss:
                return
            if latencies or further:
                latency = latencies[int(draw() * len(latencies))] if latencies else 0.0
                if further:
                    latency += further[message.server]
                timeline.at(timeline.now + latency, deliver, message)
            else:
                deliver(message)

        return send if loss or latencies or further else deliver

    return sender
