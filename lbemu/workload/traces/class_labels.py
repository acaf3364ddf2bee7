"""Assigns a number to each distinct value of a trace's class column."""

from collections.abc import Sequence

from lbemu.files.text import one_line

MAX_LABELS = 100_000
OTHER = "(other)"


class ClassLabels:
    """Values that differ only in case or spacing are one label, which keeps its first spelling."""

    def __init__(self) -> None:
        self.names = [OTHER]
        """The first name is shared by all labels beyond `MAX_LABELS`."""
        self._numbers = {OTHER: 0}

    def numbers(self, cells: Sequence[str]) -> list[int]:
        of_cell = {cell: self._number(cell) for cell in dict.fromkeys(cells)}
        return [of_cell[cell] for cell in cells]

    def _number(self, cell: str) -> int:
        name = " ".join(cell.split()) or "(none)"
        if len(name) > 200 or not name.isprintable():
            name = one_line(name)
        key = name.casefold()
        if key not in self._numbers and len(self.names) <= MAX_LABELS:
            self._numbers[key] = len(self.names)
            self.names.append(name)
        return self._numbers.get(key, 0)
