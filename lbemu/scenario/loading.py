"""Find a scenario, read it, and apply the changes asked for."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from lbemu.errors import InputError, suggest
from lbemu.files.text import one_line
from lbemu.policies import Policy, given_classes
from lbemu.scenario.decoding import decode, fold
from lbemu.scenario.model import Scenario
from lbemu.scenario.node_lists import with_node_lists_read
from lbemu.scenario.overrides import checked_changes, overridden, spelling
from lbemu.scenario.toml_parsing import parse_tables, read_tables
from lbemu.scenario.trace_settings import FORMAT_NAMES
from lbemu.scenario.validation import checked_policy, validated

_TRACE_SUFFIXES = (".log", ".tsv", ".gz", *(f".{name}" for name in FORMAT_NAMES))
_BUNDLED = Path(__file__).parent / "bundled"
_WRITTEN = "_written"

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


class _Written(NamedTuple):
    """A scenario before its defaults were filled in. `load` keeps this on each scenario, so that
    later changes mean what they would in its file: a `queue` stays when `concurrency` changes."""

    tables: Mapping[str, Any]
    folder: Path


def bundled_names() -> list[str]:
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def bundled_text(name: str) -> str:
    if fold(name) not in bundled_names():
        raise InputError(f"{name}: no such bundled scenario; {suggest(name, bundled_names())}")
    return (_BUNDLED / f"{fold(name)}.toml").read_text(encoding="utf-8")


def load(source: Source, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Make a checked scenario from a TOML file, a bundled name, a dict of tables or a Scenario.

    `changes` maps dotted keys to values, as `--set` does; None removes a key. A policy may be
    given as a class, as in `{"policy": MyPolicy}`.
    """
    if not isinstance(source, str | os.PathLike | Mapping | Scenario):
        raise InputError(
            f"a scenario is a path, a name, a dict or a Scenario, not {type(source).__name__}"
        )
    changes = checked_changes(changes)
    try:
        if isinstance(source, Scenario) and _WRITTEN in vars(source) and not changes:
            written = vars(source)[_WRITTEN]
            scenario = _with_current_class(source, written)
        else:
            base = _as_written(source)
            written = _Written(overridden(base.tables, changes), base.folder.absolute())
            scenario = _with_current_class(from_mapping(written.tables, base.folder), written)
    except InputError as error:
        raise InputError(f"{label_of(source)}: {error}") from None
    if isinstance(source, Scenario) and not {"policy", "policy.name"} & set(map(fold, changes)):
        _warn_if_defined_again(scenario, written)
    vars(scenario)[_WRITTEN] = written
    return scenario


def label_of(source: Source) -> str:
    """What messages call a scenario that may not be loaded yet."""
    if isinstance(source, Mapping):
        return str(source.get("name") or "scenario")[:200]
    return source.name if isinstance(source, Scenario) else str(source)


def folder_of(source: Source) -> Path:
    """Where the files that a scenario names are looked for."""
    if isinstance(source, Scenario):
        return _as_written(source).folder
    if isinstance(source, str | os.PathLike) and is_file(Path(source)):
        return Path(source).parent
    return Path()


def _as_written(source: Source) -> _Written:
    if isinstance(source, Scenario):
        return vars(source).get(_WRITTEN) or _Written(source.to_dict(), Path())
    if isinstance(source, Mapping):
        return _Written(source, Path())
    path = Path(source)
    if path.suffix.lower() in _TRACE_SUFFIXES:
        raise InputError("looks like a trace; make a scenario for it with lbemu trace FILE")
    if is_file(path):
        tables = read_tables(path)
    elif fold(str(source)) in bundled_names():
        tables = parse_tables(bundled_text(str(source)))
    else:
        hint = "check the path" if path.suffix else suggest(str(source), bundled_names())
        raise InputError(f"no such file or bundled scenario; {hint}")
    tables.setdefault(spelling(tables, "name"), one_line(path.stem))
    return _Written(tables, folder_of(source))


def _with_current_class(scenario: Scenario, written: _Written) -> Scenario:
    """A class's name changes with the functions and global variables that it uses."""
    if (policy := _class_of(scenario, written)) is None:
        return scenario
    table = written.tables[spelling(written.tables, "policy")]
    table = table | {spelling(table, "name"): policy}
    return replace(scenario, policy=checked_policy(table, written.folder))


def _class_of(scenario: Scenario, written: _Written) -> type[Policy] | None:
    if not given_classes.is_name(name := scenario.policy["name"]):
        return None
    table = written.tables[spelling(written.tables, "policy")]
    given = table[spelling(table, "name")]
    return given if isinstance(given, type) else given_classes.find(name)


def _warn_if_defined_again(scenario: Scenario, written: _Written) -> None:
    policy = _class_of(scenario, written)
    if policy and (newer := given_classes.newer_definition(policy)):
        warnings.warn(
            f"{scenario.name}: {policy.__name__} has been defined again (as {newer}), but this "
            f"scenario still has the earlier class; load it with the new one",
            stacklevel=3,
        )


def is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path.is_file raises on a name that is too long)


def from_mapping(tables: Mapping[str, Any], folder: Path = Path()) -> Scenario:
    """Check plain data as a scenario. Files that it names are looked for in `folder`."""
    return validated(decode(with_node_lists_read(tables, folder), Scenario), folder)


def vary(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A checked copy of the scenario with some dotted keys changed."""
    try:
        return from_mapping(overridden(scenario.to_dict(), changes))
    except InputError as error:
        raise InputError(f"{scenario.name}: {error}") from None
