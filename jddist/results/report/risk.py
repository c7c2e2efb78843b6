"""What a report says of risk: the book's totals and pictures, and each trade's tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from jddist.results.layout import TextTable
from jddist.results.listing import Listing
from jddist.results.report.pictures import Picture, picture
from jddist.results.risk import plots, tables
from jddist.results.risk.rows import LISTS, BookRisk, Row

_MOST_DRAWN = 4  # trades that get pictures of their own, where no total can stand for them
_MOST_FITS_DRAWN = 12
_MOST_ROWS = 20_000  # of all trades' tables, which a browser opens without a wait


def facts(listing: Listing, listed: Sequence[str], drawn: bool) -> dict[str, Any] | None:
    """The template's ``risk``, with tables for the `listed` trades; None if the run has no risk."""
    if not (book := BookRisk(listing)):
        return None
    own: dict[str, dict[str, list[Row]]] = {name: defaultdict(list) for name in LISTS}
    for name, by_trade in own.items():
        for row in getattr(book, name):
            by_trade[row["scenario"]].append(row)
    trades: dict[str, list[TextTable]] = {}
    room = _MOST_ROWS
    for trade in listed:
        trades[trade] = list(filter(None, (getattr(tables, name)(book, own[name][trade]) for name in LISTS)))
        if (room := room - sum(len(table.body) for table in trades[trade])) < 0:
            break
    return {
        "totals": list(tables.totals(book)),
        "pictures": list(_pictures(book, own)) if drawn else [],
        "trades": trades,
        "unlisted": len(listing.trades) - len(trades),
        "steps": tables.STEPS,
    }


def _pictures(book: BookRisk, own: dict[str, dict[str, list[Row]]]) -> Iterator[Picture]:
    if book.has_totals:
        yield from _of_subject("the book", book.totals, book.stress_totals)
    alone = [trade for trade in book.listing.trades if not (book.has_totals and book.is_summed(trade))]
    for trade in alone[:_MOST_DRAWN]:
        yield from _of_subject(trade.name, own["sensitivities"][trade.name], own["stresses"][trade.name])
    priced = [
        rows for found in own["fits"].values() if (rows := [r for r in found if r["price"] is not None])
    ]
    priced.sort(
        key=lambda rows: (book.trade(rows[0]).quote is None, any(r["verdict"] == "agrees" for r in rows))
    )
    for rows in priced[:_MOST_FITS_DRAWN]:
        trade = book.trade(rows[0])
        yield picture("Each fit's price beside the quote", plots.prices_by_fit, rows, trade.quote, trade.name)


def _of_subject(subject: str, sensitivities: Sequence[Row], stresses: Sequence[Row]) -> Iterator[Picture]:
    if vegas := [row for row in sensitivities if row["risk"] == "vega"]:
        yield picture("Vega by maturity", plots.vega_by_maturity, vegas, subject)
    if pairs := [row for row in sensitivities if row["risk"] == "correlation" and row["other"] is not None]:
        yield picture("The correlation matrix's risk", plots.correlation_matrix, pairs, subject)
    if rungs := [row for row in stresses if row.get("rung") and row["change"] is not None]:
        yield picture("The ladder", plots.ladder, rungs, subject)
