"""Sensitivities, as derivatives of the one-step price.

That price is the mean of the first date's fitted value, plus small advantages along paths that make up for
the fit's error. The first term is cheap and smooth, and is differenced between *bumps*: copies of a run on
the same random numbers, from states close together. The second is dear, but so small that its bumps can
stand far apart, or that likelihood ratios (`scores`) can stand in for them. Each bump makes its own
decisions and meets its own barriers, so nothing is missed beside a boundary.
"""

from jddist.methods.greeks.run import greeks, least_effort

__all__ = ["greeks", "least_effort"]
