"""Builds the answer of `lbemu size`, with its figures and warnings."""

from collections.abc import Iterator
from dataclasses import asdict

from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import instability
from lbemu.engines.progress import Progress, silent
from lbemu.policies.real_proxy import Proxy
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario import Scenario
from lbemu.studies.sizing.answer import Size, Sizing
from lbemu.studies.sizing.decision import Decision, SizeFinder
from lbemu.studies.sizing.measurements import SizeMeasurement
from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.studies.sizing.search import Bracket
from lbemu.studies.sizing.simulation_budget import DEFAULT_TASKS
from lbemu.studies.sizing.target import BLOCKING, IMPLIED_BLOCKING, Figures, target_for
from lbemu.theory.prediction import Estimate

_FEW_BLOCKED_TASKS = 10


class SizingProblem:
    """The constructor only validates the target. `answer` does the slow work."""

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
        warnings = list(self._warnings(finder, decision))
        return Sizing(
            **asdict(decision),
            target=self._target.limits,
            rate=resizable.original.profile.rate,
            kinds=resizable.counts(servers),
            model=finder.model.at(servers).method if any(one.predicted for one in sizes) else None,
            sizes=sizes,
            warnings=[one.text for one in warnings],
            warning_codes=[one.code.name.lower() for one in warnings],
            scenario=resizable.at(servers).to_dict(),
        )

    def _size(self, finder: SizeFinder, servers: int) -> Size:
        def wanted(figures: Figures) -> dict[str, Estimate]:
            return {name: figures[name] for name in self._target.limits if name in figures}

        experiment = Experiment(self._resizable.at(servers))
        prediction, measurements = finder.model.at(servers), finder.simulator.measurements
        measurement = measurements.get(servers, SizeMeasurement({}))
        overflowed = servers in measurements and not measurement.figures
        # A model whose assumptions do not hold is shown only if nothing was simulated.
        is_relevant = not (prediction.caveats and measurement.tasks)
        return Size(
            servers=servers,
            load=experiment.profile.load,
            is_stable=not (overflowed or instability(experiment)),
            predicted=wanted(prediction.figures) if is_relevant else {},
            simulated=wanted(measurement.figures),
            tasks=measurement.tasks,
        )

    def _warnings(self, finder: SizeFinder, decision: Decision) -> Iterator[ResultWarning]:
        original, target = self._resizable.original, self._target
        scenario = original.scenario
        measurement = finder.simulator.measurements.get(decision.servers, SizeMeasurement({}))
        if self._blocking_is_implied:
            yield Code.BLOCKING_IMPLIED(limit=IMPLIED_BLOCKING)
        if scenario.workload.trace:
            yield Code.SIZED_FOR_TRACE()
            tasks = original.tasks_per_replication
            if BLOCKING in target.limits and target.limits[BLOCKING] * tasks < _FEW_BLOCKED_TASKS:
                yield Code.TRACE_TOO_SHORT()
        elif original.events:
            yield Code.SIZED_FOR_AVERAGE()
        if late := len(scenario.events) - len(original.events):
            yield Code.LATE_EVENTS(count=late)
        if measurement.failed:
            yield Code.FAILURES_NOT_COUNTED(share=measurement.failed / measurement.tasks)
        if not measurement.is_reliable and decision.certainty != "exact":
            yield Code.SIZE_RUN_TOO_SHORT()
        if not Bracket(finder.simulator.statuses(target)).is_monotonic:
            yield Code.NOT_MONOTONIC()
        if isinstance(original.policy, Proxy):
            yield Code.PROXY_MODELLED(proxy=scenario.policy_name)
        if BLOCKING in target.limits and len({one.size for one in scenario.workload.classes}) > 1:
            yield Code.BLOCKING_OVER_ALL_SIZES()
        yield from (Code.TRACE(problem=one) for one in original.profile.warnings)
