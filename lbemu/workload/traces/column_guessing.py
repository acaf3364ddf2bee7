"""Guesses what each column of a table means, from its name or else from its values."""

import math
import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass, replace
from http import HTTPStatus
from itertools import pairwise
from statistics import fmean, median
from typing import Any, NoReturn

from lbemu.errors import InputError
from lbemu.files.date_parsing import date_readings, is_date
from lbemu.files.log_tables import most
from lbemu.files.table import Column, TableFile, column_key, is_showable
from lbemu.scenario.units import SECONDS_IN
from lbemu.workload.traces.column_mapping import TIME_KEYS, rough_number
from lbemu.workload.traces.time_parsing import has_own_unit, unit_in_name, unit_of_epoch, words_of

# In each list the likelier word comes first.
_WORDS = {
    "end": "end endtime ended finish finished completion completed deletion deleted stop",
    "duration": "duration dur runtime run service elapsed lifetime exec execution latency response "
    "took taken rt",
    "submit": "arrival arrived arrive submit submitted submission creation created create",
    "start": "start starttime started begin",
    "moment": "timestamp datetime time ts date t",
    "size": "size cpu cpus ncpus cores vcpus processors slots",
    "tasks": "tasks ntasks batch",
    "class": "class qos priority category kind type queue partition",
}


def _words(text: str) -> set[str]:
    return set(text.split())


_NOT_TIMES = _words(
    "id uuid pid seq index number no port byte bytes kb mb size length len status code count "
    "version tokens year month day weekday hour"
)
_NOT_DURATIONS = _words("requested limit max min timeout wait queue connect estimate estimated")
_NOT_AMOUNTS = _words(
    "id bytes byte kb mb usage utilization percent time seconds ms code status content body "
    "response resp payload packet file header headers"
)
_NOT_CLASSES = _words(
    "content mime user username owner account login email author customer tenant client host "
    "hostname domain url uri path addr address ip header"
)
_SUMMARIES = _words("avg average mean median percentile p50 p75 p90 p95 p99")
_OF_HTTP = _words("method url uri path http referer agent")
_UPSTREAM = _words("upstream backend origin target")
_SERVER_COLUMNS = _words(
    "upstream upstreamaddr upstreamaddress upstreamhost upstreamip backend backendaddr backendip "
    "backendhost backendserver targetip"
)
_TOKENS_READ = _words("context prompt input prefill request")
_STATUS_CODES = {*HTTPStatus, 0, 499}
_MONTH = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_IP_ADDRESS = re.compile(r"\d{1,3}(?:\.\d{1,3}){3}")
_TIME_OF_DAY = re.compile(r"[0-2]?\d:[0-5]\d(?::[0-6]\d(?:[.,]\d+)?)?(?: ?[AP]M)?")
_REQUEST_LINE = re.compile(r"[A-Z]+ \S+ HTTP/[\d.]+")
_THOUSANDS = re.compile(r"\d{1,3}(?:\.\d{3})*")
_MAX_COLUMNS = _SAMPLE_ROWS = 200


@dataclass(frozen=True)
class _ColumnSample:
    column: Column
    words: list[str]
    cells: list[str]
    """One for each sampled row, even if it is empty."""
    numbers: list[float]
    is_dated: bool
    is_timed: bool

    @property
    def is_counter(self) -> bool:
        return len(self.numbers) > 2 and all(b - a == 1 for a, b in pairwise(self.numbers))

    @property
    def is_status(self) -> bool:
        return 200 in self.numbers and set(self.numbers) <= _STATUS_CODES

    @property
    def is_moment(self) -> bool:
        if self.is_dated or {"duration", "latency", "elapsed", "took"} & set(self.words):
            return self.is_dated
        return bool(self.numbers and unit_of_epoch(median(self.numbers)))

    @property
    def has_unit(self) -> bool:
        return not self.is_dated and sum(map(has_own_unit, self.cells)) * 2 > len(self.cells)


def guess_columns(table: TableFile, stated: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the guessed keys of `[workload.trace]`, and warnings about them.

    Where two columns fit a time equally well, it asks, unless the user has `stated` that time.
    """
    samples = _without_bytes(_with_units_joined(_with_dates_joined(_candidates(table))))
    free = list(samples)
    is_settled = sum(bool(stated.get(key)) for key in TIME_KEYS) > 1
    asked = set() if is_settled else set(TIME_KEYS) - stated.keys()
    end = _take(free, "end", [one for one in free if one.is_timed])
    lengths = _durations(free)
    if "duration" in asked and lengths and all(_SUMMARIES & set(one.words) for one in lengths):
        _ask("duration", lengths, why="its rows seem to be summaries, not single requests or jobs")
    # Without a duration, prefer the start: end minus submission would include queueing.
    roles = ("submit", "start", "moment") if lengths else ("start", "submit", "moment")
    timed = [one for one in free if one.is_timed and one not in lengths]
    if moments := [one for one in timed if one.is_moment]:
        timed = moments
    arrival = next(filter(None, (_take(free, r, timed, "arrival" in asked) for r in roles)), None)
    if not arrival and len(moments) == 1 and (lengths or not asked >= {"duration"}):
        arrival = moments[0]
    starts = [one for one in timed if one is arrival or _rank(one, "start") is not None]
    duration = _best_duration(lengths, starts, end, "duration" in asked)
    free = [one for one in free if one not in (arrival, duration)]
    amounts = [one for one in free if one.numbers and not _NOT_AMOUNTS & set(one.words)]
    chosen = {
        "arrival": arrival,
        "end": None if arrival and duration else end,
        "duration": duration,
    }
    keys: dict[str, Any] = {key: one.column for key, one in chosen.items() if one}
    notes = []
    if not (end or duration) and (weights := _token_times(amounts)):
        keys["duration"] = weights
        notes.append("the times per token are placeholders; replace them with your model's")
    if len(keys) < 2 and not (end or duration or is_settled):
        keys |= _by_values(free, arrival, bool(table.names and all(table.names)), asked)
        notes.append("the names do not show which columns hold the times; check the guess")
    is_http = any(_OF_HTTP & set(one.words) or one.is_status for one in samples)
    if duration and (is_http or {"latency", "response"} & set(duration.words)):
        notes.append(f"{_name(duration)} probably includes queueing, which a replay counts again")
    if is_http and arrival and duration and not any(_rank(arrival, r) for r in ("start", "submit")):
        notes.append(
            f"{_name(arrival)} is taken for the arrival; if lines are stamped when a request "
            f"ends, add {_option('end', arrival)}"
        )
    used = next((one for one in samples if one.column == stated.get("duration")), duration)
    if used and "time_unit" not in stated and (unit := _confirmed_unit(used, starts, end)):
        keys["duration_unit"] = unit
    if arrival and arrival.column == "msec":  # nginx's name for seconds with three decimals
        keys["time_unit"] = unit_of_epoch(median(arrival.numbers or [0])) or "ms"
    # In a log of requests, a size is that of a message.
    sizes = [one for one in amounts if not (is_http and "size" in one.words)]
    labels = [one for one in free if not _NOT_CLASSES & set(one.words)]
    for key, among in (("tasks", amounts), ("size", sizes), ("class", labels)):
        if found := _take(free, key, among):
            keys[key] = found.column
    for one in free:
        if "".join(one.words) in _SERVER_COLUMNS and not (one.numbers or one.has_unit):
            keys.setdefault("server", one.column)
    return keys, notes


def _candidates(table: TableFile) -> list[_ColumnSample]:
    columns = list(range(min(table.width, _MAX_COLUMNS)))
    spellings = [column_key(name) for name in table.names]
    rows = next((batch.rows[:_SAMPLE_ROWS] for batch in table.batches(columns) if batch.rows), [])
    candidates = []
    for index in columns:
        name = table.names[index] if table.names else ""
        usable = is_showable(name) and name.isprintable() and spellings.count(column_key(name)) == 1
        every = [row[index].strip() for row in rows]
        cells = [cell for cell in every if cell not in ("", "-")]
        numbers = [number for number in map(rough_number, cells) if math.isfinite(number)]
        if any(map(_IP_ADDRESS.fullmatch, cells)) and not all(map(_THOUSANDS.fullmatch, cells)):
            numbers = []
        dated = sum(map(is_date, cells)) * 2 > len(cells)
        timed = dated or sum(map(has_own_unit, cells)) * 2 > len(cells)
        numbers = numbers if len(numbers) * 2 > len(cells) and not dated else []
        words = words_of(name)
        is_excluded = "id" in words if dated else bool(_NOT_TIMES & set(words))
        timed = (timed or bool(numbers)) and not is_excluded
        column = name if usable else index + 1
        candidates.append(_ColumnSample(column, words, every, numbers, dated, timed))
    return candidates


def _with_dates_joined(samples: list[_ColumnSample]) -> list[_ColumnSample]:
    """A day and the time of day beside it are one column."""
    joined = list(samples)
    for pair in pairwise(samples):
        day, clock = pair if pair[0].is_dated else pair[::-1]
        is_day = day.is_dated and not any(":" in cell for cell in day.cells)
        is_clock = most(clock.cells, _TIME_OF_DAY.fullmatch) and not _rank(clock, "duration")
        if is_day and is_clock and day in joined and clock in joined:
            cells = list(map("{} {}".format, day.cells, clock.cells))
            words = list(dict.fromkeys(day.words + clock.words))
            both = _ColumnSample(f"{day.column}+{clock.column}", words, cells, [], True, True)
            joined[joined.index(day)] = both
            joined.remove(clock)
    return joined


def _with_units_joined(samples: list[_ColumnSample]) -> list[_ColumnSample]:
    """A number and the unit after it, as in `52.1 ms`, are one column."""
    joined = list(samples)
    for number, unit in pairwise(samples):
        is_unit = most(unit.cells, ("ns", "us", "µs", "ms", "s").__contains__)
        if number.numbers and is_unit and not unit.words:
            cells = list(map("{} {}".format, number.cells, unit.cells))
            column = f"{number.column}+{unit.column}"
            joined[joined.index(number)] = replace(number, column=column, cells=cells, numbers=[])
            joined.remove(unit)
    return joined


def _without_bytes(samples: list[_ColumnSample]) -> list[_ColumnSample]:
    """In an access log, the whole number after the request line and the status counts bytes."""
    counts = [
        after
        for request, status, after in zip(samples, samples[1:], samples[2:], strict=False)
        if any(map(_REQUEST_LINE.fullmatch, request.cells)) and status.is_status
        if not after.words and all(cell.isdecimal() or cell == "-" for cell in after.cells)
    ]
    return [one for one in samples if one not in counts]


def _rank(one: _ColumnSample, role: str) -> tuple[int, int] | None:
    """Lower is likelier. None means that the name does not suggest the role."""
    places = [place for place, word in enumerate(_WORDS[role].split()) if word in one.words]
    return (places[0], len(one.words)) if places else None


def _take(
    free: list[_ColumnSample], role: str, among: list[_ColumnSample], asks: bool = False
) -> _ColumnSample | None:
    ranked = [(rank, one) for one in among if one in free and (rank := _rank(one, role))]
    if not ranked:
        return None
    best = [one for rank, one in ranked if rank == min(rank for rank, _ in ranked)]
    if asks and any(one.cells != best[0].cells for one in best):
        _ask("arrival", best)
    free.remove(best[0])
    return best[0]


def _durations(free: list[_ColumnSample]) -> list[_ColumnSample]:
    possible = [
        one
        for one in free
        if one.is_timed
        and not one.is_moment
        and not _NOT_DURATIONS & set(one.words[:-1] or one.words)
    ]
    named = [
        one
        for one in possible
        if (_rank(one, "duration") or (_UPSTREAM & set(one.words) and "time" in one.words))
        and not (_rank(one, "start") or _rank(one, "submit"))
        and not (one.is_status and one.words[-1] == "response")
        and not (one.is_counter and one.words in (["run"], ["service"]))
    ]
    if named or not any(one.is_moment for one in free):
        return named
    # Beside a date, a time that is too small to be one is a duration.
    return [one for one in possible if one.has_unit or one.words == ["request", "time"]]


def _best_duration(
    lengths: list[_ColumnSample], starts: list[_ColumnSample], end: _ColumnSample | None, asks: bool
) -> _ColumnSample | None:
    for preferred in (
        [one for one in lengths if _UPSTREAM & set(one.words)],
        [one for one in lengths if _confirmed_unit(one, starts, end)],
        [one for one in lengths if {"service", "time"} <= set(one.words)],
    ):
        lengths = preferred or lengths
    if asks and any(one.cells != lengths[0].cells for one in lengths):
        _ask("duration", lengths)
    return lengths[0] if lengths else None


def _confirmed_unit(
    duration: _ColumnSample, starts: list[_ColumnSample], end: _ColumnSample | None
) -> str | None:
    """The unit in which the durations are the time from a start column to the end column."""
    if not end or duration.has_unit:
        return None
    for start in starts:
        rows = zip(_seconds(start), _seconds(end), map(rough_number, duration.cells), strict=True)
        ratios = [(last - first) / took for first, last, took in rows if took > 0 and last > first]
        for unit in ("ns", "us", "ms", "s", "m", "h"):
            if ratios and abs(median(ratios) / SECONDS_IN[unit] - 1) < 0.1:
                # Plain numbers that agree share a unit, but do not show which.
                is_known = start.is_moment or unit_in_name(str(start.column))
                return unit if is_known else None
    return None


def _seconds(one: _ColumnSample) -> list[float]:
    if one.is_dated:
        moments = [next(iter(date_readings(cell).values()), None) for cell in one.cells]
        return [m.timestamp() if m and 1970 < m.year < 3000 else math.nan for m in moments]
    unit = unit_in_name(str(one.column)) or unit_of_epoch(median(one.numbers or [0])) or "s"
    return [rough_number(cell) * SECONDS_IN[unit] for cell in one.cells]


def _token_times(amounts: list[_ColumnSample]) -> dict[str, str]:
    return {
        str(one.column): "0.1ms" if _TOKENS_READ & set(one.words) else "20ms"
        for one in amounts
        if ("tokens" in one.words and "total" not in one.words)
        or one.words in (["input", "length"], ["output", "length"])
    }


def _by_values(
    free: list[_ColumnSample], arrival: _ColumnSample | None, named: bool, asked: Collection[str]
) -> dict[str, Column]:
    """The first column of times is the arrival; the next is the end, if it is never earlier."""
    days = [b for a, b in pairwise(free) if a.cells and _MONTH.fullmatch(a.cells[0])]
    timed = [one for one in free if one.is_timed and not one.is_status and one not in days]
    if len(timed) > 2 and timed[0].is_counter and not timed[0].is_moment:
        del timed[0]
    first = arrival or next((one for one in timed if one.is_moment), timed[0] if timed else None)
    others = [one for one in timed if one is not first]
    if not first or not others or (named and not arrival and len(others) > 1):
        return {}
    if "duration" not in asked:
        return {"arrival": first.column}
    # A lone whole number in a line of text is as likely to be a count of bytes.
    is_text = sum(not (one.numbers or one.is_timed) for one in free) > 1
    is_whole = others[0].numbers and not any(number % 1 for number in others[0].numbers)
    if arrival or len(others) > 1 or (is_text and is_whole):
        _ask("duration", others, "" if arrival else f" {_option('arrival', first)}")
    (second,) = others
    pairs = list(zip(first.numbers, second.numbers, strict=False))
    is_end = second.is_dated or (pairs and all(start <= end for start, end in pairs))
    return {"arrival": first.column, "end" if is_end else "duration": second.column}


def _name(one: _ColumnSample) -> str:
    return one.column if isinstance(one.column, str) else f"column {one.column}"


def _option(key: str, one: _ColumnSample) -> str:
    return f"--set workload.trace.{key}={shlex.quote(str(one.column))}"


def _ask(key: str, options: list[_ColumnSample], also: str = "", why: str = "") -> NoReturn:
    def meaning(one: _ColumnSample) -> str:
        if key == "duration" and one.numbers and not one.is_moment:
            return (
                f"a mean of {fmean(min(abs(n), 1e30) for n in one.numbers):.4g} in the first rows"
            )
        times = (c for c in one.cells if is_date(c) or has_own_unit(c) or rough_number(c) >= 0)
        return f"starts at {next(filter(is_showable, times), '')[:40]!r}"

    choices = [
        f"\n  {_option('end' if one.is_moment and key == 'duration' else key, one)}"
        f"{also}  ({meaning(one)})"
        for one in options[:8]
    ]
    problem = f"{why}; if not," if why else f"cannot tell which column holds the {key};"
    raise InputError(f"{problem} choose one:{''.join(choices)}")
