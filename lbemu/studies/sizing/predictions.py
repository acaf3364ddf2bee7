"""Predicts the figures at each number of servers, and finds the fewest that theory allows."""

from dataclasses import dataclass

from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import theory_for
from lbemu.engines.progress import Progress
from lbemu.scenario import Scenario
from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.studies.sizing.search import Statuses, TargetStatus, search
from lbemu.studies.sizing.target import BLOCKING, ERRORS, MOST_LATE, P99, Figures, Target
from lbemu.theory.caveats import Caveat
from lbemu.theory.model_input import ModelInput
from lbemu.theory.prediction import NEEDS_POISSON, Estimate

_NEGLIGIBLE_BLOCKING = 1e-15


@dataclass(frozen=True)
class SizePrediction:
    figures: Figures
    """Empty if there is no model, or no steady state."""
    method: str = ""
    is_exact: bool = False
    caveats: tuple[str, ...] = ()
    """Why the figures may not hold here, or why there are none."""


class SizePredictions:
    def __init__(self, resizable: ResizableScenario, target: Target, progress: Progress) -> None:
        self._resizable, self._progress = resizable, progress
        self._class = target.job_class if len(resizable.original.profile.class_names) > 1 else None
        self._has_p99_target = P99 in target.limits
        self._predictions: dict[int, SizePrediction] = {}

    def at(self, servers: int) -> SizePrediction:
        if servers not in self._predictions:
            self._progress(f"predicting {servers:,} servers", 0.0)
            self._predictions[servers] = self._predict(self._resizable.at(servers))
        return self._predictions[servers]

    def fewest(self, target: Target) -> int | None:
        """Returns None if no size is predicted to meet the target."""
        fewest, most = self._resizable.fewest, self._resizable.most
        tried: dict[int, TargetStatus] = {}

        def try_size(servers: int) -> Statuses:
            tried[servers] = "meets" if target.is_met_by(self.at(servers).figures) else "misses"
            return tried

        return search(
            try_size,
            self._resizable.first_guess,
            (fewest, most),
            larger=lambda size, steps: int(size * 1.25**2**steps) + 1,
            smaller=lambda size, _: max((fewest - 1 + size) // 2, size * 3 // 4),
        ).enough

    def around(self, servers: int) -> list[SizePrediction]:
        """An answer depends on the predictions for its size and for one server fewer."""
        return [self.at(n) for n in (servers, servers - 1) if n >= self._resizable.fewest]

    def caveats(self, servers: int) -> list[str]:
        return list(dict.fromkeys(caveat for one in self.around(servers) for caveat in one.caveats))

    def _predict(self, scenario: Scenario) -> SizePrediction:
        experiment = Experiment(scenario)
        expected = theory_for(experiment)
        if expected.instability:
            return SizePrediction({}, is_exact=True)
        if expected.prediction is None:
            return SizePrediction({}, caveats=(expected.no_model_because or "",))
        best = expected.prediction.for_this_size
        figures, caveats = dict(best.metrics), [*expected.prediction.caveats, *best.caveats]
        if scenario.workload.trace:
            caveats = [NEEDS_POISSON]
        elif not self._resizable.has_built_in_policy:
            caveats = ["a prediction for a plug-in is not relied on"]
        elif (floor := ModelInput(scenario).pooled_blocking) > figures[BLOCKING].value * 1.001:
            # For very rare blocking, a limit can fall below what any policy could achieve.
            figures[BLOCKING] = Estimate(floor)
            caveats += [Caveat.TOO_SMALL] if floor > _NEGLIGIBLE_BLOCKING else []
        if self._class is not None:
            figures = dict(best.classes.get(self._class, {}))
        if BLOCKING in figures and not self._resizable.can_fail:
            figures.setdefault(ERRORS, figures[BLOCKING])
        # Theory's p99 leaves out the tasks that are not completed, so with errors it is too low.
        errors = figures[ERRORS].value if ERRORS in figures else 1.0
        if errors >= MOST_LATE:
            figures.pop(P99, None)
        is_too_low = self._has_p99_target and errors > _NEGLIGIBLE_BLOCKING
        is_exact = best.accuracy == "exact" and not (caveats or is_too_low)
        return SizePrediction(figures, best.method, is_exact, tuple(caveats))
