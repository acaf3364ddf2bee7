"""Charts of message cost, delay tails, occupancy and time series, for a few selected results."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lbemu.core.occupancy import OccupancyBins
from lbemu.core.outcomes import BLOCKED, OUTCOMES
from lbemu.report import chart_style
from lbemu.report.chart_style import BLACK, GREY, AxisUnit, Chart, Section
from lbemu.report.detail_selection import DetailSelection
from lbemu.report.result_set import ResultSet
from lbemu.results.metrics import METRICS, label_of
from lbemu.results.result import Series
from lbemu.results.window_aggregates import merge_rows
from lbemu.workload.jobs import Floats

MAX_OCCUPANCIES = 12
_WINDOWS_JOINED = 4
_VISIBLE_SHARE = 1e-3
_MESSAGES = "messages_per_task"
_ERRORS = [name for name in OUTCOMES[BLOCKED + 1 :] if name in Series.__struct_fields__]
_SERIES_LABELS = {
    "occupancy": "mean occupancy",
    **{name: label_of(name) for name in Series.__struct_fields__ if name in METRICS},
    **{name: f"share that {name.replace('_', ' ')}" for name in _ERRORS},
    "rate": "arrivals per second",
}


def message_cost(data: ResultSet, selection: DetailSelection) -> Iterator[Section]:
    numbers = [n for n in selection.numbers if _MESSAGES in data.results[n].metrics]
    if len({data.policy(n) for n in numbers}) < 2:
        return
    charts = [
        Chart(
            f"messages-{metric}",
            f"{label_of(metric)} against messages per task",
            partial(_draw_message_cost, data, selection, numbers, metric),
        )
        for metric in data.metrics
    ]
    caption = "Messages are probes, their replies and pushed reports. Lower left is better."
    if "blocking" in data.metrics:
        caption += " Delay counts only admitted tasks, so more blocking can lower it."
    if not data.groups:
        caption += " These results are of different scenarios, so more than the policy differs."
    yield Section("Performance against message cost", caption, charts)


def tails(data: ResultSet, selection: DetailSelection) -> Iterator[Section]:
    if numbers := [n for n in selection.numbers if data.results[n].response_tail]:
        draw = partial(_draw_tails, data, selection, numbers)
        caption = (
            "The share of completed tasks that took longer than a given time. The largest times "
            "are estimated from few tasks."
        )
        yield Section("Delay tails", caption, [Chart("tail", "The tail of response times", draw)])


def occupancy(data: ResultSet, selection: DetailSelection) -> Iterator[Section]:
    charts = [
        Chart(
            f"occupancy-{n}-{k}",
            f"Occupancy of {kind['name']} under {selection.name(n)}",
            partial(_draw_occupancy, data, selection, n, k),
            height=1.3,
            width=1.85,
        )
        for n in selection.numbers
        for k, (kind, shares) in enumerate(
            zip(data.results[n].scenario["servers"], data.results[n].occupancy, strict=False)
        )
        if shares
    ]
    caption = "The share of time that a server spends at each occupancy"
    if data.is_theory or not any(data.results[n].prediction for n in selection.numbers):
        caption += ", as theory predicts it." if data.is_theory else "."
    else:
        caption += ": bars are measured, and dots are theory."
    if len(charts) > MAX_OCCUPANCIES:
        caption += f" These are the first {MAX_OCCUPANCIES} of {len(charts):,} panels."
    if charts:
        yield Section("Occupancy", caption, charts[:MAX_OCCUPANCIES])


def time_series(data: ResultSet, selection: DetailSelection) -> Iterator[Section]:
    """A single unusable result is drawn too, because its time series shows what went wrong."""
    numbers = [0] if len(data.results) == 1 else selection.numbers
    series = {n: one for n in numbers if (one := data.results[n].series) and one.time}
    scenarios = [data.results[n].scenario for n in series]
    is_steady = not any(one.get("events") or one["workload"].get("trace") for one in scenarios)
    charts = [
        Chart(
            f"series-{column}",
            f"{label} over time",
            partial(_draw_series, data, selection, list(series), column),
            height=1.5,
        )
        for column, label in _SERIES_LABELS.items()
        if any(any(getattr(one, column) or ()) for one in series.values())
        and not (column == "rate" and is_steady)
    ]
    caption = "Each task is counted at its arrival time."
    if any(data.results[n].warmup for n in series):
        caption += " The warm-up is shaded; all other figures exclude it."
    if any(data.results[n].transient for n in series):
        caption += " Thick lines are the mean-field prediction."
    if charts:
        yield Section("Time series", caption, charts)


def _draw_message_cost(
    data: ResultSet, selection: DetailSelection, numbers: list[int], metric: str, axes: Axes
) -> None:
    shown = {n: data.results[n].metrics for n in numbers if metric in data.results[n].metrics}
    values = [metrics[metric].value for metrics in shown.values()]
    unit = AxisUnit.of(metric, values)
    if chart_style.wants_logarithm(values) and min(values) > 0:
        chart_style.use_logarithm(axes, "y")
    for n, metrics in shown.items():
        x, y = metrics[_MESSAGES], metrics[metric]
        bars = {"xerr": AxisUnit().error_bar(x), "yerr": unit.error_bar(y)}
        selection.style(n).draw_point(axes, x.value, y.value * unit.factor, **bars)
    axes.set_xlim(left=-0.03 * axes.get_xlim()[1])
    axes.set(
        xlabel=label_of(_MESSAGES),
        ylabel=unit.label(metric),
        title=chart_style.wrap_label(selection.title, 50),
    )
    chart_style.legend(axes, [(style.as_point(), name) for style, name in selection.named(shown)])


def _draw_tails(
    data: ResultSet, selection: DetailSelection, numbers: list[int], axes: Axes
) -> None:
    curves = {n: np.array(data.results[n].response_tail).T for n in numbers}
    ends = [float(delays.max()) for delays, _ in curves.values()]
    unit = AxisUnit.of_times(ends)
    chart_style.use_logarithm(axes, "y")
    for n, (delays, shares) in curves.items():
        style, seen = selection.style(n), shares > 0
        axes.plot(delays[seen] * unit.factor, shares[seen], color=style.colour, dashes=style.dashes)
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", nbins=6)
    axes.set(xlabel=unit.label("response"), ylabel="share that took longer")
    axes.set_title(chart_style.wrap_label(selection.title, 50))
    chart_style.legend(axes, [(style.as_line(), name) for style, name in selection.named(numbers)])


def _draw_occupancy(
    data: ResultSet, selection: DetailSelection, n: int, k: int, axes: Axes
) -> None:
    result = data.results[n]
    kinds, shares = result.scenario["servers"], result.occupancy[k]
    levels = OccupancyBins.for_capacity(kinds[k]["capacity"])
    theory: Sequence[float] = []
    if result.prediction and result.engine != "predict":
        by_kind = result.prediction.for_this_size.occupancy or result.prediction.occupancy
        theory = by_kind[k] if k < len(by_kind) else []
    places = np.arange(len(shares)) * levels.width
    axes.bar(places, shares, 0.8 * levels.width, color=selection.style(n).colour, alpha=0.6)
    size = 3.5 if max(len(shares), len(theory)) < 30 else 1.5
    axes.plot(np.arange(len(theory)) * levels.width, theory, "o", color=BLACK, markersize=size)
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
    names = [data.label(n)] * (len(data.results) > 1) + [kinds[k]["name"]] * (len(kinds) > 1)
    axes.set(
        xlabel=label, ylabel="share of time", title=chart_style.wrap_label(", ".join(names), 30)
    )
    everyone = [one for m in selection.numbers for one in data.results[m].occupancy]
    axes.set_ylim(0, 1.1 * max(share for one in (*everyone, theory) for share in one))


def _line(series: Series, column: str, joined: int) -> tuple[Floats, Floats]:
    """Merges neighbouring windows, weighting each by the number of tasks behind its value."""
    times, values = np.array(series.time), np.array(getattr(series, column), dtype=float)
    weights = np.ones(len(times)) if column in ("rate", "occupancy") else np.array(series.rate)
    if column == "response_mean":
        shares = [one for name in ("blocking", *_ERRORS) if (one := getattr(series, name))]
        lost = np.array(shares, dtype=float).sum(axis=0)
        weights = weights * (1 - lost)
    weights = np.where(np.isnan(values), 0.0, weights)
    count = max(1, len(times) // joined)
    with np.errstate(invalid="ignore"):
        means = merge_rows(np.nan_to_num(values) * weights, count) / merge_rows(weights, count)
    return merge_rows(times, count) / merge_rows(np.ones(len(times)), count), means


def _draw_series(
    data: ResultSet, selection: DetailSelection, numbers: list[int], column: str, axes: Axes
) -> None:
    results = {n: data.results[n] for n in numbers}
    joined = 1 if len(results) == 1 else _WINDOWS_JOINED
    lines = {n: _line(one.series, column, joined) for n, one in results.items() if one.series}
    unit = AxisUnit.of(column, [float(np.nan_to_num(values).max()) for _, values in lines.values()])
    entries: list[tuple[Artist, str]] = [
        (k.as_line(), name) for k, name in selection.named(numbers)
    ]
    paths = 0
    for n, result in results.items():
        style, (times, values) = selection.style(n), lines[n]
        axes.plot(
            times, values * unit.factor, color=style.colour, dashes=style.dashes, linewidth=0.8
        )
        if result.transient and (path := getattr(result.transient, column, None)):
            colour = style.colour if len(results) > 1 else BLACK
            axes.plot(result.transient.time, path, color=colour, linewidth=1.6, zorder=3)
            paths += 1
    if paths:
        colour = GREY if len(results) > 1 else BLACK
        entries.append((Line2D([], [], color=colour, linewidth=1.6), "mean field"))
    if warmup := min(one.warmup or 0.0 for one in results.values()):
        axes.axvspan(0, warmup, color=GREY, alpha=0.12, linewidth=0)
    axes.set(xlabel="time (s)", ylabel=unit.label(_SERIES_LABELS[column]))
    axes.set(xlim=(0, None), ylim=(0, None), title=chart_style.wrap_label(selection.title, 50))
    chart_style.legend(axes, entries)
