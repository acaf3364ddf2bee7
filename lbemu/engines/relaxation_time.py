"""How long a cluster that starts empty takes to fill its queues."""

from lbemu.scenario import Scenario
from lbemu.scenario.distributions import Mixture
from lbemu.theory.service_moments import squared_cv

WARMUP_IN_MEMORIES = 8
LONGEST_MEMORY_IN_SERVICES = 50


def relaxation_time(scenario: Scenario, sojourn: float = 0.0) -> float:
    """A queue takes about the square of its length to fill, as any random walk would."""
    demands = scenario.demands
    mix = Mixture(tuple(one.service for one in demands), tuple(one.rate for one in demands))
    # A cluster remembers its past for about the time that a task under way has left.
    residual = min(max(1.0, (1 + squared_cv(mix)) / 2), LONGEST_MEMORY_IN_SERVICES)
    service = scenario.mean_service / min(kind.speed for kind in scenario.servers)
    memory = service * residual + 4 * scenario.network.latency.mean
    return WARMUP_IN_MEMORIES * memory * max(1.0, sojourn / service) ** 2
