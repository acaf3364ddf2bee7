"""Generates a scenario that replays a trace file, for `lbemu trace`."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import tomli_w

from lbemu.errors import InputError
from lbemu.files.text import TextFile, one_line
from lbemu.scenario import from_mapping, limits
from lbemu.scenario.decoding import decode, fold
from lbemu.scenario.overrides import overridden
from lbemu.scenario.trace_settings import Trace
from lbemu.workload.formats import format_of
from lbemu.workload.traces.column_guessing import guess_columns
from lbemu.workload.traces.replay import errors_naming
from lbemu.workload.traces.statistics import TraceStatistics, describe

STARTING_LOAD = 0.7
LIVE_SECONDS = 30
LIVE_TASKS_A_SECOND = 500
_TRACE = "workload.trace."
_TIMES = ("arrival", "end", "duration")


@dataclass(frozen=True)
class GeneratedScenario:
    statistics: TraceStatistics
    notes: list[str]
    tables: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        return [*self.statistics.warnings, *self.notes]

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self.statistics), "warnings": self.warnings, "scenario": self.tables}

    def to_toml(self) -> str:
        """The scenario as TOML, with the trace's statistics in comments above it."""
        comments = [*self.statistics.lines(), *(f"warning: {one}" for one in self.warnings)]
        top = {key: value for key, value in self.tables.items() if isinstance(value, str | int)}
        rest = {key: value for key, value in self.tables.items() if key not in (*top, "servers")}
        parts = [
            "".join(f"# {one_line(line, 2000)}\n" for line in comments),
            tomli_w.dumps(top),
            "# These servers are a placeholder. Replace them with your own.",
            *(f"[[servers]]\n{tomli_w.dumps(kind)}" for kind in self.tables["servers"]),
            tomli_w.dumps(rest),
        ]
        text = "\n".join(parts)
        return "".join(c if c.isprintable() or c == "\n" else f"\\U{ord(c):08X}" for c in text)


def generate_scenario(path: Path, changes: Mapping[str, Any]) -> GeneratedScenario:
    """`changes` holds dotted keys, as `--set` does. Trace keys in it override the guesses."""
    of_trace = {key: value for key, value in changes.items() if fold(key).startswith(_TRACE)}
    others = {key: value for key, value in changes.items() if key not in of_trace}
    with errors_naming(str(path)):
        keys, notes = _trace_keys(path.absolute(), of_trace)
        statistics = describe(decode(keys, Trace, "workload.trace"))
        tables = overridden(_tables(path, keys, statistics), others)
        servers = from_mapping(tables).to_dict()["servers"]
    tables["servers"] = [{k: v for k, v in kind.items() if v is not None} for kind in servers]
    return GeneratedScenario(statistics, notes, tables)


def _trace_keys(path: Path, changes: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    stated = overridden({"workload": {"trace": {"path": str(path)}}}, changes)["workload"]["trace"]
    trace_format = format_of(TextFile(path), decode(stated, Trace, "workload.trace").format)
    if trace_format.defaults or not trace_format.open_table:
        return stated, []
    table = trace_format.open_table(TextFile(path), ())
    if not any(batch.rows or batch.malformed for batch in table.batches([0])):
        raise InputError("has no rows")
    guessed, notes = guess_columns(table)
    decided = {fold(key).split(".")[2] for key in changes}
    guessed = {
        key: value
        for key, value in guessed.items()
        if key not in decided and value not in stated.values()
    }
    keys = {"path": str(path), **guessed, **stated}
    times = [key for key in _TIMES if key in map(fold, keys)]
    for key in [key for key in ("end", "duration", "arrival") if key in guessed][: len(times[2:])]:
        del keys[key]
    if len(times) < 2:
        columns = ", ".join(table.label(i) for i in range(min(table.width, 20)))
        raise InputError(
            f"cannot tell which two columns hold the arrival, end or duration (it has {columns}); "
            f"name them, as in --set {_TRACE}{'duration' if 'arrival' in times else 'arrival'}=NAME"
        )
    return keys, notes if guessed.keys() & _TIMES and "duration" not in decided else []


def _tables(path: Path, keys: dict[str, Any], trace: TraceStatistics) -> dict[str, Any]:
    needed = trace.busy_mean / STARTING_LOAD
    count = min(max(round(needed / trace.size_max), 4), 20)
    capacity = min(max(math.ceil(needed / count), trace.size_max), limits.CAPACITY)
    speedup = max(1, min(trace.length / LIVE_SECONDS, LIVE_TASKS_A_SECOND / trace.rate))
    tables = {
        "name": one_line(path.name.partition(".")[0]).strip() or "trace",
        "servers": [{"name": "server", "count": count, "capacity": capacity}],
        "workload": {"trace": keys},
        "policy": {"name": "batch-filling" if trace.batch_max > 1 else "power-of-d"},
        "run": {"speedup": int(float(f"{speedup:.1g}"))},
    }
    if trace.batch_max > 1:
        tables["network"] = {"transport": "stream"}
    return tables
