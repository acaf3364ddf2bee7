"""What theory says of each size, and the fewest servers that it takes to be enough."""

from dataclasses import dataclass

from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import theory_for
from lbemu.engines.progress import Progress
from lbemu.scenario import Scenario
from lbemu.studies.sizing.fleet import Fleet
from lbemu.studies.sizing.target import BLOCKING, Figures, Target
from lbemu.theory.metrics import TOO_SMALL
from lbemu.theory.model_input import ModelInput
from lbemu.theory.prediction import Estimate
from lbemu.theory.solvers.independent_servers import erlang_b

USUAL_LOAD = 0.8

_NEVER_SEEN = 1e-15


@dataclass(frozen=True)
class Opinion:
    figures: Figures
    """Empty where there is no model, or no steady state."""
    method: str = ""
    is_exact: bool = False
    doubts: tuple[str, ...] = ()
    """Why the figures may not hold here, or why there are none."""


class Model:
    def __init__(self, fleet: Fleet, progress: Progress) -> None:
        self._fleet, self._progress = fleet, progress
        self._opinions: dict[int, Opinion] = {}

    def at(self, servers: int) -> Opinion:
        if servers not in self._opinions:
            self._progress(f"predicting {servers:,} servers", 0.0)
            self._opinions[servers] = self._ask(self._fleet.at(servers))
        return self._opinions[servers]

    def fewest(self, target: Target) -> int | None:
        """None where no size has figures that meet the target."""
        fleet = self._fleet
        short, enough, growth = fleet.fewest - 1, fleet.size_for_load(USUAL_LOAD), 1.25
        while not target.is_met_by(self.at(enough).figures):
            if enough == fleet.most:
                return None
            short, enough = enough, fleet.within_limits(int(enough * growth) + 1)
            growth **= 2
        while enough - short > 1:
            middle = max((short + enough) // 2, enough * 3 // 4 if short < fleet.fewest else 0)
            if target.is_met_by(self.at(middle).figures):
                enough = middle
            else:
                short = middle
        return enough

    def around(self, servers: int) -> list[Opinion]:
        """At this size and at one fewer, on which an answer rests."""
        return [self.at(n) for n in (servers, servers - 1) if n >= self._fleet.fewest]

    def doubts(self, servers: int) -> list[str]:
        return list(dict.fromkeys(doubt for one in self.around(servers) for doubt in one.doubts))

    def _ask(self, scenario: Scenario) -> Opinion:
        experiment = Experiment(scenario)
        expected = theory_for(experiment)
        if expected.instability:
            return Opinion({}, is_exact=True)
        if expected.prediction is None:
            return Opinion({}, doubts=(expected.no_model_because or "",))
        best = expected.prediction.for_this_size
        figures, doubts = dict(best.metrics), [*expected.prediction.caveats, *best.caveats]
        if scenario.workload.trace:
            doubts = ["theory needs Poisson arrivals, and this is a trace"]
        elif not self._fleet.has_built_in_policy:
            doubts = ["a plug-in's own prediction is not taken on trust"]
        elif (floor := _pooled_blocking(scenario)) > figures[BLOCKING].value * 1.001:
            # Far out in the tail a limit can promise less than any policy could give.
            figures[BLOCKING] = Estimate(floor)
            doubts += [TOO_SMALL] if floor > _NEVER_SEEN else []
        return Opinion(figures, best.method, best.accuracy == "exact" and not doubts, tuple(doubts))


def _pooled_blocking(scenario: Scenario) -> float:
    setting = ModelInput(scenario)
    offered = setting.rate * setting.servers / setting.pools[0].speed
    return erlang_b(setting.pooled_places, offered) if setting.pooled_places else 0.0
