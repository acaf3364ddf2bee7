"""Writes the HTML report, which needs no other file and runs no script, and its chart files."""

import base64
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from lbemu.errors import InputError, printable
from lbemu.reporting import comparison_tables, detail_charts, interval_charts, sweep_charts
from lbemu.reporting.chart_style import GENERATOR, Chart, Section
from lbemu.reporting.conclusion_text import caveats, conclusion
from lbemu.reporting.detail_selection import DetailSelection
from lbemu.reporting.result_set import ResultSet, changes_over_time
from lbemu.reporting.scenario_text import scenario_text
from lbemu.reporting.time_series import time_series
from lbemu.results.display_tables import facts, ladder_table, metrics_table
from lbemu.results.document import TextTable
from lbemu.results.html import template
from lbemu.results.metrics import METRICS
from lbemu.results.result import Result, Series, unusable_reason
from lbemu.results.server_table import server_table
from lbemu.results.store import atomic_write
from lbemu.scenario.units import format_time

PAGE_FILE = "report.html"
FIGURES_FOLDER = "figures"
_PIXELS_PER_POINT = 1.55
_QUANTITIES = "|".join([*METRICS, *Series.__struct_fields__]).replace("_", "-")
_KINDS = "curve|compare|classes|servers|difference|messages|ladder|series|occupancy|tail|size"
_OWN_FIGURE = re.compile(rf"({_KINDS})(-({_QUANTITIES}|\d+))*")
_MAX_ROWS_AT_THE_TOP, _MAX_WARNINGS_AT_THE_TOP = 12, 3


@dataclass(frozen=True)
class Details:
    """Everything about one result. The reader unfolds it."""

    label: str
    tables: Sequence[TextTable]
    facts: dict[str, str]
    unusable_reason: str | None
    scenario: str


@dataclass(frozen=True, kw_only=True)
class Page:
    """The parts of a report, in the order in which they appear."""

    title: str
    summary: str
    conclusion: str
    is_conclusive: bool = True
    caveats: Sequence[str] = ()
    tables: Sequence[TextTable] = ()
    sections: Sequence[Section] = ()
    more_tables: dict[str, Sequence[TextTable]] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    scenario: str = ""
    scenario_caption: str = ""
    details: Sequence[Details] = ()
    versions: Sequence[str]


def sections_of(data: ResultSet) -> list[Section]:
    """What the study varied comes first, then what happened, and then how theory explains it."""
    selection = DetailSelection(data)
    differences = list(sweep_charts.difference_curves(data))
    parts = [
        interval_charts.by_class,
        detail_charts.server_shares,
        *([] if differences else [interval_charts.differences]),
        detail_charts.message_cost,
        interval_charts.ladder,
        detail_charts.tails,
        detail_charts.occupancy,
    ]
    whole = [
        *sweep_charts.metric_curves(data),
        *differences,
        *interval_charts.side_by_side(data, selection),
    ]
    timeline, others = (
        [
            replace(section, caption=section.caption + selection.scope)
            for part in some
            for section in part(data, selection)
        ]
        for some in ([time_series], parts)
    )
    if not any(map(changes_over_time, data.results)):
        sections = whole + others + timeline
    else:
        sections = (whole + timeline if selection.scope else timeline + whole) + others
    return [section for section in sections if section.charts]


def write_page(page: Page, file: Path, formats: Collection[str] = ()) -> Path:
    """Writes the report. It replaces the files of an earlier report, and no others."""
    charts = [chart for section in page.sections for chart in section.charts]
    figures = file.with_name(FIGURES_FOLDER if file.name == PAGE_FILE else f"{file.stem}-figures")
    exports = {figures / f"{one.name}.{kind}": one for kind in formats for one in charts}
    try:
        for path in [file, *exports]:
            if path.exists() and not _is_ours(path):
                raise InputError(f"{path}: was not made by {GENERATOR}; move it, or add --out DIR")
            path.parent.mkdir(parents=True, exist_ok=True)
        earlier = [one for kind in formats for one in figures.glob(f"*.{kind}") if _is_ours(one)]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; add --out DIR") from None
    drawn = {chart.name: chart.rendered("svg") for chart in charts}
    with atomic_write(file) as draft:
        draft.write_text(_html(page, drawn), encoding="utf-8")
    for path, chart in exports.items():
        with atomic_write(path) as draft:
            draft.write_bytes(drawn[chart.name] if path.suffix == ".svg" else chart.rendered("pdf"))
    for path in earlier:
        if path not in exports and _OWN_FIGURE.fullmatch(path.stem):
            path.unlink()  # Otherwise it could be mistaken for a figure of these results.
    return file


def _is_ours(path: Path) -> bool:
    return path.is_file() and GENERATOR.encode() in path.read_bytes()


def _html(page: Page, drawn: dict[str, bytes]) -> str:
    def image(chart: Chart) -> dict[str, object]:
        svg = drawn[chart.name]
        points = re.search(rb'width="([\d.]+)pt"', svg)
        assert points is not None
        return {
            "src": f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}",
            "width": round(float(points[1]) * _PIXELS_PER_POINT),
            "alt": printable(chart.description),
        }

    html = template("lbemu.reporting", "page.html")
    return html.render(maker=GENERATOR, page=page, image=image)


def page_of(results: Sequence[Result]) -> Page:
    data = ResultSet(results)
    results, overview = data.results, comparison_tables.overview(data)
    is_short, has_one_scenario = len(results) <= _MAX_ROWS_AT_THE_TOP, data.keys or not results[1:]
    tables, warnings = [overview], comparison_tables.warnings(data)
    if len(results) == 1 and data.usable:
        tables.append(server_table(results[0]))
    caption = "Keys that have their default values are left out."
    return Page(
        title=data.title,
        summary=data.summary,
        conclusion=conclusion(data),
        is_conclusive=bool(data.usable and data.metrics),
        caveats=caveats(data) + warnings[:_MAX_WARNINGS_AT_THE_TOP],
        tables=tables if is_short else [],
        sections=sections_of(data),
        more_tables={
            "All results": [] if is_short else [overview],
            "Classes": [comparison_tables.by_class(data)],
            "All differences": [comparison_tables.differences(data)],
            "Theory": [comparison_tables.against_theory(data)],
        },
        warnings=warnings[_MAX_WARNINGS_AT_THE_TOP:],
        notes=comparison_tables.notes(data),
        scenario=scenario_text(results[0].scenario) if has_one_scenario else "",
        scenario_caption=f"This is the first point of the sweep. {caption}"
        if data.keys
        else caption,
        details=[
            Details(
                data.label(n),
                [metrics_table(one, complete=True), server_table(one), ladder_table(one)],
                _facts(one),
                unusable_reason(one),
                "" if has_one_scenario else scenario_text(one.scenario),
            )
            for n, one in enumerate(results)
        ],
        versions=sorted({result.version for result in results}),
    )


def _facts(result: Result) -> dict[str, str]:
    found = facts(result)
    if emulator := result.emulator:
        found["Emulator"] = (
            f"jobs were sent {format_time(emulator.schedule_lag, 3)} late on average; the busiest "
            f"process used {emulator.busiest_share:.0%} of a core"
        )
    return found
