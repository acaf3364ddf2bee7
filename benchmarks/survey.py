"""Compares `predict` with long simulations, on ordinary scenarios drawn at random.

`python -m benchmarks.survey FIRST COUNT` prints each prediction without a caveat that misses.
"""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from random import Random
from typing import Any

import lbemu
from benchmarks.common import Row
from lbemu.policies import registry
from lbemu.policies.real_proxy import Proxy
from lbemu.scenario import from_mapping

SEEDS = range(10_000, 10_300)
TASKS = 300_000
DELAY_TOLERANCE, BLOCKING_TOLERANCE, NEGLIGIBLE_BLOCKING = 0.05, 0.2, 1e-4
POLICIES = sorted(name for name, one in registry.BUILT_IN.items() if not issubclass(one, Proxy))
SERVICES = [
    *[{"dist": "exponential", "mean": 1}] * 4,
    {"dist": "constant", "mean": 1},
    {"dist": "lognormal", "mean": 1, "cv": 0.5},
    {"dist": "lognormal", "mean": 1, "cv": 2},
]


def scenario_tables(seed: int) -> dict[str, Any]:
    random = Random(seed)
    policy, count = POLICIES[seed % len(POLICIES)], random.choice([10, 20, 50, 100, 500])
    kind = random.choice(
        [
            {"discipline": "fifo"},
            {"discipline": "fifo", "capacity": 10},
            {"discipline": "fifo", "concurrency": 4, "queue": 16},
            {"discipline": "ps", "capacity": 10},
            {"discipline": "slots", "capacity": 10},
        ]
    )
    if registry.BUILT_IN[policy].needs_capacity and len(kind) == 1:
        kind["capacity"] = 20
    servers = [kind | {"count": count}]
    if random.random() < 0.2:
        other = {"capacity": 20} if "capacity" in kind else {"speed": 1.2}
        servers = [kind | {"count": count // 2}, kind | other | {"count": count // 2}]
    workload = {
        "load": random.choice([0.5, 0.7, 0.8, 0.9]),
        "service": random.choice(SERVICES),
        "batch": random.choice([2, 5, 10] if policy.startswith("batch") else [1, 1, 1, 1, 2, 10]),
    }
    if policy == "ring-hash":
        workload["keys"] = {"count": 100_000}
    return {
        "seed": seed,
        "servers": servers,
        "workload": workload,
        "policy": {"name": policy},
        "dispatchers": {"count": random.choice([1, 1, 1, 2, 10])},
        "network": {"latency": random.choice([0, 0, 0.001, 0.02])},
    }


@dataclass(frozen=True)
class Finding:
    seed: int
    kind: str
    """One of `none`, `caveat`, `clean` and `unstable`."""
    misses: tuple[str, ...] = ()


def survey(seed: int, tasks: int = TASKS) -> Finding:
    """A miss is a gap beyond the tolerance that the simulation's interval cannot explain."""
    tables = scenario_tables(seed)
    scenario = from_mapping(tables)
    predicted = lbemu.predict(scenario)
    if predicted.prediction is None:
        return Finding(seed, "unstable" if predicted.verdict == "unstable" else "none")
    if predicted.prediction.caveats:
        return Finding(seed, "caveat")
    expected = predicted.prediction.metrics | predicted.prediction.for_this_size.metrics
    sojourn = expected["response_mean"].value
    warmup = max(20, 4 * sojourn**2)
    run = {"warmup": warmup, "duration": max(tasks / scenario.rate, warmup)}
    measured = lbemu.simulate(from_mapping(tables | {"run": run}), ladder=False).metrics
    misses = []
    for name, tolerance, floor in (
        ("response_mean", DELAY_TOLERANCE, 0.0),
        ("blocking", BLOCKING_TOLERANCE, NEGLIGIBLE_BLOCKING),
    ):
        value, seen = expected[name].value, measured[name]
        if not seen.low * (1 - tolerance) - floor <= value <= seen.high * (1 + tolerance) + floor:
            misses.append(f"{name} {value:.4g}, simulated {seen.value:.4g}")
    return Finding(seed, "clean", tuple(misses))


def findings(seeds: range) -> Iterator[Finding]:
    with ProcessPoolExecutor() as pool:
        yield from pool.map(survey, seeds)


def rows(found: list[Finding] | None = None) -> Iterator[Row]:
    found = found or list(findings(SEEDS))
    kinds = Counter(one.kind for one in found if one.kind != "unstable")
    total, missed = kinds.total(), sum(bool(one.misses) for one in found)
    yield Row("no prediction", f"{kinds['none']} of {total}", kinds["none"] / total, at_most=0.15)
    yield Row("a caveat", f"{kinds['caveat']} of {total}", kinds["caveat"] / total)
    yield Row("no caveat", f"{kinds['clean']} of {total}", kinds["clean"] / total, at_least=0.45)
    yield Row("no caveat, but missed", f"{missed} of {kinds['clean']}", missed, at_most=0)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    seen = []
    for finding in findings(range(first, first + count)):
        seen.append(finding)
        if finding.misses:
            print(*finding.misses, json.dumps(scenario_tables(finding.seed)), sep="; ", flush=True)
    for row in rows(seen):
        print(*row.cells(), sep=" | ")
