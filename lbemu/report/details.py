"""Figures that look into a few results: the price of messages, tails, occupancy and time."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lbemu.core.occupancy import OccupancyBins
from lbemu.report import drawing
from lbemu.report.drawing import GREY, INK, Chart, Section, Unit
from lbemu.report.focus import Focus
from lbemu.report.study import Study
from lbemu.results.metrics import label_of
from lbemu.results.result import Series
from lbemu.results.window_aggregates import merge_rows
from lbemu.workload.jobs import Floats

MAX_OCCUPANCIES = 12
_WINDOWS_JOINED = 4
_VISIBLE_SHARE = 1e-3
_MESSAGES = "messages_per_task"
_THROUGH_TIME = {
    "occupancy": "mean occupancy",
    "blocking": "blocking",
    "response_mean": "mean response",
    "failed": "share that failed",
    "rate": "arrivals a second",
}


def price_of_messages(study: Study, focus: Focus) -> Iterator[Section]:
    numbers = [n for n in focus.numbers if _MESSAGES in study.results[n].metrics]
    if len({study.policy(n) for n in numbers}) < 2:
        return
    charts = [
        Chart(
            f"messages-{metric.replace('_', '-')}",
            f"{label_of(metric)} against messages per task",
            partial(_draw_price, study, focus, numbers, metric),
        )
        for metric in study.metrics
    ]
    caption = "Messages are probes, their replies and pushed reports. Lower left is better."
    if "blocking" in study.metrics:
        caption += " A delay counts only tasks that got in, so blocking more can shorten it."
    if not study.contests:
        caption += " These results are of different scenarios, so more than the policy differs."
    yield Section("What messages buy", caption, charts)


def tails(study: Study, focus: Focus) -> Iterator[Section]:
    if numbers := [n for n in focus.numbers if study.results[n].response_tail]:
        draw = partial(_draw_tails, study, focus, numbers)
        caption = (
            "The share of completed tasks that took longer than a given time. The far end rests "
            "on few tasks."
        )
        yield Section("Delay tails", caption, [Chart("tail", "The tail of response times", draw)])


def occupancy(study: Study, focus: Focus) -> Iterator[Section]:
    charts = [
        Chart(
            f"occupancy-{n}-{k}",
            f"Occupancy of {kind['name']} under {focus.name(n)}",
            partial(_draw_occupancy, study, focus, n, k),
            height=1.3,
            width=1.85,
        )
        for n in focus.numbers
        for k, (kind, shares) in enumerate(
            zip(study.results[n].scenario["servers"], study.results[n].occupancy, strict=False)
        )
        if shares
    ]
    caption = "The share of time that a server spends at each level"
    if study.is_theory or not any(study.results[n].prediction for n in focus.numbers):
        caption += ", in theory." if study.is_theory else "."
    else:
        caption += ": bars are measured, and dots are theory."
    if len(charts) > MAX_OCCUPANCIES:
        caption += f" These are the first {MAX_OCCUPANCIES} of {len(charts):,} panels."
    if charts:
        yield Section("Occupancy", caption, charts[:MAX_OCCUPANCIES])


def through_time(study: Study, focus: Focus) -> Iterator[Section]:
    """Drawn for a lone flawed result too, since it shows what went wrong."""
    numbers = [0] if len(study.results) == 1 else focus.numbers
    series = {n: one for n in numbers if (one := study.results[n].series) and one.time}
    scenarios = [study.results[n].scenario for n in series]
    is_steady = not any(one.get("events") or one["workload"].get("trace") for one in scenarios)
    charts = [
        Chart(
            f"series-{column.replace('_', '-')}",
            f"{label} through time",
            partial(_draw_series, study, focus, list(series), column),
            height=1.5,
        )
        for column, label in _THROUGH_TIME.items()
        if any(any(getattr(one, column)) for one in series.values())
        and not (column == "rate" and is_steady)
    ]
    caption = "A task counts where it arrived."
    if any(study.results[n].warmup for n in series):
        caption += " The shaded warm-up is in no other figure."
    if any(study.results[n].transient for n in series):
        caption += " Thick lines are the mean field's path."
    if charts:
        yield Section("Through time", caption, charts)


def _draw_price(study: Study, focus: Focus, numbers: list[int], metric: str, axes: Axes) -> None:
    shown = {n: study.results[n].metrics for n in numbers if metric in study.results[n].metrics}
    values = [metrics[metric].value for metrics in shown.values()]
    unit = Unit.of(metric, values)
    if drawing.wants_logarithm(values) and min(values) > 0:
        drawing.use_logarithm(axes, "y")
    for n, metrics in shown.items():
        axes.errorbar(
            metrics[_MESSAGES].value,
            metrics[metric].value * unit.factor,
            unit.arms(metrics[metric]),
            Unit().arms(metrics[_MESSAGES]),
            color=focus.look(n).colour,
            marker=focus.look(n).marker,
            markersize=5,
            elinewidth=0.8,
        )
    axes.set_xlim(left=-0.03 * axes.get_xlim()[1])
    axes.set(
        xlabel=label_of(_MESSAGES), ylabel=unit.label(metric), title=drawing.plain(focus.title, 50)
    )
    drawing.legend(axes, [(look.as_point(), name) for look, name in focus.named(shown)])


def _draw_tails(study: Study, focus: Focus, numbers: list[int], axes: Axes) -> None:
    curves = {n: np.array(study.results[n].response_tail).T for n in numbers}
    ends = [float(delays.max()) for delays, _ in curves.values()]
    unit = Unit.of_times(ends)
    drawing.use_logarithm(axes, "y")
    for n, (delays, shares) in curves.items():
        look, seen = focus.look(n), shares > 0
        axes.plot(delays[seen] * unit.factor, shares[seen], color=look.colour, dashes=look.dashes)
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", nbins=6)
    axes.set(xlabel=unit.label("response"), ylabel="share that took longer")
    axes.set_title(drawing.plain(focus.title, 50))
    drawing.legend(axes, [(look.as_line(), name) for look, name in focus.named(numbers)])


def _draw_occupancy(study: Study, focus: Focus, n: int, k: int, axes: Axes) -> None:
    result = study.results[n]
    kinds, shares = result.scenario["servers"], result.occupancy[k]
    levels = OccupancyBins.for_capacity(kinds[k]["capacity"])
    theory: Sequence[float] = []
    if result.prediction and result.engine != "predict":
        by_kind = result.prediction.for_this_size.occupancy or result.prediction.occupancy
        theory = by_kind[k] if k < len(by_kind) else []
    places = np.arange(len(shares)) * levels.width
    axes.bar(places, shares, 0.8 * levels.width, color=focus.look(n).colour, alpha=0.6)
    size = 3.5 if max(len(shares), len(theory)) < 30 else 1.5
    axes.plot(np.arange(len(theory)) * levels.width, theory, "o", color=INK, markersize=size)
    unbounded = kinds[k]["capacity"] is None
    if unbounded:
        seen = [
            i for one in (shares, theory) for i, share in enumerate(one) if share > _VISIBLE_SHARE
        ]
        axes.set_xlim(-0.7, max(seen, default=0) + 1.7)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.grid(False, axis="x")
    label = "tasks held" if unbounded else "size units held"
    if unbounded and len(shares) > levels.top:
        label += f" (last: {levels.top} or more)"
    elif levels.width > 1:
        label += f"\n(bins of {levels.width:,})"
    names = [study.label(n)] * (len(study.results) > 1) + [kinds[k]["name"]] * (len(kinds) > 1)
    axes.set(xlabel=label, ylabel="share of time", title=drawing.plain(", ".join(names), 30))
    everyone = [one for m in focus.numbers for one in study.results[m].occupancy]
    axes.set_ylim(0, 1.1 * max(share for one in (*everyone, theory) for share in one))


def _line(series: Series, column: str, joined: int) -> tuple[Floats, Floats]:
    """Neighbouring windows as one, each weighted by the tasks that it is a figure of."""
    times, values = np.array(series.time), np.array(getattr(series, column), dtype=float)
    weights = np.ones(len(times)) if column in ("rate", "occupancy") else np.array(series.rate)
    if column == "response_mean":
        lost = np.array([series.blocking, series.failed], dtype=float).sum(axis=0)
        weights = weights * (1 - lost)
    weights = np.where(np.isnan(values), 0.0, weights)
    count = max(1, len(times) // joined)
    with np.errstate(invalid="ignore"):
        means = merge_rows(np.nan_to_num(values) * weights, count) / merge_rows(weights, count)
    return merge_rows(times, count) / merge_rows(np.ones(len(times)), count), means


def _draw_series(study: Study, focus: Focus, numbers: list[int], column: str, axes: Axes) -> None:
    results = {n: study.results[n] for n in numbers}
    joined = 1 if len(results) == 1 else _WINDOWS_JOINED
    lines = {n: _line(one.series, column, joined) for n, one in results.items() if one.series}
    unit = Unit.of(column, [float(np.nan_to_num(values).max()) for _, values in lines.values()])
    entries: list[tuple[Artist, str]] = [(k.as_line(), name) for k, name in focus.named(numbers)]
    paths = 0
    for n, result in results.items():
        look, (times, values) = focus.look(n), lines[n]
        axes.plot(times, values * unit.factor, color=look.colour, dashes=look.dashes, linewidth=0.8)
        if result.transient and (path := getattr(result.transient, column, None)):
            colour = look.colour if len(results) > 1 else INK
            axes.plot(result.transient.time, path, color=colour, linewidth=1.6, zorder=3)
            paths += 1
    if paths:
        colour = GREY if len(results) > 1 else INK
        entries.append((Line2D([], [], color=colour, linewidth=1.6), "mean field"))
    if warmup := min(one.warmup or 0.0 for one in results.values()):
        axes.axvspan(0, warmup, color=GREY, alpha=0.12, linewidth=0)
    axes.set(xlabel="time (s)", ylabel=unit.label(_THROUGH_TIME[column]))
    axes.set(xlim=(0, None), ylim=(0, None), title=drawing.plain(focus.title, 50))
    drawing.legend(axes, entries)
