"""Warnings that follow from the scenario alone, so that every command gives them."""

from collections.abc import Iterator

from lbemu.engines import proxy_settings
from lbemu.engines.experiment import Experiment
from lbemu.policies.built_in_base import BuiltInPolicy
from lbemu.policies.real_proxy import Proxy
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario.units import format_time

_LONG_TIME, _MANY_SERVICES = 100.0, 1000
_IMPLAUSIBLE_LOAD = 10


def about_scenario(experiment: Experiment) -> Iterator[ResultWarning]:
    scenario, profile = experiment.scenario, experiment.profile
    yield from (Code.TRACE(problem=one) for one in profile.warnings)
    if late := len(scenario.events) - len(experiment.events):
        yield Code.LATE_EVENTS(count=late)
    if isinstance(experiment.policy, Proxy):
        for key in proxy_settings.settings_it_lacks(scenario, experiment.policy):
            yield Code.PROXY_LACKS(proxy=scenario.policy_name, key=key)
    elif isinstance(policy := experiment.policy, BuiltInPolicy):
        if len({kind.weight for kind in scenario.servers}) > 1 and not policy.uses_weights:
            yield Code.KEY_IGNORED(policy=scenario.policy_name, key="the servers' weights")
        if scenario.health.slow_start and not policy.uses_slow_start:
            yield Code.KEY_IGNORED(policy=scenario.policy_name, key="health.slow_start")
    for key in ("timeout", "attempt_timeout", "hedge_after", "backoff"):
        yield from about_unit(experiment, f"requests.{key}", getattr(scenario.requests, key))


def about_load(experiment: Experiment) -> Iterator[ResultWarning]:
    load = experiment.profile.load
    if experiment.scenario.workload.rate and load > _IMPLAUSIBLE_LOAD:
        yield Code.IMPLAUSIBLE_LOAD(load=load, service=format_time(experiment.service_time, 3))


def about_unit(experiment: Experiment, name: str, time: float | None) -> Iterator[ResultWarning]:
    """Many programs take milliseconds, so a very long time may have been meant as that."""
    if time and time >= max(_LONG_TIME, _MANY_SERVICES * experiment.service_time):
        yield Code.VERY_LONG_TIME(name=name, seconds=time, ratio=time / experiment.service_time)
