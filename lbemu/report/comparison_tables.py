"""Tables that compare several results, and the terminal documents that are made of them."""

from collections.abc import Sequence

from lbemu.report.conclusion_text import caveats, conclusion
from lbemu.report.paired_differences import is_policy_key, sign_of, unusable_reason
from lbemu.report.result_set import ResultSet, shown_value
from lbemu.results.document import Document, TextTable
from lbemu.results.formatting import figure, interval_of, value_of
from lbemu.results.metrics import label_of
from lbemu.results.result import Result
from lbemu.theory.prediction import Estimate

_MAX_WARNINGS = 12


def overview_document(results: Sequence[Result]) -> Document:
    data = ResultSet(results)
    return Document(data.summary, _narrow_overviews(data))


def sweep_document(results: Sequence[Result]) -> Document:
    data = ResultSet(results)
    shown = warnings(data)
    if (more := len(shown) - _MAX_WARNINGS) > 0:
        shown[_MAX_WARNINGS:] = [f"The JSON and the report list {more} more warnings."]
    title, blocks = f"{data.title}: {data.summary}", [*_narrow_overviews(data), differences(data)]
    return Document(title, blocks, conclusion(data), warnings=caveats(data) + shown)


def _narrow_overviews(data: ResultSet) -> list[TextTable]:
    """Gives each metric its own table, because one table would be too wide for a terminal."""
    if len(data.metrics) < 2 or data.is_theory:
        return [overview(data)]
    first, *others = data.metrics
    return [overview(data, [first, "verdict"]), overview(data, [*others, "messages"])]


def overview(data: ResultSet, columns: Sequence[str] = ()) -> TextTable:
    """Has a row for each result. An unusable result shows no numbers, so none can be quoted."""
    columns = columns or [*data.metrics, "messages", "verdict"]
    names, rows = [*_setting_headings(data), "policy"], []
    for n, result in enumerate(data.results):
        own = {} if unusable_reason(result) else result.metrics
        theory = {} if unusable_reason(result) or result.engine == "predict" else data.predicted(n)
        cells = {
            m: [_with_interval(m, own.get(m)), value_of(m, theory.get(m), 3)] for m in data.metrics
        }
        cells["messages"] = [value_of("messages_per_task", own.get("messages_per_task"), 3)]
        cells["verdict"] = [unusable_reason(result) or result.verdict or ""]
        rows.append([*_setting(data, n), data.policy(n), *(x for c in columns for x in cells[c])])
    spread = "" if data.is_theory else " [95% interval]"
    headings = {metric: [label_of(metric) + spread, "theory"] for metric in data.metrics}
    shown = [heading for column in columns for heading in headings.get(column, [column])]
    unusable = {n for n, result in enumerate(data.results) if unusable_reason(result)}
    return TextTable([*names, *shown], rows, len(names), unusable_rows=unusable)


def differences(data: ResultSet) -> TextTable:
    against = {data.policy(one.difference.against) for one in data.results if one.difference}
    rows = []
    for n, result in enumerate(data.results):
        if result.difference and result.engine != "predict":
            other = data.policy(result.difference.against) if len(against) > 1 else ""
            cells = [*_setting(data, n), data.policy(n), other]
            for metric in data.metrics:
                cells += _difference(metric, result.difference.metrics.get(metric))
            rows.append(cells)
    names = [*_setting_headings(data), "policy", "baseline"]
    figures = [heading for metric in data.metrics for heading in (label_of(metric), "")]
    baseline = next(iter(against)) if len(against) == 1 else "the baseline"
    caption = f"Difference from {baseline} on the same jobs, with its 95% interval."
    return TextTable([*names, *figures], rows, len(names), caption)


def warnings(data: ResultSet) -> list[str]:
    """Lists each warning once, with the results that it concerns. Unusable results come first."""
    about: dict[str, list[int]] = {}
    for n in sorted(range(len(data.results)), key=lambda n: not unusable_reason(data.results[n])):
        for warning in data.results[n].warnings:
            about.setdefault(warning, []).append(n)

    if len(data.results) == 1:
        return list(about)
    return [f"{data.named(numbers)}: {warning}" for warning, numbers in about.items()]


def _setting_headings(data: ResultSet) -> list[str]:
    return [key for key in data.keys if not is_policy_key(key)] if data.keys else ["scenario"]


def _setting(data: ResultSet, n: int) -> list[str]:
    result = data.results[n]
    if not data.keys:
        return [result.scenario["name"]]
    return [shown_value(key, result.varied.get(key, "")) for key in _setting_headings(data)]


def _with_interval(metric: str, estimate: Estimate | None) -> str:
    if estimate is None or estimate.low is None or estimate.high is None:
        return value_of(metric, estimate, 3)
    if estimate.value == 0:
        return interval_of(metric, estimate) or "0"
    low, high = (figure(metric, end, 3) for end in (estimate.low, estimate.high))
    return f"{value_of(metric, estimate, 3)} [{low}, {high}]"


def _difference(metric: str, estimate: Estimate | None) -> list[str]:
    if estimate is None:
        return ["", ""]

    def signed(value: float) -> str:
        return "+" * (value > 0) + figure(metric, float(f"{value:.3g}"))

    if estimate.low is None or estimate.high is None:
        return [signed(estimate.value), "no interval"]
    word = {-1: "lower", 0: "unclear", 1: "higher"}[sign_of(estimate)]
    return [f"{signed(estimate.value)} [{signed(estimate.low)}, {signed(estimate.high)}]", word]
