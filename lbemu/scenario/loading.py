"""Find a scenario, read it, and apply the changes asked for."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lbemu.errors import InputError, suggest
from lbemu.files.text import one_line
from lbemu.scenario.decoding import decode, fold
from lbemu.scenario.model import Scenario
from lbemu.scenario.node_lists import with_node_lists_read
from lbemu.scenario.overrides import overridden, spelling
from lbemu.scenario.toml_parsing import parse_tables, read_tables
from lbemu.scenario.trace_settings import FORMAT_NAMES
from lbemu.scenario.validation import validated

_TRACE_SUFFIXES = (".tsv", ".gz", *(f".{name}" for name in FORMAT_NAMES))
_BUNDLED = Path(__file__).parent / "bundled"


def bundled_names() -> list[str]:
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def bundled_text(name: str) -> str:
    if fold(name) not in bundled_names():
        raise InputError(f"{name}: no such bundled scenario; {suggest(name, bundled_names())}")
    return (_BUNDLED / f"{fold(name)}.toml").read_text(encoding="utf-8")


def load(source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read a TOML file or a bundled scenario. `changes` maps dotted keys to values, as `--set`."""
    path = Path(source)
    try:
        if path.suffix.lower() in _TRACE_SUFFIXES:
            raise InputError("looks like a trace; make a scenario for it with lbemu trace FILE")
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
            tables, folder = read_tables(path), path.parent
        elif fold(str(source)) in bundled_names():
            tables, folder = parse_tables(bundled_text(str(source))), Path()
        else:
            hint = "check the path" if path.suffix else suggest(str(source), bundled_names())
            raise InputError(f"no such file or bundled scenario; {hint}")
        tables.setdefault(spelling(tables, "name"), one_line(path.stem))
        return from_mapping(overridden(tables, changes or {}), folder)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def from_mapping(tables: Mapping[str, Any], folder: Path = Path()) -> Scenario:
    """Check plain data as a scenario. Files that it names are looked for in `folder`."""
    return validated(decode(with_node_lists_read(tables, folder), Scenario), folder)


def vary(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A checked copy of the scenario with some dotted keys changed."""
    try:
        return from_mapping(overridden(scenario.to_dict(), changes))
    except InputError as error:
        raise InputError(f"{scenario.name}: {error}") from None
