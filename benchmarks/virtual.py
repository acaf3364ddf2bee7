"""`simulate` beside SimPy and Ciw, and as the cluster grows."""

import gc
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import perf_counter, process_time
from unittest import mock

import numpy as np

import lbemu
from benchmarks.common import LOAD, Row, scenario
from benchmarks.peers import with_ciw, with_simpy
from lbemu.results import intervals

REPEATS = 2
PLUGIN = """
from lbemu.policies import Policy, best

class TwoChoices(Policy):
    def probe(self, job):
        return self.cluster.sample(2)

    def place(self, job, reports):
        return [best(reports, job.tasks[0])]
"""


def against_peers() -> Iterator[Row]:
    yield _same_delay()
    yield from _against_simpy()
    ours, theirs = _rates(
        partial(_simulated, scenario(100, 0, 1000)), lambda: len(with_ciw(100, LOAD, 60))
    )
    yield Row(
        "simulate against Ciw, 100 servers", f"{ours:,.0f} and {theirs:,.0f} tasks/s", ours / theirs
    )


def _against_simpy() -> Iterator[Row]:
    """lbemu gets ten times SimPy's tasks, so that each takes about as long."""
    with tempfile.TemporaryDirectory() as folder:
        plugin = Path(folder, "two_choices.py")
        plugin.write_text(PLUGIN)
        # A shorter timeout would start a retry storm at this load.
        retries = {"timeout": 60, "attempt_timeout": 15, "retries": 2}
        variants = {
            "1,000 servers": ({}, 15),
            "as a plug-in": ({"policy": {"name": str(plugin)}}, 12),
            "with 10 ms of latency": ({"network": {"latency": 0.01}}, 8),
            "with timeouts and retries": ({"requests": retries}, 8),
        }
        runs = [partial(_simulated, scenario(1000, 0, 1000, **one)) for one, _ in variants.values()]
        theirs, *ours = _rates(lambda: len(with_simpy(1000, LOAD, 100)), *runs)
    targets = {name: target for name, (_, target) in variants.items()}
    compared = [(*one, rate, theirs) for one, rate in zip(targets.items(), ours, strict=True)]
    compared.append(("uncompiled", 2, _uncompiled_rate(), theirs))
    large = _rates(
        partial(_simulated, scenario(10_000, 0, 100)), lambda: len(with_simpy(10_000, LOAD, 10))
    )
    for name, target, rate, simpy_rate in [*compared, ("10,000 servers", 15, *large)]:
        figures = f"{rate:,.0f} and {simpy_rate:,.0f} tasks/s"
        yield Row(f"simulate against SimPy: {name}", figures, rate / simpy_rate, target)


def _uncompiled_rate() -> float:
    command = [sys.executable, "-m", __name__]
    return float(subprocess.check_output(command, env=os.environ | {"LBEMU_COMPILED": "0"}))


def on_two_cores() -> Iterator[Row]:
    eight = scenario(1000, 0, 0, run={"warmup": 20, "duration": 1000, "replications": 8})
    best = {"1": math.inf, "2": math.inf}
    for cores in [*best] * REPEATS:
        with mock.patch.dict(os.environ, LBEMU_CORES=cores):
            began = perf_counter()
            lbemu.simulate(eight, ladder=False)
            best[cores] = min(best[cores], perf_counter() - began)
    figures = f"{best['2']:.1f} and {best['1']:.1f} s"
    yield Row("eight replications, two cores against one", figures, best["1"] / best["2"], 1.7)


def as_the_cluster_grows() -> Iterator[Row]:
    for policy in ("power-of-d", "jiq", "jsq", "insensitive"):
        runs = []
        for count in (1000, 100_000):
            servers = [{"count": count, "discipline": "fifo"}]
            if policy == "insensitive":
                servers[0]["capacity"] = 10
            one = scenario(count, 0, 500_000 / count, servers=servers, policy={"name": policy})
            runs.append(partial(_simulated, one))
        small, large = (1e6 / rate for rate in _rates(*runs))
        measure = f"time a task at 100,000 servers against 1,000: {policy}"
        yield Row(measure, f"{large:.1f} and {small:.1f} us", large / small, at_most=2)


def _simulated(one: lbemu.Scenario) -> int:
    """The whole call counts: set-up, statistics and the prediction."""
    counts = lbemu.simulate(one, ladder=False).counts
    assert counts is not None
    return counts.offered


def _rates(*runs: Callable[[], int]) -> list[float]:
    """Tasks a second of processor time: the best of a few, taken in turn."""
    best = [0.0] * len(runs)
    for _ in range(REPEATS):
        for number, run in enumerate(runs):
            gc.collect()
            began = process_time()
            tasks = run()
            best[number] = max(best[number], tasks / (process_time() - began))
    return best


def _same_delay() -> Row:
    servers, load, warmup, until = 10, 0.7, 50, 4000
    workload = {"load": load, "service": {"dist": "exponential", "mean": 1}}
    ours = lbemu.simulate(scenario(servers, warmup, 10 * until, workload=workload), ladder=False)
    found = {"lbemu": ours.metrics["sojourn_mean"]}
    for name, model in (("SimPy", with_simpy), ("Ciw", with_ciw)):
        sojourns = np.array(
            [took for at, took in sorted(model(servers, load, until)) if at > warmup]
        )
        theirs = intervals.mean(sojourns, np.ones(len(sojourns)))
        if theirs.high < found["lbemu"].low or theirs.low > found["lbemu"].high:
            raise SystemExit(f"the {name} model gives {theirs}, and lbemu {found['lbemu']}")
        found[name] = theirs
    figures = ", ".join(
        f"{name} {one.value:.3f} ± {one.high - one.value:.3f}" for name, one in found.items()
    )
    return Row("mean sojourn, 10 servers at load 0.7", figures)


if __name__ == "__main__":
    print(*_rates(partial(_simulated, scenario(1000, 0, 200))))
