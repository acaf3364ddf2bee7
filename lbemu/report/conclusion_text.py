"""Writes the one-sentence conclusion of a report or a sweep, and its caveats."""

from collections import Counter
from collections.abc import Callable

from lbemu.core.outcomes import BLOCKED, OUTCOMES
from lbemu.report.paired_differences import difference, sign_of, unusable_reason
from lbemu.report.result_set import ResultSet
from lbemu.results.formatting import figure, interval_of
from lbemu.results.metrics import label_of
from lbemu.results.result import Result

_UNUSABLE_REASONS = {
    "overloaded": "the emulator could not keep up, so the numbers measure its own overload",
    "unstable": "queues grow without bound, so there is no steady state to measure",
    "partial": "the run stopped early",
    "unfinished": "the run failed or never started",
}
_VERDICTS = {
    "agrees": "the run agrees with theory",
    "differs": "the run differs from theory",
    "inconclusive": "the run is not precise enough to confirm or contradict theory",
    "unpredicted": "no theory covers this scenario",
}


def conclusion(data: ResultSet) -> str:
    if not (data.usable and data.metrics):
        return f"No conclusion: {_why_none(data)}."
    if len(data.usable) == 1:
        return _describe_one(data, data.usable[0])
    metric = data.metrics[0]
    groups = [[n for n in one if metric in data.results[n].metrics] for one in data.groups]
    groups = [one for one in groups if len(one) > 1]
    if not groups:
        return _describe_range(data, metric)
    if len(groups) == 1:
        return _compare_in_one_setting(data, groups[0], metric)
    return _compare_across_settings(data, groups, metric)


def caveats(data: ResultSet) -> list[str]:
    results, said = data.results, []
    if len(results) > 1:
        left_out = Counter(
            unusable_reason(one) or ("" if one.metrics else "unknown") for one in results
        )
        reasons = _UNUSABLE_REASONS | {"unknown": "nothing was measured"}
        said += [
            f"The conclusion and the charts exclude {count:,} of {len(results):,} results, "
            f"because {reasons[why]}."
            for why, count in left_out.items()
            if why
        ]
    checks: dict[str, Callable[[Result], bool]] = {
        "The cluster had not reached a steady state": lambda result: result.drifting,
        "Some tasks ended in an error, and count in neither blocking nor delay": _has_errors,
        "The scenario breaks an assumption of the theory shown": breaks_assumptions,
    }
    for text, applies in checks.items():
        if numbers := [n for n in data.usable if applies(results[n])]:
            said.append(f"{text}: {data.named(numbers)}." if results[1:] else f"{text}.")
    return said


def breaks_assumptions(result: Result) -> bool:
    return bool(result.prediction and result.prediction.caveats)


def _has_errors(result: Result) -> bool:
    return any(getattr(result.counts, name, 0) for name in OUTCOMES[BLOCKED + 1 :])


def _why_none(data: ResultSet) -> str:
    reasons = {unusable_reason(one) for one in data.results}
    if len(reasons) > 1:
        return "no result is usable"
    if only := reasons.pop():
        return _UNUSABLE_REASONS[only]
    return "no theory covers this scenario" if data.is_theory else "no task was measured"


def _describe_one(data: ResultSet, n: int) -> str:
    result, predicted = data.results[n], data.predicted(n)
    parts = []
    for metric in data.metrics:
        beside = []
        if interval := interval_of(metric, result.metrics[metric], 3):
            beside.append(f"95% interval {interval}")
        if result.engine != "predict" and metric in predicted:
            beside.append(f"theory {figure(metric, predicted[metric].value, 3)}")
        text = f"{label_of(metric)} is {_value(data, n, metric)}"
        parts.append(f"{text} ({'; '.join(beside)})" if beside else text)
    figures = f"{data.label(n)}, {' and '.join(parts)}"
    if result.engine == "predict":
        return f"In theory, under {figures}."
    return f"Under {figures}: {_VERDICTS[result.verdict or 'unpredicted']}."


def _describe_range(data: ResultSet, metric: str) -> str:
    ranked = _ranked(data, [n for n in data.usable if metric in data.results[n].metrics], metric)
    least, most = (f"{_value(data, n, metric)} ({data.label(n)})" for n in (ranked[0], ranked[-1]))
    if data.is_theory:
        return f"In theory, {label_of(metric)} ranges from {least} to {most}."
    verdicts = Counter(data.results[n].verdict for n in data.usable)
    counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
    lowest, highest = (data.results[n].metrics[metric] for n in (ranked[0], ranked[-1]))
    are_apart = lowest.high is not None and highest.low is not None and lowest.high < highest.low
    doubt = "" if are_apart else ", but their intervals overlap"
    return f"Measured {label_of(metric)} ranges from {least} to {most}{doubt}; verdicts: {counts}."


def _compare_in_one_setting(data: ResultSet, group: list[int], metric: str) -> str:
    best, *others = _ranked(data, group, metric)
    tied = _tied_with(data, best, others, metric)
    lead = f"{data.policy(best)} ({_value(data, best, metric)})"
    where = f" at {data.setting(best)}" if data.keys and data.setting(best) else ""
    among = f"the lowest {label_of(metric)} of {len(group)} policies{where}"
    if tied:
        named = [f"{data.policy(n)} ({_value(data, n, metric)})" for n in tied[:3]]
        named += [f"{len(tied) - 3} more"] * (len(tied) > 3)
        others_text = " or ".join(named)
        return f"No policy clearly has {among}: {lead} is not clearly lower than {others_text}."
    runner_up = f"the next lowest is {data.policy(others[0])} ({_value(data, others[0], metric)})"
    if data.is_theory:
        return f"In theory, {lead} has {among}; {runner_up}."
    return f"{lead} has {among}, by more than the 95% interval of each difference; {runner_up}."


def _compare_across_settings(data: ResultSet, groups: list[list[int]], metric: str) -> str:
    wins: Counter[str] = Counter()
    for group in groups:
        best, *others = _ranked(data, group, metric)
        if not _tied_with(data, best, others, metric):
            wins[data.policy(best)] += 1
    lowest = f"the lowest {label_of(metric)}"
    if not wins:
        return f"No policy clearly has {lowest} in any of the {len(groups)} settings."
    (first, most), *rest = wins.most_common()
    lead = f"In theory, {first} has" if data.is_theory else f"{first} clearly has"
    parts = [f"{lead} {lowest} in {most} of {len(groups)} settings"]
    parts += [f"{name} in {count}" for name, count in rest]
    undecided = len(groups) - wins.total()
    return ", ".join(parts) + f"; in {undecided} no policy is clearly best" * (undecided > 0) + "."


def _tied_with(data: ResultSet, best: int, others: list[int], metric: str) -> list[int]:
    def is_behind(n: int) -> bool:
        if data.is_theory:
            return _value(data, n, metric) != _value(data, best, metric)
        return sign_of(difference(data.results[n], data.results[best], metric)) > 0

    return [n for n in others if not is_behind(n)]


def _ranked(data: ResultSet, numbers: list[int], metric: str) -> list[int]:
    return sorted(numbers, key=lambda n: data.results[n].metrics[metric].value)


def _value(data: ResultSet, n: int, metric: str) -> str:
    estimate = data.results[n].metrics[metric]
    was_never_seen = estimate.value == 0 and estimate.high
    return interval_of(metric, estimate) if was_never_seen else figure(metric, estimate.value, 3)
