"""Reads CSV and other delimited text, and detects its separator and header."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter

from lbemu.errors import InputError
from lbemu.files import limits
from lbemu.files.table import Column, RowBatch, TableFile, column_key
from lbemu.files.text import TextFile

_SEPARATORS = "\t;|,"  # The comma is tried last, because numbers can contain one.
_HEAD_LINES = 200
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_VALUE = re.compile(r"[-+]?[.,]?\d[-+\d\s.,:/'eTZ]*[a-zµ]{0,3}|.*\d:\d\d.*")

NumberedRow = tuple[int, list[str]]


class DelimitedTable(TableFile):
    def __init__(self, text: TextFile, expected: Iterable[Column] = ()) -> None:
        super().__init__(text)
        head = _head(text)
        declared = _DECLARATION.fullmatch(head[0][1])
        if text.separator:
            self.separator = None if text.separator == " " else text.separator
        else:
            self.separator = declared[1] if declared else _separator([line for _, line in head])
        self._lines_above = head.pop(0)[0] if declared else 0
        rows = [(number, _split(line, self.separator)) for number, line in head]
        if max((len(row) for _, row in rows), default=0) > limits.COLUMNS:
            raise InputError(f"has more than {limits.COLUMNS:,} columns; keep only those you need")
        if header := _header(rows, {column_key(one) for one in expected if isinstance(one, str)}):
            self._lines_above, self.names = header
        self.width = len(self.names) or _usual_width([row for _, row in rows])[0]

    def or_named(self, names: Sequence[str]) -> "DelimitedTable":
        """Give the columns these names if the file has no header."""
        self.names = self.names or names[: self.width]
        return self

    def batches(self, columns: Sequence[int]) -> Iterator[RowBatch]:
        blocks_read = 0

        def lines() -> Iterator[str]:
            nonlocal blocks_read
            for block in self.text.blocks():
                blocks_read += 1
                yield from [line + "\n" for line in block]

        pick = itemgetter(*columns, 0)  # The extra 0 makes it return a tuple for one column too.
        batch, blocks_given = RowBatch(), 1
        for number, row in self._rows(islice(lines(), self._lines_above, None)):
            if len(row) == self.width and row[0][:1] > "#":  # neither blank nor a comment
                batch.add(number, pick(row))
            elif self._is_record(row):
                if fault := self._fault(row, max(columns)):
                    batch.malformed.append((number, fault))
                else:
                    batch.add(number, pick(row))
            if blocks_read > blocks_given and (batch.rows or batch.malformed):
                yield batch
                batch, blocks_given = RowBatch(), blocks_read
        if batch.rows or batch.malformed:
            yield batch

    def _rows(self, lines: Iterator[str]) -> Iterator[NumberedRow]:
        number = self._lines_above + 1
        if self.separator is None:
            yield from enumerate(map(str.split, lines), number)
            return
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                further_lines = self._lines_above + reader.line_num - number
                if further_lines and self._contains_rows(row, further_lines):
                    raise InputError(
                        f"line {number:,}: a quote is never closed; close or remove it"
                    )
                yield number, row
                number += further_lines + 1
        except csv.Error:
            raise InputError(
                f"line {number:,}: a cell is longer than {csv.field_size_limit():,} characters; "
                "shorten it, or close its quote"
            ) from None

    def _contains_rows(self, row: list[str], further_lines: int) -> bool:
        """Whether a multi-line cell seems to contain whole rows, as after an unclosed quote."""
        inside = "".join(row).count(self.separator or " ")
        return inside >= max(1, further_lines // 2) * max(1, self.width - 1)

    def _is_record(self, row: list[str]) -> bool:
        if row and row[0].startswith("#"):
            return _filled(row) > 1 and _has_values(row)
        return any(map(str.strip, row))

    def _fault(self, row: list[str], last_needed: int) -> str | None:
        if any(map(str.strip, row[self.width :])):
            return f"the row has more cells than the table's {self.width}"
        # Spaces cannot mark an empty cell, so any cell of a short row could be the missing one.
        if len(row) <= last_needed or (self.separator is None and len(row) < self.width):
            return f"the row has fewer cells than the table's {self.width}"
        return None


def header_keys(text: TextFile) -> set[str]:
    """The words of the first lines, as `column_key` spells them. A header is among them."""
    lines = [line for line in text.head[:5] if not line.startswith("{")]
    splits = (r"[\s,;|]", r"[\t,;|]")  # Spaces may separate names, or be part of them.
    return {column_key(cell) for line in lines for one in splits for cell in re.split(one, line)}


def _head(text: TextFile) -> list[tuple[int, str]]:
    """The first lines that are not blank, with their numbers."""
    head: list[tuple[int, str]] = []
    characters = 0
    for number, line in chain.from_iterable(text.numbered_blocks()):
        if line.strip():
            head.append((number, line))
            characters += len(line)
            if len(head) == _HEAD_LINES or characters > limits.LINE_CHARACTERS:
                break
    if not head:
        raise InputError("is empty")
    return head


def _separator(lines: list[str]) -> str | None:
    """The separator that gives most lines the same number of cells. None means whitespace."""
    lines = [line for line in lines if not line.startswith("#")] or lines

    def agreement(separator: str | None) -> int:
        rows = [_split(line, separator) for line in lines]
        return _usual_width([row for row in rows if len(row) > 1])[1]

    best = max(_SEPARATORS, key=agreement)
    split_lines = sum(best in line for line in lines)
    return best if split_lines * 2 > len(lines) or agreement(best) >= agreement(None) else None


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.split()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def _usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """The commonest number of cells, and how many rows have it."""
    widths = Counter(map(len, rows))
    return max(widths.items(), key=lambda item: item[::-1], default=(0, 0))


def _header(rows: list[NumberedRow], expected: set[str]) -> NumberedRow | None:
    """The row with the most expected names, or else the fullest row of text above the data."""
    named = max(rows, key=lambda row: len(expected & set(map(column_key, row[1]))), default=None)
    if not named or not any(
        column_key(cell) in expected and not cell.isdecimal() for cell in named[1]
    ):
        named = _words_above_the_data(rows)
    if not named:
        return None
    number, (first, *others) = named
    return number, [name.strip() for name in (first.lstrip("#"), *others)]


def _words_above_the_data(rows: list[NumberedRow]) -> NumberedRow | None:
    filled = sorted(_filled(row) for _, row in rows if _has_values(row)) or [1]
    usual = filled[len(filled) // 2]
    candidates = []
    for number, row in rows:
        if _has_values(row) and _filled(row) >= usual and not row[0].startswith("#"):
            break
        if not _has_values(row) and _filled(row) * 2 > usual:
            candidates.append((number, row))
    return max(candidates, key=lambda candidate: _filled(candidate[1]), default=None)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _has_values(row: list[str]) -> bool:
    """Whether any cell looks like a number or a date."""
    return any(len(cell) < 64 and _VALUE.fullmatch(cell.strip()) for cell in row)
