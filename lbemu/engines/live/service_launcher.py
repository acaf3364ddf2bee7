"""Starts or finds the services of a live run, and drives them from a thread."""

import secrets
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent.futures import Future
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass
from tempfile import NamedTemporaryFile
from typing import TypeVar

from yarl import URL

from lbemu.engines.live.child_processes import ChildProcesses
from lbemu.engines.live.options import LiveOptions
from lbemu.engines.live.prometheus_exporter import exporting
from lbemu.engines.live.service_client import Cancelled, ServiceClient, discover
from lbemu.engines.process_pool import available_cores
from lbemu.net.sockets import client, is_loopback, run_loop
from lbemu.policies import given_classes, registry
from lbemu.policies.real_proxy import Proxy
from lbemu.scenario import Scenario

T = TypeVar("T")

MAX_PROCESSES_BY_DEFAULT = 4
INTERRUPT_GRACE_SECONDS = 10.0


@dataclass(frozen=True)
class Services:
    options: LiveOptions
    workers: list[ServiceClient]
    dispatchers: list[ServiceClient]
    interrupted: threading.Event

    @property
    def remotes(self) -> list[ServiceClient]:
        return [*self.workers, *self.dispatchers]

    @property
    def is_on_loopback(self) -> bool:
        return all(is_loopback(URL(one.url).host or "") for one in self.remotes)


def with_services(
    scenario: Scenario,
    options: LiveOptions,
    drive: Callable[[Services], Awaitable[T]],
    outside_clients: bool = False,
) -> T:
    """Ctrl-C sets `Services.interrupted` and lets `drive` finish. A second Ctrl-C does not wait.

    Services started here share a new token, unless outside clients are expected.
    """
    is_local = not (options.workers or options.dispatchers)
    token = options.token or (secrets.token_hex(16) if is_local and not outside_clients else None)
    interrupted = threading.Event()
    outcome: Future[T] = Future()

    async def main(workers: list[str], dispatchers: list[str]) -> T:
        async with _connected(
            scenario, options, token, workers, dispatchers, interrupted
        ) as services:
            return await drive(services)

    def in_thread(workers: list[str], dispatchers: list[str]) -> None:
        try:
            outcome.set_result(run_loop(main(workers, dispatchers)))
        except BaseException as error:
            outcome.set_exception(error)

    with ChildProcesses() as children:
        addresses = _start(children, scenario, options, token, outside_clients)
        # A thread of its own also serves callers whose event loop is running, as in a notebook.
        threading.Thread(target=in_thread, args=addresses, daemon=True).start()
        try:
            return outcome.result()
        except KeyboardInterrupt:
            interrupted.set()
            try:
                return outcome.result(INTERRUPT_GRACE_SECONDS)
            except (TimeoutError, Cancelled):
                raise KeyboardInterrupt from None


def _process_counts(scenario: Scenario, options: LiveOptions) -> tuple[int, int]:
    """How many workers and dispatchers to start."""
    share = max(1, min(MAX_PROCESSES_BY_DEFAULT, available_cores() // 4))
    # Answering an HTTP request takes about twice the work of making it.
    workers = options.processes or (2 * share if scenario.network.transport == "http" else share)
    if issubclass(registry.find(scenario.policy["name"]), Proxy):
        workers = 1  # The attempts of a task are numbered by the worker that sees them all.
    return (
        0 if options.workers else min(workers, scenario.server_count),
        0 if options.dispatchers else min(options.processes or share, scenario.dispatchers.count),
    )


def _start(
    children: ChildProcesses,
    scenario: Scenario,
    options: LiveOptions,
    token: str | None,
    outside_clients: bool,
) -> tuple[list[str], list[str]]:
    workers, dispatchers = _process_counts(scenario, options)
    command = ["dispatcher", "--port", "0"]
    if outside_clients:  # Clients have one address, so one process holds every dispatcher.
        command = ["dispatcher", "--host", options.host, "--port", str(options.port)]
        dispatchers = min(1, dispatchers)
    if registry.names_a_file(scenario.policy["name"]):
        command += ["--plugin", scenario.policy["name"]]
    with _class_as_plugin(scenario) as plugin:
        commands = [["worker", "--port", "0"]] * workers + [command + plugin] * dispatchers
        urls = [
            url.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
            for url in children.start_services(commands, token)
        ]
    return urls[:workers] or list(options.workers), urls[workers:] or list(options.dispatchers)


@contextmanager
def _class_as_plugin(scenario: Scenario) -> Iterator[list[str]]:
    """A policy class reaches a child process in a private file, and never over the network."""
    packed = given_classes.pack(scenario.policy["name"])
    if packed is None:
        yield []
        return
    with NamedTemporaryFile(prefix="lbemu-", suffix=given_classes.PICKLE_SUFFIX) as file:
        file.write(packed.content)
        file.flush()
        yield ["--plugin", file.name]


@asynccontextmanager
async def _connected(
    scenario: Scenario,
    options: LiveOptions,
    token: str | None,
    worker_addresses: list[str],
    dispatcher_addresses: list[str],
    interrupted: threading.Event,
) -> AsyncIterator[Services]:
    async with AsyncExitStack() as stack:
        session = await stack.enter_async_context(client(token))
        dispatchers = await discover(
            dispatcher_addresses, "dispatcher", session, options.wait, interrupted
        )
        workers = await discover(worker_addresses, "worker", session, options.wait, interrupted)
        # Services beyond what the scenario has work for are left alone.
        workers, dispatchers = (
            workers[: scenario.server_count],
            dispatchers[: scenario.dispatchers.count],
        )
        if options.metrics_port:
            remotes = [*workers, *dispatchers]
            await stack.enter_async_context(
                exporting(remotes, session, options.host, options.metrics_port)
            )
        yield Services(options, workers, dispatchers, interrupted)
