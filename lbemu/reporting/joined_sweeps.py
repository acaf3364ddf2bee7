"""Tells apart the points of several sweeps that have been put into one study."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from lbemu.results.result import Result

_NOT_SETTINGS = ("description", "policy", "run")


def with_distinguishing_keys(results: Sequence[Result]) -> list[Result]:
    """Where points have the same values but differ in other keys, those count as varied too."""
    alike: dict[bytes, list[Result]] = {}
    for one in results:
        if one.varied:
            point = msgspec.json.encode([one.varied, one.scenario["policy"]], order="sorted")
            alike.setdefault(point, []).append(one)
    keys: dict[str, None] = {}
    for first, *others in alike.values():
        for other in others:
            ours, theirs = _settings(first), _settings(other)
            keys |= {key: None for key in ours | theirs if ours.get(key) != theirs.get(key)}
    if not keys:
        return list(results)

    def distinguished(result: Result) -> Result:
        settings = _settings(result)
        return replace(result, varied={key: settings.get(key) for key in keys} | result.varied)

    return [distinguished(one) if one.varied else one for one in results]


def _settings(result: Result) -> dict[str, Any]:
    tables = {key: value for key, value in result.scenario.items() if key not in _NOT_SETTINGS}
    return dict(_by_dotted_key(tables))


def _by_dotted_key(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if key == "servers" and not prefix:
            value = {str(number): kind for number, kind in enumerate(value)}
        if isinstance(value, dict) and "dist" not in value:
            yield from _by_dotted_key(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
