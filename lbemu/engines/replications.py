"""Runs replications in virtual time, on all cores, and pools their measurements.

They are pooled in order, so the result does not depend on the number of cores.
"""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from lbemu.engines.experiment import Experiment
from lbemu.engines.process_pool import Failure, ProcessPool, available_cores
from lbemu.engines.progress import Progress, silent
from lbemu.engines.result_builder import RunProblems
from lbemu.engines.virtual_time import Replication
from lbemu.results.measurement import Measurement
from lbemu.results.warnings import Code
from lbemu.results.window_aggregates import RecordSink, WindowAggregates
from lbemu.scenario import Scenario

MIN_TASKS_IN_PARALLEL = 1_500_000
"""With fewer, starting the processes takes about as long as it saves."""
MAX_SERVERS_IN_PARALLEL = 2_000_000

_Outcome = tuple[WindowAggregates, bool]
"""A replication's sums, and whether it was stopped for having too many tasks in flight."""


@dataclass
class Simulation:
    """An experiment, and what its replications have measured so far."""

    experiment: Experiment
    warmup: float | None = None
    """By default the scenario's, or else the one that the first replication chooses."""
    more_latency: float = 0.0
    problems: RunProblems = field(default_factory=RunProblems)

    def __post_init__(self) -> None:
        self.experiment = self.experiment.modelled()
        self.warmup = self.experiment.warmup if self.warmup is None else self.warmup
        self.measured = self.experiment.measurement()

    def add(self, outcome: _Outcome) -> None:
        aggregates, overflowed = outcome
        self.measured.add(aggregates)
        self.warmup = self.measured.warmup
        if overflowed:
            limit = self.experiment.in_flight_limit
            self.problems.overflows.append(Code.TOO_MANY_IN_FLIGHT(limit=limit))


def measure(
    experiment: Experiment,
    stage: str,
    progress: Progress,
    *,
    warmup: float | None = None,
    sink: RecordSink | None = None,
) -> tuple[Measurement, RunProblems]:
    simulation = Simulation(experiment, warmup)
    if sink and simulation.warmup is None:
        simulation.warmup = choose_warmup(experiment, progress)
    run_all([simulation], stage, progress, sink)
    return simulation.measured, simulation.problems


def run_all(
    simulations: Sequence[Simulation],
    stage: str,
    progress: Progress,
    sink: RecordSink | None = None,
) -> None:
    plan = [(one, number) for one in simulations for number in range(one.experiment.replications)]
    position = 0

    def report(_: str, done: float, replications: int = 1) -> None:
        progress(stage, (position + done * replications) / len(plan))

    def run_here(simulation: Simulation, number: int) -> _Outcome:
        one, warmup = simulation.experiment, simulation.warmup
        return _replicate(one, number, warmup, simulation.more_latency, report, sink)

    while position < len(plan) and (sink or _cores_for(plan[position:]) == 1):
        simulation, number = plan[position]
        if not simulation.problems.overflows:
            simulation.add(run_here(simulation, number))
        position += 1
    rest = plan[position:]
    with closing(_in_parallel(rest, lambda _, done: report(stage, done, len(rest)))) as outcomes:
        for (simulation, number), outcome in zip(rest, outcomes, strict=True):
            if simulation.problems.overflows:
                continue
            # Repeating a failure here raises the same error as with one core.
            simulation.add(run_here(simulation, number) if isinstance(outcome, Failure) else outcome)
            if all(one.problems.overflows for one in simulations):
                return


def choose_warmup(experiment: Experiment, progress: Progress = silent) -> float:
    """The scenario's warm-up, or else the one that `simulate` would choose."""
    if experiment.warmup is not None:
        return experiment.warmup
    pilot = Replication(
        experiment.modelled(), 0, None, progress=lambda done: progress("choosing a warm-up", done)
    )
    return pilot.choose_warmup()


def _cores_for(plan: Sequence[tuple[Simulation, int]]) -> int:
    simulation = plan[0][0]
    experiment, scenario = simulation.experiment, simulation.experiment.scenario
    tasks = len(plan) * experiment.tasks_per_replication
    # Each process would read and sort a trace again.
    if simulation.warmup is None or scenario.workload.trace or tasks < MIN_TASKS_IN_PARALLEL:
        return 1
    return max(1, min(available_cores(), len(plan), MAX_SERVERS_IN_PARALLEL // scenario.server_count))


def _in_parallel(
    plan: Sequence[tuple[Simulation, int]], progress: Progress
) -> Generator[_Outcome | Failure, None, None]:
    """The outcomes, in the order of the plan."""
    if not plan:
        return
    calls = [(one.experiment.scenario, n, one.warmup, one.more_latency) for one, n in plan]
    early: dict[int, _Outcome | Failure] = {}
    next_index = 0
    with closing(ProcessPool(_replicate_in_child, _cores_for(plan))(calls, progress)) as ended:
        for index, outcome in ended:
            early[index] = outcome
            while next_index in early:
                yield early.pop(next_index)
                next_index += 1


def _replicate_in_child(
    call: tuple[Scenario, int, float | None, float], progress: Progress
) -> _Outcome:
    scenario, number, warmup, more_latency = call
    return _replicate(Experiment(scenario), number, warmup, more_latency, progress)


def _replicate(
    experiment: Experiment,
    number: int,
    warmup: float | None,
    more_latency: float,
    progress: Progress,
    sink: RecordSink | None = None,
) -> _Outcome:
    replication = Replication(
        experiment, number, warmup, more_latency, sink, lambda done: progress("", done)
    )
    return replication.run(), replication.overflowed
