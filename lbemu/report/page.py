"""The page, which needs no other file and runs no script, and the files of its figures."""

import base64
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import jinja2

from lbemu.errors import InputError, printable
from lbemu.report import curves, details, rows, tables
from lbemu.report.comparison import flaw
from lbemu.report.drawing import MAKER, Chart, Section
from lbemu.report.finding import finding, reservations
from lbemu.report.focus import Focus
from lbemu.report.study import Study
from lbemu.results.formatting import as_written
from lbemu.results.result import Result
from lbemu.results.store import whole_file
from lbemu.scenario.units import format_time

PAGE_FILE = "report.html"
FIGURES_FOLDER = "figures"
_PIXELS_PER_POINT = 1.55
_OWN_FIGURE = re.compile(
    r"(curve|compare|difference|messages|ladder|series|occupancy|tail)"
    r"(-(blocking|job|response|sojourn|mean|occupancy|failed|rate|\d+))*"
)


def sections_of(study: Study) -> list[Section]:
    focus = Focus(study)
    whole = [*curves.curves(study), *rows.side_by_side(study, focus)]
    parts = (
        rows.differences,
        details.price_of_messages,
        rows.ladder,
        details.tails,
        details.occupancy,
        details.through_time,
    )
    close = [section for part in parts for section in part(study, focus)]
    sections = whole + [replace(one, caption=one.caption + focus.scope) for one in close]
    return [section for section in sections if section.charts]


def write_report(results: Sequence[Result], folder: Path, formats: Collection[str] = ()) -> Path:
    """Replaces what an earlier report wrote there, and nothing else."""
    study = Study(results)
    sections = sections_of(study)
    charts = [chart for section in sections for chart in section.charts]
    figures = folder / FIGURES_FOLDER
    exports = {figures / f"{one.name}.{kind}": one for kind in formats for one in charts}
    try:
        for path in [folder / PAGE_FILE, *exports]:
            if path.exists() and not _is_ours(path):
                raise InputError(f"{path}: was not made by {MAKER}; move it, or add --out DIR")
            path.parent.mkdir(parents=True, exist_ok=True)
        earlier = [one for kind in formats for one in figures.glob(f"*.{kind}") if _is_ours(one)]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; add --out DIR") from None
    drawn = {chart.name: chart.rendered("svg") for chart in charts}
    with whole_file(folder / PAGE_FILE) as draft:
        draft.write_text(_page(study, sections, drawn), encoding="utf-8")
    for path, chart in exports.items():
        with whole_file(path) as draft:
            draft.write_bytes(drawn[chart.name] if path.suffix == ".svg" else chart.rendered("pdf"))
    for path in earlier:
        if path not in exports and _OWN_FIGURE.fullmatch(path.stem):
            path.unlink()  # It would pass for a figure of these results.
    return folder / PAGE_FILE


def _is_ours(path: Path) -> bool:
    return path.is_file() and MAKER.encode() in path.read_bytes()


def _page(study: Study, sections: list[Section], drawn: dict[str, bytes]) -> str:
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
        maker=MAKER,
        study=study,
        finding=finding(study),
        reservations=reservations(study),
        sections=sections,
        image=image,
        tables=tables,
        flaw=flaw,
        facts=_facts,
        versions=sorted({result.version for result in study.results}),
    )


def _facts(result: Result) -> dict[str, str]:
    facts = {}
    if counts := result.counts:
        facts["tasks"] = (
            f"{counts.offered:,} offered: {counts.completed:,} completed, "
            f"{counts.blocked:,} blocked, {counts.failed:,} failed"
        )
        runs = result.scenario["run"].get("replications", 1)
        facts["measured"] = (
            f"{f'{runs} × ' * (runs != 1)}{format_time(result.duration or 0)}, "
            f"after {format_time(result.warmup or 0)} of warm-up"
        )
    if prediction := result.prediction:
        used = prediction if result.engine == "predict" else prediction.for_this_size
        facts["theory"] = f"{used.method} ({used.accuracy})"
    if emulator := result.emulator:
        facts["emulator"] = (
            f"jobs left {format_time(emulator.schedule_lag, 3)} late on average; the busiest "
            f"process used {emulator.busiest_share:.0%} of a core"
        )
    return facts | {
        key: as_written(one) for key, one in _shareable(result).items() if one or one == 0
    }


def _shareable(result: Result) -> dict[str, object]:
    """The scenario with its files by name alone, since a page is passed around."""
    scenario = dict(result.scenario)
    scenario["policy"] = scenario["policy"] | {"name": Path(scenario["policy"]["name"]).name}
    if isinstance(trace := scenario["workload"].get("trace"), dict):
        named = trace | {"path": Path(str(trace.get("path"))).name}
        scenario["workload"] = scenario["workload"] | {"trace": named}
    return scenario
