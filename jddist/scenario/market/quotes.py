"""A market's quotes of implied volatility, which stand in place of a volatility until they are fitted."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from jddist.errors import InputError
from jddist.parsing.numerals import as_sequence, inline
from jddist.parsing.table import Fault, Faults
from jddist.parsing.words import counted, folded, listed, shown
from jddist.scenario.assets import position
from jddist.scenario.limits import MAX_QUOTES, MAX_YEARS
from jddist.scenario.market import sheets
from jddist.scenario.market.quote import COLUMNS, SHORTEST, VOLATILITIES, QuoteRow, is_blank
from jddist.scenario.times import NO_VALUATION_DATE, DayCounter, days_notice

Names = tuple[str, ...] | None
Cells = tuple[Mapping[str, Any], Mapping[str, Any]]
"""A row's cells by column, and what else a `QuoteRow` holds, with at least its place."""

# A trade is far beyond the quotes if it lasts this many times as long, and at least so many years longer.
_FAR_BEYOND, _YEARS_BEYOND = 1.25, 0.1
_MOST_FAULTS = 100
# A symbol on this many rows is an underlying's, and not one option's.
_ROWS_OF_AN_ASSET = 3


class RowFaults:
    """Gathers faults of rows. Those that differ only in their values are told once, with their number."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def add(self, place: str, key: str | None, text: str) -> None:
        pattern = r"-?\d[\d.e-]*" if key == "asset" else r"'[^']*'|-?\d[\d.e-]*"
        kind = f"{key}: {re.sub(pattern, '#', text)}"
        self._first.setdefault(kind, ": ".join(filter(None, (place, key, text))))
        self._counts[kind] += 1

    def refuse(self) -> None:
        """Raise Faults if there are any."""
        lines = [
            line + f" ({self._counts[kind]:,} rows have this fault)" * (self._counts[kind] > 1)
            for kind, line in self._first.items()
        ]
        if lines:
            raise Faults([("", line) for line in lines[:_MOST_FAULTS]])


@dataclass(frozen=True, eq=False, repr=False)
class Quotes:
    """Checked rows. It is a value: two with the same rows are equal, wherever those stood.

    Attributes
    ----------
    rows : tuple of QuoteRow
        With those that have expired or are blank, which the fit leaves out.
    terms : mapping
        For the notice that counts those: how many rows of the whole sheet have each maturity or expiry,
        and how many are blank, under None.
    remarks : tuple of str
        What the user should know about how the sheet was read.
    """

    rows: tuple[QuoteRow, ...]
    terms: Mapping[float | dt.date | None, int]
    remarks: tuple[str, ...] = ()
    _known: dict[Any, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, rows: Iterable[Cells], remarks: Sequence[str] = (), faults: RowFaults | None = None
    ) -> Quotes:
        """Check rows. Raise Faults, with any `faults` that were found before."""
        read, faults, terms = [], faults or RowFaults(), Counter[Any]()
        for count, (cells, others) in enumerate(rows):
            if count == MAX_QUOTES:
                raise InputError(f"they are past the limit of {MAX_QUOTES:,} quotes; leave some out")
            try:
                read.append(row := QuoteRow.of(cells, **others))
                terms[row.volatility and (row.expiry or row.maturity)] += 1
            except Faults as error:
                if all(is_blank(cells.get(key)) for key in VOLATILITIES):
                    terms[None] += 1
                    continue
                for key, text in error.faults:
                    faults.add(others["place"], key, text)
        faults.refuse()
        if not any(row.volatility for row in read):
            cause = "every row's implied_volatility is missing" if terms else "there are none"
            raise InputError(f"too few quotes: {cause}; give one for each option")
        return cls(tuple(read), terms, tuple(remarks))

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self._written())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quotes) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'quote')}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Quotes, (self.rows, self.terms, self.remarks)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self._cells).encode()).hexdigest()

    @cached_property
    def _cells(self) -> list[dict[str, Any]]:
        return [row.written() for row in self.rows]

    def _written(self) -> list[dict[str, Any]]:
        """Return the rows in JSON's types."""
        return list(map(dict, self._cells))

    def settled(self, names: Names, assets: int) -> Quotes:
        """Return the quotes with an asset on each row that needs one. Raise Faults for unknown assets.

        A sheet's name or a symbol stands for the asset if the model has several, or if one of them names it.
        """
        if (key := ("settled", names, assets)) not in self._known:
            labels = {folded(row.label) for row in self.rows if row.label and row.asset is None}
            quotes = self
            if labels and (assets > 1 or labels & set(map(folded, names or ()))):
                rows = (replace(row, asset=row.asset or row.label or None) for row in self.rows)
                quotes = replace(self, rows=tuple(rows))
            elif 1 < len(labels) <= len(self.rows) / _ROWS_OF_AN_ASSET:
                given = listed(list(dict.fromkeys(row.label for row in self.rows if row.label)))
                remark = f"the quotes under {given} are all taken for the one asset's"
                quotes = replace(
                    self, remarks=tuple(dict.fromkeys([*self.remarks, f"{remark}; remove any others"]))
                )
            quotes.by_asset(names, assets)
            self._known[key] = quotes
        return self._known[key]

    def by_asset(self, names: Names, assets: int) -> dict[int, list[int]]:
        """Return the positions of each quoted asset's rows, by the asset's index."""
        if (key := ("by_asset", names, assets)) not in self._known:
            groups: dict[int, list[int]] = {}
            faults, found = RowFaults(), dict[str | None, int | str]()
            for number, row in enumerate(self.rows):
                if row.asset not in found:
                    try:
                        found[row.asset] = asset_index(row.asset, names, assets)
                    except ValueError as error:
                        found[row.asset] = str(error)
                if isinstance(asset := found[row.asset], int):
                    groups.setdefault(asset, []).append(number)
                else:
                    faults.add(row.place, "asset", asset)
            faults.refuse()
            self._known[key] = dict(sorted(groups.items()))
        return self._known[key]

    def part(self, names: tuple[str, ...], positions: Sequence[int]) -> Quotes | None:
        """Return the quotes of some of the named assets; None if those have none."""
        if (key := ("part", names, *positions)) not in self._known:
            groups = self.by_asset(names, len(names))
            rows = [replace(self.rows[n], asset=names[k]) for k in positions for n in groups.get(k, ())]
            self._known[key] = replace(self, rows=tuple(rows)) if rows else None
        return self._known[key]

    @cached_property
    def _last_expiry(self) -> QuoteRow | None:
        return max((row for row in self.rows if row.expiry), key=lambda row: row.expiry or 0, default=None)

    def check_dates(self, day_counter: DayCounter) -> Iterator[Fault]:
        if (last := self._last_expiry) and not day_counter.today:
            yield "quotes", f"{last.place}: expiry: {NO_VALUATION_DATE}"
        elif last and last.years(day_counter) > MAX_YEARS:
            yield (
                "quotes",
                f"{last.place}: expiry: {last.expiry} is over {MAX_YEARS:g} years away; correct it",
            )

    def notices(self, day_counter: DayCounter) -> Iterator[str]:
        """Yield the remarks, and one notice that counts the rows which are left out."""
        yield from self.remarks
        today, terms = day_counter.today or dt.date.min, [term for term in self.terms if term is not None]
        past = [term for term in terms if (term <= today if isinstance(term, dt.date) else term < SHORTEST)]
        counts = {"expired": sum(self.terms[term] for term in past)}
        counts["with a volatility that is blank, 0 or a placeholder"] = self.terms.get(None, 0)
        if total := sum(counts.values()):
            causes = ", ".join(f"{count:,} {cause}" for cause, count in counts.items() if count)
            yield f"left out {counted(total, 'row')} of the quotes: {causes}"
        yield from days_notice(
            "maturity", max((term for term in terms if isinstance(term, float)), default=0)
        )

    def outlasted(self, names: Names, assets: int, last: float, day_counter: DayCounter) -> Iterator[str]:
        """Yield a notice for each asset whose quotes end long before a trade's `last` time."""
        if (key := ("ends", names, assets, day_counter)) not in self._known:
            self._known[key] = {
                asset: max(
                    row.years(day_counter) if row.volatility else 0
                    for row in map(self.rows.__getitem__, rows)
                )
                for asset, rows in self.by_asset(names, assets).items()
            }
        for asset, end in self._known[key].items():
            if end > 0 and last > max(_FAR_BEYOND * end, end + _YEARS_BEYOND):
                whose = f" of {names[asset]}" if names else f" of asset {asset}" * (assets > 1)
                yield (
                    f"the trade lasts far beyond the last quote{whose}, at {end:.3g} years, and from "
                    "there the fitted model only runs on; add quotes of longer maturities"
                )


def asset_index(asset: int | str | None, names: Names, count: int) -> int:
    """Find an asset by its name or else its index, as a ticker may be all digits."""
    if asset is None and count > 1:
        raise ValueError(f"missing, and the model has {count} assets; give the name or the index of one")
    if str(asset) not in (names or ()) and (asset is None or str(asset) in map(str, range(count))):
        return int(asset or 0)
    if names:
        return position(str(asset), names)
    raise ValueError(
        f"unknown asset {shown(asset)}, as the model has {counted(count, 'asset')} and no names; "
        f"give the model names, or use an index from 0 to {count - 1}"
    )


def plain_rows(value: Any) -> list[Cells] | None:
    """Return a list's rows if each is a table of known columns, or a maturity, a strike and a volatility."""
    if not isinstance(value, list | tuple) and type(value).__name__ != "ndarray":
        return None
    rows: list[Cells] = []
    for number, row in enumerate(as_sequence(value) or ()):
        if len(cells := as_sequence(row) or ()) == len(_BARE):
            row = dict(zip(_BARE, cells, strict=True))
        if not (isinstance(row, Mapping) and row.keys() <= _KNOWN):
            return None
        rows.append((row, {"place": f"row {number}"}))
    return rows


_BARE = ("maturity", "strike", "implied_volatility")
_KNOWN = frozenset(COLUMNS)


def read_once(source: Any, columns: Any) -> Quotes | ValueError:
    """Read quotes from a list of rows or a sheet, whose own titles stand for the keys in `columns`.

    A fault is returned, for `to_quotes` to raise among the model's others: an open file is read once.
    """
    try:
        if isinstance(source := inline(source), Quotes):
            return source
        rows = plain_rows(source)
        return sheets.read("quotes", source, columns) if rows is None else Quotes.of(rows)
    except ValueError as error:
        return error


def to_quotes(value: Quotes | ValueError) -> Quotes:
    if isinstance(value, ValueError):
        raise value
    return value
