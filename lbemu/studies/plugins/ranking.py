"""Ranks a policy among the built-in ones, by short simulations of the same jobs."""

from dataclasses import dataclass
from typing import Any

from lbemu.engines.progress import Progress, silent
from lbemu.engines.replications import measure
from lbemu.policies import registry
from lbemu.policies.real_proxy import Proxy
from lbemu.results.result import Metrics
from lbemu.studies.plugins.conformance import PolicyTable, short_experiment
from lbemu.theory.prediction import Estimate

SETTING = "50 servers at load 0.9, 100 ms service, 1 ms latency"
_QUEUES = {"count": 50, "discipline": "fifo", "capacity": 30}
_MACHINES = {"count": 50, "discipline": "slots", "capacity": 4}


@dataclass(frozen=True)
class RankingRow:
    """Blocking is measured on `slots` servers, and the other figures on `fifo` queues."""

    policy: str
    response: Estimate | None
    blocking: Estimate | None
    messages: Estimate | None
    is_candidate: bool


def rank_policies(candidate: PolicyTable, progress: Progress = silent) -> list[RankingRow]:
    """Returns the rows in order of mean response time."""
    built_in = [
        {"name": name}
        for name, policy in registry.BUILT_IN.items()
        if not issubclass(policy, Proxy) and {"name": name} != candidate
    ]
    rows = []
    for number, policy in enumerate([candidate, *built_in]):
        progress("ranking", number / (len(built_in) + 1))
        name, on_queues = _metrics(policy, _QUEUES, 30)
        blocking = _metrics(policy, _MACHINES, 5)[1].get("blocking")
        response, messages = on_queues.get("response_mean"), on_queues.get("messages_per_task")
        rows.append(RankingRow(name, response, blocking, messages, is_candidate=number == 0))
    return sorted(rows, key=lambda one: one.response.value if one.response else float("inf"))


def _metrics(policy: PolicyTable, servers: dict[str, Any], duration: float) -> tuple[str, Metrics]:
    keys = {"servers": [servers], "load": 0.9, "network": {"latency": "1ms"}}
    experiment = short_experiment(policy, duration, duration / 4, **keys)
    return experiment.scenario.policy_name, measure(experiment, "", silent)[0].metrics
