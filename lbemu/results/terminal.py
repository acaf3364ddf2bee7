"""Results as tables in a terminal."""

from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from lbemu.errors import printable
from lbemu.results.formatting import figure, interval_of, value_of
from lbemu.results.metrics import informative, label_of
from lbemu.results.result import Metrics, Result
from lbemu.scenario.units import format_time
from lbemu.theory.prediction import Estimate, Prediction

VERDICT_STYLES = {"agrees": "green", "differs": "yellow", "overloaded": "red", "unstable": "red"}
_ACCURACY = {"exact": "exact", "limit": "large-cluster limit", "approximation": "approximation"}
_ENGINES = {"run": "live", "simulate": "simulated", "predict": "theory", "serve": "served"}
_MAX_CLASSES = 12


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Table:
    """Cells stay plain text, fold where others would be cut, and empty columns are left out."""
    rows = list(rows)
    kept = [n for n in range(len(headings)) if any(row[n] for row in rows)]
    built = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for n in kept:
        heading = Text(printable(headings[n]))
        built.add_column(heading, justify="left" if n < text_columns else "right", overflow="fold")
    for row in rows:
        built.add_row(*(Text(printable(row[n])) for n in kept))
    return built


def policy_label(result: Result) -> str:
    """As `power-of-d (d = 2)`; parameters that are switched off are left out."""
    policy = dict(result.scenario["policy"])
    name = str(policy.pop("name")).rpartition(":")[2]
    shown = [f"{key} = {value}" for key, value in policy.items() if value is not False]
    return f"{name} ({', '.join(shown)})" if shown else name


def render(result: Result) -> RenderableType:
    servers = sum(kind["count"] for kind in result.scenario["servers"])
    title = (
        f"{result.scenario['name']}: {policy_label(result)} on {servers:,} "
        f"server{'s' * (servers != 1)}, {_ENGINES[result.engine]}"
    )
    parts: list[RenderableType] = [*_tables(result), Group(*_remarks(result))]
    return Group(
        Text(printable(title), "bold"),
        *(Padding(one, (1, 0, 0, 2), expand=False) for one in parts),
        "",
    )


def overview(results: Sequence[Result]) -> RenderableType:
    """Several results, a line each."""

    def row(result: Result) -> list[str]:
        has_twin = result.prediction and result.engine != "predict"
        theory = result.prediction.for_this_size.metrics if result.prediction and has_twin else {}
        cells = [
            figure(name, metrics[name].value, 3) if name in metrics else ""
            for name in ("blocking", "sojourn_mean")
            for metrics in (result.metrics, theory)
        ]
        messages = result.metrics.get("messages_per_task")
        paid = figure("messages", messages.value if messages else None, 3)
        return [result.scenario["name"], *cells, paid, result.verdict or ""]

    headings = ["scenario", "blocking", "theory", "sojourn", "theory", "messages", "verdict"]
    return table(headings, map(row, results))


def _tables(result: Result) -> Iterator[Table]:
    if result.metrics:
        yield table(*_figures(result))
    if result.ladder:
        shown = [name for name in ("blocking", "response_mean") if name in informative(result)]
        rows = [
            [rung.description, *(with_spread(name, rung.metrics.get(name)) for name in shown)]
            for rung in result.ladder
        ]
        yield table(["from theory to this run", *(label_of(name) for name in shown)], rows)


def _figures(result: Result) -> tuple[list[str], list[list[str]]]:
    prediction = result.prediction
    theories: dict[str, Prediction] = {"theory": prediction} if prediction else {}
    if prediction and result.engine == "predict":
        theories |= prediction.alternatives
    elif prediction and prediction.for_this_size is not prediction:
        theories["at this size"] = prediction.for_this_size

    def row(label: str, name: str, measured: Metrics, predicted: Iterable[Metrics]) -> list[str]:
        own = None if result.engine == "predict" else measured.get(name)
        expected = [value_of(name, one.get(name)) for one in predicted]
        return [label, value_of(name, own), interval_of(name, own), *expected]

    rows = []
    for name in informative(result):
        if label := label_of(name):
            rows.append(
                row(label, name, result.metrics, (one.metrics for one in theories.values()))
            )
            if name == "blocking" and 1 < len(result.classes) <= _MAX_CLASSES:
                rows += [
                    row(
                        f"  {one}",
                        name,
                        metrics,
                        (t.classes.get(one, {}) for t in theories.values()),
                    )
                    for one, metrics in result.classes.items()
                ]
    return ["", "measured", "95% interval", *theories], rows


def with_spread(name: str, estimate: Estimate | None) -> str:
    if estimate is None or estimate.low is None or estimate.high is None:
        return value_of(name, estimate)
    if estimate.value == 0:
        return interval_of(name, estimate)
    below, above = estimate.value - estimate.low, estimate.high - estimate.value
    if above < 1e-9 * estimate.value:
        return value_of(name, estimate)
    if above > 1.5 * below:
        return f"{value_of(name, estimate)} ({interval_of(name, estimate)})"
    spread = float(f"{(above + below) / 2:.2g}")
    return f"{value_of(name, estimate)} ± {figure(name, spread)}"


def _remarks(result: Result) -> Iterator[Text]:
    if counts := result.counts:
        runs = result.replications or 1
        yield Text(
            f"Tasks: {counts.offered:,} offered = {counts.completed:,} completed + "
            f"{counts.blocked:,} blocked + {counts.failed:,} failed"
        )
        warmed = result.warmup if result.engine != "serve" else None
        warmup = f", after {format_time(warmed)} of warm-up" if warmed else ""
        yield Text(
            f"Measured: {f'{runs} x ' * (runs > 1)}{format_time(result.duration or 0)}{warmup}"
        )
    if prediction := result.prediction:
        yield Text(printable(f"Theory: {prediction.method} [{_ACCURACY[prediction.accuracy]}]"))
        if result.engine == "predict":
            for name, other in prediction.alternatives.items():
                free = ", free messages" if name == "limit" else ""
                yield Text(
                    printable(f"  {name}: {other.method}{free} [{_ACCURACY[other.accuracy]}]")
                )
            for name, bound in prediction.bounds.items():
                if bound:
                    yield Text(f"Bound: {name.replace('_', ' ')} {bound:.4g}")
            yield from (Text(printable(note)) for note in prediction.notes)
    if result.verdict:
        yield Text.assemble(
            "Verdict: ", (result.verdict, f"bold {VERDICT_STYLES.get(result.verdict, '')}")
        )
    yield from (Text(printable(f"! {warning}"), "yellow") for warning in result.warnings)
