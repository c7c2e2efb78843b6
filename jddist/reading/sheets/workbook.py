"""Excel workbooks as sheets. A formula counts as the value that was saved with it."""

from __future__ import annotations

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from jddist.errors import InputError
from jddist.parsing.words import shown
from jddist.reading.sheets.formats import number_cell, text_cell
from jddist.reading.sheets.header import Finder, find_header
from jddist.reading.sheets.package import UNPACKED, unpacked
from jddist.reading.sheets.sheet import (
    LONGEST_CELL,
    ROWS_SEARCHED,
    SURE_TITLES,
    IsTitle,
    Sheet,
    Typed,
    Unreadable,
)
from jddist.reading.sources import Room
from jddist.scenario.limits import MAX_SCENARIOS

ZIP_MARK = b"PK\x03\x04"
_LAST_ROW = 1_048_576  # Excel's limit
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell ref=[\"']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})")
# Programs that cannot calculate save 0 for every formula, and ask Excel to calculate when it opens the file.
_UNCALCULATED = re.compile(rb"fullCalcOnLoad=[\"'](?:1|true)")
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")


def read_workbook(
    data: bytes, is_title: IsTitle, room: Room, most: int = MAX_SCENARIOS, find: Finder = find_header
) -> tuple[list[Sheet], list[str]]:
    """Return the visible sheets that have a header, and the names of those that hold a table without one."""
    try:
        plain = unpacked(data, room)
        with zipfile.ZipFile(plain) as archive, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it drops
            with (
                closing(_opened(plain, saved=True)) as values,
                closing(_opened(plain, saved=False)) as formulas,
            ):
                doubt_zeros = bool(_UNCALCULATED.search(archive.read("xl/workbook.xml")))
                visible = [page for page in values.worksheets if page.sheet_state == "visible"]
                cells, sheets, headless = Room(), [], []
                for page in visible:
                    part = archive.read(page._worksheet_path)
                    written = formulas[page.title] if _FORMULA.search(part) else None
                    rows = _filled_down(_rows(page, written, doubt_zeros, cells), part, cells)
                    first = list(itertools.islice(rows, ROWS_SEARCHED))
                    if header := find(first, is_title):
                        below = itertools.chain((row for row in first if row[0] >= header[0]), rows)
                        name = page.title if len(visible) > 1 else ""
                        sheets.append(Sheet.of(below, name, from_1904=values.epoch.year == 1904, most=most))
                        sheets[-1].title = page.title
                    elif any(sum(map(bool, row)) >= SURE_TITLES for _, row in first):
                        headless.append(page.title)
                return sheets, headless
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        raise InputError(
            f"the workbook is damaged ({type(error).__name__}: {str(error)[:100]}); "
            "save it again as .xlsx, or save the sheet as CSV"
        ) from None


def _opened(data: io.BytesIO, saved: bool) -> Any:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            "a workbook needs openpyxl, which is jddist's 'excel' extra; run 'pip install openpyxl', or save "
            "the sheet as CSV"
        ) from None
    return load_workbook(io.BytesIO(data.getvalue()), read_only=True, data_only=saved, keep_links=False)


def _rows(page: Any, formulas: Any, doubt_zeros: bool, room: Room) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that hold anything. Cells may share their text, so it is counted cell by cell."""
    for opened in filter(None, (page, formulas)):
        opened.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    written = formulas.iter_rows() if formulas else itertools.repeat(())
    for number, row, typed in zip(range(1, _LAST_ROW + 1), page.iter_rows(), written, strict=False):
        cells = ["" if cell.value is None else _cell(cell) for cell in row]
        for index, formula in enumerate(typed):
            if formula.data_type == "f" and _is_unsaved(row[index], doubt_zeros):
                cells[index] = Unreadable.of(
                    str(getattr(formula.value, "text", formula.value)),
                    f"cell {formula.coordinate} has a formula with no saved value; open the workbook, "
                    "recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it, or "
                    "type the value",
                )
        room.take(len(cells) + sum(map(len, cells)), UNPACKED)
        if any(cells):
            yield number, cells


def _is_unsaved(cell: Any, doubt_zeros: bool) -> bool:
    # A formula that gave "" is saved as text with no value.
    return cell.data_type != "str" if cell.value is None else doubt_zeros and cell.value == 0


def _cell(cell: Any) -> str:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable.of(value, f"cell {cell.coordinate} holds the error {shown(value)}; correct it")
    if isinstance(value, str):
        text = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), value).strip()
        if len(value) == LONGEST_CELL:
            return Unreadable.of(
                text,
                f"cell {cell.coordinate} holds {LONGEST_CELL:,} characters, where a workbook cuts text off; "
                "shorten it, or use a CSV file",
            )
        return text_cell(text, cell.number_format or "")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return Typed.of(value)
    return number_cell(value, cell.number_format or "")


def _filled_down(
    rows: Iterator[tuple[int, list[str]]], part: bytes, room: Room
) -> Iterator[tuple[int, list[str]]]:
    """Give a cell that is merged over several rows to each of them; the file holds it in the first only."""
    from openpyxl.utils import column_index_from_string

    starts: dict[int, dict[int, int]] = {}
    for letters, first, last in _MERGED.findall(part):
        starts.setdefault(int(first), {})[column_index_from_string(letters.decode()) - 1] = int(last)
    running: dict[int, tuple[int, str]] = {}
    for number, cells in rows:
        running = {index: merged for index, merged in running.items() if number <= merged[0]}
        for index, (_, cell) in running.items():
            room.take(max(0, index - len(cells)) + len(cell) + 1, UNPACKED)
            cells += [""] * (index + 1 - len(cells))
            cells[index] = cell
        running |= {n: (last, cells[n]) for n, last in starts.get(number, {}).items() if n < len(cells)}
        yield number, cells
