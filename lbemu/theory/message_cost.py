"""What a policy's messages cost in time and in processor."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from lbemu.scenario.distributions import Constant
from lbemu.theory.model_input import ModelInput
from lbemu.theory.prediction import NoModel
from lbemu.theory.solvers.system import ServerPool, SteadyState
from lbemu.workload.sampling import draw

_DRAWS = 50_000
_NOTICEABLE_IN_FLIGHT = 0.02
_NOTICEABLE_PAUSES = 0.05
_NOTICEABLE_TIME_OUTS = 1e-3


class MessageCost(Struct, frozen=True):
    """Times are in seconds. With only `probes` given, messages are free."""

    probes: float = 0.0
    """For each task."""
    busy: float = 0.0
    """The share of each processor that goes on probes."""
    latency: float = 0.0
    asking: float | None = 0.0
    """From a job's arrival until its last reply; unknown if some never come."""
    lag: float = 0.0
    """From the reading of a server until the task lands there."""

    @property
    def free(self) -> "MessageCost":
        return MessageCost(self.probes)

    def slowed(self, pools: list[ServerPool]) -> list[ServerPool]:
        return [replace(pool, speed=pool.speed * (1 - self.busy)) for pool in pools]


def probing_share(setting: ModelInput, probes: float) -> float:
    return probes * setting.scenario.rate / setting.servers * setting.scenario.network.probe_cost


def message_cost(setting: ModelInput, probes: float = 0.0) -> MessageCost:
    network = setting.scenario.network
    latency, cost = network.latency.mean, network.probe_cost
    if not probes:
        return MessageCost(latency=latency, lag=2 * latency)
    busy = probing_share(setting, probes)
    if busy >= 1:
        raise NoModel("probes take all of the servers' time; lower network.probe_cost")
    queueing = busy * cost / (2 * (1 - busy))
    trips = np.array([2 * latency + cost])
    if busy or not isinstance(network.latency, Constant):
        rng = np.random.default_rng(0)
        legs = draw(network.latency, rng, _DRAWS) + draw(network.latency, rng, _DRAWS)
        legs *= 2 * latency / (legs.mean() or 1.0)
        # A probe finds others ahead of it with chance `busy`, and then waits about exponentially.
        upper = (np.arange(_DRAWS) + 0.5) / _DRAWS
        waits = np.log(np.maximum(busy / upper, 1.0)) * cost / (2 * (1 - busy))
        trips = np.sort(legs + waits + cost)
    at_once = max(1.0, probes * (1 + setting.companions))
    slowest = np.diff(np.linspace(0, 1, len(trips) + 1) ** at_once)
    if slowest @ (trips >= network.probe_timeout) > _NOTICEABLE_TIME_OUTS:
        raise NoModel("probes time out before they are answered; raise network.probe_timeout")
    asking = float(slowest @ trips)
    lag = max(2 * latency, asking - cost - queueing)
    return MessageCost(probes, busy, latency, None if network.loss else asking, lag)


def loss_ignored(setting: ModelInput) -> list[str]:
    return ["the model takes no message to be lost"] if setting.scenario.network.loss else []


def pauses_ignored(setting: ModelInput, messaging: MessageCost) -> list[str]:
    """Models spread the probes' time evenly, while real pauses come just as tasks do."""
    if messaging.busy > _NOTICEABLE_PAUSES and setting.disciplines != {"slots"}:
        return ["at this probe cost, the pauses lengthen queues more than the model shows"]
    return []


def lag_ignored(
    setting: ModelInput, messaging: MessageCost, steady: SteadyState, herd: float = 1.0
) -> list[str]:
    """A caveat if stale news would show. `herd` is how many times its share one server may get."""
    in_flight = herd * setting.rate * messaging.lag / setting.unit
    size = max(stream.size for stream in steady.streams)
    nearly_full = sum(
        pool.count / setting.servers * held.shares[pool.room - held.units < 2 * size].sum()
        for pool, held in zip(steady.pools, steady.holdings, strict=True)
    )
    refused = in_flight * nearly_full
    if in_flight > _NOTICEABLE_IN_FLIGHT or refused > 0.03 * steady.mean_blocking + 1e-7:
        return ["the model takes news of the servers to be fresh, and slow messages make it stale"]
    return []
