"""The theory of `batch-sampling`, which puts each task of a job on a different server."""

from functools import partial

from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import batch
from lbemu.theory.models.base import PolicyModel, Subset


def forced_share(inputs: ModelInput, subset: Subset) -> float:
    if inputs.limited_servers:
        return 0.0
    return max(0.0, 1 - inputs.probes_per_task * (1 - subset.count / subset.among))


MODEL = PolicyModel(
    "batch-sampling",
    partial(batch.steady_state, filling=False),
    partial(batch.transient, filling=False),
    forced_share,
)
