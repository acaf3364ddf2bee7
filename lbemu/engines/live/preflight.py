"""Refuses a live run that cannot work, before any process starts."""

import socket

from lbemu.engines import proxy_settings
from lbemu.engines.experiment import Experiment
from lbemu.engines.live.options import LiveOptions
from lbemu.engines.live.proxy_processes import find_program
from lbemu.engines.live.service_client import parse_address
from lbemu.engines.prediction import theory_for
from lbemu.engines.progress import silent
from lbemu.engines.relaxation_time import is_too_short, relaxation_time_for
from lbemu.engines.replications import measure
from lbemu.errors import InputError, RunError
from lbemu.net.sockets import backlog_available, sockets_available
from lbemu.policies.real_proxy import Proxy
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario import Scenario
from lbemu.scenario.units import format_time

SHORTEST_LATENCY = 100e-6
SHORTEST_TIMEOUT = 5e-3
SOCKET_MARGIN = 1.5
CONNECTIONS_A_TASK = 3
"""While it is being placed: its own, and those of two probes."""
PILOT_TASKS = 100_000


def check_run(experiment: Experiment, options: LiveOptions) -> None:
    experiment.check_size()
    check_options(experiment, options)
    if not options.dispatchers:
        _check_sockets(experiment)


def warnings_for(experiment: Experiment) -> list[ResultWarning]:
    """What a user should know before waiting for the run."""
    found = (warning_about_length(experiment), _warning_about_backlog(experiment))
    return [one for one in found if one]


def _warning_about_backlog(experiment: Experiment) -> ResultWarning | None:
    needed, limit = round(CONNECTIONS_A_TASK * experiment.profile.mean_batch), backlog_available()
    is_too_small = experiment.scenario.network.transport == "http" and needed > limit
    remedy = ', or use the transport "stream"' if experiment.could_stream else ""
    return Code.SMALL_BACKLOG(needed=needed, limit=limit, remedy=remedy) if is_too_small else None


def warning_about_length(experiment: Experiment) -> ResultWarning | None:
    """From the prediction or, if there is none, from a simulation of the run's first tasks."""
    if not experiment.has_steady_traffic or (expected := theory_for(experiment)).instability:
        return None
    scenario, duration = experiment.scenario, experiment.duration
    if expected.prediction:
        metrics = expected.prediction.for_this_size.metrics
    else:
        span = min(duration + (experiment.warmup or 0.0), PILOT_TASKS / experiment.profile.rate)
        pilot = {"run.warmup": span / 2, "run.duration": span / 2, "run.replications": 1}
        try:
            metrics = measure(experiment.varied(pilot), "", silent)[0].metrics
        except RunError:
            return None  # The run itself will report it.
    relaxation = relaxation_time_for(scenario, metrics)
    longest_warmup = duration if experiment.warmup is None else experiment.warmup
    if not is_too_short(longest_warmup, duration, relaxation):
        return None
    remedy = "Raise run.warmup, with run.speedup if need be, or use lbemu simulate"
    return Code.NOT_SETTLED(time=format_time(relaxation, 2), remedy=remedy)


def check_options(experiment: Experiment, options: LiveOptions) -> None:
    for address in options.workers:
        parse_address(address, "worker")
    for address in options.dispatchers:
        parse_address(address, "dispatcher")
    for flag, port in (("--port", options.port), ("--metrics-port", options.metrics_port)):
        if port:
            _check_free(options.host, port, flag)
    if options.port and options.port == options.metrics_port:
        raise InputError("--port and --metrics-port are the same; change one")
    if experiment.packed_class and options.dispatchers:
        name = experiment.scenario.policy_name
        raise InputError(
            f"{experiment.scenario.name}: policy: no service takes code from the network, so "
            f"dispatchers that are already up cannot run the class {name}; save it in a file, "
            f'start them with --plugin FILE.py, and set policy.name to "FILE.py:{name}"'
        )
    try:
        _check_times(experiment)
        if isinstance(experiment.policy, Proxy):
            _check_proxy(experiment.scenario, experiment.policy, options)
    except InputError as error:
        raise InputError(f"{experiment.scenario.name}: {error}") from None


def _check_proxy(scenario: Scenario, proxy: Proxy, options: LiveOptions) -> None:
    name = scenario.policy_name
    if options.workers or options.dispatchers:
        raise InputError(
            f"policy.name: a real {name} runs on this machine; drop --workers and --dispatchers"
        )
    proxy_settings.check(scenario, proxy)
    find_program(name, proxy)


def _check_free(host: str, port: int, flag: str) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise InputError(
            f"{flag} {port}: cannot listen on {host} ({error}); choose another port"
        ) from None


def _check_times(experiment: Experiment) -> None:
    network = experiment.scenario.network
    timeout = network.probe_timeout if experiment.probes_can_time_out else 0.0
    for key, time, shortest in (
        ("latency", network.latency.mean, SHORTEST_LATENCY),
        ("probe_timeout", timeout, SHORTEST_TIMEOUT),
    ):
        on_the_clock = time / experiment.scenario.run.speedup
        if 0 < on_the_clock < shortest * (1 - 1e-9):
            raise InputError(
                f"network.{key}: {format_time(on_the_clock)} of real time is below the "
                f"{format_time(shortest)} that a live run can keep; lower run.speedup, or use "
                "lbemu simulate"
            )


def _check_sockets(experiment: Experiment) -> None:
    scenario, profile = experiment.scenario, experiment.profile
    if scenario.network.transport != "http":
        return
    expected = theory_for(experiment)
    sojourn = expected.prediction and expected.prediction.metrics.get("sojourn_mean")
    held = experiment.peak_rate * (sojourn.value if sojourn else experiment.service_time)
    if all(kind.capacity for kind in scenario.servers):
        held = min(held, sum(kind.count * (kind.capacity or 0) for kind in scenario.servers))
    held = min(held, experiment.expected_tasks)
    is_proxied = isinstance(experiment.policy, Proxy)
    each = 2 if is_proxied else 1  # One to the proxy, and one from it.
    needed = round(SOCKET_MARGIN * each * (held + CONNECTIONS_A_TASK * profile.mean_batch))
    available = sockets_available()
    if needed > available:
        raise InputError(
            f"{scenario.name}: network.transport: each task in flight holds a connection, so this "
            f"run needs about {needed:,} "
            f"and the system allows {available:,} (ulimit -Hn, and its ports); "
            + (
                "raise the limit, or use fewer servers"
                if is_proxied
                else 'set transport = "stream"'
            )
        )
