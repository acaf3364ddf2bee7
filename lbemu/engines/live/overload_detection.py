"""Detects that the live processes could not keep up, which would make the results invalid."""

from collections.abc import Iterable

from lbemu.engines.experiment import Experiment
from lbemu.engines.live.service_launcher import Services
from lbemu.net.protocol import TimingStats
from lbemu.results.result import Emulator
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario.units import format_time

TOLERATED_LAG = 0.05
"""As a share of the mean service time. It equals the tolerance that a verdict gives to delay."""
TOLERATED_TRANSIT = 0.10
"""The same, for the time that a message takes on loopback."""
TOLERATED_STALL = 0.25
"""In seconds of real time. If the mean service time is longer, that is the limit."""


def emulator_report(experiment: Experiment, services: Services, latency: float | None) -> Emulator:
    speedup = experiment.scenario.run.speedup
    kept = [one.timing for one in services.remotes]
    kept = [one for one in kept if one.elapsed]
    return Emulator(
        schedule_lag=speedup * _lateness(one.timing for one in services.dispatchers),
        completion_lag=speedup * _lateness(one.timing for one in services.workers),
        loop_lag=speedup * max((one.loop_lag_area / one.elapsed for one in kept), default=0.0),
        longest_stall=speedup * max((one.longest_stall for one in kept), default=0.0),
        busiest_share=max((one.processor / one.elapsed for one in kept), default=0.0),
        latency=latency,
    )


def overloads(
    experiment: Experiment, services: Services, emulator: Emulator
) -> list[ResultWarning]:
    scenario, service = experiment.scenario, experiment.service_time
    symptoms = [
        text.format(format_time(lag, 3))
        for lag, text in (
            (emulator.schedule_lag, "jobs were dispatched {} late (schedule lag)"),
            (emulator.completion_lag, "tasks ended {} late (stretched service)"),
            (emulator.loop_lag, "timers fired {} late (loop lag)"),
        )
        if lag > TOLERATED_LAG * service
    ]
    if emulator.longest_stall > max(TOLERATED_STALL * scenario.run.speedup, service):
        symptoms.append(f"a process stalled for {format_time(emulator.longest_stall, 3)}")
    transit = (emulator.latency or 0.0) - scenario.network.latency.mean
    if services.is_on_loopback and transit > TOLERATED_TRANSIT * service:
        symptoms.append(f"messages spent {format_time(transit, 3)} inside the emulator")
    if shed := sum(one.timing.probes_shed for one in services.dispatchers):
        symptoms.append(f"{shed:,} probes were dropped because too many were under way")
    if any(one.out_of_sockets for one in services.remotes):
        symptoms.append("it ran out of connections")
    if not symptoms:
        return []
    remedy = 'Set network.transport = "stream", lower' if experiment.could_stream else "Lower"
    return [
        Code.EMULATOR_OVERLOADED(
            symptoms="; ".join(symptoms), service=format_time(service, 3), remedy=remedy
        )
    ]


def _lateness(kept: Iterable[TimingStats]) -> float:
    total = TimingStats()
    for one in kept:
        total.add(one)
    return total.lateness / total.events if total.events else 0.0
