"""The process that does a sweep's work, a piece at a time, until its standard input closes."""

import os
import sys
import threading
import traceback
from multiprocessing.connection import Connection
from time import monotonic

from msgspec.structs import replace

from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import predict
from lbemu.engines.progress import Progress
from lbemu.engines.simulation import choose_warmup, simulate_with
from lbemu.errors import InputError, RunError
from lbemu.results.result import Result
from lbemu.results.window_aggregates import RecordSink
from lbemu.scenario import from_mapping
from lbemu.studies.sweep.point_evaluation import Answer, Failure, Work, inputs_of
from lbemu.studies.sweep.task_record_files import writing

_SECONDS_BETWEEN_REPORTS = 0.2


def perform(work: Work, progress: Progress) -> Answer:
    try:
        with writing(work.records) as sink:
            answer = _answer(work, progress, sink)
        if inputs_of(work.scenario) != work.inputs:
            return Failure(
                "its plug-in, its trace or the version of lbemu is not the one that the sweep "
                "began with; make them the same everywhere, and run it again"
            )
    except (InputError, RunError) as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("out of memory; use fewer servers, or fewer --cores")
    except Exception as error:
        traceback.print_exc()
        return Failure(f"{type(error).__name__}: {error}")
    return replace(answer, scenario=work.scenario) if isinstance(answer, Result) else answer


def _answer(work: Work, progress: Progress, sink: RecordSink | None) -> Result | float:
    scenario = from_mapping(work.scenario)
    match work.step:
        case "warmup":
            return choose_warmup(Experiment(scenario), progress)
        case "predict":
            return predict(scenario)
        case "simulate":
            return simulate_with(scenario, ladder=work.ladder, progress=progress, sink=sink)
        case "run":
            from lbemu.engines.live.options import LiveOptions
            from lbemu.engines.live.run import run_with_options

            return run_with_options(scenario, LiveOptions(), work.ladder, progress, sink)


def _end_with_the_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _serve(parent: Connection) -> None:
    next_report = 0.0

    def progress(stage: str, done: float) -> None:
        nonlocal next_report
        if monotonic() >= next_report:
            next_report = monotonic() + _SECONDS_BETWEEN_REPORTS
            send((stage, done))

    def send(message: object) -> None:
        try:
            parent.send(message)
        except OSError:
            os._exit(0)

    while True:
        try:
            work = parent.recv()
        except (EOFError, OSError):
            return
        send(perform(work, progress))


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    os.set_inheritable(int(sys.argv[1]), False)
    _serve(Connection(int(sys.argv[1])))
