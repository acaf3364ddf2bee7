"""Expands a `[[servers]]` table that names a file of nodes into one table for each capacity."""

import math
import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from msgspec import Struct

from lbemu.errors import InputError
from lbemu.files.delimited_table import DelimitedTable
from lbemu.files.json_lines_table import JsonLinesTable, is_json_lines
from lbemu.files.number_parsing import NumberParser
from lbemu.files.table import column_key
from lbemu.files.text import TextFile, one_line
from lbemu.scenario import limits
from lbemu.scenario.decoding import BadKey, decode
from lbemu.scenario.model import DisciplineName
from lbemu.scenario.overrides import spelling
from lbemu.scenario.trace_settings import Column
from lbemu.scenario.units import Positive

_TOTALS = ("total", "totals", "grandtotal", "subtotal", "sum")


class NodeList(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    path: str
    capacity: Column | dict[str, Positive]
    name: str = "node"
    discipline: DisciplineName = "slots"
    speed: Positive = 1.0
    decimal: Literal[".", ","] | None = None

    def __post_init__(self) -> None:
        if self.capacity == {}:
            raise ValueError("capacity names no column; add one")


def with_node_lists_read(tables: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    key = spelling(tables, "servers")
    given = tables.get(key)
    entries = [given] if isinstance(given, Mapping) else given
    if not isinstance(entries, list | tuple):
        return tables
    kinds = []
    for i, entry in enumerate(entries):
        if isinstance(entry, Mapping) and spelling(entry, "path") in entry:
            kinds += _kinds(decode(entry, NodeList, f"servers.{i}"), folder, f"servers.{i}")
        else:
            kinds.append(entry)
        if len(kinds) > limits.SERVER_KINDS:
            raise BadKey(
                "servers", f"there are more server kinds than the limit, {limits.SERVER_KINDS}"
            )
    return {**tables, key: kinds}


def _kinds(nodes: NodeList, folder: Path, where: str) -> list[dict[str, Any]]:
    try:
        # Path.expanduser would raise for an unknown user name.
        counts = _count(nodes, folder / os.path.expanduser(nodes.path))
    except InputError as error:
        raise BadKey(where, f"{one_line(nodes.path)}: {error}") from None
    shared = {"discipline": nodes.discipline, "speed": nodes.speed}
    return [
        {"name": f"{nodes.name}-{capacity}", "count": count, "capacity": capacity, **shared}
        for capacity, count in sorted(counts.items())
    ]


def _count(nodes: NodeList, path: Path) -> Counter[int]:
    """Count the nodes of each capacity. Nodes with capacity 0 are ignored."""
    given = nodes.capacity
    weights: Mapping[Any, float] = given if isinstance(given, dict) else {given: 1.0}
    text = TextFile(path)
    table = JsonLinesTable(text) if is_json_lines(text) else DelimitedTable(text, weights)
    columns = [table.find(column) for column in weights]
    numbers = NumberParser(table, columns, nodes.decimal)
    counts: Counter[int] = Counter()
    line = last = 0
    for batch in table.batches([*columns, 0]):
        for line, fault in batch.malformed:
            raise InputError(f"line {line:,}: {fault}; correct or remove it")
        for line, row in zip(batch.lines, batch.rows, strict=True):
            cells = row[: len(columns)]
            if column_key(row[len(columns)]) in _TOTALS:
                continue
            amounts = [numbers.read(cell, line) for cell in cells]
            capacity = sum(a * weight for a, weight in zip(amounts, weights.values(), strict=True))
            last = _whole(capacity, line, " ".join(cells))
            counts[last] += 1
        if counts.total() > limits.SERVERS:
            raise InputError(f"has more nodes than the limit, {limits.SERVERS:,}")
    del counts[0]
    if counts.total() > 4 and sum(size * count for size, count in counts.items()) == 2 * last:
        raise InputError(
            f"line {line:,} is the sum of the lines above; remove it, or move it up if it is a node"
        )
    if not counts:
        raise InputError("has no node with a capacity above 0")
    return counts


def _whole(capacity: float, line: int, cells: str) -> int:
    if not 0 <= capacity <= limits.CAPACITY:
        raise InputError(
            f"line {line:,}: {one_line(cells, 40)!r} is not a capacity "
            f"from 0 to {limits.CAPACITY:,}; correct or remove it"
        )
    if not math.isclose(capacity, round(capacity), rel_tol=1e-14):
        raise InputError(
            f"line {line:,}: a capacity of {capacity:g} is not a whole number; "
            "use a smaller unit, as in capacity = { COLUMN = 1000 }"
        )
    return round(capacity)
