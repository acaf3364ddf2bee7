"""One module a model, on plain numbers; `selection` matches them to a scenario.

It knows nothing of engines.
"""

from lbemu.theory.models import instability, predict, transient
from lbemu.theory.prediction import Estimate, NoModel, Prediction, Transient

__all__ = [
    "Estimate",
    "NoModel",
    "Prediction",
    "Transient",
    "instability",
    "predict",
    "transient",
]
