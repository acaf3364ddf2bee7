"""Runs all the experiments of one paper, and stores the table and the figures."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import msgspec
from msgspec import Struct

from lbemu.reporting.chart_style import Chart
from lbemu.results.document import Document, Shown
from lbemu.results.result import FORMAT, Result
from lbemu.results.store import Store, as_json
from lbemu.studies.papers.catalogue import Paper, find
from lbemu.studies.papers.comparison_rows import ComparisonRow
from lbemu.studies.papers.experiment_runner import QUICK_SHARE, ExperimentRunner
from lbemu.version import __version__

FIGURE_FORMATS = ("svg", "pdf")

_ON_FIGURES = (
    "The paper gives no numbers for the points in its figures, so they are not compared. Where it "
    "gives no range for an axis, lbemu chooses one."
)


class Reproduction(Struct, Shown, frozen=True, kw_only=True):
    """What `--json` prints. docs/validation/papers.md describes each field."""

    format: int = FORMAT
    version: str = __version__
    paper: str
    quick: bool
    seed: int
    rows: list[ComparisonRow]
    notes: list[str]

    def __repr__(self) -> str:
        return f"<Reproduction {self.paper}: {self._document().conclusion}>"

    def _document(self) -> Document:
        from lbemu.studies.papers.terminal import render

        return render(find(self.paper), self)


def reproduce(paper: Paper, runner: ExperimentRunner) -> tuple[Reproduction, list[Chart]]:
    found = [experiment(runner) for experiment in paper.experiments]
    notes = [*(note for one in found for note in one.notes), *paper.notes, _ON_FIGURES]
    if runner.quick:
        notes.append(
            f"--quick keeps the cluster sizes. It measures 1/{round(1 / QUICK_SHARE)} of "
            f"each run's tasks{paper.quick_note}."
        )
    rows = [row for one in found for row in one.rows]
    reproduction = Reproduction(
        paper=paper.name, quick=runner.quick, seed=runner.seed, rows=rows, notes=notes
    )
    return reproduction, [chart for one in found for chart in one.charts]


def save(
    store: Store, reproduction: Reproduction, charts: Sequence[Chart], results: Sequence[Result]
) -> list[Path]:
    """Returns the paths of the JSON file, the table and each figure."""
    store.save(results)
    files = {
        "reproduction.json": as_json(reproduction),
        "table.csv": _table(reproduction.rows).encode("utf-8-sig"),
    }
    for chart in charts:
        for ending in FIGURE_FORMATS:
            files[f"{reproduction.paper}-{chart.name}.{ending}"] = chart.rendered(ending)
    return store.write(files)


def _table(rows: Sequence[ComparisonRow]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    about, simulated = ["item", "case", "quantity"], ["simulated", "low", "high"]
    writer.writerow([*about, "printed", "predicted", *simulated, "verdict", "model"])
    for row in rows:
        measured = msgspec.structs.astuple(row.simulated) if row.simulated else (None,) * 3
        values = [row.printed, row.predicted, *measured]
        writer.writerow([row.item, row.case, row.quantity, *values, row.verdict, row.model])
    return text.getvalue()
