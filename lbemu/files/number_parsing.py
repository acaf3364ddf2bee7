"""Parses numbers with a decimal point or comma, and with optional thousands separators."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import Literal

from lbemu.errors import InputError
from lbemu.files.table import RowBatch, TableFile

DecimalMark = Literal[".", ","]

_TO_ASCII = str.maketrans({"\u2212": "-", "\u2019": "'"})
_NUMBER = r"[-+]?(?:\d*|[1-9]\d?\d?(?:GROUP\d\d\d?)*GROUP\d\d\d)(?:MARK\d*)?(?:[eE][-+]?\d+)?"
_NUMBER_UNDER: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(_NUMBER.replace("GROUP", "[,' ]").replace("MARK", "[.]")),
    ",": re.compile(_NUMBER.replace("GROUP", "[.' ]").replace("MARK", ",")),
}
_NUMBER_BEFORE_A_UNIT = re.compile(r"(.*\d)\s*[^\W\d]*")
_LONGEST_NUMBER = 64


class NumberParser:
    """Parses the numeric columns of a table. They must all use the same decimal mark.

    `1,234` is ambiguous. The other cells decide its meaning, or else the user must state the mark.
    """

    def __init__(self, table: TableFile, columns: Sequence[int], mark: DecimalMark | None) -> None:
        self._table, self._columns = table, columns
        self._assumed_a_point = False
        self._mark = mark or self._mark_in(islice(table.batches(columns), 1))

    def read_all(self, cells: Sequence[str], lines: Sequence[int]) -> list[float]:
        """Parse every cell. A cell that is not a number gives NaN."""
        return self.read_if_plain(cells) or list(map(self.read, cells, lines))

    def read_if_plain(self, cells: Sequence[str]) -> list[float] | None:
        """The fast path. It returns None unless every cell is an unambiguous number."""
        if "." in "".join(cells):
            if not self._accepts_point():
                return None
        elif self._mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return list(map(float, cells))
        except ValueError:
            return None

    def read(self, cell: str, line: int) -> float:
        if "," not in cell and ("." not in cell or self._accepts_point()):
            with suppress(ValueError):
                return float(cell)
        readings = _readings(cell)
        if not readings:
            return math.nan
        if len(readings) == 2 and readings["."] == readings[","]:
            return readings["."]
        self._mark = self._mark or self._mark_anywhere
        if self._mark is None and len(readings) == 1:
            (self._mark,) = readings
        if self._mark is None:
            raise InputError(
                f"line {line:,}: {cell.strip()!r} may be {readings['.']:g} or {readings[',']:g}; "
                'name the decimal mark with decimal = "." or decimal = ","'
            )
        if self._mark == "," and self._assumed_a_point:
            raise InputError(
                f"line {line:,}: {cell.strip()!r} has a decimal comma, after numbers with points; "
                'if the points group thousands, add decimal = ","'
            )
        if self._mark not in readings:
            raise InputError(
                f"line {line:,}: {cell.strip()!r} does not match the decimal mark "
                f"{self._mark!r}; use one decimal mark throughout"
            )
        return readings[self._mark]

    def _accepts_point(self) -> bool:
        # Locales that separate cells with semicolons often use a point to group thousands.
        if self._mark is None and self._table.separator != ";":
            self._assumed_a_point = True
            return True
        return self._mark == "."

    @cached_property
    def _mark_anywhere(self) -> DecimalMark | None:
        return self._mark_in(self._table.batches(self._columns))

    def _mark_in(self, batches: Iterable[RowBatch]) -> DecimalMark | None:
        for batch in batches:
            for cell in (cell for row in batch.rows for cell in row[: len(self._columns)]):
                if ("." in cell or "," in cell) and len(cell) < _LONGEST_NUMBER:
                    number = _NUMBER_BEFORE_A_UNIT.fullmatch(cell.strip())
                    if number and len(readings := _readings(number[1])) == 1:
                        return next(iter(readings))
        return None


def _readings(cell: str) -> dict[DecimalMark, float]:
    """The cell's value under each decimal mark for which it is a valid number."""
    # Spreadsheets write ="12" or '12 to keep a number as text.
    text = unicodedata.normalize("NFKC", cell).translate(_TO_ASCII).strip().lstrip("='").strip('"')
    readings = {}
    for mark, pattern in _NUMBER_UNDER.items():
        if len(text) < _LONGEST_NUMBER and pattern.fullmatch(text):
            with suppress(ValueError):
                readings[mark] = float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
    return readings
