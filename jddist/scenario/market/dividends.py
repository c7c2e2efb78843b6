"""Dividends that are paid on known dates."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Annotated, Any, ClassVar

from jddist.parsing.dates import to_date
from jddist.parsing.fields import Number, field
from jddist.parsing.table import Fault, Table
from jddist.parsing.words import counted, shown
from jddist.scenario.assets import position
from jddist.scenario.limits import MAX_PRICE, MAX_YEARS
from jddist.scenario.market.knots import Frozen
from jddist.scenario.times import SAME_TIME, DayCounter, years
from jddist.scenario.values import PerAsset, per_asset, price, to_name

_AMOUNT = price(Number(0, MAX_PRICE), "the amount in cash, or use fraction")
_FRACTION = Number(0, 1, doubt=1, note=" (a share of the price)")


def _to_asset(value: Any) -> int | str:
    return int(value) if isinstance(value, Integral) and not isinstance(value, bool) else to_name(value)


class Dividend(Table):
    """A fall of the price on a known date. Give a time or a date, and an amount or a fraction.

    The price stops at 0, and whatever looks at it on that date sees it after the fall.

    Parameters
    ----------
    time : float, optional
        In years from today. Dividends of today or earlier are dropped.
    amount : float or sequence of float, optional
        Cash, per asset.
    asset : int or str, optional
        The one asset that pays, by its index from 0 or its name. By default every asset does.
    date : datetime.date, optional
        The ex-dividend date, in a scenario with a valuation date.
    fraction : float or sequence of float, optional
        A share of the price, per asset.
    """

    _place = "[[model.discrete_dividends]]"
    _percentages: ClassVar[Mapping[str, Number]] = {"fraction": _FRACTION}
    _per_asset = ("amount", "fraction")
    _dated: ClassVar[Mapping[str, str]] = {"time": "date"}

    time: Annotated[float | None, field(years(-MAX_YEARS))] = None
    amount: Annotated[PerAsset | None, field(per_asset(_AMOUNT))] = None
    asset: Annotated[int | str | None, field(_to_asset)] = None
    date: Annotated[dt.date | None, field(to_date)] = None
    fraction: Annotated[PerAsset | None, field(per_asset(_FRACTION))] = None

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return cls._check_form, cls._check_size

    def _check_form(self) -> Iterator[Fault]:
        yield from self._one_of("time", "date", "the time in years, or the ex-dividend date")
        yield from self._one_of("amount", "fraction", "the amount in cash, or the fraction of the price")

    def _check_size(self) -> Iterator[Fault]:
        size = getattr(self, self._size)
        if self.asset is not None and isinstance(size, tuple):
            yield self._size, "is a list, but asset names one asset; give one number, or leave asset out"

    @property
    def _size(self) -> str:
        """The field that says how much is paid."""
        return "fraction" if self.amount is None else "amount"

    def _years(self, day_counter: DayCounter) -> float:
        return day_counter.years(self.date) if self.date else self.time or 0.0

    def _payer(self, assets: int, names: Sequence[str] | None) -> int | None:
        """Return the index of the asset that pays, or None if all do. Raise ValueError if there is none."""
        asset = self.asset
        if asset is None or (isinstance(asset, int) and 0 <= asset < assets):
            return asset
        # A book's cell holds an index as text, and a ticker may be all digits.
        if str(asset) not in (names or ()) and str(asset) in map(str, range(assets)):
            return int(asset)
        if names and (isinstance(asset, str) or str(asset) in names):
            return position(str(asset), names)
        remedy = "a name" if names else "give the model names"
        raise ValueError(
            f"unknown asset {shown(asset)}, as the model has {counted(assets, 'asset')}; "
            f"use an index from 0 to {assets - 1}, or {remedy}"
        )


@dataclass(frozen=True)
class ResolvedDividend(Frozen):
    """A dividend to come: cash or a share of the price, paid by the asset with this index, or by all."""

    time: float
    asset: int | None
    amount: float | None
    fraction: float | None

    @property
    def _size(self) -> str:
        """The field that says how much is paid."""
        return "fraction" if self.amount is None else "amount"


def dividends_in_years(
    dividends: Iterable[Dividend], assets: int, names: Sequence[str] | None, day_counter: DayCounter
) -> tuple[ResolvedDividend, ...]:
    """Return the dividends to come in time order."""
    plain = []
    for dividend in dividends:
        if (time := dividend._years(day_counter)) <= SAME_TIME:
            continue
        size = getattr(dividend, dividend._size)
        shares = enumerate(size) if isinstance(size, tuple) else [(dividend._payer(assets, names), size)]
        is_cash = dividend.amount is not None
        plain += [ResolvedDividend(time, n, *((s, None) if is_cash else (None, s))) for n, s in shares]
    return tuple(sorted(plain, key=lambda dividend: dividend.time))
