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


def relaxation_time(scenario: Scenario, sojourn: float = 0.0, error_rate: float = 0.0) -> float:
    """Like any random walk, a queue takes a time proportional to the square of its length."""
    demands = scenario.demands
    mix = Mixture(tuple(one.service for one in demands), tuple(one.rate for one in demands))
    # The state stays correlated for about the mean residual service time.
    residual = min(max(1.0, (1 + squared_cv(mix)) / 2), MAX_RESIDUAL_IN_SERVICES)
    service = scenario.mean_service / min(kind.speed for kind in scenario.servers)
    length = max(1.0, sojourn / service)
    # Variable service times make a queue longer, but also make it move in larger steps.
    has_queues = all(kind.traits.has_queue for kind in scenario.servers)
    steps = max(length, (length / residual) ** 2) if has_queues else length**2
    if scenario.workload.clients:
        steps = length
    elif error_rate:  # An overloaded queue fills at a steady rate.
        steps = min(steps, length / error_rate)
    return RELAXATION_TIMES * (service * residual + 4 * scenario.network.latency.mean) * steps


def relaxation_time_for(scenario: Scenario, metrics: Mapping[str, Estimate]) -> float:
    sojourn, errors = (metrics.get(name, Estimate(0.0)) for name in ("sojourn_mean", "error_rate"))
    return relaxation_time(scenario, sojourn.value, errors.value)


def is_too_short(warmup: float, duration: float, relaxation: float) -> bool:
    return warmup + duration / 4 < SHARE_NEEDED * relaxation
