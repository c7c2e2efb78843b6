"""Stochastic volatility."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Annotated, Any, ClassVar

from pydantic import Field

from jddist.parsing.fields import Number, field
from jddist.parsing.table import Faults, Table
from jddist.parsing.words import plain
from jddist.scenario.market.correlation import Correlation
from jddist.scenario.market.curves import figures
from jddist.scenario.values import PerAsset, per_asset

_VARIANCE = Number(0, 100, doubt=10, note=" (a variance: the square of a volatility)")
_SIGMA = Number(0, 100, doubt=25)
# A variance from here up is a volatility of over 100%.
_DOUBTFUL_VARIANCE = 1.5
# A correlation from here up says that two assets move almost as one, and a loss of this much of it matters.
_HIGH_CORRELATION, _LOST_CORRELATION = 0.75, 0.005
# These keys alone, in a book, are more likely other words for the model's own.
_MISTAKEN = {"sigma": "volatility", "rho": "correlation"}


class Heston(Table):
    """A variance v that follows dv = kappa (theta - v) dt + sigma sqrt(v) dZ, in place of a volatility.

    Feller's condition need not hold.

    Parameters
    ----------
    v0 : float or sequence of float
        Today's variance, per asset: 0.04 is a volatility of 20%.
    kappa : float or sequence of float
        The speed, a year, at which the variance returns to `theta`, per asset.
    theta : float or sequence of float
        The long-run variance, per asset.
    sigma : float or sequence of float
        The volatility of the variance, per asset.
    rho : float or sequence of float
        Z is `rho` times the driver of the asset's own price, plus an independent part.
    """

    _place = "[model.heston]"
    _percentages: ClassVar[Mapping[str, Number]] = {"v0": _VARIANCE, "theta": _VARIANCE, "sigma": _SIGMA}
    _per_asset = ("v0", "kappa", "theta", "sigma", "rho")

    v0: Annotated[PerAsset, field(per_asset(_VARIANCE)), Field(description="today's variance, such as 0.04")]
    kappa: Annotated[
        PerAsset, field(per_asset(Number(0, 1e4))), Field(description="the speed of mean reversion")
    ]
    theta: Annotated[PerAsset, field(per_asset(_VARIANCE)), Field(description="the long-run variance")]
    sigma: Annotated[PerAsset, field(per_asset(_SIGMA)), Field(description="the volatility of the variance")]
    rho: Annotated[
        PerAsset,
        field(per_asset(Number(-1, 1, doubt=2))),
        Field(description="the correlation of the price with its variance"),
    ]

    @classmethod
    def _arranged(cls, values: dict[str, Any]) -> dict[str, Any]:
        if values and values.keys() <= _MISTAKEN.keys():
            remedy = "Heston's model also needs v0, kappa and theta; give them, or did you mean"
            raise Faults([(key, f"{remedy} {_MISTAKEN[key]!r}?") for key in values])
        return values

    def _notices(self) -> Iterator[str]:
        for key in ("v0", "theta"):
            if _DOUBTFUL_VARIANCE <= (largest := max(figures(getattr(self, key)))) < _VARIANCE.doubt:
                yield (
                    f"model.heston.{key} of {plain(largest)} is a variance, so a volatility of "
                    f'{largest**0.5:.0%}; if it is in per cent, write "{plain(largest)}%"'
                )

    def _correlation_notices(self, correlation: Correlation, assets: int) -> Iterator[str]:
        """Say so where variances that move apart keep returns from the high correlation of their drivers."""
        if assets == 1 or (not isinstance(correlation, tuple) and abs(correlation) < _HIGH_CORRELATION):
            return
        fields = (getattr(self, key) for key in self._per_asset)
        own = list(zip(*(x if isinstance(x, tuple) else (x,) * assets for x in fields), strict=True))
        steady = [_steadiness(*parameters[:-1]) for parameters in own]
        asked = had = 0.0
        for i, j in combinations(range(assets), 2):
            drivers = correlation[i][j] if isinstance(correlation, tuple) else correlation
            if abs(drivers) >= _HIGH_CORRELATION:
                moving = math.sqrt((1 - steady[i] ** 2) * (1 - steady[j] ** 2))
                returns = drivers * (steady[i] * steady[j] + drivers * own[i][-1] * own[j][-1] * moving)
                if abs(drivers - returns) > abs(asked - had):
                    asked, had = drivers, returns
        if abs(asked - had) > _LOST_CORRELATION:
            yield (
                f"model.correlation of {plain(asked)} joins the prices' drivers, but each variance has "
                f"its own, so a year's returns have a correlation of only about {had:.2f}. "
                "Assets that move as one need a volatility in place of heston, or to be entered as one"
            )


def _steadiness(v0: float, kappa: float, theta: float, sigma: float) -> float:
    """Return E[sqrt(v)] / sqrt(E[v]) after half a year, by the gamma law with v's mean and variance."""
    left = math.exp(-kappa / 2)
    span = -math.expm1(-kappa / 2) / kappa if kappa else 0.5
    mean = theta + (v0 - theta) * left
    variance = sigma**2 * span * (v0 * left + theta * (1 - left) / 2)
    if not 0 < mean**2 < 1e6 * variance:  # The variance hardly moves.
        return 1.0
    shape = mean**2 / variance
    return min(math.exp(math.lgamma(shape + 0.5) - math.lgamma(shape)) / math.sqrt(shape), 1.0)
