"""What every engine returns, and result.json holds. See docs/reference/results.md."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Literal

import msgspec
from msgspec import Struct

from lbemu.results.document import Document, Shown
from lbemu.results.warnings import Code, ResultWarning
from lbemu.theory.prediction import Estimate, Prediction, Transient
from lbemu.version import __version__

if TYPE_CHECKING:
    from pandas import DataFrame

    from lbemu.reporting.frames import Table
    from lbemu.reporting.plots import Kind, SomeAxes
    from lbemu.results.task_records import Columns

FORMAT = 1

Engine = Literal["predict", "simulate", "run", "serve"]
Verdict = Literal["agrees", "differs", "inconclusive", "overloaded", "unstable", "unpredicted"]
Metrics = dict[str, Estimate]


class Counts(Struct, frozen=True):
    offered: int
    completed: int
    blocked: int
    failed: int
    timed_out: int = 0


class Rung(Struct, frozen=True):
    """One step from theory to the live run."""

    name: Literal["theory", "size", "assumptions", "messages", "sample", "live"]
    description: str
    metrics: Metrics


class Series(Struct, frozen=True):
    """The run through time, warm-up included. A task counts where it arrived."""

    time: list[float]
    rate: list[float]
    blocking: list[float | None]
    failed: list[float | None]
    response_mean: list[float | None]
    occupancy: list[float | None]
    # Results stored by release 0.1 lack the rest.
    timed_out: list[float | None] | None = None
    error_rate: list[float | None] | None = None
    throughput: list[float | None] | None = None
    attempts_per_task: list[float | None] | None = None
    wasted_work: list[float | None] | None = None
    response_p90: list[float | None] | None = None
    response_p95: list[float | None] | None = None
    response_p99: list[float | None] | None = None


class ServerLoad(Struct, frozen=True):
    """The traffic of one server or, in a cluster of over 1,000, of one kind of server."""

    kind: str
    server: int | None
    share: float | None
    """Of all the attempts that were sent to servers."""
    utilization: float | None
    error_rate: float | None
    """The share of its attempts that were refused, failed or timed out."""


class Sums(Struct, frozen=True):
    """A ratio's two parts in consecutive stretches of the run, for paired comparisons."""

    numerators: list[float]
    denominators: list[float]


class Emulator(Struct, frozen=True):
    """How well the live processes kept time. Times are scenario time, as everywhere."""

    schedule_lag: float
    """How late the average job was dispatched."""
    completion_lag: float
    """How late the average task's end was acted on."""
    loop_lag: float
    """How late a timer fired, on average, in the process where that was worst."""
    longest_stall: float
    busiest_share: float
    """The share of one core that the busiest process used."""
    latency: float | None
    """The mean one-way time of a task's messages, the added latency included."""


class ProxyRun(Struct, frozen=True):
    """The real proxy that a live run went through."""

    name: str
    version: str
    files: dict[str, str]
    """The text of its configuration, by the name of each file."""


class Difference(Struct, frozen=True):
    """A result's figures minus those of another policy that ran the same jobs."""

    against: int
    """The other's position in the list of results."""
    metrics: Metrics


class Result(Struct, Shown, frozen=True, kw_only=True, dict=True):
    """The fields of the JSON. `print` shows the tables that the command line would."""

    format: int = FORMAT
    version: str = __version__
    engine: Engine
    scenario: dict[str, Any]
    method: str | None = None
    counts: Counts | None = None
    metrics: Metrics = {}
    classes: dict[str, Metrics] = {}
    occupancy: list[list[float]] = []
    servers: list[ServerLoad] = []
    prediction: Prediction | None = None
    verdict: Verdict | None = None
    warnings: list[str] = []
    warning_codes: list[str] = []
    """One for each warning. Results stored by release 0.1 have none."""
    partial: bool = False
    drifting: bool = False
    replications: int | None = None
    warmup: float | None = None
    duration: float | None = None
    messages: dict[str, int] = {}
    ladder: list[Rung] = []
    series: Series | None = None
    transient: Transient | None = None
    response_tail: list[tuple[float, float]] = []
    batches: dict[str, Sums] = {}
    interval_method: Literal["batch means", "replays"] = "batch means"
    """With replays, each entry of `batches` is one independent run."""
    emulator: Emulator | None = None
    proxy: ProxyRun | None = None
    varied: dict[str, Any] = {}
    """In a sweep, the values that the varied keys have here."""
    difference: Difference | None = None

    def with_warnings(self, warnings: Iterable[ResultWarning]) -> "Result":
        new = [one for one in dict.fromkeys(warnings) if one.text not in self.warnings]
        return msgspec.structs.replace(
            self,
            warnings=[*self.warnings, *(one.text for one in new)],
            warning_codes=[*self.warning_codes, *(one.code.name.lower() for one in new)],
        )

    def warnings_with(self, codes: Iterable[Code]) -> list[str]:
        """Returns the text of each warning that has one of these codes."""
        names = {code.name.lower() for code in codes}
        pairs = zip(self.warnings, self.warning_codes, strict=False)
        return [text for text, name in pairs if name in names]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        plain: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return plain

    def to_frame(self, table: "Table" = "metrics") -> "DataFrame":
        """A pandas DataFrame with a row for each figure, or one of the other tables."""
        from lbemu.reporting.frames import frame_of

        return frame_of([self], table)

    def plot(
        self, metric: str | None = None, *, kind: "Kind | None" = None, ax: "SomeAxes | None" = None
    ) -> Any:
        """Draw one of the report's charts, by default its first, and return the matplotlib axes."""
        from lbemu.reporting.plots import plot_results

        return plot_results([self], metric, kind, None, ax)

    @property
    def task_source(self) -> "Callable[[], Columns] | None":
        """Gives the task records, if they were kept. They are no part of the JSON."""
        return vars(self).get("_task_source")

    def with_tasks(self, source: "Callable[[], Columns] | None") -> "Result":
        copy = msgspec.structs.replace(self)
        vars(copy)["_task_source"] = source
        return copy

    def __repr__(self) -> str:
        from lbemu.results.one_line import result_line

        return f"<Result {result_line(self)}>"

    def _document(self) -> Document:
        from lbemu.results.display_tables import result_document

        return result_document(self)


def judged_against(result: Result) -> Prediction | None:
    """The prediction to which the verdict refers: for this size, and for the run's own state."""
    if result.prediction and result.warnings_with([Code.COLLAPSED]):
        return result.prediction.alternatives["collapsed"]
    return result.prediction and result.prediction.for_this_size


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a live run or a sweep. `result` is the `Result` or `Study` so far."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


def unusable_reason(result: Result) -> str | None:
    """Returns why the numbers of this result do not describe its scenario, or None if they do."""
    if result.verdict in ("overloaded", "unstable"):
        return result.verdict
    if result.partial:
        return "partial" if result.counts else "unfinished"
    return None
