"""Memory, and the time to start."""

import subprocess
import sys
from collections.abc import Iterator
from time import perf_counter

from benchmarks.common import LBEMU, Row, peak_bytes, queues


def memory() -> Iterator[Row]:
    stream = {"network": {"transport": "stream"}}
    for verb, short, long in (
        ("simulate", queues(1000, 0, 200), queues(1000, 0, 2000)),
        ("run", queues(500, 0, 3, 0.1, **stream), queues(500, 0, 30, 0.1, **stream)),
    ):
        before, after = peak_bytes(verb, short), peak_bytes(verb, long)
        figures = f"{after / 1e6:.0f} and {before / 1e6:.0f} MB"
        yield Row(f"peak memory, ten times as long: {verb}", figures, after / before, at_most=1.2)


def a_million_servers() -> Iterator[Row]:
    """Twelve service times, by when the queues hold four fifths of what they ever will."""
    peak = peak_bytes("simulate", queues(1_000_000, 0, 12))
    yield Row(
        "simulate with 1,000,000 servers, in GB", f"{peak / 1e6:,.0f} MB", peak / 1e9, at_most=1
    )


def start_up() -> Iterator[Row]:
    commands = [*LBEMU, "--help"], [sys.executable, "-c", "import numpy"]
    rounds = [[_seconds(command) for command in commands] for _ in range(15)]
    ours, theirs = map(min, zip(*rounds, strict=True))
    figures = f"{1e3 * ours:.0f} and {1e3 * theirs:.0f} ms"
    yield Row("lbemu --help against importing numpy", figures, ours / theirs, at_most=2)


def _seconds(command: list[str]) -> float:
    began = perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return perf_counter() - began
