"""A fitted model, with how well it meets each quote."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from jddist.calibration.quotes import Quote
from jddist.parsing.words import counted
from jddist.scenario import Model, Scenario

Compared = tuple[Quote, float]
"""A quote, and the implied volatility that the model gives its option."""


@dataclass(frozen=True)
class Calibration:
    """A model fitted to quotes, as `calibrate` returns it.

    Attributes
    ----------
    model : Model
        With the fitted values, and all else as it was given.
    scenario : Scenario or None
        The scenario under that model, ready to price, if a scenario was given.
    notices : tuple of str
        What to know before using the fit, such as a parameter that ended on its bound.
    """

    model: Model
    scenario: Scenario | None = field(repr=False)
    notices: tuple[str, ...]
    _compared: Sequence[Compared] = field(repr=False)

    @property
    def rmse(self) -> float:
        """The weighted root mean square of the errors in implied volatility; 0.01 is one point."""
        return rmse(self._compared)

    @property
    def inside_spreads(self) -> float | None:
        """The share of the quotes with a bid and an ask that the model lies between; None without any."""
        return inside_spreads(self._compared)

    @property
    def quotes(self) -> list[dict[str, Any]]:
        """The quotes in their order, each with its columns and ``model_volatility``.

        One whose weight the fit has changed, for its spread or its distance, also has ``weight_used``.
        """
        return [
            {**quote.given, "model_volatility": volatility}
            | ({} if quote.weight == quote.given.get("weight", 1) else {"weight_used": quote.weight})
            for quote, volatility in self._compared
        ]

    def __repr__(self) -> str:
        return f"Calibration(rmse={self.rmse:.6g}, model={self.model!r}, notices={self.notices!r})"

    def _by_asset(self) -> dict[int, list[Compared]]:
        groups: dict[int, list[Compared]] = {}
        for pair in self._compared:
            groups.setdefault(pair[0].asset, []).append(pair)
        return dict(sorted(groups.items()))


def inside_spreads(compared: Iterable[Compared]) -> float | None:
    inside = [quote.spread[0] <= found <= quote.spread[1] for quote, found in compared if quote.spread]
    return sum(inside) / len(inside) if inside else None


def summary(compared: Sequence[Compared]) -> str:
    """Say how many quotes count, and how well they are met."""
    count, error = counted(sum(quote.weight > 0 for quote, _ in compared), "quote"), rmse(compared)
    share = inside_spreads(compared)
    inside = "" if share is None else f"; {math.floor(1000 * share) / 10:g}% inside their spreads"
    return f"{count}: rmse {error:.6f}, or {100 * error:.2f} points of implied volatility{inside}"


def rmse(compared: Iterable[Compared]) -> float:
    """Return the weighted root mean square of the errors; 0 if no quote has a weight."""
    terms = [(quote.weight, (found - quote.implied_volatility) ** 2) for quote, found in compared]
    total = math.fsum(weight for weight, _ in terms)
    return math.sqrt(math.fsum(weight * square for weight, square in terms) / total) if total else 0.0
