"""The registry of models. Each policy's theory is a module here that declares a `MODEL`."""

from lbemu.core.discovery import declared_in
from lbemu.scenario import Scenario
from lbemu.theory.models.base import PolicyModel

MODELS: dict[str, PolicyModel] = {one.policy: one for one in declared_in(__name__, "MODEL")}


def model_for(scenario: Scenario) -> PolicyModel:
    name = scenario.policy["name"]
    return MODELS.get(name) or PolicyModel(name)
