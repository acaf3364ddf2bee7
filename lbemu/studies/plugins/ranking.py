"""A first impression of a policy beside the built-in ones, all meeting the same jobs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lbemu.engines.experiment import Experiment
from lbemu.engines.progress import Progress, silent
from lbemu.engines.replications import measure
from lbemu.policies import registry
from lbemu.policies.real_proxy import Proxy
from lbemu.scenario import from_mapping
from lbemu.theory.prediction import Estimate

SETTING = "50 servers at load 0.9, 100 ms service, 1 ms latency"
_QUEUES = {"count": 50, "discipline": "fifo", "capacity": 30}
_MACHINES = {"count": 50, "discipline": "slots", "capacity": 4}


@dataclass(frozen=True)
class RankingRow:
    policy: str
    response: Estimate | None
    """On queues, as is `messages`."""
    blocking: Estimate | None
    """On slots."""
    messages: Estimate | None
    is_candidate: bool


def rank_policies(candidate: Mapping[str, Any], progress: Progress = silent) -> list[RankingRow]:
    """In order of mean response time."""
    rivals = [
        {"name": name}
        for name, policy in registry.BUILT_IN.items()
        if not issubclass(policy, Proxy) and {"name": name} != candidate
    ]
    found = []
    for number, policy in enumerate([candidate, *rivals]):
        progress("ranking", number / (len(rivals) + 1))
        queues, machines = _experiment(policy, _QUEUES, 30), _experiment(policy, _MACHINES, 5)
        waiting, holding = (measure(one, "", silent)[0].metrics for one in (queues, machines))
        found.append(
            RankingRow(
                queues.scenario.policy_name,
                waiting.get("response_mean"),
                holding.get("blocking"),
                waiting.get("messages_per_task"),
                is_candidate=number == 0,
            )
        )
    return sorted(found, key=lambda one: one.response.value if one.response else float("inf"))


def _experiment(policy: Mapping[str, Any], servers: dict[str, Any], duration: float) -> Experiment:
    tables = {
        "servers": [servers],
        "workload": {"load": 0.9, "service": {"dist": "exponential", "mean": "100ms"}},
        "policy": dict(policy),
        "network": {"latency": "1ms"},
        "run": {"warmup": duration / 4, "duration": duration},
    }
    return Experiment(from_mapping(tables))
