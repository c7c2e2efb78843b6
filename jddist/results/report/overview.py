"""The report's tables over all trades."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from jddist.results import tables
from jddist.results.layout import TextTable
from jddist.results.listing import VERY_WIDE, Listing, Row
from jddist.results.report.gauge import gauge
from jddist.results.text import figures, money, printable

_PICTURE = "quote against interval"


@dataclass(frozen=True)
class Overview:
    """A table with a line for each of `rows`."""

    table: TextTable
    rows: Sequence[Row]


def flag(row: Row) -> str:
    """A few words to stand beside the price, where there is more to know."""
    if row.very_wide:
        return VERY_WIDE
    if row.undecided and row["converged"]:
        return "too wide to judge"
    return "tolerance not met" if not row["converged"] else "see warning" * bool(row["notices"])


def _cells(listing: Listing, row: Row) -> dict[str, str]:
    cells = tables.written(row)
    error = row.width or row["price"] - row["ci_low"]
    size = abs(row["quantity"])
    cells |= {
        "trade": printable(listing.called(row.trade)),
        "method": row["method"],
        "value": money([row["value"]], 10 * size * error)[0],
        "warning": flag(row),
    }
    if row["quote"] is None:
        return cells | {"quote": "", _PICTURE: ""}
    if row.disagrees:
        cells["off by"] = figures([row.miss], [error])[0]
        cells["on the position"] = money([row["quantity"] * row.miss], 10 * size * error)[0]
    return cells | {_PICTURE: gauge(row)}


def _overview(listing: Listing, rows: Sequence[Row], numbers: list[str], words: list[str]) -> Overview:
    labels = ["trade", *["method"] * (len(listing.methods) > 1)]
    words = words + ["warning"] * any(map(flag, rows))
    sure = tables.level(row.trade.confidence for row in rows)
    titles = {"ci_low": f"{sure} low", "ci_high": f"{sure} high"}
    keys = [*labels, *numbers, *words]
    body = [[cells[key] for key in keys] for cells in (_cells(listing, row) for row in rows)]
    return Overview(TextTable([titles.get(key, key) for key in keys], body, len(labels), len(words)), rows)


def disagreements(listing: Listing) -> Overview | None:
    """The quotes that do not agree, with the one that matters most to the book first."""
    rows = sorted((r for r in listing.rows if r.disagrees), key=lambda r: -abs(r["quantity"] * r.miss))
    numbers = ["quote", "ci_low", "ci_high", "off by", *["on the position"] * ("quantity" in listing.keys)]
    return _overview(listing, rows, numbers, [_PICTURE, "verdict"]) if rows else None


def prices(listing: Listing) -> Overview:
    """Every row, in input order."""
    held, quoted = "quantity" in listing.keys, "quote" in listing.keys
    numbers = [*["quantity", "value"] * held, "price", "ci_low", "ci_high", "quote" if quoted else "width"]
    return _overview(listing, listing.rows, numbers, [_PICTURE, "verdict"] * quoted)
