"""Does a measurement bear a prediction out? docs/results.md gives the reasons for these figures."""

from dataclasses import dataclass

from lbemu.results.formatting import figure
from lbemu.results.metrics import label_of
from lbemu.results.result import Metrics, Verdict
from lbemu.results.warnings import Code, ResultWarning
from lbemu.theory.prediction import Estimate


@dataclass(frozen=True)
class Allowance:
    relative: float
    absolute: float = 0.0

    def around(self, value: float) -> float:
        return max(self.relative * value, self.absolute)


TOLERANCE = {"blocking": Allowance(0.10, 1e-4), "sojourn_mean": Allowance(0.05)}
WIDEST_HALF_INTERVAL = {"blocking": Allowance(0.35, 0.003), "sojourn_mean": Allowance(0.15)}
MIN_TASKS = 200


def compare(
    measured: Metrics, predicted: Metrics, offered: int
) -> tuple[Verdict, list[ResultWarning]]:
    """The verdict, and a sentence for each figure that kept it from `agrees`."""
    # A plug-in may predict response time alone, which then stands in for sojourn.
    delay = "sojourn_mean" if "sojourn_mean" in predicted else "response_mean"
    judged = {"blocking": "blocking", delay: "sojourn_mean"}
    judged = {name: rule for name, rule in judged.items() if name in predicted}
    if not judged:
        return "unpredicted", [Code.NOTHING_TO_COMPARE()]
    if offered < MIN_TASKS:
        return "inconclusive", [Code.TOO_FEW_TASKS(count=offered)]
    found = {
        name: judge(measured.get(name), predicted[name].value, rule)
        for name, rule in judged.items()
    }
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
        return "inconclusive", [Code.WIDE_INTERVAL(label=label_of(name)) for name in vague]
    return "agrees", []


def judge(measured: Estimate | None, predicted: float, rule: str) -> Verdict:
    if measured is None or measured.low is None or measured.high is None:
        return "inconclusive"
    slack = TOLERANCE[rule].around(predicted)
    if measured.low > predicted + slack or measured.high < predicted - slack:
        return "differs"
    narrow = (measured.high - measured.low) / 2 <= WIDEST_HALF_INTERVAL[rule].around(measured.value)
    return "agrees" if narrow else "inconclusive"
