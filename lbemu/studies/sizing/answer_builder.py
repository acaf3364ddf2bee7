"""From a scenario and a target to the answer, with its figures and warnings."""

from collections.abc import Iterator

from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import instability
from lbemu.engines.progress import Progress, silent
from lbemu.scenario import Scenario
from lbemu.studies.sizing.answer import Size, Sizing
from lbemu.studies.sizing.decision import Decision, SizeFinder
from lbemu.studies.sizing.measurements import SizeMeasurement
from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.studies.sizing.search import bracket_of
from lbemu.studies.sizing.simulation_budget import DEFAULT_TASKS
from lbemu.studies.sizing.target import BLOCKING, IMPLIED_BLOCKING, Figures, target_for
from lbemu.theory.prediction import Estimate

_FEW_BLOCKS = 10


class SizingProblem:
    """Making one checks the question, and is quick."""

    def __init__(
        self, scenario: Scenario, blocking: float | None = None, response: float | None = None
    ) -> None:
        self._resizable = ResizableScenario(scenario)
        self._target = target_for(self._resizable, blocking, response)
        self._blocking_is_implied = blocking is None and BLOCKING in self._target.limits

    def answer(self, max_tasks: int = DEFAULT_TASKS, progress: Progress = silent) -> Sizing:
        resizable = self._resizable
        finder = SizeFinder(resizable, self._target, max_tasks, progress)
        decision = finder.decide()
        servers = decision.servers
        shown = {servers, max(servers - 1, resizable.fewest), decision.at_most or servers}
        sizes = [self._size(finder, size) for size in sorted(shown)]
        return Sizing(
            target=self._target.limits,
            rate=resizable.original.profile.rate,
            servers=servers,
            kinds=resizable.counts(servers),
            basis=decision.basis,
            certainty=decision.certainty,
            at_least=decision.at_least,
            at_most=decision.at_most,
            explanation=decision.explanation,
            model=finder.model.at(servers).method if any(one.predicted for one in sizes) else None,
            sizes=sizes,
            warnings=list(self._warnings(finder, decision)),
            scenario=resizable.at(servers).to_dict(),
        )

    def _size(self, finder: SizeFinder, servers: int) -> Size:
        def wanted(figures: Figures) -> dict[str, Estimate]:
            return {name: figures[name] for name in self._target.limits if name in figures}

        experiment = Experiment(self._resizable.at(servers))
        measurement, prediction = (
            finder.simulator.measurements.get(servers),
            finder.model.at(servers),
        )
        overflowed = measurement is not None and not measurement.figures
        measurement = measurement or SizeMeasurement({})
        # Beside a simulation, a model that does not hold would only mislead.
        is_relevant = not (prediction.caveats and measurement.tasks)
        return Size(
            servers=servers,
            load=experiment.profile.load,
            is_stable=not (overflowed or instability(experiment)),
            predicted=wanted(prediction.figures) if is_relevant else {},
            simulated=wanted(measurement.figures),
            tasks=measurement.tasks,
        )

    def _warnings(self, finder: SizeFinder, decision: Decision) -> Iterator[str]:
        original, target = self._resizable.original, self._target
        scenario = original.scenario
        measurement = finder.simulator.measurements.get(decision.servers, SizeMeasurement({}))
        if self._blocking_is_implied:
            yield (
                f"A blocked task has no response time, so blocking is also held to "
                f"{IMPLIED_BLOCKING:.0%}; --blocking changes that."
            )
        if scenario.workload.trace:
            yield (
                "The answer is for the average replay of this trace, on a cluster that starts "
                "empty; other days may need more."
            )
            tasks = original.expected_tasks / scenario.run.replications
            if BLOCKING in target.limits and target.limits[BLOCKING] * tasks < _FEW_BLOCKS:
                yield "The trace has too few tasks to say much about blocking this rare."
        elif scenario.events:
            yield "The target is met on average over the run, not at its worst moment."
        if measurement.failed:
            share = measurement.failed / measurement.tasks
            yield f"A share of {share:.2g} of the tasks failed, which counts in neither figure."
        if not measurement.is_settled and decision.certainty != "exact":
            yield "The run at this size was too short to settle, so its figures may be too good."
        if not bracket_of(finder.simulator, target).is_orderly:
            yield "One size met the target and a larger one missed it; the answer is above both."
        if original.modelled() is not original:
            yield f"{scenario.policy_name} is sized by the policy that imitates it."
        if len(scenario.workload.classes) > 1 and BLOCKING in target.limits:
            sizes = {one.size for one in scenario.workload.classes}
            if len(sizes) > 1:
                yield "Blocking is over all tasks; the largest sizes are blocked more often."
        yield from original.profile.warnings
