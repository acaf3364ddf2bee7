"""Runs replications in virtual time, on all cores, and pools their measurements.

They are pooled in order, so the result does not depend on the number of cores.
"""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

from lbemu.engines.experiment import Experiment
from lbemu.engines.process_pool import Failure, ProcessPool, available_cores
from lbemu.engines.progress import Progress, silent
from lbemu.engines.result_builder import RunProblems
from lbemu.engines.virtual_time import Replication
from lbemu.errors import InputError
from lbemu.policies import given_classes, registry
from lbemu.results.measurement import Measurement
from lbemu.results.warnings import Code
from lbemu.results.window_aggregates import MergeableSink, RecordSink, WindowAggregates
from lbemu.scenario import Scenario

MIN_TASKS_IN_PARALLEL = 1_000_000
"""With fewer, starting the processes takes about as long as it saves."""
MAX_SERVERS_IN_PARALLEL = 2_000_000


@dataclass(frozen=True)
class _Outcome:
    aggregates: WindowAggregates
    overflowed: bool
    sink: RecordSink | None


@dataclass(frozen=True)
class _Call:
    """One replication, in a form that can be sent to another process."""

    scenario: Scenario
    number: int
    warmup: float | None
    more_latency: float
    sink: RecordSink | None
    packed_class: given_classes.PackedClass | None = None

    def run(self, progress: Progress, experiment: Experiment | None = None) -> _Outcome:
        if self.packed_class:
            self.packed_class.unpack()
        replication = Replication(
            experiment or Experiment(self.scenario),
            self.number,
            self.warmup,
            self.more_latency,
            self.sink,
            lambda done: progress("", done),
        )
        return _Outcome(replication.run(), replication.overflowed, self.sink)


class Simulation:
    """An experiment, and what its replications have measured so far.

    They share a warm-up: the one given, or the scenario's, or the one that the first chooses.
    """

    def __init__(
        self,
        experiment: Experiment,
        warmup: float | None = None,
        more_latency: float = 0.0,
        sink: RecordSink | None = None,
    ) -> None:
        self.experiment = experiment.modelled()
        self.measured, self.problems = self.experiment.measurement(), RunProblems()
        self._warmup = self.experiment.warmup if warmup is None else warmup
        self._more_latency, self._sink = more_latency, sink

    @property
    def can_use_other_processes(self) -> bool:
        """A trace cannot, because each process would read and sort it again. Nor can an installed
        plug-in, whose module the calling program may have changed."""
        name = self.experiment.scenario.policy["name"]
        try:
            is_packed = self.experiment.packed_class is not None
        except InputError:
            return False
        if not (is_packed or name in registry.BUILT_IN or registry.names_a_file(name)):
            return False
        is_portable = self._sink is None or isinstance(self._sink, MergeableSink)
        is_trace = self.experiment.scenario.workload.trace is not None
        return is_portable and self._warmup is not None and not is_trace

    def call(self, number: int) -> _Call:
        sink = self._sink
        own_sink = sink.for_one_replication() if isinstance(sink, MergeableSink) else sink
        return _Call(self.experiment.scenario, number, self._warmup, self._more_latency, own_sink)

    def add(self, number: int, outcome: _Outcome) -> None:
        self.measured.add(outcome.aggregates)
        if self._warmup is None:
            self._warmup = self.measured.warmup
        if isinstance(self._sink, MergeableSink) and isinstance(outcome.sink, MergeableSink):
            self._sink.merge(number, outcome.sink)
        if outcome.overflowed:
            limit = self.experiment.in_flight_limit
            self.problems.overflows.append(Code.TOO_MANY_IN_FLIGHT(limit=limit))


_Plan = Sequence[tuple[Simulation, int]]


def measure(
    experiment: Experiment, stage: str, progress: Progress, *, sink: RecordSink | None = None
) -> tuple[Measurement, RunProblems]:
    # A sink takes only measured tasks, so it must know the warm-up from the start.
    warmup = choose_warmup(experiment, progress) if sink else None
    simulation = Simulation(experiment, warmup, sink=sink)
    run_all([simulation], stage, progress)
    return simulation.measured, simulation.problems


def run_all(simulations: Sequence[Simulation], stage: str, progress: Progress) -> None:
    """Run their replications. Each simulation stops at the first that has too many in flight."""
    plan = [(one, number) for one in simulations for number in range(one.experiment.replications)]
    position = 0

    def report(_: str, done: float, replications: int = 1) -> None:
        progress(stage, (position + done * replications) / len(plan))

    while position < len(plan) and _cores_for(plan[position:]) == 1:
        simulation, number = plan[position]
        if not simulation.problems.overflows:
            simulation.add(number, simulation.call(number).run(report, simulation.experiment))
        position += 1
    rest = plan[position:]
    with closing(_in_parallel(rest, lambda _, done: report(stage, done, len(rest)))) as outcomes:
        for (simulation, number), outcome in zip(rest, outcomes, strict=True):
            if isinstance(outcome, Failure) and not simulation.problems.overflows:
                # Repeating it here raises the same error as with one core.
                outcome = simulation.call(number).run(silent, simulation.experiment)
            if isinstance(outcome, _Outcome) and not simulation.problems.overflows:
                simulation.add(number, outcome)
            if all(one.problems.overflows for one in simulations):
                return


def replications_for_split(at_most: float) -> int:
    """A long run is split, so that all cores can share it. The split never depends on the cores."""
    return next((count for count in (8, 4, 2) if count <= at_most), 1)


def choose_warmup(experiment: Experiment, progress: Progress = silent) -> float:
    """The scenario's warm-up, or else the one that `simulate` would choose."""
    if experiment.warmup is not None:
        return experiment.warmup
    pilot = Replication(
        experiment.modelled(), 0, None, progress=lambda done: progress("choosing a warm-up", done)
    )
    return pilot.choose_warmup()


def _cores_for(plan: _Plan) -> int:
    simulation = plan[0][0]
    experiment = simulation.experiment
    tasks = len(plan) * experiment.tasks_per_replication
    if simulation.problems.overflows or not simulation.can_use_other_processes:
        return 1
    fit_in_memory = max(1, MAX_SERVERS_IN_PARALLEL // experiment.scenario.server_count)
    return 1 if tasks < MIN_TASKS_IN_PARALLEL else min(available_cores(), len(plan), fit_in_memory)


def _in_parallel(plan: _Plan, progress: Progress) -> Generator[_Outcome | Failure, None, None]:
    """The outcomes, in the order of the plan."""
    if not plan:
        return
    calls = [
        replace(simulation.call(number), packed_class=simulation.experiment.packed_class)
        for simulation, number in plan
    ]
    early: dict[int, _Outcome | Failure] = {}
    next_index = 0
    with closing(ProcessPool(_Call.run, _cores_for(plan))(calls, progress)) as ended:
        for index, outcome in ended:
            early[index] = outcome
            while next_index in early:
                yield early.pop(next_index)
                next_index += 1
