"""Builds the result of a live run, with the emulator's own timing and any proxy's settings."""

from lbemu.engines.experiment import Experiment
from lbemu.engines.live import overload_detection
from lbemu.engines.live.proxy_processes import ProxyProcesses
from lbemu.engines.live.service_launcher import Services
from lbemu.engines.prediction import TheoryResult
from lbemu.engines.result_builder import RunProblems, build_result
from lbemu.results.measurement import Measurement
from lbemu.results.result import Engine, Result


def live_result(
    engine: Engine,
    experiment: Experiment,
    expected: TheoryResult,
    measured: Measurement,
    problems: RunProblems,
    services: Services,
    proxies: ProxyProcesses | None,
) -> Result:
    emulator = overload_detection.emulator_report(experiment, services, measured.one_way_latency)
    problems.overloads += overload_detection.overloads(experiment, services, emulator)
    result = build_result(engine, experiment, expected, measured, problems, emulator)
    return proxies.described_in(result) if proxies else result
