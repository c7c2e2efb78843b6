"""Reading quotes from a file, a DataFrame, or Python's own lists and dicts."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from jddist.errors import InputError
from jddist.parsing.numerals import as_percent, is_percent, to_number
from jddist.parsing.table import Faults
from jddist.parsing.words import folded, listed, nearest, shown
from jddist.reading.documents import read_json
from jddist.reading.quotes.layouts import QuoteLayout, header_finder, laid_out
from jddist.reading.quotes.titles import Titles
from jddist.reading.rows import content_of, to_titles, unfound
from jddist.reading.sheets.delimited import read_csv
from jddist.reading.sheets.frames import read_frame
from jddist.reading.sheets.records import SheetRows
from jddist.reading.sheets.sheet import Column, ColumnKind, Sheet
from jddist.reading.sheets.workbook import read_workbook
from jddist.reading.sources import Room, Source
from jddist.scenario.limits import MAX_QUOTES
from jddist.scenario.market.quote import VOLATILITIES, is_blank
from jddist.scenario.market.quotes import Cells, Quotes, RowFaults, plain_rows

_KINDS = {"maturity": ColumnKind.TIME, "expiry": ColumnKind.TIME, "strike": ColumnKind.AMOUNT}
_KINDS |= dict.fromkeys(("asset", "label", "type"), ColumnKind.TEXT)
_NO_HEADER = "no header row was found; add one with maturity (or expiry), strike and implied_volatility"
_NO_TABLE = (
    "the quotes are no table; give a path, a DataFrame, or a list of dicts with maturity, strike and "
    "implied_volatility"
)


def read_quotes(source: Any, columns: Any = None, keep: Any = None) -> Quotes:
    """Read and check quotes.

    Parameters
    ----------
    source : path, open file, DataFrame, sequence of rows or mapping of columns
    columns : mapping of str to str, optional
        The keys that the sheet's own titles stand for.
    keep : str or iterable of str, optional
        The titles of other columns, whose text goes with the quotes.
    """
    Titles(columns)
    settings = tuple((columns or {}).items()), tuple(to_titles(keep).values())
    if isinstance(source, Quotes):
        return source
    if not any(settings) and (rows := plain_rows(source)) is not None:
        return Quotes.of(rows)
    if isinstance(source, Mapping | Sequence) and not isinstance(source, str):
        return _of_content(_frame(source), "", "", *settings)
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "read") or hasattr(source, "iloc")):
        raise InputError(_NO_TABLE)
    file = Source(source)
    try:
        read = _of_file if file.frame is None else _of_content
        return read(content_of(file, Room()), file.label, file.suffix, *settings)
    except Faults:
        raise
    except ValueError as error:
        raise InputError(f"{file.label}: {error}") from None


def _frame(source: Any) -> Any:
    import pandas as pd

    try:
        frame = pd.DataFrame(source if isinstance(source, Mapping) else map(dict, source), dtype=object)
    except (TypeError, ValueError):
        raise InputError(_NO_TABLE) from None
    if frame.empty:
        raise InputError("too few quotes: there are none; give one for each option")
    return frame


def _of_content(content: Any, label: str, suffix: str, columns: Any, keep: Any) -> Quotes:
    if suffix == ".json" and isinstance(content, str):
        documents = [draft.document for draft in read_json(content)]
        if len(documents) == 1 and isinstance(documents[0], Mapping) and "quotes" in documents[0]:
            documents = documents[0]["quotes"]  # as `calibrate --json` prints them
        return read_quotes(documents, dict(columns), keep)
    titles, kept, remarks = Titles(dict(columns)), to_titles(keep), list[str]()
    layouts = _layouts(_sheets(content, titles), titles, kept, remarks)
    for title in titles.unseen.values():
        raise InputError(f"cannot read column {shown(title)}: no column has this title; check its spelling")
    for fault in unfound(kept, (title for layout in layouts for title in layout.kept.values())):
        raise InputError(fault)
    faults, grids = RowFaults(), sum(layout.is_grid for layout in layouts)
    rows = [row for layout in layouts for row in _rows(layout, label, faults, grids > 1)]
    remarks += _remarks(layouts)
    return Quotes.of(rows, [f"{label or 'quotes'}: {remark}" for remark in remarks], faults)


# Each row of a book may name the same file.
_of_file = lru_cache(maxsize=8)(_of_content)


def _sheets(content: Any, titles: Titles) -> list[Sheet]:
    if isinstance(content, str):
        return read_csv(content, bool, MAX_QUOTES, header_finder(titles))
    if isinstance(content, bytes):
        return read_workbook(content, bool, Room(), MAX_QUOTES, header_finder(titles))[0]
    is_grid = not any(getattr(titles(str(title)), "key", "") in VOLATILITIES for title in content.columns)
    if is_grid and content.index.names == [None] and list(content.index) != list(range(len(content))):
        content = content.rename_axis("grid")
    return read_frame(content, lambda title: title != "name", MAX_QUOTES)


def _layouts(
    sheets: list[Sheet], titles: Titles, keep: Mapping[str, str], remarks: list[str]
) -> list[QuoteLayout]:
    """Return the sheets that hold quotes, and note the others."""
    layouts, causes = [], {}
    for sheet in sheets:
        try:
            if not (layout := laid_out(sheet, titles, keep)).sheet.rows:
                raise InputError("too few quotes: there is none below the header; add some")
            layouts.append(layout)
        except InputError as error:
            causes[sheet.name] = str(error)
    if not layouts:
        named = (f"sheet {name!r}: " * bool(name) + cause for name, cause in causes.items())
        raise InputError("; also ".join(named) or _NO_HEADER)
    remarks += [f"sheet {name!r} is not read ({cause})" for name, cause in causes.items()]
    return layouts


def _rows(layout: QuoteLayout, label: str, faults: RowFaults, names_assets: bool) -> Iterator[Cells]:
    sheet = layout.sheet

    def to_column(title: str, kept: bool) -> Column | None:
        return None if kept else Column(title, _KINDS.get(title, ColumnKind.NUMBER))

    records = SheetRows(sheet, label or "quotes", to_column, set(map(folded, layout.kept)))
    for key, text in records.faults:
        faults.add(", ".join(filter(None, (label, sheet.place(sheet.header[0])))), key, text)
    for record in records.read(lambda column, row: True):
        place, cells = ", ".join(filter(None, (label, record.place))), record.values
        found = [
            (key, text) for key, text in record.faults if key not in VOLATILITIES or not is_blank(cells[key])
        ]
        if found and any(not is_blank(cells.get(key)) for key in VOLATILITIES):
            for key, text in found:
                faults.add(place, key, text)
            continue
        if (share := cells.pop("moneyness", None)) is not None:
            with suppress(ValueError):
                share = share if is_percent(share) else as_percent(to_number(share))
            cells["strike"] = share
        if names_assets and layout.is_grid:
            cells["asset"] = sheet.title
        kept = {layout.kept[title]: text for title, text in record.kept.items()}
        yield cells, {"place": place, "label": str(cells.pop("label", sheet.title)), "kept": kept or None}


def _remarks(layouts: Sequence[QuoteLayout]) -> Iterator[str]:
    if passed := list(dict.fromkeys(title for layout in layouts for title in layout.passed)):
        read = {title.partition(" ")[0] for layout in layouts for title in layout.sheet.header[1]}
        meant = ((title, nearest(title, ["asset", "weight"])) for title in passed if len(title) > 4)
        guesses = "".join(
            f" For {shown(title)}, did you mean {key!r}?" for title, key in meant if key and key not in read
        )
        yield f"passed over these columns, as none can change a trade: {listed(passed, 12)}.{guesses}".rstrip(
            "."
        )
    yield from dict.fromkeys(remark for layout in layouts for remark in layout.remarks)
