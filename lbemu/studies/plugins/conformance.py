"""What every policy must get through, built-in or not. All of it runs in virtual time."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from random import Random
from time import process_time
from typing import Any

import numpy as np
from scipy.special import stdtrit

from lbemu.core.jobs import Schedule
from lbemu.core.outcomes import BLOCKED, COMPLETED, FAILED
from lbemu.engines.experiment import Experiment
from lbemu.engines.virtual_time import Replication, VirtualCluster
from lbemu.errors import RunError
from lbemu.results.window_aggregates import RECORD, Records, unpacked
from lbemu.scenario import from_mapping

PolicyTable = Mapping[str, Any]

FALSE_ALARM_RATE = 1e-6
SLOWEST_DECISION = 1e-3
_EXPONENTIAL = {"dist": "exponential", "mean": "100ms"}


class ConformanceError(Exception):
    pass


@dataclass(frozen=True)
class CheckResult:
    check: str
    passed: bool
    detail: str


def check_policy(policy: str | os.PathLike[str], **parameters: Any) -> list[str]:
    """What a policy fails of the conformance suite. Name it as a scenario would."""
    found = run_checks({"name": os.fspath(policy), **parameters})
    return [f"{one.check}: {one.detail}" for one in found if not one.passed]


def run_checks(policy: PolicyTable) -> Iterator[CheckResult]:
    for name, check in CHECKS.items():
        try:
            yield CheckResult(name, True, check(policy))
        except (ConformanceError, RunError) as error:
            yield CheckResult(name, False, str(error))


def one_server(policy: PolicyTable) -> str:
    tasks = _tasks(policy, servers=_queues(1), load=0.5, duration=50)
    return _mostly_completed(tasks, 0.9)


def full_cluster(policy: PolicyTable) -> str:
    servers = [{"count": 8, "discipline": "slots", "capacity": 2}]
    lull = {"at": 3, "action": "rate", "factor": 0.02}
    tasks = _tasks(policy, servers=servers, load=4, duration=25, events=[lull])
    blocked = _share(tasks[tasks["arrival"] < 3], BLOCKED)
    _require(blocked < 0.95, f"at four times its capacity the cluster blocked {blocked:.0%}")
    later = _share(tasks[tasks["arrival"] > 5], COMPLETED)
    _require(later > 0.7, f"once the rush was over, only {later:.0%} of tasks completed")
    return f"{blocked:.0%} blocked at load 4, and {1 - later:.0%} afterwards"


def batches(policy: PolicyTable) -> str:
    batch = {"dist": "discrete", "values": [1, 5, 30], "weights": [2, 2, 1]}
    tasks = _tasks(policy, servers=_queues(12, 100), load=0.3, batch=batch, duration=40)
    return f"jobs of 1 to 30 tasks on 12 servers: {_mostly_completed(tasks, 0.9)}"


def mixed_sizes(policy: PolicyTable) -> str:
    servers = [
        {"count": 4, "discipline": "slots", "capacity": 4},
        {"count": 6, "discipline": "slots", "capacity": 32},
    ]
    classes = [{"size": 1, "share": 4}, {"size": 8}]
    tasks = _tasks(policy, servers=servers, load=0.2, classes=classes, duration=8)
    return (
        f"of tasks that fit only some servers, {_mostly_completed(tasks[tasks['size'] == 8], 0.3)}"
    )


def lost_probes(policy: PolicyTable) -> str:
    latency = {"dist": "exponential", "mean": "5ms"}
    network = {"loss": 0.4, "latency": latency, "probe_timeout": "30ms"}
    tasks = _tasks(
        policy,
        servers=_queues(10),
        load=0.4,
        duration=30,
        network=network,
        dispatchers={"count": 3},
    )
    return f"with 40% of messages lost, {_mostly_completed(tasks, 0.9)}"


def servers_leaving(policy: PolicyTable) -> str:
    events = [{"at": 5, "action": "crash", "servers": 5}, {"at": 10, "action": "recover"}]
    tasks = _tasks(policy, servers=_queues(10), load=0.4, duration=40, events=events)
    outage = tasks[(tasks["arrival"] > 5) & (tasks["arrival"] < 10)]
    failed = _share(outage, FAILED)
    _require(not failed, f"{failed:.0%} of tasks went to servers that had left; see on_leave")
    returned = tasks[(tasks["arrival"] > 10) & (tasks["server"] >= 0) & (tasks["server"] < 5)]
    _require(len(returned) > 0, "servers that came back were never used; see on_join")
    return f"none sent to a server that left, and {len(returned):,} to those that came back"


def repeatability(policy: PolicyTable) -> str:
    first, second = (_tasks(policy, servers=_queues(10), load=0.8, duration=10) for _ in range(2))
    _require(
        np.array_equal(first, second),
        "two runs of one seed differ; draw only from self.random and self.cluster, and set up "
        "state in start()",
    )
    return "two runs of one seed are identical"


def unbiased_ties(policy: PolicyTable) -> str:
    """Picks within a run may be correlated, so the unit of the test is a whole short run."""
    servers, picks, runs = 5, 20, 150
    experiment = _experiment(policy, servers=_queues(servers), load=0.1, duration=1)
    counts = np.zeros((runs, servers))
    for run in range(runs):
        chosen = _on_schedule(experiment, run, [0.2 * n for n in range(picks)], [0.1] * picks)
        placed = chosen["server"][chosen["server"] >= 0]
        counts[run] = np.bincount(placed, minlength=servers)
    excess = counts - counts.mean(axis=1, keepdims=True)
    chance = stdtrit(runs - 1, 1 - FALSE_ALARM_RATE / (2 * servers)) / np.sqrt(runs)
    shares = ", ".join(f"{share:.0%}" for share in counts.sum(axis=0) / max(1, counts.sum()))
    _require(
        bool(np.all(abs(excess.mean(axis=0)) <= chance * excess.std(axis=0, ddof=1))),
        f"five idle servers got {shares}; break ties at random, as by cluster.sample's order",
    )
    return f"five idle servers got {shares}"


def decision_time(policy: PolicyTable) -> str:
    seconds = {servers: _seconds_a_task(policy, servers) for servers in (20, 2000)}
    detail = ", ".join(
        f"{1e6 * took:,.0f} us a task at {n:,} servers" for n, took in seconds.items()
    )
    if seconds[2000] > 8 * seconds[20]:
        detail += "; it seems to scan the cluster"
    _require(seconds[20] < SLOWEST_DECISION, f"{detail}; a live run could not keep up")
    return detail


CHECKS: dict[str, Callable[[PolicyTable], str]] = {
    "one server": one_server,
    "a full cluster": full_cluster,
    "batches": batches,
    "mixed sizes": mixed_sizes,
    "lost probes": lost_probes,
    "servers leaving": servers_leaving,
    "repeatability": repeatability,
    "unbiased ties": unbiased_ties,
    "time a decision": decision_time,
}


def _queues(count: int, capacity: int = 20) -> list[dict[str, Any]]:
    return [{"count": count, "discipline": "fifo", "capacity": capacity}]


def _experiment(policy: PolicyTable, duration: float, **keys: Any) -> Experiment:
    workload = {key: keys.pop(key) for key in ("load", "batch", "classes") if key in keys}
    tables: dict[str, Any] = {
        "name": "check",
        "policy": dict(policy),
        "workload": {"service": _EXPONENTIAL, **workload},
        "run": {"warmup": 0, "duration": duration},
    }
    return Experiment(from_mapping({**tables, **keys})).modelled()


def _tasks(policy: PolicyTable, duration: float, **keys: Any) -> Records:
    chunks = [np.empty(0, RECORD)]
    experiment = _experiment(policy, duration, **keys)
    Replication(experiment, 0, 0.0, sink=lambda _, records: chunks.append(records)).run()
    return np.concatenate(chunks)


def _cluster(experiment: Experiment, run: int) -> VirtualCluster:
    plans = experiment.router_config(run, []), experiment.host_config(run, [])
    with experiment.reporting_policy_errors():
        return VirtualCluster(experiment.policy_type, *plans)


def _feed(
    experiment: Experiment, cluster: VirtualCluster, arrivals: list[float], services: list[float]
) -> Records:
    zeros, ones = [0] * len(arrivals), [1] * len(arrivals)
    with experiment.reporting_policy_errors():
        for job in Schedule(zeros, arrivals, zeros, zeros, ones, ones, services):
            cluster.timeline.advance(job.arrival)
            cluster.routers[0].submit(job)
        cluster.timeline.advance(arrivals[-1] + max(services))
    return unpacked(cluster.task_log.take_records())


def _on_schedule(
    experiment: Experiment, run: int, arrivals: list[float], services: list[float]
) -> Records:
    return _feed(experiment, _cluster(experiment, run), arrivals, services)


def _seconds_a_task(policy: PolicyTable, servers: int, tasks: int = 500) -> float:
    """Processor time, the router's and the server's share included."""
    experiment = _experiment(policy, servers=_queues(servers), load=0.7, duration=1)
    random, cluster = Random(0), _cluster(experiment, 0)
    arrivals = [number / (7 * servers) for number in range(tasks)]
    services = [random.expovariate(10) for _ in range(tasks)]
    began = process_time()
    _feed(experiment, cluster, arrivals, services)
    return (process_time() - began) / tasks


def _share(tasks: Records, outcome: int) -> float:
    return float(np.mean(tasks["outcome"] == outcome))


def _mostly_completed(tasks: Records, least: float) -> str:
    completed = _share(tasks, COMPLETED)
    _require(completed >= least, f"only {completed:.0%} of tasks completed, though there was room")
    return f"{completed:.0%} completed"


def _require(condition: bool, complaint: str) -> None:
    if not condition:
        raise ConformanceError(complaint)
