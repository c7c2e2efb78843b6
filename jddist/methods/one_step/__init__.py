"""The one-step dual: both bounds from one fitted surface, at sizes chosen to meet a tolerance."""

from jddist.methods.one_step.run import bounds, demand

__all__ = ["bounds", "demand"]
