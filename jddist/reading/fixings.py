"""Sheets of past closes, in the layouts that people download."""

from __future__ import annotations

import copy
import datetime as dt
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

from jddist.errors import InputError
from jddist.parsing.words import folded, plain, shown
from jddist.reading.prices import CellReader
from jddist.reading.rows import content_of
from jddist.reading.sheets.delimited import read_csv
from jddist.reading.sheets.frames import read_frame
from jddist.reading.sheets.sheet import Sheet
from jddist.reading.sheets.workbook import read_workbook
from jddist.reading.sources import Room, Source
from jddist.scenario.book import refuse
from jddist.scenario.fixings import Fixings, Series

_Prices = dict[str, dict[int, float]]
"""One asset's close, low and high, each by day."""

# What each title stands for, in English, German and French. Of several, the first is taken.
_TITLES = {
    "date": "date dates datum day fixing_date trade_date as_of asof timestamp datetime time",
    "name": "name asset ticker symbol underlying underlyings instrument security",
    "close": "close closing_price close_price close/last close* px_last schluss schlusskurs clôture cloture "
    "fixing last last_price price px kurs value level",
    "low": "low px_low tief tiefstkurs plus_bas",
    "high": "high px_high hoch höchstkurs plus_haut",
    "adjusted": "adj_close adj._close adjclose adjusted_close adj_close** adjusted",
    "other": "open px_open eröffnung ouverture volume vol. volumen change change_% "
    "dividends stock_splits currency",
}
_ROLES = {
    title: (role, rank) for role, titles in _TITLES.items() for rank, title in enumerate(titles.split())
}
_LAYOUTS = (
    "give a Date column and a column for each asset's name; or Date, Name and Close; "
    "or Date and Close in a file that is named after its asset"
)
# What a download's name has beside its asset's, as in "Aldor Historical Data (1)" or "prices_Aldor_2026".
_WORD = r"(?:historical|history|historicaldata|data|prices?|closes?|quotes?|fixings?|daily|(?:19|20)\d\d)"
_FILE_WORDS = re.compile(rf"(?i)^(?:{_WORD}[ _-]+)+(?=[^\W\d])|(?:[ _-]+{_WORD}| ?\(\d+\))+$")
# Twenty years of closes of 400 assets, with one a row. No file within the limit on input has more.
_MOST_ROWS = 2_000_000
_MOST_FAULTS = 20


def read_fixings(sources: Iterable[Source], known: FixingSheets | None = None) -> FixingSheets:
    """Read sheets of closes, on top of those that are `known`."""
    sheets, room = FixingSheets(known), Room()
    for source in sources:
        sheets.add(source, room)
    return sheets


class FixingSheets:
    """Gathers the prices of several sheets. Two different prices for one day are refused."""

    def __init__(self, known: FixingSheets | None = None) -> None:
        self._assets: dict[str, tuple[str, _Prices]] = copy.deepcopy(known._assets) if known else {}
        self._stems: dict[str, str] = dict(known._stems) if known else {}
        self._faults: list[str] = []

    def add(self, source: Source, room: Room) -> None:
        """Read one input. Raise `InputError` for what is wrong in it."""
        try:
            if not (sheets := list(_sheets(source, room))):
                raise InputError(f"no header row with a Date column was found; {_LAYOUTS}")
            for sheet in sheets:
                cells = CellReader(sheet, source.label, self._faults)
                for name, columns, rows in self._layout(sheet, sheet.name or source.stem, cells):
                    self._add_asset(name, {key: cells.prices(n, rows) for key, n in columns.items()}, source)
        except InputError as error:
            raise InputError(f"{source.label}: {error}") from None
        more = [f"{source.label}: {len(self._faults) - _MOST_FAULTS:,} more faults are not shown"]
        refuse(self._faults[:_MOST_FAULTS] + more * (len(self._faults) > _MOST_FAULTS))

    @cached_property
    def fixings(self) -> Fixings:
        """All that was read."""
        series = {form: _series(prices) for form, (_, prices) in self._assets.items()}
        named = {name: series[form] for form, (name, _) in self._assets.items()}
        return Fixings({stem: series[form] for stem, form in self._stems.items() if form in series} | named)

    def _layout(
        self, sheet: Sheet, stem: str, cells: CellReader
    ) -> Iterator[tuple[str, dict[str, int], Sequence[int] | None]]:
        """Yield each asset's name, the columns of its prices, and its rows unless it has all."""
        titles = sheet.header[1]
        found = sorted((_role(title), n) for n, title in enumerate(titles) if title)
        columns = {role: n for (role, _), n in reversed(found) if role}
        cells.read_dates(columns.pop("date"))
        own: dict[str, int] = {key: columns[key] for key in ("close", "low", "high") if key in columns}
        strangers = [n for (role, _), n in found if not role and cells.has_numbers(n)]
        if "close" in own and "name" in columns:
            yield from ((name, own, rows) for name, rows in cells.groups(columns["name"]).items())
        elif "close" in own and (len(columns) > 1 or not strangers):
            name = _FILE_WORDS.sub("", stem) or stem
            self._stems[stem] = folded(name)
            yield name, own, None
        elif not strangers and {"adjusted", "other", "name"} & columns.keys():
            cause = "Adj Close is no fixing, as later dividends change it" if "adjusted" in columns else ""
            raise InputError(f"there is no Close column; {cause + '. Add Close' if cause else _LAYOUTS}")
        else:
            # A share may be called LOW or OPEN, so beside other names every title is one.
            places = sorted(n for _, n in found if n != cells.date_column)
            if not places:
                raise InputError(f"there is no column of closes; {_LAYOUTS}")
            yield from ((*_named(titles[n], n), None) for n in places if cells.has_numbers(n))

    def _add_asset(self, name: str, prices: Mapping[str, list[tuple[int, float]]], source: Source) -> None:
        known = self._assets.setdefault(folded(name), (name, {}))[1]
        self._faults += _merge(name, known, prices, source.label)


def _named(title: str, column: int) -> tuple[str, dict[str, int]]:
    """Read a title such as ``Aldor``, or ``Low.Aldor`` from two levels of titles."""
    first, last = re.split(r"[._ ]", title, maxsplit=1), re.split(r"[._ ](?=[^._ ]*$)", title)
    for key, name in (first, last[::-1]) if len(first) == 2 else ():
        if key.lower() in ("close", "low", "high") and not re.search(r"(?i)\badj\.?$", name):
            return name, {key.lower(): column}
    return title, {"close": column}


def _merge(
    name: str, known: _Prices, new: Mapping[str, list[tuple[int, float]]], label: str
) -> Iterator[str]:
    """Add an asset's prices to those known, and yield a fault for each day on which they differ."""
    for key, prices in new.items():
        days = known.setdefault(key, {})
        if not days and len(fresh := dict(prices)) == len(prices):
            known[key] = fresh
            continue
        for day, price in prices:
            if (other := days.setdefault(day, price)) != price:
                yield (
                    f"{label}: {shown(name)} has two {key}s on {dt.date.fromordinal(day)}, "
                    f"{plain(other)} and {plain(price)}; keep the right one"
                )


def _series(prices: _Prices) -> Series:
    days = sorted(prices.get("close", ()))
    columns = (prices.get(key, {}) for key in ("close", "low", "high"))
    return Series.of(
        days, *([column.get(day, math.nan) for day in days] if column else () for column in columns)
    )


@lru_cache(maxsize=4096)
def _role(title: str) -> tuple[str, int]:
    """Return what a column holds and how good its title is; no role for an unknown title."""
    return _ROLES.get(folded(re.sub(r"\s*[(\[].*[)\]]$", "", title[:100])), ("", 0))


def _is_title(text: str) -> bool:
    return bool(_role(text)[0])


def _is_title_or_code(text: str) -> bool:
    """Take numbers for titles too, as Asian exchanges name their shares by them."""
    return _is_title(text) or bool(re.fullmatch(r"\d{4,6}", text))


def _sheets(source: Source, room: Room) -> Iterator[Sheet]:
    """Yield an input's sheets that have a column of dates."""
    content = content_of(source, room)
    if isinstance(content, str):
        sheets = read_csv(text := _with_one_header(content), _is_title, _MOST_ROWS)
        sheets = sheets or read_csv(text, _is_title_or_code, _MOST_ROWS)
    elif isinstance(content, bytes):
        sheets = read_workbook(content, _is_title, room, _MOST_ROWS)[0]
        sheets = sheets or read_workbook(content, _is_title_or_code, Room(), _MOST_ROWS)[0]
    else:
        sheets = read_frame(_with_dates(content), _is_title, _MOST_ROWS)
    return (sheet for sheet in sheets if any(_role(title)[0] == "date" for title in sheet.header[1]))


def _with_one_header(text: str) -> str:
    """Give one header to a CSV file of pandas, whose dates may have no title, or lie under three rows."""
    if match := re.match(r"Price,(.*)\r?\nTicker,(.*)\r?\nDate,*\r?\n", text):
        titles = map(".".join, zip(match[1].strip().split(","), match[2].strip().split(","), strict=False))
        return f"\n\nDate,{','.join(titles)}\n{text[match.end() :]}"
    return "Date" + text if re.match(r"[,;\t].*\n\d{4}-\d\d-\d\d", text) else text


def _with_dates(frame: Any) -> Any:
    """Call a DataFrame's index Date, unless a column or the index has that title already."""
    titles = map(str, [*frame.columns, *frame.index.names])
    if frame.index.nlevels > 1 or any(_role(title)[0] == "date" for title in titles):
        return frame
    return frame if frame.index.inferred_type == "integer" else frame.rename_axis("Date")
