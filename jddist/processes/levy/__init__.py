"""The exponential jump-diffusion with curves and dividends, sampled exactly between dates."""

from jddist.processes.levy.process import Levy

__all__ = ["Levy"]
