"""Changes to a scenario's raw tables, from `--set` or from Python, made before decoding."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import msgspec

from lbemu.errors import InputError
from lbemu.scenario import limits
from lbemu.scenario.decoding import BadKey, fold
from lbemu.scenario.toml_parsing import parse_tables

_MUTUALLY_EXCLUSIVE = {
    "workload.load": "workload.rate",
    "workload.rate": "workload.load",
    "workload.trace.load": "workload.trace.rate-factor",
    "workload.trace.rate-factor": "workload.trace.load",
}


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself; nothing at all removes the key."""
    if not text.strip():
        return None
    try:
        return parse_tables(f"value = {text}")["value"]
    except InputError:
        return text.strip()


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    parsed = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, as in --set policy.d=3")
        parsed[key.strip()] = parse_value(text)
    return parsed


def checked_changes(changes: Mapping[str, Any] | None) -> dict[str, Any]:
    """Changes as a Python caller gave them."""
    if changes is None:
        return {}
    if not (isinstance(changes, Mapping) and all(isinstance(key, str) for key in changes)):
        raise InputError('changes are a dict of dotted keys, such as {"policy.d": 3}')
    return {str(key): plain(value) for key, value in changes.items()}


def overridden(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with the changes made. Naming another policy drops the old one's parameters."""
    result = {key: _value_for(key, value) for key, value in tables.items()}
    folded = {fold(key) for key in changes}
    for key in sorted(changes, key=lambda key: (key.count("."), fold(key) != "policy.name")):
        value = _value_for(key, changes[key])
        if fold(key) == "policy.name" and not _names_policy(result, value):
            _assign(result, "policy", {})
        other = _MUTUALLY_EXCLUSIVE.get(fold(key))
        if other and other not in folded and value is not None:
            _assign(result, other, None)
        _assign(result, key, value)
    return result


def spelling(table: Mapping[str, Any], key: str) -> str:
    """The key as this table spells it."""
    return next((own for own in table if fold(str(own)) == fold(key)), key)


def plain(value: Any, depth: int = 1) -> Any:
    """A copy made of the types that TOML has, from NumPy values, ranges, paths and the like."""
    if depth > limits.NESTING:
        raise InputError(limits.TOO_DEEP)
    if isinstance(value, type):
        return value
    if isinstance(value, msgspec.Struct):
        value = msgspec.to_builtins(value)
    elif isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif isinstance(value, timedelta):
        value = f"{value.total_seconds()}s"
    elif hasattr(value, "__array__"):
        value = _from_array(value)
    if isinstance(value, Mapping):
        return {plain(key): plain(entry, depth + 1) for key, entry in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [plain(entry, depth + 1) for entry in value]
    return value


def _from_array(value: Any) -> Any:
    import numpy as np

    array = np.asarray(value)
    if array.dtype.kind == "f" and array.itemsize != 8:
        array = array.astype(str).astype(float)  # So that a float32 of 0.9 is not 0.89999998.
    # A timedelta64 would become a bare number in its own unit. As text, it is read or refused.
    return (array.astype(str) if array.dtype.kind in "mM" else array).tolist()


def _value_for(key: object, value: Any) -> Any:
    """A policy may be given by its name or its class alone."""
    value = plain(value)
    is_bare = fold(str(key)) == "policy" and not isinstance(value, dict | list | None)
    return {"name": value} if is_bare else value


def _names_policy(tables: Mapping[str, Any], name: object) -> bool:
    policy = tables.get(spelling(tables, "policy"))
    if not isinstance(policy, Mapping):
        return False
    own = policy.get(spelling(policy, "name"))
    if isinstance(name, type):  # It may have been defined again, or stored by its name.
        return name.__name__ == getattr(own, "__name__", str(own).rpartition(":")[2])
    return fold(str(own)) == fold(str(name))


def _assign(tables: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    if len(parents) >= limits.NESTING:
        raise BadKey(key[:60], limits.TOO_DEEP)
    node: Any = tables
    for part in parents:
        place = _place(node, part, key)
        if isinstance(node, dict) and node.get(place) is None:
            if value is None:
                return
            node[place] = {}
        node = node[place]
    place = _place(node, last, key)
    if value is not None:
        node[place] = value
    elif isinstance(node, list) or place in node:
        del node[place]


def _place(node: Any, part: str, key: str) -> Any:
    if isinstance(node, dict):
        return spelling(node, part)
    if not isinstance(node, list):
        raise BadKey(key, f"{part!r} reaches inside a plain value; set that value whole")
    if not part.isdecimal() or len(part) > 9 or int(part) >= len(node):
        example = key.replace(f".{part}", f".0.{part}", 1)
        hint = "" if part.isdecimal() else f", as in {example[:80]}"
        raise BadKey(
            key, f"{part!r} must be a position in the list, from 0 to {len(node) - 1}{hint}"
        )
    return int(part)
