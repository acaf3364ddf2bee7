"""The HTML report and the DataFrame of an answer of `lbemu size`."""

import math
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import msgspec
from matplotlib.axes import Axes

from lbemu.reporting import chart_style
from lbemu.reporting.chart_style import GREY, AxisUnit, Chart, Section
from lbemu.reporting.frames import frame
from lbemu.reporting.html_page import Page
from lbemu.reporting.line_chart import Curve, draw_curves
from lbemu.reporting.scenario_text import scenario_text
from lbemu.results.document import TextTable
from lbemu.results.metrics import label_of
from lbemu.studies.sizing.answer import Size, Sizing
from lbemu.studies.sizing.terminal import render
from lbemu.theory.prediction import Estimate

if TYPE_CHECKING:
    from pandas import DataFrame


def page_of(sizing: Sizing) -> Page:
    document, name = render(sizing), sizing.scenario["name"]
    charts = [
        Chart(
            f"size-{metric}",
            f"{label_of(metric)} against servers",
            partial(_draw, sizing, metric),
            metric=metric,
        )
        for metric in sizing.target
        if sum(metric in size.predicted or _is_measured(size, metric) for size in sizing.sizes) > 1
    ]
    caption = "The dashed line is the target, and the shaded column is the answer."
    if any(size.simulated for size in sizing.sizes):
        caption += " Markers are simulated, with 95% intervals."
    paragraphs = [one for one in document.blocks if isinstance(one, str)]
    return Page(
        title=name,
        summary=f"The fewest servers that meet a target. {document.conclusion}.",
        conclusion=f"It takes {document.title.removeprefix(f'{name}: ')}.",
        caveats=document.warnings,
        tables=[one for one in document.blocks if isinstance(one, TextTable)],
        sections=[Section("Effect of the number of servers", caption, charts)] * bool(charts),
        notes=[*(line for one in paragraphs for line in one.splitlines()), *document.notes],
        scenario=scenario_text(sizing.scenario),
        scenario_caption="This is the scenario at the size of the answer.",
        versions=[sizing.version],
    )


def frame_of(sizing: Sizing) -> "DataFrame":
    rows = []
    for size, metric in product(sizing.sizes, sizing.target):
        measured, predicted = size.simulated.get(metric), size.predicted.get(metric)
        if measured and not _is_measured(size, metric):
            measured = Estimate(math.inf)
        figures = msgspec.structs.astuple(measured) if measured else [None] * 3
        about = [size.servers, size.load, size.is_stable, size.tasks, metric, sizing.target[metric]]
        rows.append([*about, *figures, predicted and predicted.value])
    numbers = ["target", "value", "low", "high", "predicted"]
    return frame(rows, numbers, ["servers", "load", "stable", "tasks", "metric", *numbers])


def _is_measured(size: Size, metric: str) -> bool:
    return metric in size.simulated and not size.is_among_errors(metric)


def _draw(sizing: Sizing, metric: str, axes: Axes) -> None:
    sizes, limit = sizing.sizes, sizing.target[metric]
    line = {
        float(one.servers): one.predicted[metric].value for one in sizes if metric in one.predicted
    }
    points = {
        float(one.servers): one.simulated[metric] for one in sizes if _is_measured(one, metric)
    }
    values = [limit, *line.values(), *(one.value for one in points.values())]
    unit = AxisUnit.of(metric, values)
    floor = min(filter(None, values)) / 30 if chart_style.wants_logarithm(values) else None
    axes.axhline(limit * unit.factor, color=GREY, linestyle="--", linewidth=0.9)
    axes.axvspan(sizing.servers - 0.2, sizing.servers + 0.2, color=GREY, alpha=0.15, linewidth=0)
    curve = Curve("simulated" if points else "theory", line, points, joins_points=not line)
    draw_curves(axes, [curve], unit, floor, log_x=False)
    if not floor:  # Sizes near the answer differ little, so an axis from zero would hide them.
        axes.autoscale(axis="y")
    axes.set(xlabel="servers", ylabel=unit.label(metric))
