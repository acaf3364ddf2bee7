"""The values of the class column, as numbers."""

from collections.abc import Sequence

from lbemu.files.text import printable

MAX_LABELS = 100_000
OTHER = "(other)"


class Labels:
    """Spellings that differ in letter case or spaces are one label, named as it was first seen."""

    def __init__(self) -> None:
        self.names = [OTHER]
        """The first stands for every label that came after there were too many to keep."""
        self._numbers = {OTHER: 0}

    def numbers(self, cells: Sequence[str]) -> list[int]:
        of_cell = {cell: self._number(cell) for cell in dict.fromkeys(cells)}
        return [of_cell[cell] for cell in cells]

    def _number(self, cell: str) -> int:
        name = " ".join(cell.split()) or "(none)"
        if len(name) > 200 or not name.isprintable():
            name = printable(name)
        key = name.casefold()
        if key not in self._numbers and len(self.names) <= MAX_LABELS:
            self._numbers[key] = len(self.names)
            self.names.append(name)
        return self._numbers.get(key, 0)
