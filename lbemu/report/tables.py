"""Tables of plain text, which the page and the terminal both draw."""

from collections.abc import Sequence
from dataclasses import dataclass

from lbemu.report.comparison import flaw, is_policy_key, sign_of
from lbemu.report.study import Study, shown_value
from lbemu.results.formatting import figure, interval_of, value_of
from lbemu.results.metrics import label_of
from lbemu.results.result import Result
from lbemu.theory.prediction import Estimate


@dataclass(frozen=True)
class Row:
    cells: list[str]
    is_flawed: bool = False


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[Row]
    text_columns: int = 1
    caption: str = ""

    @property
    def filled_columns(self) -> list[int]:
        return [n for n in range(len(self.headings)) if any(row.cells[n] for row in self.rows)]


def overview(study: Study, columns: Sequence[str] = ()) -> Table:
    """A line for each result. One that is flawed shows no figures, so that none can be quoted."""
    columns = columns or [*study.metrics, "messages", "verdict"]

    def cells_of(n: int) -> dict[str, list[str]]:
        result = study.results[n]
        own = {} if flaw(result) else result.metrics
        theory = {} if flaw(result) or result.engine == "predict" else study.predicted(n)
        return {
            **{m: [_with_interval(m, own.get(m)), _short(m, theory.get(m))] for m in study.metrics},
            "messages": [_short("messages_per_task", own.get("messages_per_task"))],
            "verdict": [flaw(result) or result.verdict or ""],
        }

    rows = []
    for n, result in enumerate(study.results):
        cells = cells_of(n)
        figures = [cell for column in columns for cell in cells[column]]
        rows.append(Row([*_setting(study, n), study.policy(n), *figures], bool(flaw(result))))
    names = [*_setting_headings(study), "policy"]
    spread = "" if study.is_theory else " [95% interval]"
    headings = {metric: [label_of(metric) + spread, "theory"] for metric in study.metrics}
    shown = [heading for column in columns for heading in headings.get(column, [column])]
    return Table([*names, *shown], rows, len(names))


def differences(study: Study) -> Table:
    against = {study.policy(one.difference.against) for one in study.results if one.difference}
    rows = []
    for n, result in enumerate(study.results):
        if result.difference and result.engine != "predict":
            other = study.policy(result.difference.against) if len(against) > 1 else ""
            cells = [*_setting(study, n), study.policy(n), other]
            for metric in study.metrics:
                cells += _difference(metric, result.difference.metrics.get(metric))
            rows.append(Row(cells))
    names = [*_setting_headings(study), "policy", "less"]
    figures = [heading for metric in study.metrics for heading in (label_of(metric), "")]
    baseline = next(iter(against)) if len(against) == 1 else "the first"
    caption = (
        f"Each policy less {baseline}, on the same jobs, with the 95% interval of the difference."
    )
    return Table([*names, *figures], rows, len(names), caption)


def figures_of(study: Study, n: int) -> Table:
    result = study.results[n]
    measured = {} if result.engine == "predict" else result.metrics
    predicted = study.predicted(n)
    lines = [(label_of(name), name, measured, predicted) for name in result.metrics]
    if len(result.classes) > 1:
        theory = result.prediction.for_this_size.classes if result.prediction else {}
        for job_class, own in result.classes.items():
            sides = ({}, own) if result.engine == "predict" else (own, theory.get(job_class, {}))
            lines += [(f"{job_class}: {label_of(name)}", name, *sides) for name in own]
    rows = [
        Row(
            [
                label,
                value_of(name, own.get(name)),
                interval_of(name, own.get(name)),
                value_of(name, theory_says.get(name)),
            ],
            bool(flaw(result)),
        )
        for label, name, own, theory_says in lines
    ]
    caption = f"This result is {flaw(result)}: do not quote these figures." if flaw(result) else ""
    return Table(["", "measured", "95% interval", "theory"], rows, caption=caption)


def ladder_of(study: Study, result: Result) -> Table:
    metrics = ladder_metrics(study)
    rows = [
        Row(
            [rung.description, *(_with_interval(m, rung.metrics.get(m)) for m in metrics)],
            bool(flaw(result)),
        )
        for rung in result.ladder
    ]
    return Table(["from theory to this run", *(label_of(metric) for metric in metrics)], rows)


def ladder_metrics(study: Study) -> list[str]:
    return [metric.removeprefix("job_") for metric in study.metrics]


def warnings(study: Study) -> list[str]:
    """Each once, with the results that it is about; those of flawed results come first."""
    about: dict[str, list[int]] = {}
    for n in sorted(range(len(study.results)), key=lambda n: not flaw(study.results[n])):
        for warning in study.results[n].warnings:
            about.setdefault(warning, []).append(n)

    if len(study.results) == 1:
        return list(about)
    return [f"{study.named(numbers)}: {warning}" for warning, numbers in about.items()]


def _setting_headings(study: Study) -> list[str]:
    return [key for key in study.keys if not is_policy_key(key)] if study.keys else ["scenario"]


def _setting(study: Study, n: int) -> list[str]:
    result = study.results[n]
    if not study.keys:
        return [result.scenario["name"]]
    return [shown_value(key, result.varied.get(key, "")) for key in _setting_headings(study)]


def _short(metric: str, estimate: Estimate | None) -> str:
    return figure(metric, estimate.value, 3) if estimate else ""


def _with_interval(metric: str, estimate: Estimate | None) -> str:
    if estimate is None or estimate.low is None or estimate.high is None:
        return _short(metric, estimate)
    if estimate.value == 0:
        return interval_of(metric, estimate) or "0"
    low, high = (figure(metric, end, 3) for end in (estimate.low, estimate.high))
    return f"{_short(metric, estimate)} [{low}, {high}]"


def _difference(metric: str, estimate: Estimate | None) -> list[str]:
    if estimate is None:
        return ["", ""]

    def signed(value: float) -> str:
        return "+" * (value > 0) + figure(metric, float(f"{value:.3g}"))

    if estimate.low is None or estimate.high is None:
        return [signed(estimate.value), "no interval"]
    word = {-1: "lower", 0: "unclear", 1: "higher"}[sign_of(estimate)]
    return [f"{signed(estimate.value)} [{signed(estimate.low)}, {signed(estimate.high)}]", word]
