"""The risk of finished scenarios as plain rows, and its sums over the book.

Errors and the ends of intervals are added in full, as `results.totals` explains.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from jddist.results.listing import Listing
from jddist.results.text import counted
from jddist.results.trade import Trade

RISK = "risk"
"""The key under which an entry holds its lists of rows, and notices."""

SENSITIVITY = ("risk", "asset", "other", "bucket", "value", "se")
STRESS = ("stress", "change", "ci_low", "ci_high", "converged", "notices")
FIT = ("fit", "price", "ci_low", "ci_high", "rmse", "verdict", "converged", "notices")
SOLUTION = ("scenario", "key", "value", "ci_low", "ci_high", "notices")
LISTS = {"sensitivities": SENSITIVITY, "stresses": STRESS, "fits": FIT}
ORDER = (
    *("delta", "gamma", "cross_gamma", "vega", "skew", "correlation", "rate", "dividend", "cash_dividend"),
    *("jump_intensity", "fx_correlation", "credit_spread", "theta"),
)

Row = dict[str, Any]


class BookRisk:
    """The rows of a listing whose entries have their `RISK`.

    Attributes
    ----------
    sensitivities, stresses, fits : list of dict
        Per unit of each trade. A stress of a ladder also has its ``rung``.
    """

    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        self._found = [(t, e.get(RISK) or {}) for t, e in zip(listing.trades, listing.entries, strict=True)]
        self._trades = {trade.name: trade for trade in listing.trades}
        self.sensitivities = [
            _named(t, row) for t, own in self._found for row in own.get("sensitivities", ())
        ]
        self.stresses = [
            {"scenario": t.name} | row for t, own in self._found for row in own.get("stresses", ())
        ]
        self.fits = [_judged(t, row) for t, own in self._found for row in own.get("fits", ())]

    def __bool__(self) -> bool:
        return any(own for _, own in self._found)

    @property
    def notices(self) -> list[tuple[str, str]]:
        """Those on the sensitivities, each with its trade's name."""
        return [(trade.name, text) for trade, own in self._found for text in own.get("notices", ())]

    @property
    def row_notices(self) -> list[tuple[str, str]]:
        """Those on the stresses and fits that have figures, each with its trade's name and its own."""
        rows = (row for row in (*self.stresses, *self.fits) if row["ci_low"] is not None)
        return [
            (f"{r['scenario']}, {r.get('stress') or r['fit']}", text) for r in rows for text in r["notices"]
        ]

    def records(self, name: str) -> list[Row]:
        """One of the `LISTS`, as ``--json`` has it."""
        return [{key: row.get(key) for key in ("scenario", *LISTS[name])} for row in getattr(self, name)]

    def trade(self, row: Row) -> Trade:
        return self._trades[row["scenario"]]

    @property
    def has_totals(self) -> bool:
        """A sweep has none, since its scenarios are versions of one trade."""
        return not self.listing.swept and (self.listing.booked or len(self._trades) > 1)

    def is_summed(self, trade: Trade) -> bool:
        return bool(trade.names) or len(self._trades) == 1

    @cached_property
    def totals(self) -> list[Row]:
        """Quantity times each sensitivity, summed over the trades. A pair's assets are in one order."""
        rows = []
        for row in self.sensitivities:
            if row["asset"] is None or self.is_summed(self.trade(row)):
                pair = (
                    sorted([row["asset"], row["other"]]) if row["other"] is not None else [row["asset"], None]
                )
                quantity = self.trade(row).quantity
                held = {"value": quantity * row["value"], "se": abs(quantity) * row["se"]}
                rows.append(row | dict(zip(("asset", "other"), pair, strict=True)) | held)
        return summed(rows, SENSITIVITY[:4])

    @cached_property
    def stress_totals(self) -> list[Row]:
        """The book's change under each stress. It is None where any trade's is."""
        by_name: dict[str, list[Row]] = defaultdict(list)
        for row in self.stresses:
            by_name[row["stress"]].append(row)

        def total(rows: list[Row], long: str, short: str) -> float | None:
            held = [(q, row[long if q > 0 else short]) for row in rows if (q := self.trade(row).quantity)]
            return None if any(figure is None for _, figure in held) else math.fsum(q * x for q, x in held)

        ends = {"change": "change", "ci_low": "ci_high", "ci_high": "ci_low"}
        return [
            {"stress": name, "rung": rows[0].get("rung"), "converged": all(row["converged"] for row in rows)}
            | {long: total(rows, long, short) for long, short in ends.items()}
            for name, rows in by_name.items()
        ]

    @property
    def total_notices(self) -> list[str]:
        counts = {
            "The totals leave out {} that failed or did not finish.": self.listing.missing
            + sum("sensitivities" not in own for _, own in self._found),
            "The totals by asset leave out {} whose assets have no names; give model.names.": sum(
                not self.is_summed(trade) for trade in self._trades.values()
            ),
        }
        return [text.format(counted(count, "trade")) for text, count in counts.items() if count]


def summed(rows: Iterable[Mapping[str, Any]], keys: Sequence[str]) -> list[Row]:
    """The sums of the values and errors of the rows that agree in these keys."""
    groups: dict[tuple[Any, ...], list[Mapping[str, Any]]] = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    sums = [
        dict(zip(keys, label, strict=True)) | {key: math.fsum(r[key] for r in own) for key in ("value", "se")}
        for label, own in groups.items()
    ]
    places = {asset: k for k, asset in enumerate(dict.fromkeys(row.get("asset") for row in sums))}
    return sorted(sums, key=lambda r: (ORDER.index(r["risk"]), places[r.get("asset")], r.get("bucket") or 0))


def _named(trade: Trade, row: Row) -> Row:
    names = trade.names
    assets = {key: names[row[key]] for key in ("asset", "other") if names and row[key] is not None}
    return {"scenario": trade.name} | row | assets


def _judged(trade: Trade, row: Row) -> Row:
    return {"scenario": trade.name} | row | {"verdict": None if row["price"] is None else trade.verdict(row)}
