"""Draws the report's charts on matplotlib axes, for `plot()`."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any, Literal, cast, get_args

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from lbemu.errors import InputError, printable
from lbemu.reporting.chart_style import AXES_STYLE, GREY, Chart, Section
from lbemu.reporting.html_page import sections_of
from lbemu.reporting.result_set import ResultSet
from lbemu.results.result import Result, Series, unusable_reason
from lbemu.scenario.decoding import choose

Kind = Literal[
    "curve",
    "compare",
    "series",
    "classes",
    "servers",
    "difference",
    "messages",
    "ladder",
    "tail",
    "occupancy",
]
SomeAxes = Axes | Sequence[Axes] | NDArray[Any]

_PANEL_WIDTH, _ROOM_FOR_LABELS = 5.6, 1.6
_SCALE = 1.4
"""A report's charts are drawn smaller, and enlarged by the page."""
_CAPTION_CHARACTERS = 88
_MAX_COLUMNS = 2


def plot_results(
    results: Sequence[Result],
    metric: str | None,
    kind: Kind | None,
    x: str | None,
    axes: SomeAxes | None,
) -> Any:
    if metric is not None:
        known = [name for one in results for name in one.metrics]
        known += Series.__struct_fields__[1:] * any(one.series for one in results)
        if known:
            metric = choose(metric, known, "plot", "metric")
    if kind is not None:
        kind = cast(Kind, choose(kind, get_args(Kind), "plot", "kind"))
    elif x is not None:
        kind = "curve"
    data = ResultSet(results, metric, is_asked_for=bool(metric or kind))
    if x is not None:
        if not data.numeric_keys:
            raise InputError("plot: x must be a key that the sweep varies over numbers; none is")
        data.axis = choose(x, data.numeric_keys, "plot: x", "numeric key")
    sections = sections_of(data)
    if not sections:
        first = results[0]
        reason = first.warnings[0] if first.warnings else unusable_reason(first) or ""
        raise InputError(f"plot: there is nothing to draw. {reason}".strip())
    if results[1:] and (unusable := [n for n, one in enumerate(results) if unusable_reason(one)]):
        reasons = " or ".join(dict.fromkeys(str(unusable_reason(results[n])) for n in unusable))
        warnings.warn(f"left out as {reasons}: {data.named(unusable)}", stacklevel=3)
    return plot_sections(sections, metric, kind, axes)


def plot_sections(
    sections: Sequence[Section], metric: str | None, kind: str | None, axes: SomeAxes | None
) -> Any:
    """Draws every panel of the first chart that is of this kind and shows this metric."""
    charts = [chart for section in sections for chart in section.charts]
    wanted = [one for one in charts if kind in (None, one.kind) and metric in (None, one.metric)]
    if not wanted and kind and {one.metric for one in charts if one.kind == kind} == {None}:
        raise InputError(f"plot: a {kind} chart takes no metric; write plot(kind={kind!r})")
    if not wanted:
        asked = " ".join(filter(None, (kind, "chart", metric and f"of {metric}")))
        kinds = ", ".join(dict.fromkeys(one.kind for one in charts)) or "none"
        raise InputError(f"plot: these results have no {asked}; the kinds that they have: {kinds}")
    first = wanted[0]
    panels = [one for one in wanted if (one.kind, one.metric) == (first.kind, first.metric)]
    caption = next(one.caption for one in sections if first in one.charts)
    targets = _new_axes(panels, caption) if axes is None else _given_axes(axes, len(panels))
    with matplotlib.rc_context(AXES_STYLE if axes is None else {}):
        for chart, target in zip(panels, targets, strict=False):
            target.autoscale()  # An earlier chart on these axes has fixed their limits.
            chart.draw(target)
    return targets[0] if len(panels) == 1 else np.array(targets[: len(panels)])


def _given_axes(axes: SomeAxes, count: int) -> list[Axes]:
    given = list(np.ravel(np.array(axes, dtype=object)))
    if not all(isinstance(one, Axes) for one in given):
        raise InputError("plot: ax must be matplotlib axes, as from plt.subplots()")
    if len(given) < count:
        raise InputError(f"plot: this chart has {count} panels; give {count} axes, or leave ax out")
    return given


def _new_axes(panels: Sequence[Chart], caption: str) -> list[Axes]:
    from matplotlib import pyplot

    columns = min(len(panels), _MAX_COLUMNS)
    rows = math.ceil(len(panels) / columns)
    size = (_PANEL_WIDTH * columns, (_SCALE * panels[0].height + _ROOM_FOR_LABELS) * rows)
    # The first figure starts a notebook's backend, whose settings `rc_context` would undo.
    figure = pyplot.figure(figsize=size, layout="constrained")
    text = textwrap.fill(printable(caption), _CAPTION_CHARACTERS * columns)
    figure.supxlabel(text, x=0.01, ha="left", size="small", color=GREY, parse_math=False)
    with matplotlib.rc_context(AXES_STYLE):
        return [figure.add_subplot(rows, columns, n + 1) for n in range(len(panels))]
