"""Local volatility: a volatility that depends on time and on the asset's own price."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any, ClassVar

from jddist.parsing.fields import Number, Parser, each, field
from jddist.parsing.numerals import as_sequence, inline, to_items
from jddist.parsing.table import Fault, Faults, Table
from jddist.parsing.words import counted, folded, plain
from jddist.scenario.limits import MAX_PRICE, MAX_SURFACE_KNOTS, MAX_SURFACE_SIDE
from jddist.scenario.market.curves import FROM_QUOTES, VOLATILITY, Curve, check_span
from jddist.scenario.market.knots import ResolvedSurface
from jddist.scenario.times import DayCounter, date_list, moment, out_of_order, time_list
from jddist.scenario.values import per_asset, price

Row = tuple[float, ...]

_LOCAL = Number(0, 100, strict=True, doubt=5, note=", as a local volatility is positive")
_KNOT = price(Number(1 / MAX_PRICE, MAX_PRICE, note=", as a price is positive"), "a price, like the spot")
# A spot this many times above or below every knot is more likely in other units than the knots are.
_FAR_FROM_KNOTS = 5


def _row(parser: Parser, value: Any) -> Row:
    return each(parser, to_items(value, MAX_SURFACE_SIDE, "knots in a row") or [value], "knot")


def _rows(parser: Parser, value: Any) -> Row | tuple[Row, ...]:
    """Read one list of numbers, or a list of such lists."""
    if isinstance(value, str) and value.count("[") > 1:
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
    items = as_sequence(value)
    if not items or all(as_sequence(item) is None for item in items):
        return _row(parser, value)
    if sum(len(as_sequence(item) or ()) for item in items) > MAX_SURFACE_KNOTS:
        raise ValueError(f"the surface is past the limit of {MAX_SURFACE_KNOTS:,} knots; use fewer")
    return each(lambda row: _row(parser, row), to_items(items, MAX_SURFACE_SIDE, "rows") or (), "row")


def _to_local(value: Any) -> tuple[Row, ...]:
    rows: Any = _rows(_LOCAL, value)
    return rows if isinstance(rows[0], tuple) else (rows,)


class LocalVolatility(Table):
    """A volatility sigma(t, S) of time and the asset's own price, in place of a number or a curve.

    A row holds from the time before it (or today) to its own, and the last runs on. Within a row, sigma is
    linear in the logarithm of the price between knots, and flat beyond the ends.

    Parameters
    ----------
    times : sequence of float, optional
        Where each row ends, in years from today and in increasing order.
    prices : sequence of float, or one such sequence for each time
        The knots, in the units of the spot and in increasing order.
    local : sequence of sequence of float
        The volatility over a year at each knot: a row for each time.
    dates : sequence of datetime.date, optional
        In place of `times`, in a scenario with a valuation date.
    """

    _settled = ("prices", "local")
    _dated: ClassVar[Mapping[str, str]] = {"times": "dates"}
    _percentages: ClassVar[Mapping[str, Number]] = {"local": _LOCAL}

    times: Annotated[Row | None, field(time_list(0, MAX_SURFACE_SIDE, "time"))] = None
    prices: Annotated[Row | tuple[Row, ...], field(lambda value: _rows(_KNOT, value))] = ()
    local: Annotated[tuple[Row, ...], field(_to_local)] = ()
    dates: Annotated[tuple[dt.date, ...] | None, field(date_list(MAX_SURFACE_SIDE, "date"))] = None

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return cls._check_given, cls._check_times, cls._check_prices, cls._check_rows

    def _check_given(self) -> Iterator[Fault]:
        for key, remedy in (("prices", "the prices at the knots"), ("local", "a row of volatilities a time")):
            if self.__dict__.get(key) == ():
                del self.__dict__[key]  # so that the checks which need it stop
                yield key, f"missing; give {remedy}"

    def _check_times(self) -> Iterator[Fault]:
        yield from self._one_of("times", "dates", "where each row ends, as times in years or as dates")
        yield from out_of_order("times", self.times, "time")
        yield from out_of_order("dates", self.dates, "date")
        if self.times:
            yield from self._check_dates(DayCounter())

    def _check_prices(self) -> Iterator[Fault]:
        rows: Any = self.prices if self._has_prices_by_row else (self.prices,)
        for index, row in enumerate(rows):
            for key, text in out_of_order("prices", row, "knot"):
                yield key, f"row {index + 1}: " * self._has_prices_by_row + text
                return

    def _check_rows(self) -> Iterator[Fault]:
        across, ends = ("times", self.times) if self.times else ("dates", self.dates)
        tables = {"prices": self.prices} if self._has_prices_by_row else {}
        wrong = {key: len(rows) for key, rows in (tables | {"local": self.local}).items()}
        wrong = {key: count for key, count in wrong.items() if ends and count != len(ends)}
        for key, count in wrong.items():
            yield (
                key,
                f"has {counted(count, 'row')}, but {across} has length {len(ends or ())}; give one for each",
            )
        if wrong or not ends:
            return
        for index, (knots, row) in enumerate(zip(self._knots(), self.local, strict=True)):
            if len(knots) != len(row):
                yield (
                    "local",
                    f"{self._knot(index)} has {counted(len(row), 'value')}, but prices has "
                    f"{counted(len(knots), 'knot')}; give one volatility for each knot",
                )
                return

    def _check_dates(self, day_counter: DayCounter) -> Iterator[Fault]:
        """Check what depends on the rows' distance from today."""
        return check_span(
            "times" if self.times else "dates", self._years(day_counter), self._knot, day_counter
        )

    @property
    def _has_prices_by_row(self) -> bool:
        return isinstance(self.prices[0], tuple)

    def _knots(self) -> tuple[Row, ...]:
        """Return the prices of each row."""
        rows: Any = self.prices if self._has_prices_by_row else (self.prices,) * len(self.local)
        return rows

    def _knot(self, index: int) -> str:
        return f"row {index + 1} ({moment((self.times or self.dates or ())[index])})"

    def _years(self, day_counter: DayCounter) -> Row:
        return self.times or tuple(map(day_counter.years, self.dates or ()))

    def _in_years(self, day_counter: DayCounter) -> ResolvedSurface:
        """Return the surface without a row that ends today, which holds for no time."""
        rows = zip(self._years(day_counter), self._knots(), self.local, strict=True)
        return ResolvedSurface(*zip(*(row for row in rows if row[0] > 0), strict=True))

    def _notices(self, key: str, spot: float) -> Iterator[str]:
        knots = self._knots()
        low, high = min(row[0] for row in knots), max(row[-1] for row in knots)
        if low < high and not low / _FAR_FROM_KNOTS < spot < high * _FAR_FROM_KNOTS:
            yield (
                f"{key}.prices run from {plain(low)} to {plain(high)}, far from the spot of {plain(spot)}, "
                "so the volatility there is flat; give them in the units of the spot"
            )


Volatility = float | Curve | LocalVolatility
VolatilityPerAsset = Volatility | tuple[Volatility, ...]


def _is_surface(value: Any) -> bool:
    """Tell a surface's table from a curve's, and from a dict of values by asset."""
    if isinstance(value, Mapping):
        return any(folded(str(key)) in ("prices", "local") for key in value)
    return isinstance(value, LocalVolatility)


def _to_one(value: Any) -> Volatility:
    if not _is_surface(value := inline(value)):
        return VOLATILITY.one(value)
    try:
        return LocalVolatility._of(value)
    except Faults as error:
        raise Faults(error.faults) from None  # no later check can use a surface that is partly read


def _to_entry(value: Any) -> Volatility | str:
    is_left = value is None or (isinstance(value, str) and folded(value) == FROM_QUOTES)
    return FROM_QUOTES if is_left else _to_one(value)


def to_volatility(value: Any) -> VolatilityPerAsset:
    """Read a number, a curve or a surface for all assets, or a list with one for each."""
    if _is_surface(value := inline(value)):
        return _to_one(value)
    return VOLATILITY.per_asset(value, per_asset(_to_entry))


def surfaces(value: VolatilityPerAsset | None, assets: int) -> dict[int, LocalVolatility]:
    """Return the surface of each asset that has one, by the asset's index."""
    listed = value if isinstance(value, tuple) else (value,) * assets
    return {index: item for index, item in enumerate(listed) if isinstance(item, LocalVolatility)}
