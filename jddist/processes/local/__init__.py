"""Local volatility, in time steps that are right from any start."""

from jddist.processes.local.process import Local

__all__ = ["Local"]
