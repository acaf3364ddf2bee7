"""Writes the one-sentence conclusion of a report or a sweep, and its caveats."""

from collections import Counter
from collections.abc import Callable

from lbemu.reporting.paired_differences import sign_of, unpaired_difference
from lbemu.reporting.policy_ranking import Ranking, ascending, is_behind, rank
from lbemu.reporting.result_set import ResultSet
from lbemu.results.formatting import figure, interval_of
from lbemu.results.metrics import label_of
from lbemu.results.result import Result, unusable_reason
from lbemu.theory.prediction import Estimate

_MAX_SETTINGS_NAMED = 3
_MANY_FALLBACKS = 0.1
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
}


def conclusion(data: ResultSet) -> str:
    if not (data.usable and data.metrics):
        return f"No conclusion: {_why_none(data)}."
    if len(data.usable) == 1:
        return _describe_one(data, data.usable[0])
    rankings = _rankings(data)
    if not rankings:
        return _describe_range(data)
    if len(rankings) == 1:
        return _compare_in_one_setting(data, *rankings[0])
    return _compare_across_settings(data, rankings)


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
        "The scenario breaks an assumption of the theory shown": breaks_assumptions,
        "Many tasks went to random servers, because their probes timed out": _often_fell_back,
    }
    for text, applies in checks.items():
        if numbers := [n for n in data.usable if applies(results[n])]:
            said.append(f"{text}: {data.named(numbers)}." if results[1:] else f"{text}.")
    return said + _faster_by_failing(data) + _worse_for_a_class(data)


def breaks_assumptions(result: Result) -> bool:
    return bool(result.prediction and result.prediction.caveats)


def _often_fell_back(result: Result) -> bool:
    offered = result.counts.offered if result.counts else 0
    return result.messages.get("fallback", 0) > _MANY_FALLBACKS * offered


def _rankings(data: ResultSet) -> list[tuple[list[int], Ranking]]:
    return [(group, ranking) for group in data.groups if (ranking := rank(data, group))]


def _faster_by_failing(data: ResultSet) -> list[str]:
    delays = [metric for metric in data.metrics if metric != data.errors]
    numbers = [
        n
        for group in data.groups
        for best in ascending(data, group, data.errors)[:1]
        for n in group
        if is_behind(data, n, best, data.errors)
        and any(is_behind(data, best, n, metric) for metric in delays)
    ]
    text = "Delays count only completed tasks, and these are faster but complete fewer"
    return [f"{text}: {data.named(numbers)}."] if numbers else []


def _worse_for_a_class(data: ResultSet) -> list[str]:
    """The best policy over all tasks may be clearly worse than another for one class."""
    found: dict[str, list[int]] = {}
    for group, ranking in _rankings(data):
        best = ranking.order[0]
        for name in [] if ranking.tied else data.classes:
            errors = {n: e for n in group if (e := data.of_class(n, name).get(data.errors))}
            if best in errors:
                lowest = min(errors, key=lambda n: errors[n].value)
                if sign_of(unpaired_difference(errors[best], errors[lowest])) > 0:
                    found.setdefault(name, []).append(lowest)
    return [
        f"For class {name}, the {label_of(data.errors)} is lowest under another policy: "
        f"{data.named(numbers)}."
        for name, numbers in found.items()
    ]


def _why_none(data: ResultSet) -> str:
    reasons = {unusable_reason(one) for one in data.results}
    if len(reasons) > 1:
        return "no result is usable"
    if only := reasons.pop():
        return _UNUSABLE_REASONS[only]
    return "no theory covers this scenario" if data.is_theory else "no task was measured"


def _describe_one(data: ResultSet, n: int) -> str:
    result = data.results[n]
    delays = [one for one in data.metrics if one != data.errors and one in result.metrics]
    shown = [one for one in data.columns if one == data.errors and one in result.metrics]
    figures = " and ".join(
        f"{label_of(metric)} is {_value(data, n, metric)}"
        + "".join(f" ({text})" for text in _worst_class(data, n) if metric == data.errors)
        for metric in shown + delays[:1]
    )
    if result.engine == "predict":
        return f"In theory, under {data.label(n)}, {figures}."
    verdict = _VERDICTS.get(result.verdict or "")
    return f"Under {data.label(n)}, {figures}{f'; {verdict}' if verdict else ''}."


def _describe_range(data: ResultSet) -> str:
    metric = data.metrics[0]
    ranked = ascending(data, data.usable, metric)
    ends = ranked[0], ranked[-1]
    least, most = (f"{_figures(data, n, metric)} at {data.label(n)}" for n in ends)
    if data.is_theory:
        return f"In theory, {label_of(metric)} ranges from {least} to {most}."
    lowest, highest = (data.results[n].metrics[metric] for n in ends)
    doubt = "" if sign_of(unpaired_difference(highest, lowest)) else ", but their intervals overlap"
    if lowest.low is None or highest.low is None:
        doubt = ", with no intervals to tell that from chance"
    return f"Measured {label_of(metric)} ranges from {least} to {most}{doubt}."


def _compare_in_one_setting(data: ResultSet, group: list[int], ranking: Ranking) -> str:
    metric, (best, second, *_) = ranking.metric, ranking.order
    among = f"{len(group)} policies"
    if len(ranking.order) < len(group):
        earlier = " and ".join(map(label_of, data.metrics[: data.metrics.index(metric)]))
        among = f"the {len(ranking.order)} policies that are level on {earlier}"
    where = f" at {data.setting(best)}" if data.keys and data.setting(best) else ""
    lowest = f"the lowest {label_of(metric)} of {among}{where}"
    if ranking.tied:
        pair = (
            f"{data.policy(n)} has {_figures(data, n, metric)}" for n in (best, ranking.tied[0])
        )
        return f"No policy clearly has {lowest}: {' and '.join(pair)}."
    lead = f"{'In theory, ' * data.is_theory}{data.policy(best)} has {lowest}"
    if metric == data.errors:
        own, other = (_figures(data, n, metric) for n in (best, second))
        return f"{lead}: {own}, against {other} for {data.policy(second)}."
    level = " or ".join(
        f"{label_of(one)} ({_value(data, best, one)} and {_value(data, second, one)})"
        for one in data.columns
        if one in (data.errors, *data.metrics[: data.metrics.index(metric)])
        and all(one in data.results[n].metrics for n in (best, second))
    )
    own, other = (_value(data, n, metric) for n in (best, second))
    ending = f", with no clear difference in {level}" * bool(level)
    return f"{lead}: {own}, against {other} for {data.policy(second)}{ending}."


def _compare_across_settings(data: ResultSet, rankings: list[tuple[list[int], Ranking]]) -> str:
    decided = [(group, one) for group, one in rankings if not one.tied]
    if not decided:
        return f"No policy is clearly best in any of the {len(rankings)} settings."
    wins = Counter(data.policy(one.order[0]) for _, one in decided)
    metrics = [name for name in data.metrics if any(one.metric == name for _, one in decided)]
    judged_by = f"judged by {' and then '.join(map(label_of, data.metrics))}"
    if len(wins) > 1 and len(decided) == len(rankings) <= _MAX_SETTINGS_NAMED:
        winners = (one.order[0] for _, one in decided)
        *others, last = (f"{data.policy(n)} at {data.setting(n)}" for n in winners)
        each = f"{', '.join(others)} and {last}"
        return f"{'In theory, the' if data.is_theory else 'The'} best policy is {each}."
    claim, ending = f"has the lowest {label_of(metrics[0])}", ""
    if metrics[1:] or any(len(one.order) < len(group) for group, one in decided):
        claim, ending = "does best", f", {judged_by}"
    elif metrics != [data.errors] and data.errors in data.columns:
        claim += f", with no clearly higher {label_of(data.errors)},"
    (first, most), *rest = wins.most_common()
    lead = f"In theory, {first}" if data.is_theory else f"{first} clearly"
    parts = [f"{lead} {claim} in {most} of {len(rankings)} settings"]
    parts += [f"{name} in {count}" for name, count in rest]
    undecided = len(rankings) - len(decided)
    ending += f"; in {undecided} no policy is clearly best" * (undecided > 0)
    return f"{', '.join(parts)}{ending}."


def _figures(data: ResultSet, n: int, metric: str) -> str:
    """Gives a delay with its errors in brackets, and errors with their delay or worst class."""
    if metric != data.errors:
        others = [one for one in data.columns if one == data.errors]
    else:
        others = data.metrics[1:2]
    known = data.results[n].metrics
    beside = [f"{label_of(one)} {_value(data, n, one)}" for one in others if one in known]
    if worst := _worst_class(data, n):
        beside = worst if metric == data.errors else beside + worst
    return _value(data, n, metric) + f" ({'; '.join(beside)})" * bool(beside)


def _worst_class(data: ResultSet, n: int) -> list[str]:
    errors = {c: one for c in data.classes if (one := data.of_class(n, c).get(data.errors))}
    worst = max(errors, key=lambda name: errors[name].value, default=None)
    if worst is None or not errors[worst].value:
        return []
    return [f"{_shown(data.errors, errors[worst])} for class {worst}"]


def _value(data: ResultSet, n: int, metric: str) -> str:
    return _shown(metric, data.results[n].metrics[metric])


def _shown(metric: str, estimate: Estimate) -> str:
    was_never_seen = estimate.value == 0 and estimate.high
    return interval_of(metric, estimate) if was_never_seen else figure(metric, estimate.value, 3)
