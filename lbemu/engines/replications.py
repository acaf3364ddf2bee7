"""Runs a scenario's replications in virtual time, and pools their measurements."""

from collections.abc import Callable

from lbemu.engines.experiment import Experiment
from lbemu.engines.progress import Progress, silent
from lbemu.engines.result_builder import RunProblems
from lbemu.engines.virtual_time import Replication
from lbemu.results.measurement import Measurement
from lbemu.results.warnings import Code
from lbemu.results.window_aggregates import RecordSink


def measure(
    experiment: Experiment,
    stage: str,
    progress: Progress,
    *,
    warmup: float | None = None,
    more_latency: float = 0.0,
    sink: RecordSink | None = None,
) -> tuple[Measurement, RunProblems]:
    """All replications. They share the warm-up, which the first chooses if none is given."""
    experiment = experiment.modelled()
    count = experiment.replications
    measured, problems = experiment.measurement(), RunProblems()
    warmup = experiment.warmup if warmup is None else warmup
    if sink and warmup is None:
        warmup = choose_warmup(experiment, progress)

    def reporter(number: int) -> Callable[[float], None]:
        return lambda done: progress(stage, (number + done) / count)

    for number in range(count):
        replication = Replication(experiment, number, warmup, more_latency, sink, reporter(number))
        measured.add(replication.run())
        warmup = measured.warmup
        if replication.overflowed:
            problems.overflows.append(Code.TOO_MANY_IN_FLIGHT(limit=experiment.in_flight_limit))
            break
    return measured, problems


def choose_warmup(experiment: Experiment, progress: Progress = silent) -> float:
    """The scenario's warm-up, or else the one that `simulate` would choose."""
    if experiment.warmup is not None:
        return experiment.warmup
    pilot = Replication(
        experiment.modelled(), 0, None, progress=lambda done: progress("choosing a warm-up", done)
    )
    return pilot.choose_warmup()
