"""Each layout of a sheet of quotes, brought into one: a quote a row, under the keys' own titles."""

from __future__ import annotations

import datetime as dt
import re
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from jddist.errors import InputError
from jddist.parsing.dates import is_dated, tenor
from jddist.parsing.numerals import is_percent, to_number
from jddist.parsing.words import folded, is_remark, listed, shown
from jddist.reading.quotes.titles import Meaning, Titles, bare
from jddist.reading.sheets import units
from jddist.reading.sheets.header import Line
from jddist.reading.sheets.sheet import Row, Sheet
from jddist.scenario.market.quote import TYPES, VOLATILITIES, is_blank

_NUMERAL = re.compile(r"\d[\d.,' \xa0\u202f]*%?")
_TIMED = re.compile(r"(.{6,30}?)[T ]\d{1,2}:\d\d(?::[\d.]+)? ?(?:[AP]M)? ?(?:Z|UTC|[-+]\d\d:?\d\d)?")
_TERMS, _STRIKES = ("expiry", "maturity", "days"), ("strike", "moneyness")
_SUFFIXES = {"%": " (%)", "bp": " (bp)", "D": " (days)", "W": " (weeks)", "M": " (months)", "": ""}
# A column whose median is this or more holds percentages: no market's volatility or moneyness is 500%.
_PERCENTAGES = 5
# Of two axes of bare numbers, the strikes' median is at least this many times the maturities'.
_STRIKES_OVER_YEARS = 10


@dataclass
class QuoteLayout:
    """A sheet with a quote a row.

    Attributes
    ----------
    sheet : Sheet
    passed : list of str
        The titles of the columns that are not read.
    remarks : list of str
        What else the user should know about how it was read.
    kept : dict of str to str
        The title that each kept column had, by the one that it has now.
    """

    sheet: Sheet
    passed: list[str]
    remarks: list[str]
    kept: dict[str, str] = field(default_factory=dict)
    is_grid: bool = False


def _is_time(cell: str) -> bool:
    """Tell a tenor or a date. A bare number is a strike, though it could count a spreadsheet's days."""
    return tenor(cell) is not None or (is_dated(cell) and not re.fullmatch(r"\d{5}(\.0+)?", cell))


def _is_axis(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(cell)) or _is_time(cell) or cell.upper() == "ATM"


def _is_grid(header: Sequence[str]) -> bool:
    filled = [cell for cell in header[1:] if cell]
    return 2 * sum(map(_is_axis, filled)) > len(filled) and not _NUMERAL.fullmatch(header[0])


def _banner(cells: Sequence[str]) -> list[str]:
    """Return the sides that a row above the titles names, from left to right."""
    sides = [TYPES[word] for word in map(bare, cells) if len(word) > 2 and word in TYPES]
    return list(dict.fromkeys(sides))


def header_finder(titles: Titles) -> Callable[[Iterable[Line], object], Line | None]:
    """Make what finds the titles, or the row of calls and puts above them, or the top row of a grid."""

    def keys(line: Line) -> set[str]:
        return {meaning.key for meaning in map(titles, line[1]) if meaning}

    def find(rows: Iterable[Line], is_title: object) -> Line | None:
        lines: list[Line] = []
        for line in rows:
            if keys(line) & {*VOLATILITIES} and keys(line) & {*_STRIKES, *_TERMS}:
                above = [other for other in lines if other[0] == line[0] - 1 and len(_banner(other[1])) > 1]
                return above[0] if above else line
            lines.append(line)
        widths = [sum(map(bool, cells)) for _, cells in lines]
        widest = max(widths, default=0)
        for line, width in zip(lines, widths, strict=True):
            # A grid's corner may be blank.
            if widest > 1 and width + (not line[1][0]) >= min(widest, max(3, widest - 1)):
                return line
        return None

    return find


def laid_out(sheet: Sheet, titles: Titles, keep: Mapping[str, str]) -> QuoteLayout:
    """Return a sheet's quotes as rows. Raise InputError if it holds none."""
    sides: list[str] = []
    if (
        sheet.rows
        and len(_banner(sheet.header[1])) > 1
        and not any(map(_gives_volatility, map(titles, sheet.header[1])))
    ):
        sides, sheet = _banner(sheet.header[1]), replace(sheet, header=sheet.rows[0], rows=sheet.rows[1:])
    # A workbook's table need not begin in its first column.
    margin = min(next(n for n, cell in enumerate(row[1]) if cell) for row in [sheet.header, *sheet.rows])
    header, *rows = ((number, cells[margin:]) for number, cells in [sheet.header, *sheet.rows])
    sheet = replace(sheet, header=header, rows=rows)
    for title in header[1]:
        titles.unseen.pop(bare(title), None)
    if not any(map(_gives_volatility, map(titles, header[1][1:]))) and _is_grid(header[1]):
        return _of_grid(sheet, titles)
    return _of_rows(sheet, titles, keep, sides or _banner(header[1]))


def _gives_volatility(meaning: Meaning | None) -> bool:
    return meaning is not None and meaning.key in VOLATILITIES


def _column(rows: Sequence[Row], index: int) -> list[str]:
    return [cells[index] if index < len(cells) else "" for _, cells in rows]


def _median(cells: Iterable[str]) -> float:
    """Return the median of the bare numbers, whichever their decimal mark; 0 if there is none."""
    numbers = []
    for cell in cells:
        with suppress(ValueError):
            if not (is_percent(cell) or is_blank(cell)):
                numbers.append(to_number(re.sub(r"^(\d+)[.,](\d+)$", r"\1.\g<2>e0", cell)))
    return statistics.median(numbers) if numbers else 0.0


def _chosen(sheet: Sheet, titles: Titles, sides: Sequence[str]) -> dict[tuple[str, str | None], int]:
    """Return the column that is read for each key, and for calls and puts side by side, for each side."""
    ranked: dict[tuple[str, str | None], list[tuple[int, int]]] = {}
    for index, meaning in enumerate(map(titles, sheet.header[1])):
        if meaning and meaning.key == "type":
            words = {cell.lower() for cell in _column(sheet.rows, index) if cell}
            meaning = meaning if meaning.rank < 0 or not words.isdisjoint(TYPES) else None
        if meaning and meaning.key != "comment":
            ranked.setdefault((meaning.key, meaning.side), []).append((meaning.rank, index))
    chosen: dict[tuple[str, str | None], int] = {}
    ranks: dict[str, int] = {}
    for (key, side), columns in ranked.items():
        ranks[key] = min(columns)[0]
        best = [index for rank, index in columns if rank == ranks[key]]
        if key in VOLATILITIES and not side and len(best) == 2:
            order = sides if len(sides) > 1 else ("call", "put")
            chosen |= {(key, each): index for each, index in zip(order, best, strict=True)}
        else:
            chosen[key, side] = best[0]
        if len(best) > 1 + (key in VOLATILITIES) and len({tuple(_column(sheet.rows, n)) for n in best}) > 1:
            raise InputError(f"{len(best)} columns give the {key}, and they differ; keep one")
    unread = {"label"} if "asset" in ranks else set()
    # A vendor's years or days to expiry repeat its date. Rows under the keys' own titles may have either.
    for group in (_TERMS, _STRIKES):
        given = sorted((key for key in group if key in ranks), key=lambda key: ranks[key] >= 0)
        unread |= {key for key in given[1:] if (key, ranks[key], ranks[given[0]]) != ("maturity", 0, 0)}
    if {"bid_volatility", "ask_volatility"} <= ranks.keys():
        # Beside those, "Vol" is more likely the volume.
        chosen = {key: index for key, index in chosen.items() if bare(sheet.header[1][index]) != "vol"}
    return {(key, side): index for (key, side), index in chosen.items() if key not in unread}


def _check_columns(header: Sequence[str], keys: set[str]) -> None:
    lacks = {
        "maturity": keys.isdisjoint(_TERMS),
        "strike": keys.isdisjoint(_STRIKES),
        "implied_volatility": "implied_volatility" not in keys and not keys >= {*VOLATILITIES[1:]},
    }
    if missing := [key for key, is_missing in lacks.items() if is_missing]:
        raise InputError(
            f"{' and '.join(missing)}: missing among the titles {listed([str(t) for t in header if t], 12)}; "
            f"say which column gives each, as in --column {shown(f'TITLE={missing[0]}')}, or under "
            "[quote_columns] in a market"
        )


def _of_rows(sheet: Sheet, titles: Titles, keep: Mapping[str, str], sides: Sequence[str]) -> QuoteLayout:
    header, chosen = sheet.header[1], _chosen(sheet, titles, sides)
    _check_columns(header, {key for key, _ in chosen})
    both: list[str | None] = [*dict.fromkeys(side for _, side in chosen if side)] or [None]
    keys = list(dict.fromkeys(key for key, _ in chosen if key != "type" or both == [None]))
    kept = [index for index, title in enumerate(header) if folded(title) in keep]
    rows: list[Row] = []
    for number, cells in sheet.rows:
        if sheet.separator and any(cells[len(header) :]):
            raise InputError(
                f"{sheet.place(number)} has more cells than the header; put quotes around any cell that "
                f"holds {sheet.separator!r}"
            )
        cells = [*cells, *[""] * (len(header) - len(cells)), ""]
        for side in both:
            columns = [chosen.get((key, side), chosen.get((key, None), -1)) for key in keys]
            rows.append((number, [*(cells[n] for n in (*columns, *kept)), *filter(None, [side])]))
    own = [next(header[index] for (each, _), index in chosen.items() if each == key) for key in keys]
    units_of = [units.parted(" ".join(re.sub(r"\.\d$", "", title).split()))[1] for title in own]
    # Under the key's own title, a volatility of 20 is refused as it is in any other input.
    vendors = [n for n, key in enumerate(keys) if key in VOLATILITIES and folded(own[n]) != key]
    guessed = [n for n in vendors if not units_of[n] and _median(_column(rows, n)) >= _PERCENTAGES]
    remarks = [f"the volatilities of column {shown(str(own[n]))} are read as percentages" for n in guessed]
    if "type" in keys or both != [None]:
        fractions = [n for n in vendors if not units_of[n] and n not in guessed]
        remarks += _drop_implausible(rows, fractions)
    for n in (n for n, key in enumerate(keys) if key in ("expiry", "maturity")):
        for _, cells in rows:
            cells[n] = _day_of(cells[n])
    new = [_title(key, "%" if n in guessed else units_of[n], _column(rows, n)) for n, key in enumerate(keys)]
    new += [f"kept {n}" for n in kept] + ["type"] * (both != [None])
    read = {*chosen.values(), *kept}
    passed = [
        str(title)
        for index, title in enumerate(header)
        if title
        and index not in read
        and not is_remark(title)
        and getattr(titles(title), "key", "") != "comment"
    ]
    long = replace(sheet, header=(sheet.header[0], new), rows=rows)
    return QuoteLayout(
        long,
        passed,
        remarks,
        kept={f"kept {n}": str(header[n]) for n in kept},
    )


def _drop_implausible(rows: Sequence[Row], columns: Sequence[int]) -> list[str]:
    """Blank the volatilities that a chain implies from a stale price, or from the smallest tick."""
    found = [(cells, n) for _, cells in rows for n in columns if _median([cells[n]]) >= _PERCENTAGES]
    for cells, n in found:
        cells[n] = ""
    return [f"volatilities of {_PERCENTAGES:.0%} or more count as placeholders ({len(found):,} do)"] * bool(
        found
    )


def _day_of(cell: str) -> str:
    """Return the date of an expiry that has a time of day, or that counts the seconds since 1970."""
    if re.fullmatch(r"[1-4]\d{9}", cell):
        return dt.datetime.fromtimestamp(int(cell), dt.UTC).date().isoformat()
    return match[1] if (match := _TIMED.fullmatch(cell)) else cell


def _title(key: str, unit: str, cells: Sequence[str]) -> str:
    """Return a key's title with its unit. Days are maturities, and a moneyness in per cent is a strike."""
    if key == "days":
        return "maturity (days)"
    if key == "moneyness" and (unit or _median(cells) >= _PERCENTAGES):
        return "strike (%)"
    return key + _SUFFIXES[unit]


def _strikes_run_down(corner: str, across: Sequence[str], down: Sequence[str], titles: Titles) -> bool:
    for tell, is_term in ((_is_time, True), (is_percent, False)):
        if any(map(tell, across)) != any(map(tell, down)):
            return any(map(tell, across)) == is_term
    if not any(map(_is_time, across)):
        named = [titles(word) for word in re.split(r"[\\/]", corner)]
        ratio = _median(down) / (_median(across) or 1)
        if not 1 / _STRIKES_OVER_YEARS < ratio < _STRIKES_OVER_YEARS and not (len(named) == 1 and named[0]):
            return ratio > 1
        if named[0] and named[0].key in (*_STRIKES, *_TERMS):
            return named[0].key in _STRIKES
    raise InputError(
        "it looks like a grid, but which side has the strikes is not clear; write the maturities as tenors "
        "such as 6M or as dates, and the strikes as prices or as shares of the spot such as 90%"
    )


def _of_grid(sheet: Sheet, titles: Titles) -> QuoteLayout:
    corner, *across = sheet.header[1]
    columns = {index: cell for index, cell in enumerate(across, 1) if _is_axis(cell)}
    is_down = _strikes_run_down(corner, list(columns.values()), _column(sheet.rows, 0), titles)
    rows: list[Row] = []
    for number, cells in sheet.rows:
        for index, title in columns.items():
            if index < len(cells) and cells[index]:
                term, strike = (title, cells[0]) if is_down else (cells[0], title)
                rows.append(
                    (
                        f"{number} ({title})",
                        [term, "100%" if strike.upper() == "ATM" else strike, cells[index]],
                    )
                )
    keys = {"maturity": "", "strike": ""}
    for word in re.split(r"[\\/]", corner):
        if (meaning := titles(word)) and meaning.key in ("maturity", "days", *_STRIKES):
            index = int(meaning.key in _STRIKES)
            keys[list(keys)[index]] = _title(meaning.key, units.parted(word.strip())[1], _column(rows, index))
    guessed = _median(_column(rows, 2)) >= _PERCENTAGES
    header = [*(title or key for key, title in keys.items()), "implied_volatility" + " (%)" * guessed]
    passed = [str(cell) for index, cell in enumerate(across, 1) if cell and index not in columns]
    long = replace(sheet, header=(sheet.header[0], header), rows=rows)
    return QuoteLayout(
        long, passed, ["the volatilities of a grid are read as percentages"] * guessed, is_grid=True
    )
