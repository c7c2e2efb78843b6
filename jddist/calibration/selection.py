"""From the rows of a sheet to the quotes that a fit uses, with their weights."""

from __future__ import annotations

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jddist.calibration.forwards import forwards_of, of_asset
from jddist.calibration.quotes import Quote, asset_label
from jddist.errors import InputError
from jddist.parsing.numerals import to_number
from jddist.parsing.words import plain
from jddist.scenario.market.quote import SHORTEST, QuoteRow
from jddist.scenario.market.quotes import Quotes, RowFaults
from jddist.scenario.market.resolved import ResolvedModel
from jddist.scenario.times import DayCounter

# Past this volatility times the root of the maturity, a call is within 1e-6 of its ceiling.
_LARGEST_DEVIATION = 10
# However tight, a spread counts as if this share of the asset's median spread were added in quadrature.
_SPREAD_FLOOR = 0.25
# Strikes are in other units than the spot if all are this many times above or below their forwards. From
# the second number, they may be.
_OTHER_UNITS, _DOUBTFUL_UNITS = 4.0, 1.25


def selected(quotes: Quotes, model: ResolvedModel, day_counter: DayCounter) -> list[Quote]:
    """Return the quotes that count today, in their order, for a model in years.

    Rows that have expired or are blank are left out. Of a call and a put on one strike, the one that is out
    of the money is taken.
    """
    found, faults = dict[int, Quote](), RowFaults()
    for asset, numbers in quotes.by_asset(model.names, model.assets).items():
        spot = of_asset(model.spot, asset)
        rows = {n: row for n in numbers if (row := quotes.rows[n]).years(day_counter) >= SHORTEST}
        live = {n: _quote(row, asset, spot, day_counter, model) for n, row in rows.items()}
        unwanted = set(_in_the_money(model, asset, rows, live))
        live = {n: quote for n, quote in live.items() if quote.implied_volatility and n not in unwanted}
        if not live:
            whose = f" of {asset_label(model, asset)}" * (model.assets > 1)
            raise InputError(
                f"too few quotes: every row{whose} has expired or is blank; check "
                "the valuation date and the sheet"
            )
        for quote in live.values():
            if quote.implied_volatility * quote.maturity**0.5 > _LARGEST_DEVIATION:
                cause = f"{quote.implied_volatility:.0%} over {quote.maturity:.4g} years"
                remedy = "check it, and that the maturity is in years"
                faults.add(
                    quote.place,
                    "implied_volatility",
                    f"{cause} makes a call worth the whole forward; {remedy}",
                )
        found |= dict(zip(live, _weighed(list(live.values())), strict=True))
    faults.refuse()
    return [found[n] for n in sorted(found)]


def _quote(row: QuoteRow, asset: int, spot: float, day_counter: DayCounter, model: ResolvedModel) -> Quote:
    strike = row.strike if isinstance(row.strike, float) else float(f"{to_number(row.strike) * spot:.15g}")
    given = {**(row.kept or {}), **row.written(), "strike": strike, "implied_volatility": row.volatility}
    if row.asset == str(asset) and row.asset not in (model.names or ()):
        given["asset"] = asset
    weight = 1.0 if row.weight is None else row.weight
    return Quote(
        asset, row.years(day_counter), strike, row.volatility or 0.0, weight, row.place, given, row.spread
    )


def _in_the_money(
    model: ResolvedModel, asset: int, rows: dict[int, QuoteRow], quotes: dict[int, Quote]
) -> Iterator[int]:
    """Yield the rows of options in the money whose strike has a row of the other type too."""
    typed = {n: quote for n, quote in quotes.items() if rows[n].type}
    if len({rows[n].type for n in typed}) > 1:
        forwards = forwards_of(model, asset, np.array([quote.maturity for quote in typed.values()]))
        inside = {
            n: (rows[n].type == "call") == (q.strike < f)
            for (n, q), f in zip(typed.items(), forwards, strict=True)
        }
        outside = {(quote.maturity, quote.strike) for n, quote in typed.items() if not inside[n]}
        yield from (
            n for n, quote in typed.items() if inside[n] and (quote.maturity, quote.strike) in outside
        )


def _weighed(quotes: list[Quote]) -> list[Quote]:
    """Divide each weight by the square of its spread, in units of the median one."""
    widths = [quote.spread[1] - quote.spread[0] if quote.spread else None for quote in quotes]
    if not (known := list(filter(None, widths))):
        return quotes
    usual, floor = statistics.median(known), _SPREAD_FLOOR**2
    return [
        quote
        if width is None
        else replace(quote, weight=quote.weight * (1 + floor) / ((width / usual) ** 2 + floor))
        for quote, width in zip(quotes, widths, strict=True)
    ]


def unit_notices(model: ResolvedModel, asset: int, quotes: Sequence[Quote]) -> list[str]:
    """Return a notice if strikes may be in other units than the spot. Raise InputError if they are."""
    maturity, strike = np.array([(quote.maturity, quote.strike) for quote in quotes]).T
    ratios = strike / np.maximum(forwards_of(model, asset, maturity), 1e-300)
    spot = of_asset(model.spot, asset)
    gap = min(max(each.min(), 1 / each.max()) for each in (ratios, strike / spot))
    text = (
        f"the strikes run from {plain(strike.min().item())} ({quotes[strike.argmin()].place}) to "
        f"{plain(strike.max().item())}, and the spot is {plain(spot)}; give strikes in the units of the "
        'spot, or as shares of it with a per cent sign, as in "90%"'
    )
    if gap > _OTHER_UNITS:
        raise InputError(text)
    return [text] * bool(gap > _DOUBTFUL_UNITS and len(quotes) > 1)
