"""What the results come to, in a sentence, and what must be said against it."""

from collections import Counter

from lbemu.report.comparison import difference, flaw, sign_of
from lbemu.report.study import Study
from lbemu.results.formatting import figure, interval_of
from lbemu.results.metrics import label_of
from lbemu.results.result import Result

_FLAWS = {
    "overloaded": "the emulator fell behind, so the figures are its own and not the scenario's",
    "unstable": "queues grow without bound, so there is no steady state to measure",
    "partial": "the run broke off before its end",
    "unfinished": "the run failed or never took place",
}
_VERDICTS = {
    "agrees": "the run agrees with theory",
    "differs": "the run differs from theory",
    "inconclusive": "the run neither bears theory out nor contradicts it",
    "unpredicted": "no theory covers this scenario",
}


def finding(study: Study) -> str:
    if not (study.usable and study.metrics):
        return f"No finding: {_why_none(study)}."
    if len(study.usable) == 1:
        return _of_one(study, study.usable[0])
    metric = study.metrics[0]
    contests = [[n for n in one if metric in study.results[n].metrics] for one in study.contests]
    contests = [one for one in contests if len(one) > 1]
    if not contests:
        return _of_range(study, metric)
    if len(contests) == 1:
        return _of_contest(study, contests[0], metric) + _of_first(study, contests[0], metric)
    return _of_contests(study, contests, metric)


def reservations(study: Study) -> list[str]:
    results, said = study.results, []
    if len(results) > 1:
        left_out = Counter(flaw(one) or ("" if one.metrics else "unknown") for one in results)
        reasons = _FLAWS | {"unknown": "there are no figures"}
        said += [
            f"Left out of the finding and the figures, {count:,} of {len(results):,}: "
            f"{reasons[why]}."
            for why, count in left_out.items()
            if why
        ]
    doubts = {
        "The cluster had not settled, so the figures are not of a steady state": _is_drifting,
        "Some tasks failed, and count in neither blocking nor delay": _has_failures,
        "The scenario breaks an assumption of the theory shown": has_caveats,
    }
    for doubt, applies in doubts.items():
        if numbers := [n for n in study.usable if applies(results[n])]:
            said.append(f"{doubt}: {study.named(numbers)}." if results[1:] else f"{doubt}.")
    return said


def _is_drifting(result: Result) -> bool:
    return result.drifting


def has_caveats(result: Result) -> bool:
    return bool(result.prediction and result.prediction.caveats)


def _has_failures(result: Result) -> bool:
    return bool(result.counts and result.counts.failed)


def _why_none(study: Study) -> str:
    flaws = {flaw(one) for one in study.results}
    if len(flaws) > 1:
        return "no result has figures that can be used"
    if only := flaws.pop():
        return _FLAWS[only]
    return "no theory covers this scenario" if study.is_theory else "no task was measured"


def _of_one(study: Study, n: int) -> str:
    result, predicted = study.results[n], study.predicted(n)
    parts = []
    for metric in study.metrics:
        beside = []
        if interval := interval_of(metric, result.metrics[metric], 3):
            beside.append(f"95% interval {interval}")
        if result.engine != "predict" and metric in predicted:
            beside.append(f"theory {figure(metric, predicted[metric].value, 3)}")
        text = f"{label_of(metric)} is {_value(study, n, metric)}"
        parts.append(f"{text} ({'; '.join(beside)})" if beside else text)
    figures = f"{study.label(n)}, {' and '.join(parts)}"
    if result.engine == "predict":
        return f"In theory, under {figures}."
    return f"Under {figures}: {_VERDICTS[result.verdict or 'unpredicted']}."


def _of_range(study: Study, metric: str) -> str:
    ranked = _ranked(study, [n for n in study.usable if metric in study.results[n].metrics], metric)
    least, most = (
        f"{_value(study, n, metric)} ({study.label(n)})" for n in (ranked[0], ranked[-1])
    )
    if study.is_theory:
        return f"In theory, {label_of(metric)} ranges from {least} to {most}."
    verdicts = Counter(study.results[n].verdict for n in study.usable)
    tally = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
    lowest, highest = (study.results[n].metrics[metric] for n in (ranked[0], ranked[-1]))
    are_apart = lowest.high is not None and highest.low is not None and lowest.high < highest.low
    doubt = "" if are_apart else ", which their intervals do not tell apart"
    return f"Measured {label_of(metric)} ranges from {least} to {most}{doubt}; verdicts: {tally}."


def _of_contest(study: Study, contest: list[int], metric: str) -> str:
    best, *others = _ranked(study, contest, metric)
    level = _level_with(study, best, others, metric)
    lead = f"{study.policy(best)} ({_value(study, best, metric)})"
    where = f" at {study.setting(best)}" if study.keys and study.setting(best) else ""
    among = f"the lowest {label_of(metric)} of {len(contest)} policies{where}"
    if level:
        named = [f"{study.policy(n)} ({_value(study, n, metric)})" for n in level[:3]]
        named += [f"{len(level) - 3} more"] * (len(level) > 3)
        return f"No policy clearly has {among}: {lead} cannot be told from {' or '.join(named)}."
    runner_up = f"next is {study.policy(others[0])} ({_value(study, others[0], metric)})"
    if study.is_theory:
        return f"In theory, {lead} has {among}; {runner_up}."
    return f"{lead} has {among}, by more than the 95% interval of each difference; {runner_up}."


def _of_first(study: Study, contest: list[int], metric: str) -> str:
    """The policy that was named first is the one that the user asks about."""
    first, *others = contest
    if study.is_theory or len(others) < 2 or _ranked(study, contest, metric)[0] == first:
        return ""
    own = study.results[first]
    signs = Counter(sign_of(difference(own, study.results[n], metric)) for n in others)
    words = {-1: "beats", 1: "loses to", 0: "cannot be told from"}
    standing = ", ".join(f"{word} {signs[sign]}" for sign, word in words.items() if signs[sign])
    subject = f"{study.policy(first)} ({_value(study, first, metric)})"
    return f" Of the other {len(others)}, {subject} {standing}."


def _of_contests(study: Study, contests: list[list[int]], metric: str) -> str:
    wins: Counter[str] = Counter()
    for contest in contests:
        best, *others = _ranked(study, contest, metric)
        if not _level_with(study, best, others, metric):
            wins[study.policy(best)] += 1
    lowest = f"the lowest {label_of(metric)}"
    if not wins:
        return f"No policy clearly has {lowest} in any of the {len(contests)} settings."
    (first, most), *rest = wins.most_common()
    lead = f"In theory, {first} has" if study.is_theory else f"{first} clearly has"
    parts = [f"{lead} {lowest} in {most} of {len(contests)} settings"]
    parts += [f"{name} in {count}" for name, count in rest]
    undecided = len(contests) - wins.total()
    return (
        ", ".join(parts) + f"; in {undecided} the best cannot be told apart" * (undecided > 0) + "."
    )


def _level_with(study: Study, best: int, others: list[int], metric: str) -> list[int]:
    def is_behind(n: int) -> bool:
        if study.is_theory:
            return _value(study, n, metric) != _value(study, best, metric)
        return sign_of(difference(study.results[n], study.results[best], metric)) > 0

    return [n for n in others if not is_behind(n)]


def _ranked(study: Study, numbers: list[int], metric: str) -> list[int]:
    return sorted(numbers, key=lambda n: study.results[n].metrics[metric].value)


def _value(study: Study, n: int, metric: str) -> str:
    estimate = study.results[n].metrics[metric]
    was_never_seen = estimate.value == 0 and estimate.high
    return interval_of(metric, estimate) if was_never_seen else figure(metric, estimate.value, 3)
