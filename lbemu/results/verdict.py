"""Decides whether a measurement agrees with a prediction. See docs/reference/results.md."""

from dataclasses import dataclass

from lbemu.results.formatting import figure
from lbemu.results.metrics import METRICS, label_of
from lbemu.results.result import Metrics, Verdict
from lbemu.results.warnings import Code, ResultWarning
from lbemu.theory.prediction import Estimate


@dataclass(frozen=True)
class Allowance:
    relative: float
    absolute: float = 0.0

    def around(self, value: float) -> float:
        return max(self.relative * value, self.absolute)


MIN_TASKS = 200
_WIDEST_WHEN_NEGLIGIBLE = 0.003
"""The largest half-interval for a share that is negligible both in theory and in the run."""


def allowances(metric: str) -> tuple[Allowance, Allowance]:
    """Returns the tolerance for a metric, and the largest half-interval that can show agreement."""
    if metric in METRICS and METRICS[metric].unit == "share":
        return Allowance(0.10, 1e-4), Allowance(0.35, 3e-4)
    return Allowance(0.05), Allowance(0.15)


def compare(
    measured: Metrics, predicted: Metrics, offered: int
) -> tuple[Verdict, list[ResultWarning]]:
    """Returns the verdict, and warnings that name the metrics that do not agree."""
    # A plug-in may predict response time alone, which then stands in for sojourn.
    delay = "sojourn_mean" if "sojourn_mean" in predicted else "response_mean"
    judged = [name for name in ("blocking", "error_rate", delay) if name in predicted]
    if not judged:
        return "unpredicted", [Code.NOTHING_TO_COMPARE()]
    if offered < MIN_TASKS:
        return "inconclusive", [Code.TOO_FEW_TASKS(count=offered)]
    found = {name: judge(name, measured.get(name), predicted[name].value) for name in judged}
    if apart := [name for name, verdict in found.items() if verdict == "differs"]:
        return "differs", [
            Code.DIFFERS(
                label=label_of(name),
                measured=figure(name, measured[name].value),
                predicted=figure(name, predicted[name].value),
            )
            for name in apart
        ]
    if vague := [name for name, verdict in found.items() if verdict == "inconclusive"]:
        return "inconclusive", [Code.WIDE_INTERVAL(label=" and the ".join(map(label_of, vague)))]
    return "agrees", []


def judge(
    metric: str, measured: Estimate | None, expected: float, rounding: float | None = None
) -> Verdict:
    """Pass `rounding` for a published value. It replaces the absolute part of each allowance."""
    if measured is None or measured.low is None or measured.high is None:
        return "inconclusive"
    tolerance, precision = allowances(metric)
    slack, widest = tolerance.around(expected), precision.around(measured.value)
    if max(measured.value, expected) <= tolerance.absolute:
        widest = _WIDEST_WHEN_NEGLIGIBLE
    if rounding is not None:
        slack, widest = (one.relative * expected + rounding for one in (tolerance, precision))
    if measured.low > expected + slack or measured.high < expected - slack:
        return "differs"
    # An interval that only touches the tolerance is not enough.
    gap, is_covered = abs(measured.value - expected), measured.low <= expected <= measured.high
    is_near = gap <= slack or (is_covered and (rounding is not None or gap <= 2 * slack))
    is_narrow = (measured.high - measured.low) / 2 <= widest
    return "agrees" if is_narrow and is_near else "inconclusive"
