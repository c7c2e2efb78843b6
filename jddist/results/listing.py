"""Finished scenarios as plain rows. Every output is made from these, and they need no array library."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from jddist.results.keys import FIGURES, GREEKS, GROUPS, LABELS, LISTS, OCCASIONAL, STANDING
from jddist.results.schedules import SCHEDULES
from jddist.results.trade import AGREES, Trade

_NO_FIGURES = dict.fromkeys((*FIGURES, *GREEKS, *OCCASIONAL))
_BY_DATE = (*SCHEDULES, "history")
VERY_WIDE = "very wide"
_VERY_WIDE_SHARE = 0.25  # Of the price. Past this, the midpoint may be wrong in its first digit.
_ONE_SIDED = "There is no upper bound, so the quote was checked only for being too low."
_NO_ACCRUAL = (
    "The quote is clean, and cannot be checked, as the accrued coupon is not known; give start_date."
)


class Row(dict[str, Any]):
    """One method's figures for one trade, under every key of a result; None where one is not given.

    `tolerance` is the width that the run asked for, where the row states it; `scale` is the amount that
    `rtol` is a share of, and `allowance` how far outside the interval a quote may lie. All are in money.
    """

    __slots__ = ("allowance", "scale", "sizes", "tolerance", "trade")

    def __init__(self, trade: Trade, figures: Mapping[str, Any]) -> None:
        super().__init__(scenario=trade.name, method=figures["method"])
        self.trade, self.sizes = trade, figures.get("sizes") or {}
        self.update(_NO_FIGURES)
        for key, figure in figures.items():
            if key in _NO_FIGURES:
                self[key] = figure if key in _BY_DATE else _finite(figure)
        self.tolerance, self.scale, self.allowance = _finite(figures.get("tolerance")), 0.0, 0.0
        self["converged"] = self["converged"] in (None, True)
        self["quantity"], self["quote"] = trade.quantity, trade.quote
        self["quote_basis"] = None if trade.quote is None else trade.given.get("quote_basis", "dirty")
        if self["price"] is not None:
            judged = self | {"tolerance": self.tolerance}
            self.scale, self.allowance = trade.scale(judged), trade.allowance(judged)
            self["value"], self["verdict"] = _finite(trade.quantity * self["price"]), trade.verdict(judged)
            self["decided"] = trade.decided(judged)
            if self["verdict"] == AGREES and self._is_too_wide_for_a_price():
                self["decided"] = False
        notices = [" ".join(notice.split()) for notice in self["notices"] or ()]
        if self._is_too_wide_for_a_price() and not any(VERY_WIDE in notice for notice in notices):
            notices.append(
                f"The interval is {VERY_WIDE}. Rely on its ends, and not on the price between them."
            )
        if self["quote_basis"] == "clean" and self["accrued"] is None and self["history"] is not None:
            self["decided"] = self["verdict"] = None
            notices.append(_NO_ACCRUAL)
        if self["verdict"] == AGREES and self["ci_high"] is None:
            notices.append(_ONE_SIDED)
        self["notices"] = list(dict.fromkeys(notices))

    def _is_too_wide_for_a_price(self) -> bool:
        width = self.width or 0.0
        return width > _VERY_WIDE_SHARE * self.scale and width > self.trade.negligible

    @property
    def disagrees(self) -> bool:
        return self["verdict"] not in (None, AGREES)

    @property
    def undecided(self) -> bool:
        return self["decided"] is False

    @property
    def very_wide(self) -> bool:
        return any(VERY_WIDE in notice for notice in self["notices"])

    @property
    def width(self) -> float | None:
        return None if self["ci_high"] is None else self["ci_high"] - self["ci_low"]

    @property
    def miss(self) -> float:
        """How far the quote lies above the interval, or below it if negative."""
        above = 0.0 if self["ci_high"] is None else max(self.dirty_quote - self["ci_high"], 0.0)
        return above or min(self.dirty_quote - self["ci_low"], 0.0)

    @property
    def dirty_quote(self) -> float:
        """The quote as it is set against the price, which holds the accrued coupon."""
        return self.trade.dirty_quote(self)


def _finite(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        items = [_finite(item) for item in value]
        return items if any(item is not None for item in items) else None
    return value


class Read(NamedTuple):
    """An entry as the outputs take it, perhaps with its input as JSON `text`, which a Dataset holds."""

    trade: Trade
    rows: list[Row]
    text: str = ""

    @classmethod
    def of(cls, entry: Mapping[str, Any], with_text: bool = False) -> Read:
        trade = Trade(entry["name"], entry["input"], entry["swept"])
        rows = [Row(trade, figures) for figures in entry["rows"]]
        return cls(trade, rows, json.dumps(trade.given) if with_text else "")


class Listing:
    """A run's result.

    Parameters
    ----------
    entries : sequence of dict
        One a finished scenario, in input order: its ``name``, its ``input`` in the scenario file's shape,
        its ``swept`` values, and ``rows`` with a method's figures and ``sizes`` each.
    attrs : dict
        JSON-able facts about the run, such as ``versions`` and ``scenarios_planned``.
    read : sequence of Read, optional
        The entries, if they were read as they came.

    Attributes
    ----------
    trades : list of Trade
    by_trade : list of list of Row
        Each trade's rows, in the order of its own methods.
    rows : list of Row
    """

    def __init__(
        self, entries: Sequence[Mapping[str, Any]], attrs: Mapping[str, Any], read: Sequence[Read] = ()
    ) -> None:
        self.entries, self.attrs, read = entries, dict(attrs), read or [*map(Read.of, entries)]
        self.trades, self.by_trade = [each.trade for each in read], [each.rows for each in read]
        self.rows, self._read = [row for rows in self.by_trade for row in rows], read

    def inputs(self) -> list[str]:
        """Each trade's input as JSON text."""
        return [each.text or json.dumps(each.trade.given) for each in self._read]

    def part(self, places: Sequence[int]) -> Listing:
        """The trades at these places."""
        return Listing([self.entries[place] for place in places], self.attrs)

    @cached_property
    def keys(self) -> list[str]:
        """The figures that every result has, then those that this one has too."""
        return [*FIGURES, *(key for group in GROUPS if self._has(group) for key in group)]

    def _has(self, group: Sequence[str]) -> bool:
        if "quantity" in group:
            return any("quantity" in trade.given for trade in self.trades)
        if "quote_basis" in group:
            return any("quote_basis" in trade.given for trade in self.trades)
        if "history" in group:
            return any(row["history"] is not None for row in self.rows)
        if group[0] in STANDING and any(group[0] in row for entry in self.entries for row in entry["rows"]):
            return True
        if group[0] in SCHEDULES:
            return any(row[group[0]] is not None for row in self.rows)
        return any(row[key] not in (None, []) for key in self._given.intersection(group) for row in self.rows)

    @cached_property
    def _given(self) -> set[str]:
        """The keys that any row may have a figure for, which spares a long book a search for the others."""
        return {"quote", "notices"}.union(*(row for entry in self.entries for row in entry["rows"]))

    def shows(self, key: str) -> bool:
        """Whether a table has anything to say under `key`."""
        return any(row[key] for row in self.rows) if key in STANDING else key in self.keys

    @cached_property
    def booked(self) -> bool:
        """Whether the input speaks of a desk's positions, so that their total means something."""
        return "quantity" in self.keys or (len(self.trades) > 1 and any(t.booked for t in self.trades))

    @cached_property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(row["method"] for row in self.rows))

    @cached_property
    def swept(self) -> list[str]:
        return list(dict.fromkeys(key for trade in self.trades for key in trade.swept))

    @cached_property
    def kept(self) -> dict[str, str]:
        """Each kept column's title in the input, and in the outputs: the same, unless a figure has it."""
        titles = {title: title for trade in self.trades for title in trade.kept}
        taken = {*LABELS, *self.keys, *self.swept, "asset_names"}
        spread = tuple(f"{key}_" for key in LISTS if key in taken)
        for title in titles:
            if title in taken or title.startswith(spread):
                titles[title] = f"{title} (kept)"
                while titles[title] in titles:
                    titles[title] += " (kept)"
        return titles

    def kept_cells(self, trade: Trade) -> dict[str, str]:
        return {shown: trade.kept.get(title, "") for title, shown in self.kept.items()}

    def called(self, trade: Trade) -> str:
        """A trade's name with its first kept cell, which is as a rule the desk's own name for it."""
        cell = " ".join(next(iter(trade.kept.values()), "").split())
        return f"{trade.name} ({cell})" if cell and cell != trade.name else trade.name

    @cached_property
    def shared_names(self) -> list[str] | None:
        """The assets' names, if every trade has the same ones in the same order."""
        names = [trade.names for trade in self.trades]
        return names[0] if names and names.count(names[0]) == len(names) else None

    @cached_property
    def undecided(self) -> list[Row]:
        """A row for each trade whose quote no method could judge."""
        return [leading(rows) for rows in self.by_trade if rows and all(row.undecided for row in rows)]

    @property
    def missing(self) -> int:
        """How many scenarios of the run have failed, or are not finished."""
        return max(self.attrs.get("scenarios_planned", 0) - len(self.trades), 0)

    def records(self) -> Iterator[dict[str, Any]]:
        """The objects of ``--json``."""
        for row in self.rows:
            labels = {key: row[key] for key in LABELS}
            names = {"asset_names": row.trade.names} if self._named_greeks else {}
            yield labels | self.kept_cells(row.trade) | {key: row[key] for key in self.keys} | names

    @cached_property
    def _named_greeks(self) -> bool:
        return "delta" in self.keys and any(trade.names for trade in self.trades)


def leading(rows: Sequence[Row]) -> Row:
    """The row that speaks for a trade: one-step's, else the first with an upper bound, else the first."""
    return min(rows, key=lambda row: (row["method"] != "one-step", row["ci_high"] is None))
