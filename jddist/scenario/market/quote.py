"""One row of a market's quotes: a European option and its implied volatility."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

from pydantic import Field

from jddist.parsing.dates import to_date
from jddist.parsing.fields import Number
from jddist.parsing.fields import field as parsed
from jddist.parsing.numerals import as_percent, is_percent, to_number
from jddist.parsing.table import Fault, Table
from jddist.parsing.words import plain, shown
from jddist.scenario.limits import MAX_PRICE, MAX_YEARS
from jddist.scenario.times import DayCounter, years
from jddist.scenario.values import to_name

VOLATILITIES = ("implied_volatility", "bid_volatility", "ask_volatility")
TYPES = dict.fromkeys(("call", "calls", "c", "ce"), "call") | dict.fromkeys(("put", "puts", "p", "pe"), "put")
# An option of less than an hour has no volatility to speak of.
SHORTEST = 1e-4
# The fit's own volatilities start at the first of these. From 5 up, a bare number is a percentage.
_VOLATILITY = Number(1e-3, 10, doubt=5, note=", as no option's price implies another")
# What vendors write where they could not imply a volatility, beside a blank and numbers below that range.
_PLACEHOLDERS = (-1, -99, -99.99, -999, -9999)
_BLANKS = frozenset(("", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "nan", "null", "none"))
_STRIKE = Number(1 / MAX_PRICE, MAX_PRICE)


def is_blank(value: Any) -> bool:
    """Tell whether a cell gives no volatility: it is empty, 0, or a placeholder."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return True
    if isinstance(value, str) and value.strip(" -\u2013\u2014%").lower() in _BLANKS:
        return True
    with suppress(ValueError):
        number = to_number(value)
        return 0 <= number < _VOLATILITY.low or round(number * 100 ** is_percent(value), 6) in _PLACEHOLDERS
    return False


def _to_strike(value: Any) -> float | str:
    return as_percent(_STRIKE(value)) if is_percent(value) else _STRIKE(value)


def _to_type(value: Any) -> str:
    if (word := str(value).strip().lower()) not in TYPES:
        raise ValueError(f"{shown(value)} is neither call nor put; give one of them")
    return TYPES[word]


class _Cells(Table):
    """Checks the cells of one row."""

    _dated: ClassVar[Mapping[str, str]] = {"maturity": "expiry"}

    asset: Annotated[str | None, parsed(to_name)] = None
    maturity: Annotated[float | None, parsed(years(-MAX_YEARS))] = None
    expiry: Annotated[dt.date | None, parsed(to_date)] = None
    strike: Annotated[float | str, parsed(_to_strike), Field(description="the option's strike")]
    type: Annotated[str | None, parsed(_to_type)] = None
    implied_volatility: Annotated[float | None, parsed(_VOLATILITY)] = None
    bid_volatility: Annotated[float | None, parsed(_VOLATILITY)] = None
    ask_volatility: Annotated[float | None, parsed(_VOLATILITY)] = None
    weight: Annotated[float | None, parsed(Number(0, 1e100))] = None

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return cls._check_term, cls._check_spread

    def _check_term(self) -> Iterator[Fault]:
        return self._one_of("maturity", "expiry", "the maturity in years, or the expiry as a date")

    def _check_spread(self) -> Iterator[Fault]:
        if self.bid_volatility and self.ask_volatility and self.bid_volatility > self.ask_volatility:
            bid, ask = plain(self.bid_volatility), plain(self.ask_volatility)
            yield "bid_volatility", f"{bid} is above the ask, {ask}; correct them, or remove the row"


COLUMNS = tuple(_Cells.model_fields)


@dataclass(frozen=True, slots=True)
class QuoteRow:
    """A checked row, as it was given.

    Attributes
    ----------
    strike : float or str
        In money, or as text such as ``"90%"``, which is that share of the spot.
    place : str
        Where it stands, for messages.
    label : str
        Its sheet's name or its symbol, which may or may not name an asset.
    kept : mapping of str to str
        The text of columns that are no input.
    """

    asset: str | None
    maturity: float | None
    expiry: dt.date | None
    strike: float | str
    type: str | None
    implied_volatility: float | None
    bid_volatility: float | None
    ask_volatility: float | None
    weight: float | None
    place: str = field(default="", compare=False)
    label: str = field(default="", compare=False)
    kept: Mapping[str, str] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, cells: Mapping[str, Any], **others: Any) -> QuoteRow:
        """Read a row's cells by their columns. Raise Faults for what is wrong with them."""
        given = {key: cell for key, cell in cells.items() if not (key in VOLATILITIES and is_blank(cell))}
        return cls(**_Cells._of(given).__dict__, **others)

    @property
    def spread(self) -> tuple[float, float] | None:
        """The bid and the ask, if there are both."""
        bid, ask = self.bid_volatility, self.ask_volatility
        return (bid, ask) if bid and ask else None

    @property
    def volatility(self) -> float | None:
        """What is fitted: the middle of the spread, or else the implied volatility; None for a blank row."""
        return sum(spread) / 2 if (spread := self.spread) else self.implied_volatility

    def years(self, day_counter: DayCounter) -> float:
        return day_counter.years(self.expiry) if self.expiry else self.maturity or 0.0

    def written(self) -> dict[str, Any]:
        """Return the filled cells in JSON's types, as they read back."""
        cells = {key: cell for key in COLUMNS if (cell := getattr(self, key)) is not None}
        cells |= {key: _VOLATILITY.written(cells[key]) for key in VOLATILITIES if key in cells}
        return cells | {"expiry": self.expiry.isoformat()} if self.expiry else cells
