"""How long a cluster that starts empty takes to fill its queues."""

from collections.abc import Mapping

from lbemu.scenario import Scenario
from lbemu.scenario.distributions import Mixture
from lbemu.theory.prediction import Estimate
from lbemu.theory.service_moments import squared_cv

RELAXATION_TIMES = 8
MAX_RESIDUAL_IN_SERVICES = 50
SHARE_NEEDED = 1 / 3
"""A run that allows less than this share of the cautious relaxation time gets a warning."""


def relaxation_time(
    scenario: Scenario, sojourn: float = 0.0, error_rate: float = 0.0, dispatcher_wait: float = 0.0
) -> float:
    """Like any random walk, a queue takes a time proportional to the square of its length."""
    demands = scenario.demands
    mix = Mixture(tuple(one.service for one in demands), tuple(one.rate for one in demands))
    # The state stays correlated for about the mean residual service time.
    residual = min(max(1.0, (1 + squared_cv(mix)) / 2), MAX_RESIDUAL_IN_SERVICES)
    service = scenario.mean_service / min(kind.speed for kind in scenario.servers)
    length = max(1.0, sojourn / service)
    # Variable service times make a queue longer, but also make it move in larger steps.
    has_queues = all(kind.traits.has_queue for kind in scenario.servers)
    step = residual if has_queues else 1.0
    # A queue that c processors share is c times as long as its wait, and moves c times as fast.
    processors = [kind.concurrency or 1 for kind in scenario.servers]
    shared = max(processors) * scenario.server_count * (dispatcher_wait / service) ** 2
    squared = max(length**2, max(processors) * (length - 1) ** 2, shared)
    steps = max(length, squared / step**2)
    length += dispatcher_wait / service
    if scenario.workload.clients:
        steps = length
    elif error_rate:  # An overloaded queue fills at a steady rate.
        steps = min(steps, length / error_rate)
    return RELAXATION_TIMES * (service * residual + 4 * scenario.network.latency.mean) * steps


def relaxation_time_for(scenario: Scenario, metrics: Mapping[str, Estimate]) -> float:
    sojourn, response, errors = (
        metrics.get(name, Estimate(0.0)).value
        for name in ("sojourn_mean", "response_mean", "error_rate")
    )
    transit = 4 * (scenario.network.latency.mean + max(one.latency for one in scenario.servers))
    wait = max(0.0, response - sojourn - transit) if scenario.dispatchers.queue else 0.0
    return relaxation_time(scenario, sojourn, errors, wait)


def is_too_short(warmup: float, duration: float, relaxation: float) -> bool:
    return warmup + duration / 4 < SHARE_NEEDED * relaxation
