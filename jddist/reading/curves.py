"""A curve's file: a sheet of tenors or dates, each with a zero rate or a discount factor."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

from jddist.errors import InputError
from jddist.parsing.dates import is_dated
from jddist.parsing.words import listed
from jddist.reading.rows import content_of, sheets_of
from jddist.reading.sheets.records import SheetRows
from jddist.reading.sheets.sheet import Column, ColumnKind
from jddist.reading.sources import Room, Source
from jddist.scenario.market.quotes import RowFaults

_TITLES = {
    "dates": r"(maturity|end|pillar|expiry)?dates?|expiry",
    "times": r"tenors?|terms?|times?|maturity|maturities|years?|pillar|t",
    "discounts": r"discounts?(factors?)?|dfs?",
    "values": r"(zero(coupon)?|spot|interest|dividend)?(rates?|yields?)|zeros?|values?|vol(atility)?",
}
_OVERNIGHT = {"on": "1D", "tn": "2D", "sn": "3D"}
_SHAPE = (
    "a curve's sheet has two columns: one titled Tenor or Date, and one titled Zero rate or Discount factor"
)


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def _key(title: str) -> str | None:
    return next((key for key, form in _TITLES.items() if re.fullmatch(form, _bare(title))), None)


def _to_column(title: str, kept: bool) -> Column | None:
    key = _key(title)
    return Column(key, ColumnKind.TIME if key in ("dates", "times") else ColumnKind.NUMBER) if key else None


def read_curve(path: Any) -> dict[str, Any]:
    """Return a curve's table. Of a sheet with more columns, dates and discount factors are taken first."""
    file = Source(path)
    try:
        return dict(_of_content(content_of(file, Room()), file.label))
    except InputError as error:
        raise InputError(f"{file.label}: {error}") from None


@lru_cache(maxsize=64)  # Each row of a book may name the same file.
def _of_content(content: str | bytes, label: str) -> dict[str, tuple[Any, ...]]:
    if not (
        sheets := sheets_of(content, label, Room(), lambda title: bool(_key(title)), lambda titles: False)
    ):
        raise InputError(f"no header row was found; {_SHAPE}")
    records, faults = SheetRows(sheets[0], label, _to_column), RowFaults()
    across, key = (
        next(filter(records.titles.__contains__, keys), "")
        for keys in (("dates", "times"), ("discounts", "values"))
    )
    if not (across and key):
        raise InputError(f"its titles are {listed([str(title) for title in sheets[0].header[1]])}; {_SHAPE}")
    for title, text in records.faults:
        faults.add(sheets[0].place(sheets[0].header[0]), title, text)
    knots = []
    for record in records.read(lambda column, row: True):
        blank = [
            (each, "missing; fill it in, or remove the row")
            for each in (across, key)
            if each not in record.values
        ]
        for column, text in record.faults or blank:
            faults.add(record.place, records.titles.get(column), text)
        knots.append((record.values.get(across), record.values.get(key)))
    faults.refuse()
    terms, figures = zip(*knots, strict=True)
    terms = tuple(_OVERNIGHT.get(_bare(str(term)), term) for term in terms)
    return {"dates" if is_dated(terms) else "times": terms, key: figures}
