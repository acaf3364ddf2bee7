"""Tables that compare several results, and the terminal documents that are made of them."""

from collections.abc import Sequence

from lbemu.reporting.conclusion_text import caveats, conclusion
from lbemu.reporting.paired_differences import is_policy_key, sign_of
from lbemu.reporting.result_set import ResultSet, shown_value
from lbemu.results.display_tables import MAX_CLASSES
from lbemu.results.document import Document, TextTable
from lbemu.results.formatting import figure, interval_of, value_of
from lbemu.results.metrics import label_of
from lbemu.results.result import Result, unusable_reason
from lbemu.results.warnings import NOTE_CODES
from lbemu.theory.prediction import Estimate

_MAX_WARNINGS = 12


def overview_document(results: Sequence[Result]) -> Document:
    data = ResultSet(results)
    return Document(data.summary, [overview(data), against_theory(data)])


def sweep_document(results: Sequence[Result]) -> Document:
    data = ResultSet(results)
    shown = warnings(data)
    if (more := len(shown) - _MAX_WARNINGS) > 0:
        shown[_MAX_WARNINGS:] = [f"The JSON and the report list {more} more warnings."]
    tables = [overview(data), by_class(data), against_theory(data), differences(data)]
    title = f"{data.title}: {data.summary}"
    return Document(
        title, tables, conclusion(data), warnings=caveats(data) + shown, notes=notes(data)
    )


def overview(data: ResultSet) -> TextTable:
    """Has a row for each result. An unusable result shows no numbers, so none can be quoted."""
    names, rows = [*_setting_headings(data), "policy"], []
    has_messages = any(
        one.metrics["messages_per_task"].value
        for one in data.results
        if "messages_per_task" in one.metrics
    )
    for n, result in enumerate(data.results):
        row = [_with_interval(metric, result.metrics.get(metric)) for metric in data.columns]
        shares = (one.share for one in result.servers if one.server == data.unusual_server)
        row.append("" if data.unusual_server is None else figure("", next(shares, None), 3))
        row.append(value_of("", result.metrics.get("messages_per_task"), 3) * has_messages)
        row.append(data.cluster_of_prediction(n) if result.engine == "predict" else "")
        why = unusable_reason(result)
        rows.append(
            [*_setting(data, n), data.policy(n), *([""] * len(row) if why else row), why or ""]
        )
    others = [f"share of server {data.unusual_server}", "messages", "cluster", "verdict"]
    headings = [*names, *_metric_headings(data), *others]
    unusable = {n for n, result in enumerate(data.results) if unusable_reason(result)}
    caption = "At this cluster's size." * (data.is_theory and data.has_size_corrections)
    return TextTable(headings, rows, len(names), caption, unusable_rows=unusable)


def by_class(data: ResultSet) -> TextTable:
    names = [*_setting_headings(data), "policy", "class"]
    rows = [
        [*_setting(data, n), data.policy(n), name]
        + [_with_interval(metric, own.get(metric)) for metric in data.columns]
        for n in data.usable
        for name in data.classes[:MAX_CLASSES]
        if (own := data.of_class(n, name))
    ]
    caption = "By class."
    if len(data.classes) > MAX_CLASSES:
        caption = f"The first {MAX_CLASSES} of {len(data.classes):,} classes."
    return TextTable([*names, *_metric_headings(data)], rows, len(names), caption)


def against_theory(data: ResultSet) -> TextTable:
    names = [*_setting_headings(data), "policy"]
    metrics = list(dict.fromkeys(["blocking"] * (data.errors in data.columns) + data.columns))
    rows = [
        [*_setting(data, n), data.policy(n)]
        + [value_of(metric, data.predicted(n).get(metric), 3) for metric in metrics]
        + [data.cluster_of_prediction(n), data.results[n].verdict or ""]
        for n in data.usable
        if data.predicted(n) and data.results[n].engine != "predict"
    ]
    headings = [*names, *map(label_of, metrics), "cluster", "verdict"]
    caption = "What theory predicts"
    if any(one.scenario["workload"]["trace"] for one in data.results):
        caption += " for Poisson arrivals of the trace's rate"
    if data.has_size_corrections:
        caption += ", at this cluster's size"
    return TextTable(headings, rows, len(names), f"{caption}.")


def differences(data: ResultSet) -> TextTable:
    against = {data.policy(one.difference.against) for one in data.results if one.difference}
    rows = []
    for n, result in enumerate(data.results):
        if result.difference and result.engine != "predict":
            other = data.policy(result.difference.against) if len(against) > 1 else ""
            cells = [*_setting(data, n), data.policy(n), other]
            gaps = result.difference.metrics
            rows.append(cells + [_difference(metric, gaps.get(metric)) for metric in data.columns])
    names = [*_setting_headings(data), "policy", "baseline"]
    baseline = next(iter(against)) if len(against) == 1 else "the baseline"
    caption = f"Difference from {baseline} on the same jobs, with its 95% interval."
    return TextTable([*names, *map(label_of, data.columns)], rows, len(names), caption)


def warnings(data: ResultSet) -> list[str]:
    return _messages(data, are_notes=False)


def notes(data: ResultSet) -> list[str]:
    return _messages(data, are_notes=True)


def _messages(data: ResultSet, are_notes: bool) -> list[str]:
    """Lists each text once, with the results that it concerns. Unusable results come first."""
    about: dict[str, list[int]] = {}
    for n in sorted(range(len(data.results)), key=lambda n: not unusable_reason(data.results[n])):
        own_notes = data.results[n].warnings_with(NOTE_CODES)
        for text in data.results[n].warnings:
            if (text in own_notes) == are_notes:
                about.setdefault(text, []).append(n)
    return [
        text if len(numbers) == len(data.results) else f"{data.named(numbers)}: {text}"
        for text, numbers in about.items()
    ]


def _metric_headings(data: ResultSet) -> list[str]:
    return [label_of(metric) + " [95% interval]" * (not data.is_theory) for metric in data.columns]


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
    return value_of(metric, estimate, 3) + f" [{low}, {high}]" * (low != high)


def _difference(metric: str, estimate: Estimate | None) -> str:
    if estimate is None:
        return ""
    if estimate.value == 0:
        return "same"

    def signed(value: float) -> str:
        return "+" * (value > 0) + figure(metric, value, 3)

    if estimate.low is None or estimate.high is None:
        return f"{signed(estimate.value)} [no interval]"
    word = {-1: "lower", 0: "unclear", 1: "higher"}[sign_of(estimate)]
    return f"{word}: {signed(estimate.value)} [{signed(estimate.low)}, {signed(estimate.high)}]"
