"""Parses dates in the common formats, with or without a time zone."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from functools import cached_property, lru_cache
from typing import Literal

from lbemu.errors import InputError
from lbemu.files.table import TableFile

DateOrder = Literal["dmy", "mdy", "ymd"]

_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LONGEST_DATE = 80
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FILLERS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun", "t", "at", "st", "nd", "rd", "th")
_ZONES_AT = {
    0: "z ut utc gmt wet",
    1: "west bst cet",
    2: "cest eet",
    3: "eest",
    9: "jst",
    -4: "edt",
    -5: "est cdt",
    -6: "cst mdt",
    -7: "mst pdt",
    -8: "pst",
}
_HOURS_EAST = {zone: hours for hours, zones in _ZONES_AT.items() for zone in zones.split()}
_TIME_OF_DAY = re.compile(
    r"(?<!\d)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?:\s*(?P<half>[ap])\.?m\b\.?)?"
    r"(?:\s*(?P<zone>[a-z]{1,4})\b)?"
    r"(?:\s*(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?:\s+\(?[a-z ]+\)?$)?)?"
)
_DOTTED = re.compile(r"(?<![:\d])\d\d?\. ?\d\d?\.")
_COMPACT = re.compile(r"(?:19|20)\d{6}(?:\d{6})?")


class DateParser:
    """Parses the date columns of a table. They must all use the same order of day and month."""

    def __init__(self, table: TableFile, columns: Sequence[int], order: DateOrder | None) -> None:
        self._table, self._columns, self._stated_order = table, columns, order
        self._zoned: bool | None = None

    def microseconds(self, cell: str, line: int) -> int | None:
        """Microseconds since 1970, or None if the cell is not a date."""
        moment = self._moment(cell.strip(), line)
        if moment is None:
            return None
        zoned = moment.tzinfo is not None
        if self._zoned is None:
            self._zoned = zoned
        elif zoned != self._zoned:
            raise InputError(
                f"line {line:,}: {cell.strip()!r} has {'a' if zoned else 'no'} time zone, "
                "unlike the dates before it; use time zones in all dates or in none"
            )
        return (moment - (_EPOCH_UTC if zoned else _EPOCH)) // _MICROSECOND

    def _moment(self, text: str, line: int) -> datetime | None:
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            readings = date_readings(text)
        if not readings:
            return None
        if None in readings:
            return readings[None]
        if self._order is None and "dmy" in readings and _DOTTED.search(text):
            return readings["dmy"]  # Dates written with dots nearly always start with the day.
        if self._order is None:
            choices = " or ".join(f'date_order = "{order}"' for order in readings)
            raise InputError(
                f"line {line:,}: it is unclear which part of {text!r} is the day "
                f"and which is the month; add {choices}"
            )
        if self._order not in readings:
            raise InputError(
                f"line {line:,}: {text!r} is not a date in the order {self._order!r}; "
                "write all dates in the same order"
            )
        return readings[self._order]

    @cached_property
    def _order(self) -> DateOrder | None:
        """The stated order, or else the order of the first unambiguous date."""
        if self._stated_order:
            return self._stated_order
        for batch in self._table.batches(self._columns):
            for cell in (cell for row in batch.rows for cell in row[: len(self._columns)]):
                orders = list(date_readings(cell.strip()))
                if len(orders) == 1 and orders[0]:
                    return orders[0]
        return None


def is_date(cell: str) -> bool:
    """Whether the cell is a date. A plain number is one only if it looks like 20240131[235959]."""
    text = cell.strip()
    if not re.fullmatch(r"[-+]?\d*+[.,]?\d*+", text):
        with suppress(ValueError):
            return bool(datetime.fromisoformat(text))
    return bool(date_readings(text))


def date_readings(text: str) -> dict[DateOrder | None, datetime]:
    """The date under each order that is valid. The key is None if the order does not matter."""
    if len(text) > _LONGEST_DATE:
        return {}
    text = text.lower()
    try:
        if _COMPACT.fullmatch(text):
            return {None: datetime.fromisoformat(f"{text[:8]}T{text[8:] or 0:0>6}")}
        clock = _TIME_OF_DAY.search(text)
        if not clock:
            return dict(_days(text))
        since_midnight, zone = _time_of_day(clock), _zone(clock)
        days = _days(f"{text[: clock.start()]} {text[clock.end() :]}")
        return {order: (day + since_midnight).replace(tzinfo=zone) for order, day in days.items()}
    except (ValueError, KeyError, OverflowError):
        return {}


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
    if hour > (12 if clock["half"] else 24) or minute > 59 or second > 60:
        raise ValueError("not a time of day")
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    microsecond = int((clock["fraction"] or "")[:6].ljust(6, "0"))
    return timedelta(0, hour * 3600 + minute * 60 + second, microsecond)


def _zone(clock: re.Match[str]) -> timezone | None:
    if clock["sign"]:
        offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        return timezone(-offset if clock["sign"] == "-" else offset)
    return timezone(timedelta(hours=_HOURS_EAST[clock["zone"]])) if clock["zone"] else None


@lru_cache(maxsize=4096)
def _days(text: str) -> dict[DateOrder | None, datetime]:
    numbers = re.findall(r"\d+", text)
    words = [word[:3] for word in re.findall(r"[^\W\d]+", text) if word[:3] not in _FILLERS]
    options: dict[DateOrder | None, tuple[str, str, str]] = {}
    if len(numbers) == 2 and len(words) == 1 and words[0] in _MONTHS:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        options[None] = (year, str(_MONTHS.index(words[0]) + 1), day)
    elif len(numbers) == 3 and not words:
        a, b, c = numbers
        if len(a) == 4:
            options[None] = (a, b, c)
        else:
            options.update({"dmy": (c, b, a), "mdy": (c, a, b)})
            if len(c) == 2 and "/" not in text and ("-" in text or "." in text):
                options["ymd"] = (a, b, c)
    days = {}
    for order, (year, month, day) in options.items():
        with suppress(ValueError):
            spelling = "%Y %m %d" if len(year) == 4 else "%y %m %d"
            days[order] = datetime.strptime(f"{year} {month} {day}", spelling)
    return days
