"""The scenario that a model solves, where that differs from the one that it was given."""

from typing import Any

from lbemu.engines.experiment import Experiment
from lbemu.theory.caveats import Caveat
from lbemu.theory.prediction import Prediction
from lbemu.workload import poisson_equivalent


def as_assumed(experiment: Experiment, prediction: Prediction) -> tuple[Experiment, list[str]]:
    """The experiment under the model's assumptions, and what had to be taken out of it."""
    scenario = experiment.scenario
    workload, caveats = scenario.workload, set(prediction.caveats)
    if workload.trace:
        twin = Experiment(poisson_equivalent(scenario))
        return twin.varied({"run.duration": experiment.duration}), [
            "the trace's bursts of arrivals or of long tasks"
        ]
    changes: dict[str, Any] = {}
    broken = []
    if caveats & {Caveat.NOT_EXPONENTIAL, Caveat.SIZES_NOT_EXPONENTIAL}:
        services = {"workload.service": workload.service} | {
            f"workload.classes.{n}.service": one.service for n, one in enumerate(workload.classes)
        }
        for key, service in services.items():
            if service is not None:
                changes[key] = {"dist": "exponential", "mean": service.mean}
        broken.append("service times that are not exponential")
    if Caveat.BATCH_ARRIVALS in caveats:
        changes["workload.batch"] = 1
        broken.append("arrivals in batches")
    return experiment.varied(changes) if changes else experiment, broken
