"""What theory says of each size, and the fewest servers that it takes to be enough."""

from dataclasses import dataclass

from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import theory_for
from lbemu.engines.progress import Progress
from lbemu.scenario import Scenario
from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.studies.sizing.target import BLOCKING, Figures, Target
from lbemu.theory.caveats import Caveat
from lbemu.theory.model_input import ModelInput
from lbemu.theory.prediction import Estimate

USUAL_LOAD = 0.8

_NEVER_SEEN = 1e-15


@dataclass(frozen=True)
class SizePrediction:
    figures: Figures
    """Empty where there is no model, or no steady state."""
    method: str = ""
    is_exact: bool = False
    caveats: tuple[str, ...] = ()
    """Why the figures may not hold here, or why there are none."""


class SizePredictions:
    def __init__(self, resizable: ResizableScenario, progress: Progress) -> None:
        self._resizable, self._progress = resizable, progress
        self._predictions: dict[int, SizePrediction] = {}

    def at(self, servers: int) -> SizePrediction:
        if servers not in self._predictions:
            self._progress(f"predicting {servers:,} servers", 0.0)
            self._predictions[servers] = self._ask(self._resizable.at(servers))
        return self._predictions[servers]

    def fewest(self, target: Target) -> int | None:
        """None where no size has figures that meet the target."""
        resizable = self._resizable
        short, enough, growth = resizable.fewest - 1, resizable.size_for_load(USUAL_LOAD), 1.25
        while not target.is_met_by(self.at(enough).figures):
            if enough == resizable.most:
                return None
            short, enough = enough, resizable.within_limits(int(enough * growth) + 1)
            growth **= 2
        while enough - short > 1:
            middle = max((short + enough) // 2, enough * 3 // 4 if short < resizable.fewest else 0)
            if target.is_met_by(self.at(middle).figures):
                enough = middle
            else:
                short = middle
        return enough

    def around(self, servers: int) -> list[SizePrediction]:
        """At this size and at one fewer, on which an answer rests."""
        return [self.at(n) for n in (servers, servers - 1) if n >= self._resizable.fewest]

    def caveats(self, servers: int) -> list[str]:
        return list(dict.fromkeys(caveat for one in self.around(servers) for caveat in one.caveats))

    def _ask(self, scenario: Scenario) -> SizePrediction:
        experiment = Experiment(scenario)
        expected = theory_for(experiment)
        if expected.instability:
            return SizePrediction({}, is_exact=True)
        if expected.prediction is None:
            return SizePrediction({}, caveats=(expected.no_model_because or "",))
        best = expected.prediction.for_this_size
        figures, caveats = dict(best.metrics), [*expected.prediction.caveats, *best.caveats]
        if scenario.workload.trace:
            caveats = ["theory needs Poisson arrivals, and this is a trace"]
        elif not self._resizable.has_built_in_policy:
            caveats = ["a plug-in's own prediction is not taken on trust"]
        elif (floor := ModelInput(scenario).pooled_blocking) > figures[BLOCKING].value * 1.001:
            # Far out in the tail a limit can promise less than any policy could give.
            figures[BLOCKING] = Estimate(floor)
            caveats += [Caveat.TOO_SMALL] if floor > _NEVER_SEEN else []
        return SizePrediction(
            figures, best.method, best.accuracy == "exact" and not caveats, tuple(caveats)
        )
