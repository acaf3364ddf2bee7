"""Generates a scenario that replays a trace file, for `lbemu trace`."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from lbemu.errors import InputError
from lbemu.files.text import TextFile, one_line
from lbemu.scenario import from_mapping
from lbemu.scenario.decoding import decode, fold
from lbemu.scenario.overrides import overridden
from lbemu.scenario.trace_settings import Trace
from lbemu.scenario.units import format_time
from lbemu.workload.formats import format_of
from lbemu.workload.traces.column_guessing import guess_columns
from lbemu.workload.traces.column_mapping import TIME_KEYS, unit_choices
from lbemu.workload.traces.fitting import fit_workload
from lbemu.workload.traces.loading import LoadedTrace, load_trace
from lbemu.workload.traces.opened_table import OpenedTable
from lbemu.workload.traces.replay import errors_naming
from lbemu.workload.traces.stand_in_cluster import stand_in_cluster
from lbemu.workload.traces.statistics import TraceStatistics, describe

ABSURD_RATIO = 5
"""A mean duration of this many times the trace's length shows that a unit is wrong."""
LIVE_SECONDS = 30
LIVE_TASKS_A_SECOND = 500
_TRACE = "workload.trace."
_LIKE_AN_ADDRESS = re.compile(r"(?<!^[nN])/|[@:\\]|\w\.[^\W\d]{2}|\d\.\d+\.\d")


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
            _with_compact_curve(rest),
        ]
        text = "\n".join(parts)
        return "".join(c if c.isprintable() or c == "\n" else f"\\U{ord(c):08X}" for c in text)


def _with_compact_curve(tables: dict[str, Any]) -> str:
    """TOML with one line for each point of the curve, where tomli_w would write four."""
    if not (curve := tables["workload"].get("curve")):
        return tomli_w.dumps(tables)
    points = "".join(f"    {json.dumps(point)},\n" for point in curve)
    text = tomli_w.dumps(tables | {"workload": tables["workload"] | {"curve": []}})
    return text.replace("curve = []", f"curve = [\n{points}]")


def generate_scenario(
    path: Path, changes: Mapping[str, Any], fit: bool = False
) -> GeneratedScenario:
    """`changes` holds dotted keys, as `--set` does. Trace keys in it override the guesses."""
    of_trace = {key: value for key, value in changes.items() if fold(key).startswith(_TRACE)}
    others = {key: value for key, value in changes.items() if key not in of_trace}
    with errors_naming(str(path)):
        keys, notes = _trace_keys(path.absolute(), of_trace)
        trace = decode(keys, Trace, "workload.trace")
        loaded, statistics = load_trace(trace), describe(trace)
        _refuse_absurd_durations(loaded, statistics)
        tables = _tables(path, keys, statistics, stand_in_cluster(loaded, statistics, trace.skip))
        if fit:
            of_servers = {k: v for k, v in others.items() if fold(k).startswith("servers")}
            workload, caveats = fit_workload(from_mapping(overridden(tables, of_servers)), trace)
            tables |= {"name": "fitted", "workload": workload}
            del tables["run"]
            notes += caveats
            statistics = replace(statistics, classes={"default": statistics.jobs})
        tables = overridden(tables, others)
        servers = from_mapping(tables).to_dict()["servers"]
    tables["servers"] = [{k: v for k, v in kind.items() if v is not None} for kind in servers]
    return GeneratedScenario(statistics, notes, tables)


def _trace_keys(path: Path, changes: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    stated = overridden({"workload": {"trace": {"path": str(path)}}}, changes)["workload"]["trace"]
    trace = decode(stated, Trace, "workload.trace")
    text = TextFile(path, trace.separator_character)
    trace_format = format_of(text, trace.format)
    if trace_format.layout and not trace.format:
        stated["format"] = trace_format.name
    if not trace_format.is_guessed:
        return stated, []
    table = OpenedTable(trace, text, trace_format).table
    if not any(batch.rows or batch.malformed for batch in table.batches([0])):
        raise InputError("has no rows" + (" that match `where`" if trace.where else ""))
    if {"log", "stream", "time"} <= set(table.names) <= {"log", "stream", "time", "attrs"}:
        raise InputError("is a log inside Docker's JSON; `jq -j .log` takes it out")
    decided = {fold(key).split(".")[2].replace("-", "_") for key in changes}
    given = {key: getattr(trace, key, None) for key in decided}
    guessed, notes = guess_columns(table, given)
    guessed = {
        key: value
        for key, value in guessed.items()
        if key not in decided and (value not in stated.values() or key == "duration_unit")
    }
    keys = {"path": str(path), **guessed, **stated}
    times = [key for key in TIME_KEYS if key in map(fold, keys)]
    for key in [key for key in ("end", "duration", "arrival") if key in guessed][: len(times[2:])]:
        del keys[key]
    if len(times) < 2:
        columns = ", ".join(table.label(i) for i in range(min(table.width, 20)))
        raise InputError(
            f"cannot tell which two columns hold the arrival, end or duration (it has {columns}); "
            f"name them, as in --set {_TRACE}{'duration' if 'arrival' in times else 'arrival'}=NAME"
        )
    if "class" in guessed:
        labels = load_trace(decode(keys, Trace, "workload.trace")).labels
        if any(map(_LIKE_AN_ADDRESS.search, labels)):
            del keys["class"]
    return keys, notes if guessed.keys() & TIME_KEYS and "duration" not in decided else []


def _refuse_absurd_durations(loaded: LoadedTrace, trace: TraceStatistics) -> None:
    column = loaded.assumed_units.get("duration_unit")
    span = trace.length + loaded.clock_step
    if column and 0 < span * ABSURD_RATIO < trace.duration_mean:
        choices = unit_choices(trace.duration_mean)
        raise InputError(
            f"nothing shows the unit of {column}. In seconds, a task would last "
            f"{format_time(trace.duration_mean)} on average, but all arrive within "
            f"{format_time(span)}; choose one:{choices}"
        )


def _tables(
    path: Path, keys: dict[str, Any], trace: TraceStatistics, cluster: dict[str, Any]
) -> dict[str, Any]:
    speedup = max(1, min(trace.length / LIVE_SECONDS, LIVE_TASKS_A_SECOND / trace.rate))
    tables = {
        "name": one_line(path.name.partition(".")[0]).strip() or "trace",
        "servers": cluster["servers"],
        "workload": {"trace": keys},
        "policy": cluster["policy"],
        "run": {"speedup": int(float(f"{speedup:.1g}"))},
    }
    if trace.batch_max > 1:
        tables["network"] = {"transport": "stream"}
    return tables
