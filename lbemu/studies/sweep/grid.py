"""Expands a scenario and the varied values into one validated scenario for each point."""

import math
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import Any

import msgspec

from lbemu.errors import InputError
from lbemu.policies import PolicyError, registry
from lbemu.results.formatting import assignments
from lbemu.scenario import Scenario, load
from lbemu.scenario.decoding import fold
from lbemu.scenario.loading import Source, folder_of, is_file
from lbemu.scenario.overrides import plain, spelling

MAX_POINTS = 2_000
_CHOOSE_A_POLICY = ("policy", "policy.name")

Axes = dict[str, list[Any]]
Changes = dict[str, Any]


@dataclass(frozen=True)
class Point:
    scenario: Scenario
    varied: dict[str, Any]


def checked_axes(vary: Mapping[str, Iterable[Any]]) -> Axes:
    if not (isinstance(vary, Mapping) and vary and all(isinstance(key, str) for key in vary)):
        raise InputError('vary: give each key with its values, as in {"policy.d": [1, 2, 3]}')
    axes, counts = {}, []
    for key, values in vary.items():
        is_one_value = isinstance(values, str | Mapping) or getattr(values, "ndim", 1) == 0
        if is_one_value or not isinstance(values, Iterable):
            raise InputError(f"vary: {key}: give a list of values, or move one value to changes")
        axes[key] = [_rounded(plain(one)) for one in islice(values, MAX_POINTS + 1)]
        if not axes[key]:
            raise InputError(f"vary: {key}: has no values; give at least one")
        counts.append(len(values if isinstance(values, Sized) else axes[key]))
    if (count := math.prod(counts)) > MAX_POINTS:
        raise InputError(
            f"the grid has {count:,} points, and the limit is {MAX_POINTS:,}; vary fewer values"
        )
    return axes


def _rounded(value: Any) -> Any:
    """So that the 0.7999999999999999 of `np.arange` is the same point as 0.8."""
    return float(f"{value:.14g}") if isinstance(value, float) else value


def points_of(source: Source, axes: Axes, fixed: Mapping[str, Any]) -> list[Point]:
    """The last key varies fastest. Combinations that come to the same scenario are one point."""
    _check_overlap(axes, fixed)
    folder = folder_of(source)
    combinations = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    wanted = [_with_policy_resolved({**fixed, **one}, folder) for one in combinations]
    if any(fold(key) in _CHOOSE_A_POLICY for key in axes):
        wanted = _without_inapplicable_parameters(wanted)
    points: dict[bytes, Point] = {}
    for combination, changes in zip(combinations, wanted, strict=True):
        try:
            scenario = load(source, changes)
        except InputError as error:
            raise InputError(f"{error} (at {assignments(combination)[:200]})") from None
        tables = scenario.to_dict()
        varied = dict(_as_resolved(tables, key, changes[key]) for key in axes if key in changes)
        points.setdefault(msgspec.json.encode(tables, order="sorted"), Point(scenario, varied))
    return list(points.values())


def _check_overlap(axes: Axes, fixed: Mapping[str, Any]) -> None:
    def meaning(key: str) -> str:
        return "policy" if fold(key) in _CHOOSE_A_POLICY else fold(key)

    meanings = [meaning(key) for key in (*axes, *fixed)]
    for key in axes:
        if meanings.count(meaning(key)) > 1:
            raise InputError(f"--vary {key}: another option sets it too; keep one of the two")


def _with_policy_resolved(changes: Changes, folder: Path) -> Changes:
    """Turns a bare policy name into a table, and makes a plug-in's path absolute."""
    found = dict(changes)
    for key, value in changes.items():
        if fold(key) == "policy.name":
            found[key] = _absolute_plugin_name(value, folder)
        elif fold(key) == "policy":
            table = value if isinstance(value, dict) else {"name": value}
            name = spelling(table, "name")
            if name not in table:
                raise InputError(f'{key}: a table has no name; write {{name="power-of-d",d=3}}')
            found[key] = table | {name: _absolute_plugin_name(table[name], folder)}
    return found


def _absolute_plugin_name(name: Any, folder: Path) -> Any:
    if not (isinstance(name, str) and registry.names_a_file(name)):
        return name
    file = name if name.endswith(".py") else name.rpartition(":")[0]
    if file.startswith("~"):
        return name
    here, beside = Path(file), folder / file
    if not is_file(here):
        return str((folder / name).absolute())
    if is_file(beside) and not beside.samefile(here) and not name.startswith("./"):
        raise InputError(f"{file} is both here and in {folder}; write ./{file} or {beside}")
    return str(Path(name).absolute())


def _without_inapplicable_parameters(wanted: list[Changes]) -> list[Changes]:
    """Applies a key such as `policy.d` only to the policies that have that parameter.

    A value in a policy's own table wins. An unknown parameter is kept, so that loading refuses it.
    """
    tables = [_policy_table(changes) for changes in wanted]
    accepted = [_parameters_of(table[spelling(table, "name")]) for table in tables]
    known = set().union(*accepted)

    def applies(key: str, table: Changes, own: set[str]) -> bool:
        head, parameter, *_ = [*map(fold, key.split(".")), ""]
        if head != "policy" or parameter not in known:
            return True
        return parameter in own and parameter not in map(fold, table)

    return [
        {key: value for key, value in changes.items() if applies(key, table, own)}
        for changes, table, own in zip(wanted, tables, accepted, strict=True)
    ]


def _policy_table(changes: Changes) -> Changes:
    table: Changes | None = changes.get(spelling(changes, "policy"))
    return table or {"name": changes[spelling(changes, "policy.name")]}


def _parameters_of(policy: object) -> set[str]:
    try:
        name = registry.name_of(policy) if isinstance(policy, type) else str(policy)
        registered = next((one for one in registry.names() if fold(one) == fold(name)), name)
        return set(map(fold, registry.parameters(registry.find(registered)).__struct_fields__))
    except PolicyError:
        return set()  # Loading the point says what is wrong with it.


def _as_resolved(tables: Changes, key: str, given: Any) -> tuple[str, Any]:
    """Returns the key and its value as the validated scenario has them, so "20ms" is 0.02."""
    if fold(key) in _CHOOSE_A_POLICY:
        return "policy", tables["policy"]["name"].rpartition(":")[2]
    node: Any = tables
    path = []
    for part in key.split("."):
        if isinstance(node, dict) and spelling(node, part) in node:
            path.append(spelling(node, part))
            node = node[path[-1]]
        elif isinstance(node, list) and part.isdecimal() and int(part) < len(node):
            path.append(part)
            node = node[int(part)]
        else:
            return key, given
    if node is None:  # The key is short for another, as `queue` is.
        return ".".join(path), given
    is_constant = isinstance(node, dict) and node.get("dist") == "constant"
    return ".".join(path), node["mean"] if is_constant else node
