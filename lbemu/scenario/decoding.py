"""Converts a scenario's raw tables to typed values, with a clear message for each bad key.

msgspec's own converter is not used, because it cannot accept units or other spellings of a key, and
does not suggest a fix.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, TypeVar

from msgspec import inspect as types

from lbemu.errors import InputError, suggest
from lbemu.scenario import limits
from lbemu.scenario.units import parse_number, parse_time

T = TypeVar("T")
_type_info: Callable[[Any], types.Type] = cache(types.type_info)
_NATURAL_TYPES: dict[type, type[types.Type]] = {
    str: types.StrType,
    int: types.IntType,
    dict: types.DictType,
    list: types.VarTupleType,
    tuple: types.VarTupleType,
}
_OTHER_NAMES = {
    "attempt_timeout": "per-try-timeout",
    "retries": "num-retries max-retries",
    "concurrency": "threads workers",
    "count": "replicas pods",
    "rate": "rps qps",
    "least-request": "least-conn leastconn least-connections least-outstanding-requests",
    "power-of-d": "p2c power-of-2 power-of-two",
    "ring-hash": "consistent-hash maglev",
}
"""What other programs call our keys and policies. These are suggested, but not accepted."""


class BadKey(InputError):
    def __init__(self, path: str, problem: str) -> None:
        super().__init__(f"{path}: {problem}" if path else problem)


def fold(word: str) -> str:
    """The form in which spellings are compared: `Power_of d` is `power-of-d`."""
    plain = unicodedata.normalize("NFKC", word).casefold()
    return "-".join(plain.replace("_", " ").replace("-", " ").split())


def choose(word: object, known: Iterable[str], path: str, what: str) -> str:
    """The known word that this one spells."""
    spellings = {fold(name): name for name in known}
    if isinstance(word, str) and fold(word) in spellings:
        return spellings[fold(word)]
    meant = [
        one for one in spellings.values() if fold(str(word)) in _OTHER_NAMES.get(one, "").split()
    ]
    hint = f"did you mean {meant[0]!r}?" if meant else suggest(str(word), spellings.values())
    raise BadKey(path, f"unknown {what} {_shown(word)}; {hint}")


def decode(value: object, into: type[T], path: str = "") -> T:
    decoded: T = _decode(value, _type_info(into), path, {})
    return decoded


def _decode(value: Any, kind: types.Type, path: str, hints: Mapping[str, Any]) -> Any:
    if path.count(".") > limits.NESTING:
        raise BadKey(path, limits.TOO_DEEP)
    match kind:
        case types.Metadata():
            return _decode(value, kind.type, path, {**hints, **(kind.extra or {})})
        case types.UnionType():
            return _one_of(value, kind, path, hints)
        case types.StructType():
            return _table(value, kind, path, hints)
        case types.VarTupleType() | types.ListType():
            return _sequence(value, kind, path, hints)
        case types.TupleType():
            if not isinstance(value, list | tuple) or len(value) != len(kind.item_types):
                raise BadKey(
                    path, f"must be a list of {len(kind.item_types)} values, not {_shown(value)}"
                )
            parts = enumerate(zip(value, kind.item_types, strict=True))
            return tuple(_decode(part, own, f"{path}.{i}", hints) for i, (part, own) in parts)
        case types.DictType():
            entries = _mapping(value, path).items()
            return {k: _decode(v, kind.value_type, f"{path}.{k}", hints) for k, v in entries}
        case types.IntType() | types.FloatType():
            return _number(value, kind, path, hints)
        case types.LiteralType() if all(isinstance(word, str) for word in kind.values):
            return choose(value, map(str, kind.values), path, "value")
        case types.LiteralType() if value not in kind.values:
            raise BadKey(path, f"must be one of {list(kind.values)}, not {_shown(value)}")
        case types.BoolType() if not isinstance(value, bool):
            return choose(value, ["true", "false"], path, "value") == "true"
        case types.StrType() if "choices" in hints:
            return choose(value, hints["choices"], path, "value")
        case types.StrType() if "keeps_spaces" in hints and value in (" ", "\t"):
            return value
        case types.StrType():
            return _text(value, kind, path)
    return value


def _one_of(value: Any, kind: types.UnionType, path: str, hints: Mapping[str, Any]) -> Any:
    if value is None and kind.includes_none:
        return None
    options = [option for option in kind.types if not isinstance(option, types.NoneType)]
    if kind.includes_none and isinstance(value, str) and fold(value) == "none":
        plain = (one.type if isinstance(one, types.Metadata) else one for one in options)
        if all(isinstance(one, types.IntType | types.FloatType) for one in plain):
            return None
    tagged = {str(one.tag): one for one in options if isinstance(one, types.StructType) and one.tag}
    if tagged:
        return _distribution(value, tagged, path, hints)
    natural = _NATURAL_TYPES.get(type(value))
    for option in options:
        if type(option.type if isinstance(option, types.Metadata) else option) is natural:
            return _decode(value, option, path, hints)
    return _decode(value, options[0], path, hints)


def _distribution(
    value: Any, known: Mapping[str, types.StructType], path: str, hints: Mapping[str, Any]
) -> Any:
    if isinstance(value, str) and fold(value) in known:
        raise BadKey(path, f'give its parameters too, as in {{ dist = "{fold(value)}", mean = 1 }}')
    if not isinstance(value, Mapping):
        constant = known["constant"]
        return constant.cls(_decode(value, constant.fields[0].type, path, hints))
    rest = {key: entry for key, entry in value.items() if fold(str(key)) != "dist"}
    names = [entry for key, entry in value.items() if key not in rest]
    if len(names) != 1:
        raise BadKey(path, 'name its distribution, as in { dist = "exponential", mean = 1 }')
    return _table(rest, known[choose(names[0], known, f"{path}.dist", "distribution")], path, hints)


def _table(value: Any, kind: types.StructType, path: str, hints: Mapping[str, Any]) -> Any:
    fields = {field.encode_name: field for field in kind.fields}
    given = {}
    for key, entry in _mapping(value, path).items():
        if not fields:
            raise BadKey(path, f"takes no {key!r}; remove it")
        if not path and fold(str(key)) not in map(fold, fields) and (places := _places(key, kind)):
            raise BadKey(path, f"unknown key {_shown(key)}; did you mean {' or '.join(places)}?")
        name = choose(key, fields, path, "key")
        if fields[name].name in given:
            raise BadKey(path, f"{name} is given twice; keep one")
        where = f"{path}.{name}" if path else name
        given[fields[name].name] = _decode(entry, fields[name].type, where, hints)
    for name, field in fields.items():
        if field.required and field.name not in given:
            raise BadKey(path, f"{name} is missing; add it")
    try:
        return kind.cls(**given)
    except ValueError as error:
        raise BadKey(path, str(error)) from None


def _places(key: object, scenario: types.StructType) -> list[str]:
    """The tables that have a key which was written outside of any."""
    found = []
    for field in scenario.fields:
        kind, name = field.type, field.encode_name
        kind = kind.type if isinstance(kind, types.Metadata) else kind
        if isinstance(kind, types.VarTupleType):
            kind, name = kind.item_type, f"{name}.0"
        if isinstance(kind, types.StructType):
            own = (one.encode_name for one in kind.fields)
            found += [repr(f"{name}.{one}") for one in own if fold(one) == fold(str(key))]
    return found


def _sequence(
    value: Any, kind: types.VarTupleType | types.ListType, path: str, hints: Mapping[str, Any]
) -> Any:
    if isinstance(value, Mapping | str):  # One item, as when [servers] is written for [[servers]].
        value = [value]
    if not isinstance(value, list | tuple):
        raise BadKey(path, f"must be a list, not {_shown(value)}")
    if len(value) < (kind.min_length or 0):
        raise BadKey(path, "is empty; add an entry")
    if kind.max_length is not None and len(value) > kind.max_length:
        raise BadKey(path, f"has {len(value):,} entries; the limit is {kind.max_length:,}")
    items = [_decode(item, kind.item_type, f"{path}.{i}", hints) for i, item in enumerate(value)]
    return items if isinstance(kind, types.ListType) else tuple(items)


def _number(
    value: Any, kind: types.IntType | types.FloatType, path: str, hints: Mapping[str, Any]
) -> float:
    number = value
    if isinstance(value, str):
        is_time = hints.get("time") and not hints.get("count")
        try:
            number = parse_time(value) if is_time else parse_number(value)
        except ValueError as error:
            raise BadKey(path, str(error)) from None
    if isinstance(number, bool) or not isinstance(number, int | float) or not abs(number) < 1e300:
        raise BadKey(path, f"must be a finite number, not {_shown(value)}")
    if isinstance(kind, types.IntType) and number != math.floor(number):
        raise BadKey(path, f"must be a whole number, not {_shown(value)}")
    if kind.ge is not None and number < kind.ge:
        bound = "above 0" if number <= 0 < kind.ge < 1e-5 else f"at least {kind.ge:,}"
    elif kind.gt is not None and number <= kind.gt:
        bound = f"above {kind.gt:,}"
    elif kind.le is not None and number > kind.le:
        bound = f"at most {kind.le:,}"
    elif kind.lt is not None and number >= kind.lt:
        bound = f"below {kind.lt:,}"
    else:
        return int(number) if isinstance(kind, types.IntType) else float(number)
    may_be_percent = kind.le == 1 and 1 < number <= 100
    hint = f'; for a percentage, write "{number:g}%"' if may_be_percent else ""
    raise BadKey(path, f"must be {bound}, not {_shown(value)}{hint}")


def _text(value: Any, kind: types.StrType, path: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise BadKey(path, f"must be text in quotes, not {_shown(value)}")
    text = str(value).strip()
    if re.search("[\0\ud800-\udfff]", text):
        raise BadKey(path, f"{_shown(text)} holds bytes that are not text; remove them")
    if kind.max_length is not None and len(text) > kind.max_length:
        raise BadKey(path, f"is longer than {kind.max_length} characters; shorten it")
    return text


def _mapping(value: Any, path: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise BadKey(path, f"must be a table of keys, not {_shown(value)}")
    return value


def _shown(value: object) -> str:
    # Python refuses to write out a whole number of thousands of digits.
    text = "so large" if isinstance(value, int) and abs(value) > 1e300 else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
