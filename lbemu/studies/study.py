"""Several results that belong together, as a sweep returns them."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from lbemu.errors import InputError
from lbemu.reporting.comparison_tables import sweep_document
from lbemu.reporting.joined_sweeps import with_distinguishing_keys
from lbemu.reporting.paired_differences import with_differences
from lbemu.reporting.result_set import ResultSet
from lbemu.results.document import Document, Shown
from lbemu.results.result import Result, unusable_reason

if TYPE_CHECKING:
    from pandas import DataFrame

    from lbemu.reporting.frames import Table
    from lbemu.reporting.plots import Kind, SomeAxes


class Study(Shown, Sequence[Result]):
    """A sequence of results. Each gets its `difference` from the first that ran the same jobs."""

    path: Path | None = None
    """The file in which `sweep` stored it."""
    reused: int = 0
    """How many of its points `sweep` found already stored."""

    def __init__(self, results: Iterable[Result]) -> None:
        given = list(results) if isinstance(results, Iterable) else [results]
        if wrong := [type(one).__name__ for one in given if not isinstance(one, Result)]:
            raise InputError(
                f"give results of predict, simulate, run or sweep, not of type {wrong[0]}"
            )
        if not given:
            raise InputError("a study needs at least one result")
        compared = zip(with_differences(with_distinguishing_keys(given)), given, strict=True)
        self._results = [new.with_tasks(old.task_source) for new, old in compared]

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> "Sequence[Result]": ...

    def __getitem__(self, index: int | slice) -> "Result | Sequence[Result]":
        found = self._results[index]
        return Study(found) if isinstance(found, list) and found else found

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self._results == other._results

    def __repr__(self) -> str:
        data, unusable = ResultSet(self), sum(bool(unusable_reason(one)) for one in self)
        return f"<Study {data.title}: {data.summary}{f'; {unusable} unusable' * bool(unusable)}>"

    def to_frame(self, table: "Table" = "summary") -> "DataFrame":
        """A pandas DataFrame with a row for each result, or one of the other tables."""
        from lbemu.reporting.frames import frame_of

        return frame_of(self, table)

    def plot(
        self,
        metric: str | None = None,
        *,
        kind: "Kind | None" = None,
        x: str | None = None,
        ax: "SomeAxes | None" = None,
    ) -> Any:
        """Draw one of the report's charts, by default its first, and return the matplotlib axes.

        `x` is the varied key for the horizontal axis. A chart of several panels returns an array.
        """
        from lbemu.reporting.plots import plot_results

        return plot_results(self, metric, kind, x, ax)

    def _document(self) -> Document:
        return sweep_document(self)
