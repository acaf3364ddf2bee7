"""The tables and facts that describe one result, in the terminal and in the HTML report."""

from msgspec.structs import asdict

from lbemu.core.outcomes import OUTCOMES, TIMED_OUT
from lbemu.results.document import Document, TextTable
from lbemu.results.formatting import describe_run, interval_of, value_of, with_spread
from lbemu.results.metrics import METRICS, informative, is_a_service, label_of
from lbemu.results.result import Metrics, Result, Verdict
from lbemu.results.server_table import server_table, share_range
from lbemu.results.warnings import NOTE_CODES, Code
from lbemu.scenario.units import format_time
from lbemu.theory.prediction import Prediction

_VERDICT_MEANINGS: dict[Verdict, str] = {
    "agrees": "the measurements match theory",
    "differs": "the measurements do not match theory",
    "inconclusive": "this run cannot show whether theory holds",
    "overloaded": "the emulator could not keep up, so do not use these figures",
    "unstable": "queues grow without bound, so delays depend on the length of the run",
    "unpredicted": "there is no theory to check these measurements against",
}
_VERDICT_COLOURS = {"agrees": "green", "differs": "yellow", "overloaded": "red", "unstable": "red"}
_HEADINGS = {"refined": "at this size"}
MAX_CLASSES = 12


def result_document(result: Result) -> Document:
    lines = [f"{name}: {text}" for name, text in facts(result).items()]
    if result.prediction and result.engine == "predict":
        lines += result.prediction.notes
    notes = result.warnings_with(NOTE_CODES)
    return Document(
        f"{result.scenario['name']}: {describe_run(result)}",
        [metrics_table(result), server_table(result), ladder_table(result), "\n".join(lines)],
        f"Verdict: {result.verdict} ({_VERDICT_MEANINGS[result.verdict]})"
        if result.verdict
        else "",
        _VERDICT_COLOURS.get(result.verdict or "", ""),
        [text for text in result.warnings if text not in notes],
        notes,
    )


def metrics_table(result: Result, complete: bool = False) -> TextTable:
    """Unless `complete`, only informative metrics appear, and only shares are split by class."""
    theories, rows = _theories(result), []

    def add(label: str, name: str, measured: Metrics, predicted: list[Metrics]) -> None:
        own = None if result.engine == "predict" else measured.get(name)
        expected = [value_of(name, one.get(name)) for one in predicted]
        rows.append([label, value_of(name, own), interval_of(name, own), *expected])

    for name in result.metrics if complete else informative(result):
        add(label_of(name), name, result.metrics, [one.metrics for one in theories.values()])
        is_split = complete or (
            METRICS[name].unit == "share" and len(result.classes) <= MAX_CLASSES
        )
        for group, metrics in result.classes.items():
            if is_split and len(result.classes) > 1 and name in metrics:
                add(
                    f"  {group}",
                    name,
                    metrics,
                    [t.classes.get(group, {}) for t in theories.values()],
                )
    return TextTable(["", "measured", "95% interval", *theories], rows)


def ladder_metrics(result: Result) -> list[str]:
    """The metrics that the ladder shows. There are none if all its rungs would print alike."""
    if result.warnings_with([Code.COLLAPSED, Code.BETWEEN_STATES]):
        return []  # The ladder starts at the healthy state, and would blame the storm on size.

    def changes(name: str) -> bool:
        values = [rung.metrics[name] for rung in result.ladder if name in rung.metrics]
        return len({value_of(name, one) for one in values}) > 1

    shown = informative(result)
    has_errors = "error_rate" in shown and any("error_rate" in one.metrics for one in result.ladder)
    wanted = ("error_rate" if has_errors else "blocking", "response_mean")
    main = [name for name in shown if name in wanted]
    return main if any(map(changes, main)) else []


def ladder_table(result: Result) -> TextTable:
    names, rungs = ladder_metrics(result), result.ladder
    rows = [
        [rung.description, *(with_spread(name, rung.metrics.get(name)) for name in names)]
        for n, rung in enumerate(rungs)
        if names and (n == 0 or rung.metrics != rungs[n - 1].metrics)
    ]
    return TextTable(["from theory to this run", *map(label_of, names)], rows)


def facts(result: Result) -> dict[str, str]:
    """Returns the task counts, the measured time and the source of each prediction, by label."""
    found = {}
    if result.counts:
        texts = {key: f"{n:,} {key.replace('_', ' ')}" for key, n in asdict(result.counts).items()}
        outcomes = list(OUTCOMES)
        if not result.counts.timed_out and "error_rate" not in informative(result):
            del texts[outcomes.pop(TIMED_OUT)]
        total = f"{texts.pop('offered')} = {' + '.join(texts.pop(name) for name in outcomes)}"
        found["Tasks"] = "; ".join([total, *texts.values()])
        runs = result.replications or result.scenario["run"].get("replications") or 1
        found["Measured"] = f"{runs} x " * (runs != 1) + format_time(result.duration or 0)
        if result.warmup and result.engine != "serve":
            found["Measured"] += f", after {format_time(result.warmup)} of warm-up"
    if is_a_service(result) and (shares := share_range(result)):
        found["Traffic"] = shares
    for name, theory in _theories(result).items():
        accuracy = "large-cluster limit" if theory.accuracy == "limit" else theory.accuracy
        free = ", free messages" if name == "limit" else ""
        found["Theory" if name == "theory" else f"  {name}"] = f"{theory.method}{free} [{accuracy}]"
    if result.prediction and result.engine == "predict":
        bounds = result.prediction.bounds.items()
        found |= {f"Bound ({name.replace('_', ' ')})": f"{x:.4g}" for name, x in bounds if x}
    return found


def _theories(result: Result) -> dict[str, Prediction]:
    if (prediction := result.prediction) is None:
        return {}
    if result.engine == "predict":
        others = prediction.alternatives.items()
        return {"theory": prediction} | {_HEADINGS.get(name, name): one for name, one in others}
    if result.warnings_with([Code.COLLAPSED]):
        return {"theory": prediction.alternatives["collapsed"], "if healthy": prediction}
    sized = prediction.for_this_size
    return {"theory": prediction} | ({} if sized is prediction else {_HEADINGS["refined"]: sized})
