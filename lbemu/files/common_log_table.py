"""Reads the Common Log Format of web servers, and the fields that they add after it."""

import re
from collections.abc import Callable, Sequence

from lbemu.files import limits
from lbemu.files.log_tables import Field, FieldTable, has_lines_like, split_fields, unquoted
from lbemu.files.text import TextFile

_DATE = r"\d\d/\w{3}/\d{4}:[\d:.]+ [-+]\d{4}|\d{4}-\d\d-\d\dT[-+\d:.Z]+"
_TIME = re.compile(rf" \[({_DATE})\](?= )")
_LINE = re.compile(rf'^[^\["]*+(?:\[[^\["]*+){{0,3}}?(?<= ){_TIME.pattern[1:]}[^"]*+"[A-Z-]')


class CommonLogTable(FieldTable):
    """Formats add names for the fields that have none, with `rename`."""

    def __init__(self, text: TextFile) -> None:
        super().__init__(text)
        self.names = ["remote_addr", "remote_user", "time", *self.names[3:]]
        self.added = list(range(3, len(self.sample[0])))
        """The columns that are not part of the common or the combined format."""
        for name, pattern in (
            ("request", r'"[A-Z]+ .*'),
            ("status", r"\d{3}"),
            ("bytes", r"\d+|-"),
            ("referer", r'"(?![\d.]+").*'),
            ("user_agent", r'"(?![\d.]+").*'),
        ):
            found = self.unnamed(re.compile(pattern).fullmatch)
            if before := {"status": "request", "bytes": "status"}.get(name):
                # A number ahead of these is something else, such as the time taken.
                found = [one for one in found if before in self.names[:one]] or found
            if found:
                self.rename(found[0], name)
                self.added.remove(found[0])

    def split(self, line: str) -> list[Field]:
        if not (time := _TIME.search(line, 0, limits.LOG_LINE_CHARACTERS)):
            return []
        before = line[: time.start()].split()[-3:] or [""]
        return [("", before[0]), ("", before[-1]), ("", time[1]), *split_fields(line[time.end() :])]

    def usual_line(self, columns: Sequence[int]) -> str | None:
        rest = self._usual_fields([column for column in columns if column != 2], first=3)
        return rest and rf"(?:[^\[]*+\[){{1,4}}?(?<= \[)(?P<c2>{_DATE})\] {rest}"

    def unnamed(self, test: Callable[[str], object]) -> list[int]:
        """The columns without a name in which most values, as written, pass the test."""
        return [
            column
            for column in self.added
            if not self.names[column]
            and sum(bool(test(row[column][1])) for row in self.sample) * 2 > len(self.sample)
        ]

    def values(self, column: int) -> list[str]:
        """The first values of a column, other than `-`."""
        cells = (unquoted(row[column][1]) for row in self.sample)
        return [cell for cell in cells if cell not in ("", "-")]

    def holding(self, pattern: str) -> list[int]:
        """The added columns that have values, all of which match the pattern."""
        return [
            column
            for column in self.added
            if (values := self.values(column)) and all(re.fullmatch(pattern, v) for v in values)
        ]

    def rename(self, column: int, name: str) -> None:
        self.names = [name if i == column else old for i, old in enumerate(self.names)]


def common_log(text: TextFile) -> CommonLogTable | None:
    """The table, if the file is in the Common Log Format or an extension of it."""
    is_common = text.separator in (None, " ") and has_lines_like(text, _LINE)
    return CommonLogTable(text) if is_common else None
