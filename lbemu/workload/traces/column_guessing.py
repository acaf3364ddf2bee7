"""Guesses what each column of a table means, from its name or else from its values."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from lbemu.files.date_parsing import is_date
from lbemu.files.table import Column, TableFile, column_key
from lbemu.workload.traces.column_mapping import rough_number, sample_of
from lbemu.workload.traces.time_parsing import words_of

# In each list the likelier word comes first.
_WORDS = {
    "end": "end endtime ended finish finished completion completed deletion deleted stop",
    "duration": "duration dur runtime run service elapsed lifetime exec execution latency response",
    "submit": "arrival arrived arrive submit submitted submission creation created create",
    "start": "start starttime started begin",
    "moment": "timestamp datetime time ts date t",
    "size": "size cpu cpus ncpus cores vcpus processors slots",
    "tasks": "tasks ntasks batch",
    "class": "class qos priority category kind type queue partition",
}
_NOT_AMOUNTS = {"id", "bytes", "usage", "utilization", "percent", "time", "seconds", "ms"}
_TOKENS_READ = {"context", "prompt", "input", "prefill", "request"}
_MAX_COLUMNS = 200


@dataclass(frozen=True)
class _ColumnSample:
    column: Column
    words: list[str]
    numbers: list[float]
    is_dated: bool
    is_timed: bool

    @property
    def is_counter(self) -> bool:
        return len(self.numbers) > 2 and all(b - a == 1 for a, b in pairwise(self.numbers))


def guess_columns(table: TableFile) -> tuple[dict[str, Any], list[str]]:
    """Return the guessed keys of `[workload.trace]`, and warnings about them."""
    free = _candidates(table)
    end = _take(free, "end", [one for one in free if one.is_timed])
    duration = _take(free, "duration", [one for one in free if one.is_timed and not one.is_dated])
    # Without a duration, prefer the start: end minus submission would include queueing.
    roles = ("submit", "start", "moment") if duration else ("start", "submit", "moment")
    timed = [one for one in free if one.is_timed]
    arrival = next(filter(None, (_take(free, role, timed) for role in roles)), None)
    amounts = [one for one in free if one.numbers and not _NOT_AMOUNTS & set(one.words)]
    keys: dict[str, Any] = {
        "arrival": arrival,
        "end": None if arrival and duration else end,
        "duration": duration,
    }
    notes = []
    if not (end or duration) and (weights := _token_times(amounts)):
        keys["duration"] = weights
        notes.append("the times per token are placeholders; replace them with your model's")
    if list(keys.values()).count(None) > 1 and not (end or duration):
        keys |= _by_values(free, arrival, bool(table.names))
        notes.append("the names do not show which columns hold the times; check the guess")
    keys["tasks"] = _take(free, "tasks", amounts)
    keys["size"] = _take(free, "size", amounts)
    keys["class"] = _take(free, "class", free)
    return {key: value for key, value in keys.items() if value}, notes


def _candidates(table: TableFile) -> list[_ColumnSample]:
    columns = list(range(min(table.width, _MAX_COLUMNS)))
    spellings = [column_key(name) for name in table.names]
    candidates = []
    for index, cells in zip(columns, sample_of(table, columns), strict=True):
        name = table.names[index] if table.names else ""
        usable = name and name.isprintable() and spellings.count(column_key(name)) == 1
        numbers = [number for number in map(rough_number, cells) if math.isfinite(number)]
        dated = sum(map(is_date, cells)) * 2 > len(cells)
        timed = dated or sum(cell.strip()[0].isdigit() for cell in cells) * 2 > len(cells)
        numbers = numbers if len(numbers) * 2 > len(cells) and not dated else []
        words = words_of(name)
        timed = (timed or bool(numbers)) and "id" not in words
        candidates.append(
            _ColumnSample(name if usable else index + 1, words, numbers, dated, timed)
        )
    return candidates


def _take(free: list[_ColumnSample], role: str, among: list[_ColumnSample]) -> Column | None:
    for word in _WORDS[role].split():
        for one in sorted(among, key=lambda one: len(one.words)):
            if word in one.words and one in free:
                free.remove(one)
                return one.column
    return None


def _token_times(amounts: list[_ColumnSample]) -> dict[str, str]:
    return {
        str(one.column): "0.1ms" if _TOKENS_READ & set(one.words) else "20ms"
        for one in amounts
        if "tokens" in one.words and "total" not in one.words
    }


def _by_values(free: list[_ColumnSample], arrival: Column | None, named: bool) -> dict[str, Column]:
    """The first column of times is the arrival; the next is the end, if it is never earlier."""
    timed = [one for one in free if one.is_dated or one.numbers]
    if len(timed) > 2 and timed[0].is_counter:
        del timed[0]
    if arrival or len(timed) < 2 or (named and len(timed) > 2):
        return {}
    first = next((one for one in timed if one.is_dated), timed[0])
    others = [one for one in timed if one is not first]
    second = next((one for one in others if one.is_dated), others[0])
    pairs = list(zip(first.numbers, second.numbers, strict=False))
    is_end = second.is_dated or (pairs and all(start <= end for start, end in pairs))
    return {"arrival": first.column, "end" if is_end else "duration": second.column}
