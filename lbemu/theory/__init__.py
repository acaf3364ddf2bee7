"""Analytical predictions for a scenario. Nothing here depends on the engines."""

from lbemu.theory.prediction import Estimate, NoModel, Prediction, Transient
from lbemu.theory.stability import instability
from lbemu.theory.steady_state import predict
from lbemu.theory.transients import transient

__all__ = ["Estimate", "NoModel", "Prediction", "Transient", "instability", "predict", "transient"]
