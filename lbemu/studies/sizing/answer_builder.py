"""Builds the answer of `lbemu size`, with its figures and warnings."""

import math
from collections.abc import Iterator
from dataclasses import asdict

from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import instability
from lbemu.engines.progress import Progress, silent
from lbemu.engines.scenario_warnings import about_scenario, about_unit
from lbemu.policies.real_proxy import Proxy
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario import Scenario
from lbemu.scenario.event_schedule import end_of_rollouts
from lbemu.studies.sizing.answer import Size, Sizing
from lbemu.studies.sizing.decision import Decision, SizeFinder
from lbemu.studies.sizing.measurements import SizeMeasurement
from lbemu.studies.sizing.reachability import check_reachable, tasks_of
from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.studies.sizing.search import Bracket
from lbemu.studies.sizing.simulation_budget import DEFAULT_TASKS
from lbemu.studies.sizing.target import (
    BLOCKING,
    ERRORS,
    LATE,
    MOST_LATE,
    P99,
    RESPONSE,
    Figures,
    Limit,
    target_for,
)
from lbemu.theory.prediction import Estimate

_FEW_BLOCKED_TASKS = 10


class SizingProblem:
    """The constructor only validates the target. `answer` does the slow work."""

    def __init__(
        self,
        scenario: Scenario,
        blocking: Limit = None,
        response: Limit = None,
        p99: Limit = None,
        errors: Limit = None,
        job_class: str | None = None,
    ) -> None:
        self._resizable = ResizableScenario(scenario)
        self._target = target_for(self._resizable, blocking, response, p99, errors, job_class)
        tasks = tasks_of(self._resizable.original, self._target)
        check_reachable(scenario, self._target, tasks)
        self._class_share = tasks.share

    def answer(self, max_tasks: int = DEFAULT_TASKS, progress: Progress = silent) -> Sizing:
        resizable = self._resizable
        finder = SizeFinder(resizable, self._target, self._class_share, max_tasks, progress)
        decision = finder.decide()
        servers = decision.servers
        shown = {servers, max(servers - 1, resizable.fewest), decision.at_most or servers}
        sizes = [self._size(finder, one) for one in sorted(shown)]
        warnings = list(self._warnings(finder, decision))
        rate, peak_rate = resizable.original.profile.rate, resizable.original.peak_rate
        has_peak = not math.isclose(rate, peak_rate)
        if resizable.original.scenario.workload.clients:
            measured = finder.simulator.measurements.get(servers, SizeMeasurement({}))
            rate = measured.rate or resizable.at(servers).rate
        return Sizing(
            **asdict(decision),
            target=self._target.limits,
            job_class=self._target.job_class,
            rate=rate,
            peak_rate=peak_rate if has_peak else None,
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
        # A model whose assumptions do not hold is shown only if nothing was simulated.
        is_relevant = not (prediction.caveats and measurement.tasks)
        return Size(
            servers=servers,
            load=experiment.profile.load,
            is_stable=not (measurement.overflowed or instability(experiment)),
            predicted=wanted(prediction.figures) if is_relevant else {},
            simulated=wanted(measurement.figures),
            tasks=measurement.tasks,
            late=measurement.figures.get(LATE),
        )

    def _warnings(self, finder: SizeFinder, decision: Decision) -> Iterator[ResultWarning]:
        original, target = self._resizable.original, self._target
        scenario = original.scenario
        measurement = finder.simulator.measurements.get(decision.servers, SizeMeasurement({}))
        for flag, name in (("--p99", P99), ("--response", RESPONSE)):
            yield from about_unit(original, flag, target.limits.get(name))
        if P99 in target.limits:
            shares = (target.limits.get(name, 0.0) for name in (BLOCKING, ERRORS))
            if target.implied or max(shares) > MOST_LATE:
                yield Code.P99_COUNTS_ERRORS()
        elif target.implied == BLOCKING:
            yield Code.BLOCKING_IMPLIED(limit=target.limits[BLOCKING])
        elif target.implied == ERRORS:
            yield Code.ERRORS_IMPLIED(percent=100 * target.limits[ERRORS])
        if scenario.workload.trace:
            yield Code.SIZED_FOR_TRACE()
            tasks = original.tasks_per_replication * self._class_share
            if target.rarest_share < 1 and target.rarest_share * tasks < _FEW_BLOCKED_TASKS:
                yield Code.TRACE_TOO_SHORT()
            end = (original.warmup or 0.0) + original.duration
            if end_of_rollouts(self._resizable.at(decision.servers)) > end:
                yield Code.ROLLOUT_OUTLASTS_TRACE()
        elif original.uses_replays:
            yield Code.SIZED_FOR_AVERAGE()
        if scenario.workload.clients:
            yield Code.SIZED_FOR_CLIENTS()
        if measurement.failed and ERRORS not in target.limits:
            yield Code.FAILURES_NOT_COUNTED(share=measurement.failed / measurement.tasks)
        if not measurement.is_reliable and decision.certainty != "exact":
            yield Code.SIZE_RUN_TOO_SHORT()
        if not Bracket(finder.simulator.statuses(target)).is_monotonic:
            yield Code.NOT_MONOTONIC()
        if isinstance(original.policy, Proxy):
            yield Code.PROXY_MODELLED(proxy=scenario.policy_name)
        has_sizes = len({one.size for one in scenario.workload.classes}) > 1
        if has_sizes and target.job_class is None and target.limits.keys() & {BLOCKING, ERRORS}:
            yield Code.BLOCKING_OVER_ALL_SIZES()
        yield from about_scenario(original)
