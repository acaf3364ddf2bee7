"""The features of a scenario that no model covers, or that only some do."""

from lbemu.scenario import Scenario
from lbemu.theory.prediction import NEEDS_POISSON, NoModel


def require_steady_poisson(scenario: Scenario) -> None:
    """Every model needs this."""
    workload = scenario.workload
    if workload.trace:
        raise NoModel(NEEDS_POISSON)
    if workload.curve:
        raise NoModel("a rate that follows a curve has no steady state")
    if workload.arrival_cv not in (None, 1):
        raise NoModel("theory needs Poisson arrivals", "remove workload.arrival_cv")
    if any(kind.latency for kind in scenario.servers):
        raise NoModel("theory has no model of servers at different latencies")


CLOSED_LOOP = "a closed loop of clients"
DISPATCHER_LIMIT = "a limit or a queue at the dispatcher"
HEDGING = "hedging"
RETRIES = "timeouts or retries"


def service_features(scenario: Scenario) -> list[str]:
    """Those that are in use, of the features that need more than the policy's own model."""
    requests, dispatchers = scenario.requests, scenario.dispatchers
    can_be_full = any(kind.capacity for kind in scenario.servers)
    can_be_refused = can_be_full or dispatchers.max_in_flight or scenario.network.loss
    in_use = {
        CLOSED_LOOP: scenario.workload.clients,
        DISPATCHER_LIMIT: dispatchers.max_in_flight or (dispatchers.queue and can_be_full),
        HEDGING: requests.is_hedging,
        RETRIES: requests.has_timeouts or (requests.retries and can_be_refused),
    }
    return [feature for feature, value in in_use.items() if value]
