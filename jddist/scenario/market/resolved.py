"""A market that is ready to price: it has times in years, and no dates, quotes or defaults.

A per-asset value is still one for all assets, or a tuple with one for each.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

from jddist.scenario.market.correlation import Correlation
from jddist.scenario.market.dividends import ResolvedDividend
from jddist.scenario.market.heston import Heston
from jddist.scenario.market.jumps import Kou, Merton
from jddist.scenario.market.knots import Frozen, ResolvedCurve, ResolvedSurface
from jddist.scenario.times import DayCounter
from jddist.scenario.values import PerAsset

Term = float | ResolvedCurve
Volatility = Term | ResolvedSurface


@dataclass(frozen=True)
class ResolvedQuanto(Frozen):
    """As a `Quanto`."""

    rate: Term | tuple[Term, ...]
    fx_volatility: PerAsset
    fx_correlation: PerAsset


@dataclass(frozen=True)
class ResolvedModel(Frozen):
    """A `Model` as the processes read it.

    Attributes
    ----------
    volatility, heston
        One of them is None. Where the model has quotes, they are what was fitted.
    correlation, jumps
        Their matrices are positive semi-definite.
    discrete_dividends : tuple of ResolvedDividend
        Those after today, in time order.
    """

    assets: int
    names: tuple[str, ...] | None
    spot: PerAsset
    rate: Term
    dividend: Term | tuple[Term, ...]
    volatility: Volatility | tuple[Volatility, ...] | None
    heston: Heston | None
    correlation: Correlation
    jumps: tuple[Merton | Kou, ...]
    discrete_dividends: tuple[ResolvedDividend, ...]
    quanto: ResolvedQuanto | None

    def _in_years(self, day_counter: DayCounter) -> Self:
        """Resolving again changes nothing, so a moved market is priced as it stands."""
        return self

    @property
    def _has_variances(self) -> bool:
        """Whether each asset's variance is part of the state."""
        return self.heston is not None

    def _surfaces(self) -> dict[int, ResolvedSurface]:
        """Return the local volatility surface of each asset that has one, by the asset's index."""
        listed = self.volatility if isinstance(self.volatility, tuple) else (self.volatility,) * self.assets
        return {asset: each for asset, each in enumerate(listed) if isinstance(each, ResolvedSurface)}
