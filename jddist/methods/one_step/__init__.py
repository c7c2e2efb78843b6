"""The one-step dual: both bounds from one fitted value function, at sizes chosen to meet a tolerance."""

from jddist.methods.one_step.run import bounds, demand

__all__ = ["bounds", "demand"]
