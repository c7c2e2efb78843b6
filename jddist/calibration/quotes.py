"""A quote as a fit takes it: of a known asset, with its maturity in years and its strike in money."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jddist.errors import InputError
from jddist.scenario import Model
from jddist.scenario.market.quotes import asset_index
from jddist.scenario.market.resolved import ResolvedModel


@dataclass(frozen=True)
class Quote:
    """One European option and its quoted volatility.

    Attributes
    ----------
    asset : int
        Its position in the model.
    maturity : float
        In years.
    place : str
        Where it stands in its sheet, for messages.
    given : mapping
        Its columns as they were read, in JSON's types.
    spread : (float, float) or None
        Its bid and its ask volatility.
    """

    asset: int
    maturity: float
    strike: float
    implied_volatility: float
    weight: float = 1.0
    place: str = ""
    given: Mapping[str, Any] = field(default_factory=dict)
    spread: tuple[float, float] | None = None

    @property
    def term(self) -> str:
        """The expiry or the maturity, for a table or a legend."""
        return self.given.get("expiry") or f"{self.maturity:.4g}y"


def asset_position(asset: int | str | None, model: Model) -> int:
    """Find an asset by its name or else its index."""
    try:
        return asset_index(asset, model.names, model.assets)
    except ValueError as error:
        raise InputError(f"asset: {error}") from None


def by_asset(quotes: Sequence[Quote]) -> dict[int, list[Quote]]:
    """Part quotes by their assets, in the model's order."""
    groups = defaultdict(list)
    for quote in quotes:
        groups[quote.asset].append(quote)
    return dict(sorted(groups.items()))


def asset_label(model: Model | ResolvedModel, asset: int) -> str:
    return model.names[asset] if model.names else f"asset {asset}"
