"""The styles, axis units and legends that all charts share, and their export as SVG or PDF."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from lbemu.results.metrics import is_time, label_of
from lbemu.theory.prediction import Estimate

GENERATOR = "lbemu report"
BLACK, GREY = "#1c1f23", "#6a7178"
# Okabe and Ito's colours without the yellow. Markers and dashes tell series apart in greyscale.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", BLACK, "#8c8c8c")
_MARKERS = "os^DPX*p"
_DASHES = (
    (),
    (5, 1.5),
    (1, 1.2),
    (5, 1.2, 1, 1.2),
    (2.5, 1.2),
    (8, 2),
    (1, 2.5),
    (4, 1, 1, 1, 1, 1),
)
MAX_SERIES = len(_COLOURS)

_WIDTH, _HEIGHT = 3.0, 2.0
_LONGEST_LABEL = 90
_LEGEND_GAP_IN_FONT_SIZES = 4.14
AXES_STYLE: dict[Any, Any] = {
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e8eb",
    "grid.linewidth": 0.5,
}
_STYLE: dict[Any, Any] = AXES_STYLE | {
    "font.size": 8,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "text.parse_math": False,
    "text.color": BLACK,
    "axes.titlesize": 8,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": BLACK,
    "ytick.labelcolor": BLACK,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "legend.fontsize": 7.5,
    "svg.fonttype": "none",
    "svg.hashsalt": GENERATOR,
    "pdf.fonttype": 42,
}
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@dataclass
class Chart:
    name: str
    """The stem of the chart's file name. It must not contain text from the user."""
    description: str
    draw: Callable[[Axes], None]
    height: float = _HEIGHT
    width: float = _WIDTH
    metric: str | None = None

    def __post_init__(self) -> None:
        self.name = "-".join(re.findall(r"[a-z0-9]+", self.name.lower()))

    @property
    def kind(self) -> str:
        return self.name.partition("-")[0]

    def rendered(self, file_format: str) -> bytes:
        content = io.BytesIO()
        with matplotlib.rc_context(), warnings.catch_warnings():
            matplotlib.rcdefaults()
            matplotlib.rcParams.update(_STYLE)
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure((self.width, self.height))
            self.draw(figure.add_axes((0, 0, 1, 1)))
            metadata = {"Creator": GENERATOR, **_METADATA[file_format]}
            figure.savefig(content, format=file_format, bbox_inches="tight", metadata=metadata)
        return content.getvalue()


@dataclass(frozen=True)
class Section:
    heading: str
    caption: str
    charts: list[Chart]


@dataclass(frozen=True)
class SeriesStyle:
    colour: str
    marker: str
    dashes: tuple[float, ...]

    @classmethod
    def number(cls, n: int) -> "SeriesStyle":
        return cls(_COLOURS[n % MAX_SERIES], _MARKERS[n % MAX_SERIES], _DASHES[n % MAX_SERIES])

    def as_point(self) -> Line2D:
        return Line2D([], [], color=self.colour, marker=self.marker, linestyle="")

    def draw_point(self, axes: Axes, x: float, y: float, **options: Any) -> None:
        axes.errorbar(x, y, color=self.colour, marker=self.marker, lw=0.8, zorder=3, **options)

    def as_line(self) -> Line2D:
        return Line2D([], [], color=self.colour, dashes=self.dashes)


@dataclass(frozen=True)
class AxisUnit:
    """The unit in which an axis shows its values."""

    name: str = ""
    factor: float = 1.0

    @classmethod
    def of_times(cls, seconds: Sequence[float]) -> "AxisUnit":
        largest = max(map(abs, seconds), default=0) or 1.0
        for name, length in (("days", 86400), ("h", 3600), ("s", 1), ("ms", 1e-3)):
            if largest >= 2 * length:
                return cls(name, 1 / length)
        return cls("µs", 1e6)

    @classmethod
    def of(cls, metric: str, values: Sequence[float]) -> "AxisUnit":
        return cls.of_times(values) if is_time(metric) else cls()

    def label(self, quantity: str) -> str:
        name = label_of(quantity)
        return wrap_label(f"{name} ({self.name})" if self.name else name, 50)

    def error_bar(self, estimate: Estimate) -> list[list[float]]:
        """Converts an interval to the form that `errorbar` takes."""
        low = estimate.value if estimate.low is None else estimate.low
        high = estimate.value if estimate.high is None else estimate.high
        return [
            [max(0.0, arm) * self.factor] for arm in (estimate.value - low, high - estimate.value)
        ]


def wrap_label(text: str, width: int = 28) -> str:
    """Shortens and wraps a label, and keeps XML and mathtext from reading its characters."""
    shown = "".join(char if char.isprintable() else " " for char in text)
    if len(shown) > _LONGEST_LABEL:
        shown = f"{shown[: _LONGEST_LABEL // 2]}…{shown[-_LONGEST_LABEL // 2 :]}"
    unbroken = re.sub(
        r"\S+ = \S+",
        lambda pair: pair[0].replace(" ", "\u00a0") if len(pair[0]) <= width else pair[0],
        shown,
    )
    wrapped = textwrap.fill(unbroken, width, break_on_hyphens=False).replace("\u00a0", " ")
    return wrapped.replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else wrapped


def wants_logarithm(values: Sequence[float]) -> bool:
    positive = [value for value in values if value > 0]
    return bool(positive) and max(positive) > 30 * min(positive)


def use_logarithm(axes: Axes, which: str) -> None:
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    axis: Axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: _tick(value, axis)))
    axis.set_minor_locator(ticker.NullLocator())


def legend(axes: Axes, entries: Sequence[tuple[Artist, str]], columns: int = 2) -> None:
    """Draws the legend below the panel, where it hides no data."""
    if not entries:
        return
    figure = axes.get_figure()
    assert figure is not None
    inches = _LEGEND_GAP_IN_FONT_SIZES * matplotlib.rcParams["font.size"] / 72
    below = axes.transAxes + ScaledTranslation(0, -inches, figure.dpi_scale_trans)
    drawn = axes.legend(
        [handle for handle, _ in entries],
        ["-"] * len(entries),
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=below,
        frameon=False,
        borderaxespad=0,
        borderpad=0,
        ncols=columns,
        columnspacing=1.2,
        handletextpad=0.5,
        labelspacing=0.35,
    )
    # Labels are set afterwards, because matplotlib omits those that begin with an underscore.
    for text, (_, label) in zip(drawn.get_texts(), entries, strict=True):
        text.set_text(wrap_label(label, 30))
    drawn.set_in_layout(True)


def _tick(value: float, axis: Axis) -> str:
    low, high = axis.get_view_interval()
    if low > 1e-4 and high < 1e5:
        return f"{value:g}"
    exponent = round(math.log10(value))
    return "10" + str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
