"""The list of papers, and a reproduction, in a terminal."""

from collections import Counter
from collections.abc import Iterator, Sequence

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.text import Text

from lbemu.results.metrics import label_of
from lbemu.results.terminal import table
from lbemu.studies.papers.catalogue import Paper
from lbemu.studies.papers.findings import Row
from lbemu.studies.papers.reproduction import Reproduction

HEADINGS = ["", "case", "quantity", "printed", "predicted", "simulated", "95% interval", "verdict"]


def listing(papers: Sequence[Paper]) -> RenderableType:
    parts: list[RenderableType] = []
    for paper in papers:
        about = Text(f'{paper.authors}, "{paper.title}"\n{paper.covers}')
        parts += [Text(paper.name, "bold"), Padding(about, (0, 0, 1, 2), expand=False)]
    return Group(*parts, Text("Rerun one with `lbemu reproduce NAME`; --quick is shorter."))


def render(paper: Paper, reproduction: Reproduction) -> RenderableType:
    printed = [row for row in reproduction.rows if row.verdict]
    parts: list[RenderableType] = [
        table(HEADINGS, map(cells, printed), text_columns=3),
        Group(*_summary(printed)),
        Group(*map(Text, reproduction.notes)),
    ]
    return Group(
        Text(f'{paper.authors}, "{paper.title}"', "bold"),
        *(Padding(one, (1, 0, 0, 2), expand=False) for one in parts),
        "",
    )


def cells(row: Row) -> list[str]:
    def number(value: float | None, digits: int = 4) -> str:
        return "" if value is None else f"{value:.{digits}g}"

    found, interval = row.simulated, ""
    if found and found.low is not None and found.high is not None:
        interval = f"{number(found.low, 3)} to {number(found.high, 3)}"
    values = (row.printed, row.predicted, found.value if found else None)
    about = [row.item, row.case, label_of(row.quantity)]
    return [*about, *map(number, values), interval, row.verdict or ""]


def _summary(printed: Sequence[Row]) -> Iterator[Text]:
    counts = Counter(row.verdict for row in printed)
    yield Text(
        f"Of {len(printed)} printed values: {counts['agrees']} agree, {counts['differs']} differ, "
        f"{counts['inconclusive']} cannot be told from these runs."
    )
    for item in dict.fromkeys(row.item for row in printed if row.verdict == "differs"):
        own = [row for row in printed if row.item == item]
        apart = [row.case for row in own if row.verdict == "differs"]
        where = "; ".join(apart) if len(apart) <= 4 else f"{len(apart)} of {len(own)} rows"
        yield Text(f"! Does not reproduce: {item} ({where})", "yellow")
