"""Rough prices of a changed trade on a fit that it already has, which cost a fraction of a new fit.

A fit that suits the trade badly only widens its interval. The changed trade reads it with its own features,
so nothing but the shape of the record has to agree.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jddist.methods import heavy_tails
from jddist.methods.blocks import stream_blocks
from jddist.methods.estimates import Bounds, Record, z_score
from jddist.methods.one_step.paths import LOWER, UPPER, RunSize, estimates, replicate_samples, sample
from jddist.methods.problem import Problem, Resolution
from jddist.numerics.moments import block_moments, merge
from jddist.numerics.simd import LANES
from jddist.risks.prices import Price, layout
from jddist.runtime.pool import Pool

_PRICE, _RISE = RunSize(32, LANES), RunSize(64, LANES)
_LEAST_DOUBT = 0.01  # of a rise, for what neither bound shows, such as the slope of a time step's error
_CLEAR = 4  # standard errors by which waiting must beat exercise today


class Fit(NamedTuple):
    """A problem, and the one-step method's bounds for it."""

    problem: Problem
    found: Bounds

    def _serving(self, problem: Problem) -> Problem | None:
        """The other problem as finely as this one's time is cut, if the fit has its shape."""
        if not (problem.dates and self.problem.dates and self.found.upper):
            return None
        resolution = Resolution(*self.found.policy["resolution"])
        problem = problem.refined(resolution)
        return problem if layout(problem) == layout(self.problem.refined(resolution)) else None

    def price(self, pool: Pool, problem: Problem) -> Price | None:
        if not (own := self._serving(problem)):
            return None
        heavy_tails.refuse_unbounded(own)
        blocks, record = _PRICE.blocks(own, self.found.sizes["units"]), self.found.policy
        moments = stream_blocks(pool, "borrowed", blocks, sample, own, record, "borrowed", 1, _PRICE.points)
        lower, upper = estimates(own, moments, _PRICE.share)
        return Price.of_bounds(
            own, heavy_tails.guarded(own, self.found._replace(lower=lower, upper=upper), True)
        )

    def rise(self, pool: Pool, below: Problem, above: Problem) -> tuple[float, float] | None:
        """The change of price in money, on common random numbers, and how far it may be off.

        Neither bound is the price, so their disagreement counts beside the noise.
        """
        low, high, found = self._serving(below), self._serving(above), self.found
        today = self.problem.today
        if not (low and high) or (today and today > found.lower.value - _CLEAR * found.lower.error):
            return None
        blocks = _RISE._replace(points=2 * _RISE.points).blocks(low, found.sizes["units"])
        moments = stream_blocks(pool, "rise", blocks, _rises, low, high, found.policy)
        rise, noise = float(moments.mean.mean()), z_score(low) * float(moments.cautious_error.max())
        doubt = noise + float(np.ptp(moments.mean)) + _LEAST_DOUBT * abs(rise)
        return (rise, doubt) if math.isfinite(doubt) else None


def _rises(low: Problem, block: int, groups: int, high: Problem, record: Record) -> np.ndarray:
    """A block's moments of the changes of both bounds."""
    runs = [
        replicate_samples(p, block, groups, record, "rise", _RISE.share, _RISE.points) for p in (low, high)
    ]
    changes = (b * high.payoff.scale - a * low.payoff.scale for a, b in zip(*runs, strict=True))
    return merge([block_moments(rows[[LOWER, UPPER]]) for rows in changes])
