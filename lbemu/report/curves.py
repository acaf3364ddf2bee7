"""Measured points with their intervals, over predicted curves, along a numeric key."""

from collections.abc import Iterator
from functools import partial

from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lbemu.report import drawing
from lbemu.report.drawing import GREY, MAX_SERIES, Chart, Look, Section, Unit
from lbemu.report.finding import has_caveats
from lbemu.report.study import Study, is_time_key
from lbemu.results.metrics import label_of
from lbemu.theory.prediction import Estimate

MAX_PANELS = 6
_DECADES_BELOW_THE_DATA = 1.5

Lines = dict[str, list[int]]


def curves(study: Study) -> Iterator[Section]:
    if study.axis is None or not study.usable:
        return
    panels = _panels(study)
    charts = [
        Chart(
            f"curve-{metric.replace('_', '-')}" + f"-{number}" * (len(panels) > 1),
            f"{label_of(metric)} against {study.axis}",
            partial(_draw, study, study.axis, metric, title, lines),
        )
        for number, (title, lines) in enumerate(panels[:MAX_PANELS], 1)
        for metric in study.metrics
    ]
    caption = "Lines join the values that theory gives at each point"
    if any(has_caveats(study.results[n]) for n in study.usable):
        caption += ", and are dashed if some point breaks its assumptions"
    caption += "." if study.is_theory else "; marks are measured, with 95% intervals."
    if not any(study.predicted(n) for n in study.usable):
        caption = "Marks are measured, with 95% intervals."
    if not study.is_theory and any(study.axis not in study.results[n].varied for n in study.usable):
        caption += f" A band is the interval of a policy that {study.axis} does not apply to."
    if len(panels) > MAX_PANELS:
        caption += f" These are the first {MAX_PANELS} of {len(panels)} settings."
    yield Section(f"Along {study.axis}", caption, charts)


def _panels(study: Study) -> list[tuple[str, Lines]]:
    """A line for each policy and a panel for each setting; with one policy, a line a setting."""
    settings: dict[str, Lines] = {}
    has_rivals = len({study.policy(n, [study.axis]) for n in study.usable}) > 1
    for n in study.usable:
        policy, setting = study.policy(n, [study.axis]), study.setting(n, [study.axis])
        title, name = (setting, policy) if has_rivals or not setting else (policy, setting)
        settings.setdefault(title, {}).setdefault(name, []).append(n)
    return [
        (title, dict(list(lines.items())[first : first + MAX_SERIES]))
        for title, lines in settings.items()
        for first in range(0, len(lines), MAX_SERIES)
    ]


def _draw(study: Study, key: str, metric: str, title: str, lines: Lines, axes: Axes) -> None:
    results, numbers = study.results, [n for line in lines.values() for n in line]
    own = {n: results[n].metrics[metric] for n in numbers if metric in results[n].metrics}
    given = sorted({one.varied[key] for one in results if key in one.varied})
    across = Unit.of_times(given) if is_time_key(key) else Unit()
    up = Unit.of(metric, [one.value for one in own.values()])
    heights = [one.value or one.high or 0.0 for one in own.values()]
    is_logarithmic = drawing.wants_logarithm(heights)
    if is_logarithmic:
        drawing.use_logarithm(axes, "y")
    _mark_axis(axes, [value * across.factor for value in given])
    entries: list[tuple[Artist, str]] = []
    has_theory = False
    for (name, line), look in zip(lines.items(), _looks(study, lines), strict=True):
        # A policy that lacks the varied parameter is the same all along the axis.
        places = sorted(
            (x * across.factor, n)
            for n in line
            for x in ([results[n].varied[key]] if key in results[n].varied else given)
        )
        has_theory |= _draw_theory(study, axes, places, metric, up, look)
        for n, x in {n: x for x, n in places}.items():
            if n in own and not study.is_theory:
                _draw_point(axes, x, own[n], up, look, is_logarithmic)
                if key not in results[n].varied:
                    _draw_band(axes, own[n], up, look)
        entries.append((look.as_point(), name))
    if has_theory and not study.is_theory:
        entries.append((Line2D([], [], color=GREY), "theory"))
    if is_logarithmic and any(one.value == 0 and one.high for one in own.values()):
        entries.append(
            (Line2D([], [], color=GREY, marker=7, linestyle=""), "none seen: upper bound")
        )
    if is_logarithmic:
        floor = min(filter(None, heights)) * up.factor / 10**_DECADES_BELOW_THE_DATA
        axes.set_ylim(max(axes.dataLim.minposy / 2, floor), 2 * axes.dataLim.ymax)
    else:
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.set(xlabel=across.label(key), ylabel=up.label(metric), title=drawing.plain(title, 50))
    drawing.legend(axes, entries)


def _mark_axis(axes: Axes, places: list[float]) -> None:
    if places[0] > 0 and drawing.wants_logarithm(places):
        drawing.use_logarithm(axes, "x")
    else:
        is_whole = all(float(place).is_integer() for place in places)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=is_whole, steps=[1, 2, 5, 10]))


def _draw_band(axes: Axes, estimate: Estimate, up: Unit, look: Look) -> None:
    if estimate.low and estimate.high:
        ends = estimate.low * up.factor, estimate.high * up.factor
        axes.axhspan(*ends, color=look.colour, alpha=0.15, linewidth=0)


def _looks(study: Study, lines: Lines) -> list[Look]:
    """A policy keeps its look from panel to panel, as far as there are looks to go round."""
    names = list(dict.fromkeys(study.policy(n, [study.axis]) for n in study.usable))
    order = names if len(names) <= MAX_SERIES and set(lines) <= set(names) else list(lines)
    return [Look.number(order.index(name)) for name in lines]


def _draw_theory(
    study: Study, axes: Axes, places: list[tuple[float, int]], metric: str, up: Unit, look: Look
) -> bool:
    expected = [study.predicted(n).get(metric) for _, n in places]
    if not any(expected):
        return False
    is_logarithmic = axes.get_yscale() == "log"
    heights = [
        one.value * up.factor if one and (one.value > 0 or not is_logarithmic) else float("nan")
        for one in expected
    ]
    axes.plot(
        [x for x, _ in places],
        heights,
        color=look.colour,
        linestyle="--" if any(has_caveats(study.results[n]) for _, n in places) else "-",
        marker=look.marker if study.is_theory else "_",
        markersize=3,
    )
    return True


def _draw_point(
    axes: Axes, x: float, estimate: Estimate, up: Unit, look: Look, is_logarithmic: bool
) -> None:
    if is_logarithmic and estimate.value == 0:
        if estimate.high:
            axes.plot(x, estimate.high * up.factor, color=look.colour, marker=7, markersize=5)
        return
    axes.errorbar(
        x,
        estimate.value * up.factor,
        up.arms(estimate),
        color=look.colour,
        marker=look.marker,
        markersize=4.5,
        markeredgecolor="white",
        markeredgewidth=0.4,
        elinewidth=0.8,
        zorder=3,
    )
