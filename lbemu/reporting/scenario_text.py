"""Writes a stored scenario as a person would: no defaults, times with units, and no folders."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from lbemu.reporting.result_set import is_time_key
from lbemu.scenario import model
from lbemu.scenario.trace_settings import Trace
from lbemu.scenario.units import format_time, parse_time

_TABLES: dict[str, type[msgspec.Struct]] = {
    "": model.Scenario,
    "servers": model.ServerKind,
    "workload": model.Workload,
    "workload.classes": model.JobClass,
    "workload.trace": Trace,
    "dispatchers": model.Dispatchers,
    "requests": model.Requests,
    "health": model.Health,
    "network": model.Network,
    "run": model.Run,
    "events": model.Event,
}


def scenario_text(scenario: Mapping[str, Any], keep_folders: bool = False) -> str:
    """Reports are shared, so by default file paths lose their folders."""
    tables, run = dict(scenario), scenario["run"]
    is_default = run.get("duration") == run.get("default_duration")
    tables["run"] = run | {"default_duration": None} | ({"duration": None} if is_default else {})
    if keep_folders:
        return "\n\n".join(_paragraphs("", "", tables))
    tables["policy"] = tables["policy"] | {"name": Path(tables["policy"]["name"]).name}
    if isinstance(trace := tables["workload"].get("trace"), dict):
        named = trace | {"path": Path(str(trace.get("path"))).name}
        tables["workload"] = tables["workload"] | {"trace": named}
    return "\n\n".join(_paragraphs("", "", tables))


def _paragraphs(path: str, heading: str, table: Mapping[str, Any]) -> list[str]:
    fields = msgspec.structs.fields(_TABLES[path]) if path in _TABLES else ()
    defaults = {
        one.name: msgspec.json.decode(msgspec.json.encode(one.default))
        for one in fields
        if one.default is not msgspec.NODEFAULT
    }
    lines, below = [], []
    for key, value in table.items():
        inner = f"{path}.{key}".removeprefix(".")
        if value is None or value == defaults.get(key):
            continue
        if isinstance(value, dict) and (not path or inner == "workload.trace"):
            below += _paragraphs(inner, f"[{inner}]", value)
        elif inner in _TABLES and isinstance(value, list):
            below += [text for one in value for text in _paragraphs(inner, f"[[{inner}]]", one)]
        else:
            lines.append(f"{_key(key)} = {_value(inner, value)}")
    return ["\n".join([heading, *lines]).strip()] * bool(lines) + below


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else json.dumps(key, ensure_ascii=False)


def _value(path: str, value: Any) -> str:
    if isinstance(value, dict):
        if value.get("dist") == "constant":
            return _value(path, value.get("mean"))
        pairs = (
            f"{_key(key)} = {_value(f'{path}.{key}', one)}"
            for key, one in value.items()
            if one is not None
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(_value(f'{path}.{n}', one) for n, one in enumerate(value))}]"
    if isinstance(value, float) and value > 0 and is_time_key(path):
        text = format_time(value, 6).replace(" ", "").replace(",", "")
        if parse_time(text) == value:
            return f'"{text}"'
    if isinstance(value, float) and value.is_integer() and not path.startswith("policy"):
        return f"{value:.0f}"
    return json.dumps(value, ensure_ascii=False)
