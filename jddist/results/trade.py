"""What the outputs need to know of a scenario, read from its stored input."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from jddist.scenario.arranging import TERMS, contract_of
from jddist.scenario.wording.phrases import sentence
from jddist.scenario.wording.stored import Stored

AGREES, TOO_HIGH, TOO_LOW = "agrees", "too high", "too low"

# The run's tolerance where the input gives none: of the price, and of the contract's size.
_DEFAULT_RTOL, _DEFAULT_ATOL = 1e-3, 1e-5
_ROUNDING = 1 + 1e-9  # Widths that differ by less than this factor are equal.


class Trade(Stored):
    """A scenario's name, its input in the shape of a scenario file, and its swept values."""

    def __init__(self, name: str, given: Mapping[str, Any], swept: Mapping[str, Any]) -> None:
        super().__init__(given, contract := contract_of(given))
        self.name, self.swept, self._kind = name, swept, TERMS[contract]

    @property
    def source(self) -> str:
        """The contract's own code; empty for a built-in one."""
        return self._kind._source(self)

    def sentences(self) -> Iterator[str]:
        """What the trade pays, when, and who chooses."""
        yield from map(sentence, self._kind._sentences(self))
        if self.valuation_date:
            yield f"It is valued on {self.valuation_date}; days become years by {self.terms['day_count']}."

    def levels(self) -> dict[str, float]:
        """The levels that matter from today, by name, as shares of the initial prices."""
        return self._kind._levels(self)

    @property
    def seed(self) -> int:
        return self.given.get("run", {}).get("seed", 0)

    @property
    def confidence(self) -> float:
        return self.given.get("run", {}).get("confidence", 0.95)

    @property
    def quantity(self) -> float:
        return self.given.get("quantity", 1.0)

    @property
    def quote(self) -> float | None:
        return self.given.get("quote")

    @property
    def kept(self) -> Mapping[str, str]:
        return self.given.get("kept") or {}

    @property
    def booked(self) -> bool:
        """Whether the input speaks of it as a desk's trade, and not only as something to price."""
        return bool(self.given.get("underlyings") or self.kept) or self.quote is not None

    @property
    def tolerances(self) -> tuple[float, float]:
        """The width that the run aims at: as a share of the price, and in money. The larger counts."""
        rtol, atol = (self.given.get("run", {}).get(key) for key in ("rtol", "atol"))
        if rtol is None and atol is None:
            return _DEFAULT_RTOL, _DEFAULT_ATOL * self._kind._size(self)
        return rtol or 0.0, atol or 0.0

    @property
    def negligible(self) -> float:
        """A width that does not matter, however small the price."""
        return max(self.tolerances[1], _DEFAULT_ATOL * self._kind._size(self))

    def aim(self, figures: Mapping[str, Any]) -> float:
        """The width that the run asked of a row, in money. Rows of releases up to 0.2.0 do not hold it."""
        if (stated := figures.get("tolerance")) is not None:
            return stated
        rtol, atol = self.tolerances
        return max(atol, rtol * abs(figures["price"]))

    def scale(self, figures: Mapping[str, Any]) -> float:
        """What `rtol` is a share of: the price, or the mean size of the cash where that has both signs."""
        (rtol, atol), aim = self.tolerances, self.aim(figures)
        return max(abs(figures["price"]), aim / rtol if rtol and aim > atol * _ROUNDING else 0.0)

    def allowance(self, figures: Mapping[str, Any]) -> float:
        """How far outside a row's interval a quote may lie: its own tolerance, or else the run's."""
        own = self.given.get("quote_tolerance")
        return self.aim(figures) if own is None else own

    def dirty_quote(self, figures: Mapping[str, Any]) -> float:
        """The quote with the accrued coupon in it, as the price has."""
        clean = self.given.get("quote_basis") == "clean"
        return self.given["quote"] + (clean and (figures.get("accrued") or 0.0))

    def verdict(self, figures: Mapping[str, Any]) -> str | None:
        """Judge the quote against a row's interval. Without an upper bound it cannot be too high."""
        if self.quote is None:
            return None
        allowance, quote = self.allowance(figures), self.dirty_quote(figures)
        if quote < figures["ci_low"] - allowance:
            return TOO_LOW
        if figures.get("ci_high") is not None and quote > figures["ci_high"] + allowance:
            return TOO_HIGH
        return AGREES

    def decided(self, figures: Mapping[str, Any]) -> bool | None:
        """Whether the verdict says something of the quote, and not only that the interval is wide.

        No quote is asked to be judged more finely than the default tolerance, or one of 0 could never be.
        """
        if (verdict := self.verdict(figures)) != AGREES or self.quote is None:
            return None if verdict is None else True
        if figures.get("ci_high") is None:
            return False
        low, high, scale = figures["ci_low"], figures["ci_high"], self.scale(figures)
        if self.given.get("run", {}).keys() & {"rtol", "atol"}:
            finest = max(_DEFAULT_RTOL * scale, _DEFAULT_ATOL * self._kind._size(self))
        else:
            finest = self.aim(figures)
        quote = self.dirty_quote(figures)
        doubt = min(high - low, max(high - quote, quote - low))
        return bool(doubt <= max(self.allowance(figures), finest) * _ROUNDING)
