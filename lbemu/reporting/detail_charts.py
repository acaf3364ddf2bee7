"""Charts of message cost, delay tails, occupancy and traffic by server."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import zip_longest

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from lbemu.core.occupancy import OccupancyBins
from lbemu.reporting import chart_style
from lbemu.reporting.chart_style import BLACK, AxisUnit, Chart, Section
from lbemu.reporting.detail_selection import DetailSelection
from lbemu.reporting.result_set import ResultSet, changes_over_time
from lbemu.results.metrics import label_of
from lbemu.results.result import judged_against
from lbemu.results.server_table import unusual_servers

MAX_OCCUPANCIES = 6
_VISIBLE_SHARE, _VISIBLE_DISTANCE = 1e-3, 0.05
_UNEVEN, _MAX_BARS = 1.2, 100
_MESSAGES = "messages_per_task"


def message_cost(data: ResultSet, selection: DetailSelection) -> Iterator[Section]:
    numbers = [n for n in selection.numbers if _MESSAGES in data.results[n].metrics]
    costs = {f"{data.results[n].metrics[_MESSAGES].value:.2g}" for n in numbers}
    if len({data.policy(n) for n in numbers}) < 2 or len(costs) < 2:
        return
    charts = [
        Chart(
            f"messages-{metric}",
            f"{label_of(metric)} against messages per task",
            partial(_draw_message_cost, data, selection, numbers, metric),
            metric=metric,
        )
        for metric in data.charted
    ]
    caption = "Messages are probes, their replies and pushed reports. Lower left is better."
    if data.errors in data.metrics:
        caption += " Delay counts only completed tasks, so losing more can lower it."
    if not data.groups:
        caption += " These results are of different scenarios, so more than the policy differs."
    yield Section("Performance against message cost", caption, charts)


def tails(data: ResultSet, selection: DetailSelection) -> Iterator[Section]:
    numbers = [n for n in selection.numbers if data.results[n].response_tail]
    if numbers and (data.charted != [data.errors] or data.is_asked_for):
        draw = partial(_draw_tails, data, selection, numbers)
        caption = (
            "The share of completed tasks that took longer than a given time. The largest times "
            "are estimated from few tasks."
        )
        yield Section("Delay tails", caption, [Chart("tail", "The tail of response times", draw)])


def occupancy(data: ResultSet, selection: DetailSelection) -> Iterator[Section]:
    """It describes a steady state. For a service it is shown only to be compared with theory."""
    panels: dict[tuple[int, int], list[float]] = {}
    has_alike = False
    for n in selection.numbers:
        result = data.results[n]
        if changes_over_time(result) or (data.is_service and not result.prediction):
            continue
        for k, shares in enumerate(result.occupancy[: len(result.scenario["servers"])]):
            if any(_are_alike(shares, other) for other in panels.values()):
                has_alike = True
            elif shares:
                panels[n, k] = shares
    charts = [
        Chart(
            f"occupancy-{n}-{k}",
            f"Occupancy of kind {k} under {selection.name(n)}",
            partial(_draw_occupancy, data, selection, n, k),
            height=1.3,
            width=1.85,
        )
        for n, k in panels
    ]
    caption = "The share of time that a server spends at each occupancy"
    if data.is_theory or not any(data.results[n].prediction for n in selection.numbers):
        caption += ", as theory predicts it." if data.is_theory else "."
    else:
        caption += ": bars are measured, and dots are theory."
    caption += " Panels that would look like an earlier one are left out." * has_alike
    if len(charts) > MAX_OCCUPANCIES:
        caption += f" These are the first {MAX_OCCUPANCIES} of {len(charts):,} panels."
    yield Section("Occupancy", caption, charts[:MAX_OCCUPANCIES])


def server_shares(data: ResultSet, selection: DetailSelection) -> Iterator[Section]:
    shares = {
        n: [one.share or 0.0 for one in data.results[n].servers if one.server is not None]
        for n in selection.numbers
    }
    shares = {n: one for n, one in shares.items() if one}
    has_uneven_kinds = any(
        len(data.results[n].scenario["servers"]) > 1 and max(one) > _UNEVEN * min(one)
        for n, one in shares.items()
    )
    is_uneven = has_uneven_kinds or any(unusual_servers(data.results[n]) for n in shares)
    if (is_uneven or data.is_asked_for) and len({len(one) for one in shares.values()}) == 1:
        draw = partial(_draw_server_shares, selection, shares)
        chart = Chart("servers", "Each server's share of the attempts", draw, height=1.6, width=4.5)
        caption = "The share of all attempts that went to each server, in the scenario's order."
        yield Section("Traffic by server", caption, [chart])


def _draw_server_shares(
    selection: DetailSelection, shares: dict[int, list[float]], axes: Axes
) -> None:
    for place, (n, own) in enumerate(shares.items()):
        style, width = selection.style(n), 0.8 / len(shares)
        x = np.arange(len(own)) - 0.4 + (place + 0.5) * width
        if len(own) * len(shares) <= _MAX_BARS:
            axes.bar(x, own, width, color=style.colour)
        else:
            axes.plot(x, own, color=style.colour, marker=style.marker, markersize=2, linestyle="")
    axes.xaxis.set_major_locator(ticker.MaxNLocator(12, integer=True))
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    axes.grid(False, axis="x")
    axes.set(xlim=(-0.6, max(map(len, shares.values())) - 0.4), ylim=(0, 1.05 * axes.get_ylim()[1]))
    axes.set(xlabel="server", ylabel="share of attempts")
    axes.set_title(chart_style.wrap_label(selection.title, 50))
    entries = [(style.as_point(), name) for style, name in selection.named(shares)]
    chart_style.legend(axes, entries, columns=3)


def _are_alike(first: Sequence[float], second: Sequence[float]) -> bool:
    gaps = (abs(one - other) for one, other in zip_longest(first, second, fillvalue=0.0))
    return sum(gaps) / 2 < _VISIBLE_DISTANCE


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
    if result.prediction and result.engine != "predict" and (own := judged_against(result)):
        by_kind = own.occupancy or result.prediction.occupancy
        theory = by_kind[k] if k < len(by_kind) else []
    places = np.arange(len(shares)) * levels.width
    colour = selection.style(n).colour
    axes.bar(places, shares, 0.8 * levels.width, color=colour, alpha=0.6, label="measured")
    size = 3.5 if max(len(shares), len(theory)) < 30 else 1.5
    if theory:
        at = np.arange(len(theory)) * levels.width
        axes.plot(at, theory, "o", color=BLACK, markersize=size, label="theory")
        chart_style.legend(axes, list(zip(*axes.get_legend_handles_labels(), strict=True)))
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
