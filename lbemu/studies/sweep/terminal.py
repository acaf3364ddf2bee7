"""A sweep as tables in a terminal."""

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.text import Text

from lbemu.errors import printable
from lbemu.report import tables
from lbemu.report.finding import finding, reservations
from lbemu.report.study import Study
from lbemu.results.result import Result
from lbemu.results.terminal import table

_MAX_WARNINGS = 12


def render(results: Sequence[Result]) -> RenderableType:
    study = Study(results)
    parts: list[RenderableType] = [_drawn(one) for one in _by_metric(study)]
    if (differences := tables.differences(study)).rows:
        parts += [Text(printable(differences.caption)), _drawn(differences)]
    warnings = tables.warnings(study)
    if len(warnings) > _MAX_WARNINGS:
        more = len(warnings) - _MAX_WARNINGS
        warnings = [*warnings[:_MAX_WARNINGS], f"{more} more are in the JSON and the report."]
    remarks = [Text(printable(f"! {one}"), "yellow") for one in [*reservations(study), *warnings]]
    parts.append(Group(Text(printable(finding(study)), "bold"), *remarks))
    return Group(
        Text(printable(f"{study.title}: {study.summary}"), "bold"),
        *(Padding(one, (1, 0, 0, 2), expand=False) for one in parts),
        "",
    )


def _by_metric(study: Study) -> list[tables.Table]:
    """Side by side they would not fit a terminal."""
    if len(study.metrics) < 2 or study.is_theory:
        return [tables.overview(study)]
    first, second = study.metrics
    return [
        tables.overview(study, [first, "verdict"]),
        tables.overview(study, [second, "messages"]),
    ]


def _drawn(one: tables.Table) -> RenderableType:
    return table(one.headings, (row.cells for row in one.rows), one.text_columns)
