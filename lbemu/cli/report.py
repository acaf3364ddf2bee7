from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class FigureFormat(StrEnum):
    SVG = "svg"
    PDF = "pdf"


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder that --out wrote.")],
    figures: Annotated[
        list[FigureFormat] | None,
        Option(help="Also write each figure to figures/, in this format. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the report to this folder instead.")
    ] = None,
) -> None:
    """Make one HTML page of a stored result or sweep."""
    from lbemu.errors import printable
    from lbemu.results.store import read

    results = read(folder)

    from lbemu.report.html_page import write_report

    destination = out or (folder if folder.is_dir() else folder.parent)
    page = write_report(results, destination, {one.value for one in figures or []})
    print(printable(str(page)))
