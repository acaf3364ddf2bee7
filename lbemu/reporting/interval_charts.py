"""Charts with one horizontal interval per row: results, paired differences and the ladder."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from graphlib import TopologicalSorter
from itertools import pairwise

from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lbemu.reporting import chart_style
from lbemu.reporting.chart_style import BLACK, GREY, AxisUnit, Chart, Section, SeriesStyle
from lbemu.reporting.detail_selection import DetailSelection
from lbemu.reporting.paired_differences import are_apart, sign_of
from lbemu.reporting.result_set import ResultSet
from lbemu.results.display_tables import MAX_CLASSES, ladder_metrics
from lbemu.results.metrics import label_of
from lbemu.theory.prediction import Estimate

MAX_ROWS = 24
_WIDTH = 2.3


@dataclass(frozen=True)
class IntervalMarker:
    row: float
    estimate: Estimate | None
    style: SeriesStyle
    theory: Estimate | None = None
    is_hollow: bool = False


def side_by_side(data: ResultSet, selection: DetailSelection) -> Iterator[Section]:
    numbers = data.usable[:MAX_ROWS]
    if not numbers:
        return
    first = data.results[numbers[0]]
    says_little = data.is_theory or not first.prediction or ladder_metrics(first)
    if (data.axis or (len(numbers) == 1 and says_little)) and not data.is_asked_for:
        return
    charts = []
    for metric in data.charted:
        marks = [
            IntervalMarker(
                row,
                data.results[n].metrics.get(metric),
                selection.style(n),
                None if data.is_theory else data.predicted(n).get(metric),
            )
            for row, n in enumerate(numbers)
        ]
        charts.append(_chart("compare", metric, [data.label(n) for n in numbers], marks))
    caption = "Markers are measured, with 95% intervals."
    caption += " Vertical strokes are predictions." * any(map(data.predicted, numbers))
    caption = "All values are predictions." if data.is_theory else caption
    if len(data.usable) > MAX_ROWS:
        caption += f" These are the first {MAX_ROWS} of {len(data.usable):,}."
    yield Section("Side by side", caption, charts)


def by_class(data: ResultSet, selection: DetailSelection) -> Iterator[Section]:
    """Draws the metrics on which some class clearly differs from another."""
    names, charts = data.classes[:MAX_CLASSES], []
    for metric in data.charted if data.chosen else data.metrics:
        own = {n: [data.of_class(n, name).get(metric) for name in names] for n in selection.numbers}
        differs = any(are_apart([one for one in row if one]) for row in own.values())
        if differs or (data.is_asked_for and any(map(any, own.values()))):
            marks = [
                IntervalMarker(row + _offset(place, len(own)), estimate, selection.style(n))
                for place, n in enumerate(own)
                for row, estimate in enumerate(own[n])
            ]
            entries = selection.named(own)
            charts.append(_chart("classes", metric, names, marks, selection.title, entries))
    caption = "Predictions for each class."
    if not data.is_theory:
        caption = "Measurements for each class, with 95% intervals."
    yield Section("By class", caption, charts)


def _offset(place: int, count: int) -> float:
    """Spreads the markers that share a row."""
    return (place - (count - 1) / 2) * min(0.16, 0.7 / count)


def differences(data: ResultSet, selection: DetailSelection) -> Iterator[Section]:
    found = {n: one for n in selection.numbers if (one := data.results[n].difference)}
    if data.is_theory or not found:
        return
    baseline = data.policy(next(iter(found.values())).against)
    found = {n: one for n, one in found.items() if data.policy(one.against) == baseline}
    charts = []
    for metric in data.charted:
        if not any(gap.value for one in found.values() if (gap := one.metrics.get(metric))):
            continue
        marks = [
            IntervalMarker(row, own, selection.style(n), is_hollow=not sign_of(own))
            for row, n in enumerate(found)
            for own in [found[n].metrics.get(metric)]
        ]
        labels = [selection.name(n) for n in found]
        charts.append(
            _chart("difference", metric, labels, marks, selection.title, baseline=baseline)
        )
    caption = (
        f"Difference from {baseline} on the same jobs, with its 95% interval. Values left of the "
        "line are lower. A hollow marker means that the interval includes zero."
    )
    yield Section("Paired differences", caption, charts)


def ladder(data: ResultSet, selection: DetailSelection) -> Iterator[Section]:
    ladders = {n: one.ladder for n in selection.numbers if ladder_metrics(one := data.results[n])}
    if not ladders:
        return
    # Some ladders have rungs that others lack.
    order: TopologicalSorter[str] = TopologicalSorter()
    descriptions: dict[str, set[str]] = {}
    for rungs in ladders.values():
        for earlier, later in pairwise(rungs):
            order.add(later.name, earlier.name)
        for rung in rungs:
            descriptions.setdefault(rung.name, set()).add(rung.description)
    names, entries = list(order.static_order()), selection.named(ladders)
    labels = [min(descriptions[name]) if len(descriptions[name]) == 1 else name for name in names]
    charts = []
    for metric in dict.fromkeys(m for n in ladders for m in ladder_metrics(data.results[n])):
        marks = [
            IntervalMarker(
                names.index(rung.name) + _offset(place, len(ladders)),
                rung.metrics.get(metric),
                selection.style(n),
            )
            for place, (n, rungs) in enumerate(ladders.items())
            for rung in rungs
        ]
        charts.append(_chart("ladder", metric, labels, marks, selection.title, entries))
    caption = (
        "The first row is theory, for an infinite cluster if the model has that limit. Each later "
        "row adds one cause of the gap between theory and the run. Bars are 95% intervals."
    )
    if any(data.results[n].engine == "run" for n in ladders):
        caption += " A last step near zero shows that the emulator itself adds little."
    yield Section("From theory to this run", caption, charts)


def _chart(
    kind: str,
    metric: str,
    labels: Sequence[str],
    marks: Sequence[IntervalMarker],
    title: str = "",
    entries: Sequence[tuple[SeriesStyle, str]] = (),
    baseline: str = "",
) -> Chart:
    lines = max(label.count("\n") + 1 for label in _wrapped(labels))
    row_height = max(0.14 + 0.12 * lines, 0.1 * len(marks) / len(labels) + 0.1)
    difference = f", difference from {baseline}" if baseline else ""
    return Chart(
        f"{kind}-{metric}",
        f"{label_of(metric)}{difference}: {'; '.join(labels)}",
        partial(_draw, metric, labels, marks, title, entries, baseline),
        height=max(0.7, row_height * len(labels)),
        width=_WIDTH,
        metric=metric,
    )


def _wrapped(labels: Sequence[str]) -> list[str]:
    return [chart_style.wrap_label(label, 24) for label in labels]


def _draw(
    metric: str,
    labels: Sequence[str],
    marks: Sequence[IntervalMarker],
    title: str,
    named: Sequence[tuple[SeriesStyle, str]],
    baseline: str,
    axes: Axes,
) -> None:
    values = [one.value for mark in marks for one in (mark.estimate, mark.theory) if one]
    unit = AxisUnit.of(metric, values)
    if not baseline and chart_style.wants_logarithm(values) and min(values) > 0:
        chart_style.use_logarithm(axes, "x")
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    for mark in marks:
        if mark.theory:
            axes.plot(mark.theory.value * unit.factor, mark.row, "|", color=BLACK, markersize=11)
        if mark.estimate:
            x, fill = mark.estimate.value * unit.factor, "white" if mark.is_hollow else None
            mark.style.draw_point(axes, x, mark.row, xerr=unit.error_bar(mark.estimate), mfc=fill)
    label = unit.label(metric)
    if baseline:
        axes.axvline(0, color=GREY, linewidth=0.8)
        label = chart_style.wrap_label(f"{label}, difference from {baseline}", 40)
    axes.set_yticks(range(len(labels)), _wrapped(labels))
    axes.set(ylim=(len(labels) - 0.5, -0.5), xlabel=label, title=chart_style.wrap_label(title, 40))
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    entries: list[tuple[Artist, str]] = [(style.as_point(), name) for style, name in named]
    if any(mark.theory for mark in marks):
        entries.append(
            (Line2D([], [], color=BLACK, marker="|", markersize=9, linestyle=""), "theory")
        )
    chart_style.legend(axes, entries, columns=1 if named else 2)
