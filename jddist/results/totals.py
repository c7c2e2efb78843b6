"""A book's value, its interval and its Greeks.

Trades that share a seed have errors that move together, and nothing here measures how closely. So errors
are added, not their squares: the standard deviation of a sum is at most the sum of the standard deviations,
whatever the correlations. Adding the ends of the intervals does just that.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from jddist.results.listing import Listing, Row, leading
from jddist.results.text import counted

Sum = tuple[float | None, float | None]  # A total and its standard error.

BY_ASSET, WHOLE = ("delta", "gamma", "vega"), ("rho", "theta")
HOW = "The trades' errors are added in full, since trades that share a seed err together."


@dataclass(frozen=True)
class Total:
    """The sum over a book of quantity times each figure.

    Attributes
    ----------
    method : str
        The method of its rows; "mixed" where the trades have none in common.
    low, high : float or None
        The interval. An end is None where it needs an upper bound that some trade lacks.
    confidence : float
        The lowest level among the trades.
    by_asset : dict
        For each asset's name, its delta, gamma and vega.
    whole : dict
        Rho and theta, where they were estimated.
    notices : list of str
    """

    method: str
    trades: int
    value: float
    low: float | None
    high: float | None
    confidence: float
    by_asset: dict[str, dict[str, Sum]]
    whole: dict[str, Sum]
    notices: list[str]


def totals(listing: Listing) -> list[Total]:
    """A total for each method that priced every trade, the leading one first; else one of the leading rows.

    A sweep has none, since its scenarios are versions of one trade.
    """
    if listing.swept or not listing.rows or not all(listing.by_trade):
        return []
    leaders = [leading(rows) for rows in listing.by_trade]
    books = [[row for row in listing.rows if row["method"] == method] for method in listing.methods]
    others = [rows for rows in books if len(rows) == len(leaders) and rows != leaders]
    return [_total(rows, listing) for rows in (leaders, *others)]


def _total(rows: Sequence[Row], listing: Listing) -> Total:
    held = [row for row in rows if row["quantity"]]
    methods = {row["method"] for row in rows}

    def end(long: str, short: str) -> float | None:
        return _sum((row["quantity"], row[long if row["quantity"] > 0 else short]) for row in held)

    named = [row for row in held if row.trade.names or len(rows) == 1] if "delta" in listing.keys else []
    return Total(
        method=methods.pop() if len(methods) == 1 else "mixed",
        trades=len(rows),
        value=math.fsum(row["quantity"] * row["price"] for row in held),
        low=end("ci_low", "ci_high"),
        high=end("ci_high", "ci_low"),
        confidence=min(row.trade.confidence for row in rows),
        by_asset=_by_asset(named),
        whole={
            name: _estimate([(row["quantity"], row[name], row[f"{name}_se"]) for row in held])
            for name in WHOLE
            if name in listing.keys
        },
        notices=_notices(held, len(held) - len(named) if "delta" in listing.keys else 0, listing.missing)
        + _undecided(rows),
    )


def _sum(terms: Iterable[tuple[float, float | None]]) -> float | None:
    products = []
    for quantity, figure in terms:
        if figure is None:
            return None
        products.append(quantity * figure)
    return math.fsum(products)


def _estimate(terms: Sequence[tuple[float, float | None, float | None]]) -> Sum:
    return _sum((q, figure) for q, figure, _ in terms), _sum((abs(q), error) for q, _, error in terms)


def _by_asset(rows: Sequence[Row]) -> dict[str, dict[str, Sum]]:
    places: dict[str, list[tuple[Row, int]]] = {}
    for row in rows:
        for k, name in enumerate(row.trade.labels):
            places.setdefault(name, []).append((row, k))

    def greek(name: str, holdings: list[tuple[Row, int]]) -> Sum:
        keys = name, f"{name}_se"
        return _estimate([(r["quantity"], *(r[key] and r[key][k] for key in keys)) for r, k in holdings])

    return {asset: {name: greek(name, holdings) for name in BY_ASSET} for asset, holdings in places.items()}


def _undecided(rows: Sequence[Row]) -> list[str]:
    count = sum(row.undecided for row in rows)
    return [f"The verdict is undecided for {counted(count, 'quote')}."] * bool(count)


def _notices(held: Sequence[Row], unnamed: int, missing: int) -> list[str]:
    counts = {
        "The total leaves out {} that failed or did not finish.": missing,
        "There is no upper bound for {}. The total takes the lower bound as the price, and its interval "
        "is open on that side.": sum(row["ci_high"] is None for row in held),
        "The interval is very wide for {}.": sum(row.very_wide for row in held),
        "Delta, gamma and vega leave out {} whose assets have no names; give model.names.": unnamed,
    }
    return [text.format(counted(count, "trade")) for text, count in counts.items() if count]
