"""`run`: the scenario on real processes, and then the simulations that explain it."""

from msgspec.structs import replace

from lbemu.dispatcher.service.protocol import ExportedPrediction
from lbemu.engines.experiment import Experiment
from lbemu.engines.ladder import with_ladder
from lbemu.engines.live import preflight
from lbemu.engines.live.closed_loop_driver import ClosedLoopDriver
from lbemu.engines.live.live_result import live_result
from lbemu.engines.live.open_loop_driver import OpenLoopDriver
from lbemu.engines.live.options import LiveOptions
from lbemu.engines.live.proxy_processes import ProxyProcesses
from lbemu.engines.live.service_launcher import Services, with_services
from lbemu.engines.prediction import TheoryResult, theory_for
from lbemu.engines.progress import Progress
from lbemu.engines.replications import choose_warmup
from lbemu.engines.result_builder import RunProblems
from lbemu.results.result import Interrupted, Result
from lbemu.results.window_aggregates import RecordSink
from lbemu.scenario import Scenario


def run_with_options(
    scenario: Scenario,
    options: LiveOptions,
    ladder: bool,
    progress: Progress,
    sink: RecordSink | None,
) -> Result:
    if scenario.run.replications is None:  # Replays would multiply the real time that it takes.
        scenario = replace(scenario, run=replace(scenario.run, replications=1))
    experiment = Experiment(scenario)
    preflight.check_run(experiment, options)
    expected = theory_for(experiment)
    exported = _exported_prediction(expected, is_steady=not scenario.changes_over_time)
    warmup = choose_warmup(experiment, progress)
    measured, problems = experiment.measurement(), RunProblems()

    async def drive(services: Services) -> tuple[Services, ProxyProcesses | None]:
        for number in range(experiment.replications):
            aggregates = experiment.aggregates(number, experiment.windows(warmup), sink)
            session = (ClosedLoopDriver if scenario.workload.clients else OpenLoopDriver)(
                experiment, services, number, aggregates, exported, problems
            )
            await session.drive(progress)
            measured.add(aggregates)
            if problems.faults or problems.overflows:
                break
        return services, session.proxies

    progress("starting services", 0.0)
    services, proxies = with_services(scenario, options, drive)
    result = live_result("run", experiment, expected, measured, problems, services, proxies)
    if services.interrupted.is_set():
        raise Interrupted(result)
    return with_ladder(result, experiment, expected, progress) if ladder else result


def _exported_prediction(expected: TheoryResult, is_steady: bool) -> ExportedPrediction:
    if expected.prediction is None:
        return ExportedPrediction()
    best = expected.prediction.for_this_size
    figures = {
        name: one.value for name, one in (expected.prediction.metrics | best.metrics).items()
    }
    occupancy = best.occupancy or expected.prediction.occupancy
    return ExportedPrediction(
        figures.get("blocking"), figures.get("response_mean"), occupancy, is_steady
    )
