"""A load-balancer emulator: theory, virtual time and live HTTP, from one scenario.

Everything public is imported from here. Names are loaded on first use, so that the command line
and the services start without numpy and scipy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lbemu import compiled
from lbemu.version import __version__

_FORM = compiled.activate()

if TYPE_CHECKING:
    from lbemu.engines.live.run import run
    from lbemu.engines.prediction import predict, transient
    from lbemu.engines.simulation import simulate
    from lbemu.errors import InputError, RunError
    from lbemu.policies import (
        AtLeast,
        Between,
        Duplicate,
        Hold,
        Job,
        OnChange,
        OnIdle,
        OnThreshold,
        Placement,
        Policy,
        Report,
        Reserve,
        Seconds,
        Task,
        best,
        vacancy,
    )
    from lbemu.results.result import Interrupted, Result
    from lbemu.scenario import Scenario, load
    from lbemu.studies.plugins.conformance import check_policy
    from lbemu.studies.sizing.answer_builder import size

__all__ = [
    "AtLeast",
    "Between",
    "Duplicate",
    "Hold",
    "InputError",
    "Interrupted",
    "Job",
    "OnChange",
    "OnIdle",
    "OnThreshold",
    "Placement",
    "Policy",
    "Report",
    "Reserve",
    "Result",
    "RunError",
    "Scenario",
    "Seconds",
    "Task",
    "__version__",
    "best",
    "check_policy",
    "load",
    "predict",
    "run",
    "simulate",
    "size",
    "transient",
    "vacancy",
]

_HOMES = {
    "InputError": "lbemu.errors",
    "RunError": "lbemu.errors",
    "Result": "lbemu.results.result",
    "Scenario": "lbemu.scenario",
    "check_policy": "lbemu.studies.plugins.conformance",
    "load": "lbemu.scenario",
    "predict": "lbemu.engines.prediction",
    "transient": "lbemu.engines.prediction",
    "run": "lbemu.engines.live.run",
    "Interrupted": "lbemu.results.result",
    "simulate": "lbemu.engines.simulation",
    "size": "lbemu.studies.sizing.answer_builder",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'lbemu' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "lbemu.policies")), name)


def __dir__() -> list[str]:
    return __all__
