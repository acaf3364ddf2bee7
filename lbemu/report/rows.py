"""Figures with a row for each thing compared: results, differences, the rungs of the ladder."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lbemu.report import drawing
from lbemu.report.comparison import sign_of
from lbemu.report.drawing import GREY, INK, Chart, Look, Section, Unit
from lbemu.report.focus import Focus
from lbemu.report.study import Study
from lbemu.report.tables import ladder_metrics
from lbemu.results.metrics import label_of
from lbemu.theory.prediction import Estimate

MAX_ROWS = 24
_WIDTH = 2.3
_RUNGS = {
    "theory": "theory, free messages",
    "size": "+ this cluster's size",
    "messages": "+ messages",
    "live": "+ everything else (the live run)",
}


@dataclass(frozen=True)
class Mark:
    row: float
    estimate: Estimate | None
    look: Look
    theory: Estimate | None = None
    is_hollow: bool = False


def side_by_side(study: Study, focus: Focus) -> Iterator[Section]:
    numbers = study.usable[:MAX_ROWS]
    if study.axis or not numbers or (len(study.results) == 1 and study.results[0].ladder):
        return
    charts = []
    for metric in study.metrics:
        marks = [
            Mark(
                row,
                study.results[n].metrics.get(metric),
                focus.look(n),
                None if study.is_theory else study.predicted(n).get(metric),
            )
            for row, n in enumerate(numbers)
        ]
        charts.append(_chart("compare", metric, [study.label(n) for n in numbers], marks))
    caption = "Marks are measured, with 95% intervals; upright strokes are theory."
    caption = "As theory gives them." if study.is_theory else caption
    if len(study.usable) > MAX_ROWS:
        caption += f" These are the first {MAX_ROWS} of {len(study.usable):,}."
    yield Section("Side by side", caption, charts)


def differences(study: Study, focus: Focus) -> Iterator[Section]:
    found = {n: one for n in focus.numbers if (one := study.results[n].difference)}
    if study.is_theory or not found:
        return
    baseline = study.policy(next(iter(found.values())).against)
    charts = []
    for metric in study.metrics:
        marks = [
            Mark(row, own, focus.look(n), is_hollow=not sign_of(own))
            for row, n in enumerate(found)
            for own in [found[n].metrics.get(metric)]
        ]
        labels = [focus.name(n) for n in found]
        charts.append(_chart("difference", metric, labels, marks, focus.title, less=baseline))
    caption = (
        f"Each policy less {baseline}, on the same jobs, with the 95% interval of the difference. "
        "Left of the line is lower. A hollow mark's interval holds zero, so it could be either."
    )
    yield Section("Paired differences", caption, charts)


def ladder(study: Study, focus: Focus) -> Iterator[Section]:
    ladders = {n: study.results[n].ladder for n in focus.numbers if study.results[n].ladder}
    if not ladders:
        return
    names = [
        name for name in _RUNGS if any(r.name == name for one in ladders.values() for r in one)
    ]
    labels, entries = [_RUNGS[name] for name in names], focus.named(ladders)
    if len(ladders) == 1:
        described = {str(rung.name): rung.description for one in ladders.values() for rung in one}
        labels = [described[name] for name in names]
    step = min(0.16, 0.7 / len(ladders))
    charts = []
    for metric in ladder_metrics(study):
        marks = [
            Mark(
                names.index(rung.name) + (place - (len(ladders) - 1) / 2) * step,
                rung.metrics.get(metric),
                focus.look(n),
            )
            for place, (n, rungs) in enumerate(ladders.items())
            for rung in rungs
        ]
        charts.append(_chart("ladder", metric, labels, marks, focus.title, entries))
    caption = (
        "Each rung adds one cause of the gap between theory, for an infinite cluster where it has "
        "such a limit, and the run. Bars are 95% intervals."
    )
    if "live" in names:
        caption += " A last step near zero shows that the emulator itself adds little."
    yield Section("The ladder", caption, charts)


def _chart(
    kind: str,
    metric: str,
    labels: Sequence[str],
    marks: Sequence[Mark],
    title: str = "",
    entries: Sequence[tuple[Look, str]] = (),
    less: str = "",
) -> Chart:
    wrapped = [drawing.plain(label, 24) for label in labels]
    lines = max(label.count("\n") + 1 for label in wrapped)
    row_height = max(0.14 + 0.12 * lines, 0.1 * len(marks) / len(labels) + 0.1)
    return Chart(
        f"{kind}-{metric.replace('_', '-')}",
        f"{label_of(metric)}{f' less that of {less}' if less else ''}: {'; '.join(labels)}",
        partial(_draw, metric, wrapped, marks, title, entries, less),
        height=max(0.7, row_height * len(labels)),
        width=_WIDTH,
    )


def _draw(
    metric: str,
    labels: Sequence[str],
    marks: Sequence[Mark],
    title: str,
    named: Sequence[tuple[Look, str]],
    less: str,
    axes: Axes,
) -> None:
    values = [one.value for mark in marks for one in (mark.estimate, mark.theory) if one]
    unit = Unit.of(metric, values)
    if not less and drawing.wants_logarithm(values) and min(values) > 0:
        drawing.use_logarithm(axes, "x")
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    for mark in marks:
        if mark.theory:
            axes.plot(mark.theory.value * unit.factor, mark.row, "|", color=INK, markersize=11)
        if mark.estimate:
            axes.errorbar(
                mark.estimate.value * unit.factor,
                mark.row,
                xerr=unit.arms(mark.estimate),
                color=mark.look.colour,
                marker=mark.look.marker,
                markerfacecolor="white" if mark.is_hollow else mark.look.colour,
                zorder=3,
            )
    label = unit.label(metric)
    if less:
        axes.axvline(0, color=GREY, linewidth=0.8)
        label = drawing.plain(f"{label} less that of {less}", 40)
    axes.set_yticks(range(len(labels)), labels)
    axes.set(ylim=(len(labels) - 0.5, -0.5), xlabel=label, title=drawing.plain(title, 40))
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    entries: list[tuple[Artist, str]] = [(look.as_point(), name) for look, name in named]
    if any(mark.theory for mark in marks):
        entries.append(
            (Line2D([], [], color=INK, marker="|", markersize=9, linestyle=""), "theory")
        )
    drawing.legend(axes, entries, columns=1 if named else 2)
