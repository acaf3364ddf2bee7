"""The theory of `round-robin`, which has only a stability rule."""

from lbemu.theory.models.base import PolicyModel, equal_share

MODEL = PolicyModel("round-robin", forced_share=equal_share)
