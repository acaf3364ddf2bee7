"""The theory of `batch-filling`, which can put several tasks of a job on one server."""

from functools import partial

from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import batch
from lbemu.theory.models.base import PolicyModel, Subset, share_by_vacancy


def forced_share(inputs: ModelInput, subset: Subset) -> float:
    most_probes = int(inputs.parameters["d"] * inputs.batch_sizes[-1][0]) + 1
    return share_by_vacancy(inputs, subset, most_probes)


MODEL = PolicyModel(
    "batch-filling",
    partial(batch.steady_state, filling=True),
    partial(batch.transient, filling=True),
    forced_share,
)
