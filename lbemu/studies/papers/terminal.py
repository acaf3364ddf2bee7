"""Builds the documents that `lbemu reproduce` prints."""

from collections import Counter
from collections.abc import Iterator, Sequence

from lbemu.results.document import Document, TextTable
from lbemu.results.metrics import label_of
from lbemu.studies.papers.catalogue import Paper
from lbemu.studies.papers.comparison_rows import ComparisonRow
from lbemu.studies.papers.reproduction import Reproduction

HEADINGS = ["", "case", "quantity", "printed", "predicted", "simulated", "95% interval", "verdict"]


def listing(papers: Sequence[Paper]) -> Document:
    entries = [f'{one.name}\n  {one.authors}, "{one.title}"\n  {one.covers}' for one in papers]
    return Document("Papers", entries, "Rerun one with `lbemu reproduce NAME`; --quick is shorter.")


def render(paper: Paper, reproduction: Reproduction) -> Document:
    judged = [row for row in reproduction.rows if row.verdict]
    counts = Counter(row.verdict for row in judged)
    return Document(
        f'{paper.authors}, "{paper.title}"',
        [TextTable(HEADINGS, [cells(row) for row in judged], 3), "\n".join(reproduction.notes)],
        f"Of {len(judged)} published values, {counts['agrees']} agree, {counts['differs']} differ "
        f"and {counts['inconclusive']} are inconclusive.",
        warnings=list(_differing_items(judged)),
    )


def cells(row: ComparisonRow) -> list[str]:
    def number(value: float | None, digits: int = 4) -> str:
        return "" if value is None else f"{value:.{digits}g}"

    found, interval = row.simulated, ""
    if found and found.low is not None and found.high is not None:
        interval = f"{number(found.low, 3)} to {number(found.high, 3)}"
    values = (row.printed, row.predicted, found.value if found else None)
    about = [row.item, row.case, label_of(row.quantity)]
    return [*about, *map(number, values), interval, row.verdict or ""]


def _differing_items(printed: Sequence[ComparisonRow]) -> Iterator[str]:
    for item in dict.fromkeys(row.item for row in printed if row.verdict == "differs"):
        own = [row for row in printed if row.item == item]
        apart = [row.case for row in own if row.verdict == "differs"]
        where = "; ".join(apart) if len(apart) <= 4 else f"{len(apart)} of {len(own)} rows"
        yield f"{item} could not be reproduced ({where})."
