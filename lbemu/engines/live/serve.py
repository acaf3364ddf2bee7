"""`serve`: the cluster with no arrivals of its own, measured until it is stopped."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from lbemu.dispatcher.service.protocol import DispatcherStatus, ExportedPrediction
from lbemu.engines.experiment import Experiment
from lbemu.engines.live import preflight
from lbemu.engines.live.live_result import live_result
from lbemu.engines.live.open_loop_driver import FINAL_DRAIN_SECONDS
from lbemu.engines.live.options import LiveOptions
from lbemu.engines.live.proxy_processes import ProxyProcesses
from lbemu.engines.live.run_coordinator import SYNC_PERIOD, RunCoordinator
from lbemu.engines.live.service_client import ServiceClient
from lbemu.engines.live.service_launcher import Services, with_services
from lbemu.engines.prediction import TheoryResult
from lbemu.engines.result_builder import RunProblems
from lbemu.net.protocol import Status
from lbemu.results.measurement import Measurement
from lbemu.results.result import Result
from lbemu.results.time_windows import MEASURED, Windows
from lbemu.results.warnings import Code
from lbemu.results.window_aggregates import RecordSink, WindowAggregates, unpacked, unpacked_unused
from lbemu.scenario import Scenario

_NO_THEORY = TheoryResult(None, [Code.NO_MODEL(reason="the arrivals came from outside clients.")])


class ServeCoordinator(RunCoordinator):
    def __init__(
        self,
        experiment: Experiment,
        services: Services,
        aggregates: WindowAggregates,
        problems: RunProblems,
    ) -> None:
        super().__init__(experiment, services, 0, [], ExportedPrediction(), problems)
        self._aggregates = aggregates
        self._in_flight = dict.fromkeys(self.dispatchers, 0)

    async def drive(self, announce: Callable[[str], None]) -> None:
        async with self.running():
            await self.until(lambda: self.all_have_reached(1e-9))
            for remote in self.dispatchers:
                announce(f"{remote.url}/v1/jobs")
            await self.until(
                lambda: (
                    self.services.interrupted.is_set()
                    or all(one.is_lost for one in self.dispatchers)
                )
            )
            self.halted = True
            heard_by = self.now + 2 * SYNC_PERIOD * self.experiment.scenario.run.speedup
            await self.until(
                lambda: self.all_have_reached(heard_by) and not any(self._in_flight.values()),
                FINAL_DRAIN_SECONDS,
            )
        if cut_off := sum(self._in_flight.values()):
            self.note_fault(
                f"{cut_off:,} tasks still in flight", "were cut off, and count as failed,"
            )
            self._aggregates.offer(
                np.array([self._latest_arrival()]), np.array([0]), np.array([cut_off])
            )
            self._aggregates.fail_unsettled()
        self._aggregates.count_at("ejection", self.proxy_ejections())
        busy = self._busy_windows()
        windows = self._aggregates.windows
        windows.first, windows.end = (int(busy[0]), int(busy[-1]) + 1) if len(busy) else (0, 0)

    def is_past_planned_windows(self, remote: ServiceClient) -> bool:
        return True

    def take_status(self, remote: ServiceClient, status: Status) -> None:
        aggregates = self._aggregates
        aggregates.stretch_to(status.now)
        index = int(np.searchsorted(aggregates.windows.edges, status.now, side="right")) - 1
        aggregates.close([replace(window, index=index) for window in status.windows])
        remote.timing.add(status.timing)
        if isinstance(status, DispatcherStatus):
            records = unpacked(status.records)
            aggregates.offer(records["arrival"], records["class"], np.ones(len(records), int))
            aggregates.settle(records)
            aggregates.add_unused(unpacked_unused(status.unused))
            self._in_flight[remote] = status.in_flight

    def _busy_windows(self) -> np.ndarray:
        table = self._aggregates.table
        return np.flatnonzero(table["offered"].sum(axis=1) + table["probe"] + table["reply"])

    def _latest_arrival(self) -> float:
        return float(self._aggregates.windows.edges[max(self._busy_windows(), default=0)])


def serve(
    scenario: Scenario,
    options: LiveOptions,
    announce: Callable[[str], None],
    sink: RecordSink | None = None,
) -> Result:
    """Take jobs from clients until interrupted. The time from the first to the last is measured."""
    experiment = Experiment(scenario)
    preflight.check_options(experiment, options)
    profile, problems = experiment.profile, RunProblems()
    windows = Windows.after(0.0, MEASURED * SYNC_PERIOD * scenario.run.speedup)
    aggregates = experiment.aggregates(0, windows, sink)

    async def drive(services: Services) -> tuple[Services, ProxyProcesses | None]:
        session = ServeCoordinator(experiment, services, aggregates, problems)
        await session.drive(announce)
        return services, session.proxies

    services, proxies = with_services(scenario, options, drive, outside_clients=True)
    measured = Measurement(scenario, profile, 1)
    measured.add(aggregates)
    return live_result("serve", experiment, _NO_THEORY, measured, problems, services, proxies)
