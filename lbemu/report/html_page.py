"""Writes the HTML report, which needs no other file and runs no script, and its chart files."""

import base64
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import jinja2

from lbemu.errors import InputError, printable
from lbemu.report import comparison_tables, detail_charts, interval_charts, sweep_charts
from lbemu.report.chart_style import GENERATOR, Chart, Section
from lbemu.report.conclusion_text import caveats, conclusion
from lbemu.report.detail_selection import DetailSelection
from lbemu.report.paired_differences import unusable_reason
from lbemu.report.result_set import ResultSet
from lbemu.results.formatting import as_written
from lbemu.results.metrics import METRICS
from lbemu.results.result import Result, Series
from lbemu.results.store import atomic_write
from lbemu.results.tables import facts, ladder_table, metrics_table
from lbemu.scenario.units import format_time

PAGE_FILE = "report.html"
FIGURES_FOLDER = "figures"
_PIXELS_PER_POINT = 1.55
_QUANTITIES = "|".join([*METRICS, *Series.__struct_fields__]).replace("_", "-")
_OWN_FIGURE = re.compile(
    rf"(curve|compare|difference|messages|ladder|series|occupancy|tail)(-({_QUANTITIES}|\d+))*"
)


def sections_of(data: ResultSet) -> list[Section]:
    selection = DetailSelection(data)
    whole = [*sweep_charts.metric_curves(data), *interval_charts.side_by_side(data, selection)]
    parts = (
        interval_charts.differences,
        detail_charts.message_cost,
        interval_charts.ladder,
        detail_charts.tails,
        detail_charts.occupancy,
        detail_charts.time_series,
    )
    detailed = [section for part in parts for section in part(data, selection)]
    sections = whole + [replace(one, caption=one.caption + selection.scope) for one in detailed]
    return [section for section in sections if section.charts]


def write_report(results: Sequence[Result], folder: Path, formats: Collection[str] = ()) -> Path:
    """Writes the report. It replaces the files of an earlier report, and no others."""
    data = ResultSet(results)
    sections = sections_of(data)
    charts = [chart for section in sections for chart in section.charts]
    figures = folder / FIGURES_FOLDER
    exports = {figures / f"{one.name}.{kind}": one for kind in formats for one in charts}
    try:
        for path in [folder / PAGE_FILE, *exports]:
            if path.exists() and not _is_ours(path):
                raise InputError(f"{path}: was not made by {GENERATOR}; move it, or add --out DIR")
            path.parent.mkdir(parents=True, exist_ok=True)
        earlier = [one for kind in formats for one in figures.glob(f"*.{kind}") if _is_ours(one)]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; add --out DIR") from None
    drawn = {chart.name: chart.rendered("svg") for chart in charts}
    with atomic_write(folder / PAGE_FILE) as draft:
        draft.write_text(_page(data, sections, drawn), encoding="utf-8")
    for path, chart in exports.items():
        with atomic_write(path) as draft:
            draft.write_bytes(drawn[chart.name] if path.suffix == ".svg" else chart.rendered("pdf"))
    for path in earlier:
        if path not in exports and _OWN_FIGURE.fullmatch(path.stem):
            path.unlink()  # Otherwise it could be mistaken for a figure of these results.
    return folder / PAGE_FILE


def _is_ours(path: Path) -> bool:
    return path.is_file() and GENERATOR.encode() in path.read_bytes()


def _page(data: ResultSet, sections: list[Section], drawn: dict[str, bytes]) -> str:
    def image(chart: Chart) -> dict[str, object]:
        svg = drawn[chart.name]
        points = re.search(rb'width="([\d.]+)pt"', svg)
        assert points is not None
        return {
            "src": f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}",
            "width": round(float(points[1]) * _PIXELS_PER_POINT),
            "alt": printable(chart.description),
        }

    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    template = files("lbemu.report").joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        maker=GENERATOR,
        data=data,
        conclusion=conclusion(data),
        caveats=caveats(data),
        sections=sections,
        image=image,
        tables=comparison_tables,
        metrics_table=metrics_table,
        ladder_table=ladder_table,
        unusable_reason=unusable_reason,
        facts=_facts,
        versions=sorted({result.version for result in data.results}),
    )


def _facts(result: Result) -> dict[str, str]:
    found = facts(result)
    if emulator := result.emulator:
        found["Emulator"] = (
            f"jobs were sent {format_time(emulator.schedule_lag, 3)} late on average; the busiest "
            f"process used {emulator.busiest_share:.0%} of a core"
        )
    return found | {
        key: as_written(one) for key, one in _shareable(result).items() if one or one == 0
    }


def _shareable(result: Result) -> dict[str, object]:
    """Removes the folders from the scenario's file paths, because reports are shared."""
    scenario = dict(result.scenario)
    scenario["policy"] = scenario["policy"] | {"name": Path(scenario["policy"]["name"]).name}
    if isinstance(trace := scenario["workload"].get("trace"), dict):
        named = trace | {"path": Path(str(trace.get("path"))).name}
        scenario["workload"] = scenario["workload"] | {"trace": named}
    return scenario
