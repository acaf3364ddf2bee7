"""How long a cluster that starts empty takes to fill its queues."""

from lbemu.scenario import Scenario
from lbemu.scenario.distributions import Mixture
from lbemu.theory.service_moments import squared_cv

RELAXATION_TIMES = 8
MAX_RESIDUAL_IN_SERVICES = 50


def relaxation_time(scenario: Scenario, sojourn: float = 0.0) -> float:
    """Like any random walk, a queue takes a time proportional to the square of its length."""
    demands = scenario.demands
    mix = Mixture(tuple(one.service for one in demands), tuple(one.rate for one in demands))
    # The state stays correlated for about the mean residual service time.
    residual = min(max(1.0, (1 + squared_cv(mix)) / 2), MAX_RESIDUAL_IN_SERVICES)
    service = scenario.mean_service / min(kind.speed for kind in scenario.servers)
    correlation_time = service * residual + 4 * scenario.network.latency.mean
    return RELAXATION_TIMES * correlation_time * max(1.0, sojourn / service) ** 2
