"""The checks that every policy must pass, built in or not. They run in virtual time."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from random import Random
from time import process_time
from typing import Any

import numpy as np
from scipy.special import stdtrit

from lbemu.core.outcomes import BLOCKED, COMPLETED, FAILED, TIMED_OUT
from lbemu.engines.arrival_stream import single_tasks
from lbemu.engines.experiment import Experiment
from lbemu.engines.virtual_cluster import VirtualCluster
from lbemu.engines.virtual_time import Replication
from lbemu.errors import RunError
from lbemu.policies import Policy
from lbemu.results.window_aggregates import RECORD, Records, unpacked
from lbemu.scenario import from_mapping
from lbemu.scenario.overrides import plain
from lbemu.scenario.validation import checked_policy

PolicyTable = Mapping[str, Any]

FALSE_ALARM_RATE = 1e-6
SLOWEST_DECISION = 1e-3
_EXPONENTIAL = {"dist": "exponential", "mean": "100ms"}
_POOLS = [{"count": 6, "concurrency": 8, "queue": 0}]
_LATENCY: dict[str, Any] = {"network": {"latency": "1ms"}}


class ConformanceError(Exception):
    pass


@dataclass(frozen=True)
class CheckResult:
    check: str
    passed: bool
    detail: str


def check_policy(policy: str | os.PathLike[str] | type[Policy], **parameters: Any) -> list[str]:
    """Returns the conformance checks that a policy fails. Give its name, its file or its class."""
    found = run_checks(checked_policy(plain({"name": policy, **parameters}), Path()))
    return [f"{one.check}: {one.detail}" for one in found if not one.passed]


def run_checks(policy: PolicyTable) -> Iterator[CheckResult]:
    for name, check in CHECKS.items():
        try:
            yield CheckResult(name, True, check(policy))
        except (ConformanceError, RunError) as error:
            yield CheckResult(name, False, str(error))


def one_server(policy: PolicyTable) -> str:
    tasks = _simulate(policy, servers=_queues(1), load=0.5, duration=50)
    return _mostly_completed(tasks, 0.9)


def full_cluster(policy: PolicyTable) -> str:
    servers = [{"count": 8, "discipline": "slots", "capacity": 2}]
    low_load = {"at": 3, "action": "rate", "factor": 0.02}
    tasks = _simulate(policy, servers=servers, load=4, duration=25, events=[low_load])
    blocked = _share(tasks[tasks["arrival"] < 3], BLOCKED)
    _require(blocked < 0.95, f"at four times its capacity the cluster blocked {blocked:.0%}")
    later = _share(tasks[tasks["arrival"] > 5], COMPLETED)
    _require(later > 0.7, f"after the overload ended, only {later:.0%} of tasks completed")
    return f"{blocked:.0%} blocked at load 4, and {1 - later:.0%} afterwards"


def batches(policy: PolicyTable) -> str:
    batch = {"dist": "discrete", "values": [1, 5, 30], "weights": [2, 2, 1]}
    tasks = _simulate(policy, servers=_queues(12, 100), load=0.3, batch=batch, duration=40)
    return f"jobs of 1 to 30 tasks on 12 servers: {_mostly_completed(tasks, 0.9)}"


def mixed_sizes(policy: PolicyTable) -> str:
    servers = [
        {"count": 4, "discipline": "slots", "capacity": 4},
        {"count": 6, "discipline": "slots", "capacity": 32},
    ]
    classes = [{"size": 1, "share": 4}, {"size": 8}]
    tasks = _simulate(policy, servers=servers, load=0.2, classes=classes, duration=8)
    return (
        f"of tasks that fit only some servers, {_mostly_completed(tasks[tasks['size'] == 8], 0.3)}"
    )


def lost_probes(policy: PolicyTable) -> str:
    latency = {"dist": "exponential", "mean": "5ms"}
    network = {"loss": 0.4, "latency": latency, "probe_timeout": "30ms"}
    tasks = _simulate(
        policy,
        servers=_queues(10),
        load=0.4,
        duration=30,
        network=network,
        dispatchers={"count": 3},
    )
    # A policy that packs servers cannot avoid a full one when its reports are lost.
    tasks = tasks[(tasks["outcome"] != BLOCKED) | (tasks["server"] < 0)]
    return f"with 40% of messages lost, {_mostly_completed(tasks, 0.9)}"


def servers_leaving(policy: PolicyTable) -> str:
    events = [{"at": 5, "action": "crash", "servers": 5}, {"at": 10, "action": "recover"}]
    tasks = _simulate(policy, servers=_queues(10), load=0.4, duration=40, events=events)
    outage = tasks[(tasks["arrival"] > 5) & (tasks["arrival"] < 10)]
    failed = _share(outage, FAILED)
    _require(not failed, f"{failed:.0%} of tasks went to servers that had left; see on_leave")
    returned = tasks[(tasks["arrival"] > 10) & (tasks["server"] >= 0) & (tasks["server"] < 5)]
    _require(len(returned) > 0, "servers that came back were never used; see on_join")
    return f"none sent to a server that left, and {len(returned):,} to those that came back"


def timeouts_and_retries(policy: PolicyTable) -> str:
    requests = {"attempt_timeout": "250ms", "retries": 3, "redraw": True, "cancel": True}
    tasks = _simulate(policy, servers=_POOLS, load=0.2, duration=4, requests=requests, **_LATENCY)
    retried = np.mean(tasks["attempts"] > 1)
    return f"with {retried:.0%} of tasks retried, {_mostly_completed(tasks, 0.9)}"


def hedging(policy: PolicyTable) -> str:
    requests = {"hedge_after": "100ms"}
    tasks = _simulate(policy, servers=_POOLS, load=0.15, duration=4, requests=requests, **_LATENCY)
    hedged = np.mean(tasks["attempts"] > 1)
    return f"with {hedged:.0%} of tasks hedged, {_mostly_completed(tasks, 0.9)}"


def dispatcher_queue(policy: PolicyTable) -> str:
    limits = {"max_in_flight": 1, "queue": 1000}
    tasks = _simulate(
        policy, servers=_POOLS, load=0.08, duration=10, dispatchers=limits, **_LATENCY
    )
    return f"with one task in flight to each server, {_mostly_completed(tasks, 0.9)}"


def held_tasks(policy: PolicyTable) -> str:
    """With no timeouts in the scenario, only a `Hold` can make a task time out."""
    tasks = _simulate(policy, servers=_POOLS, load=0.2, duration=4)
    expired = _share(tasks, TIMED_OUT)
    _require(
        not expired,
        f"{expired:.1%} of tasks were held until they timed out; see cluster.release",
    )
    return "no task was held until it timed out"


def repeatability(policy: PolicyTable) -> str:
    first, second = (
        _simulate(policy, servers=_queues(10), load=0.8, duration=10) for _ in range(2)
    )
    _require(
        np.array_equal(first, second),
        "two runs of one seed differ; draw only from self.random and self.cluster, and set up "
        "state in start()",
    )
    return "two runs of one seed are identical"


def unbiased_ties(policy: PolicyTable) -> str:
    """Choices within a run may be correlated, so each short run counts as one observation."""
    servers, picks, runs = 5, 20, 150
    experiment = short_experiment(policy, servers=_queues(servers), load=0.1, duration=1).modelled()
    arrivals = [0.2 * n for n in range(picks)]
    counts = np.zeros((runs, servers))
    for run in range(runs):
        chosen = _submit_tasks(experiment, _cluster(experiment, run), arrivals, [0.1] * picks)
        placed = chosen["server"][chosen["server"] >= 0]
        counts[run] = np.bincount(placed, minlength=servers)
    excess = counts - counts.mean(axis=1, keepdims=True)
    threshold = stdtrit(runs - 1, 1 - FALSE_ALARM_RATE / (2 * servers)) / np.sqrt(runs)
    shares = ", ".join(f"{share:.0%}" for share in counts.sum(axis=0) / max(1, counts.sum()))
    _require(
        bool(np.all(abs(excess.mean(axis=0)) <= threshold * excess.std(axis=0, ddof=1))),
        f"five idle servers got {shares}; break ties at random, as cluster.sample does",
    )
    return f"five idle servers got {shares}"


def decision_time(policy: PolicyTable) -> str:
    seconds = {servers: _seconds_per_task(policy, servers) for servers in (20, 2000)}
    detail = ", ".join(
        f"{1e6 * took:,.0f} us per task at {n:,} servers" for n, took in seconds.items()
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
    "timeouts, retries": timeouts_and_retries,
    "hedging": hedging,
    "dispatcher queue": dispatcher_queue,
    "held tasks": held_tasks,
    "repeatability": repeatability,
    "unbiased ties": unbiased_ties,
    "time a decision": decision_time,
}


def _queues(count: int, capacity: int = 20) -> list[dict[str, Any]]:
    return [{"count": count, "discipline": "fifo", "capacity": capacity}]


def short_experiment(
    policy: PolicyTable, duration: float, warmup: float = 0, **keys: Any
) -> Experiment:
    workload = {key: keys.pop(key) for key in ("load", "batch", "classes") if key in keys}
    keys["workload"] = {"service": _EXPONENTIAL, "keys": {"count": 100_000}, **workload}
    keys["run"] = {"warmup": warmup, "duration": duration}
    return Experiment(from_mapping({"name": "check", "policy": dict(policy), **keys}))


def _simulate(policy: PolicyTable, duration: float, **keys: Any) -> Records:
    chunks = [np.empty(0, RECORD)]
    experiment = short_experiment(policy, duration, **keys).modelled()
    Replication(experiment, 0, 0.0, sink=lambda _, records: chunks.append(records)).run()
    return np.concatenate(chunks)


def _cluster(experiment: Experiment, run: int) -> VirtualCluster:
    plans = experiment.router_config(run, []), experiment.host_config(run, [])
    with experiment.reporting_policy_errors():
        return VirtualCluster(experiment.policy_type, *plans)


def _submit_tasks(
    experiment: Experiment, cluster: VirtualCluster, arrivals: list[float], services: list[float]
) -> Records:
    with experiment.reporting_policy_errors():
        cluster.run(single_tasks(arrivals, services))
        cluster.timeline.advance(arrivals[-1] + max(services))
    return unpacked(cluster.task_log.take_records())


def _seconds_per_task(policy: PolicyTable, servers: int) -> float:
    """Measures processor time, including that of the router and the server."""
    tasks = 500
    experiment = short_experiment(policy, servers=_queues(servers), load=0.7, duration=1).modelled()
    random, cluster = Random(0), _cluster(experiment, 0)
    arrivals = [number / (7 * servers) for number in range(tasks)]
    services = [random.expovariate(10) for _ in range(tasks)]
    began = process_time()
    _submit_tasks(experiment, cluster, arrivals, services)
    return (process_time() - began) / tasks


def _share(tasks: Records, outcome: int) -> float:
    return float(np.mean(tasks["outcome"] == outcome))


def _mostly_completed(tasks: Records, least: float) -> str:
    completed = _share(tasks, COMPLETED)
    _require(completed >= least, f"only {completed:.0%} of tasks completed, though there was room")
    return f"{completed:.0%} completed"


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise ConformanceError(message)
