"""A result as an Excel workbook: a sheet of trades, those of their figures by date, and the total."""

from __future__ import annotations

import datetime as dt
import logging
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any

from jddist.errors import InputError, RunError
from jddist.reading.sheets.sheet import LONGEST_CELL
from jddist.results import columns, standing
from jddist.results.listing import Listing
from jddist.results.schedules import SCHEDULES, ListedKey
from jddist.results.totals import HOW, Total, totals

logger = logging.getLogger("jddist")

_AUTHOR = "jddist"
MOST_ROWS = 1_048_575  # Excel's limit, less the header.
_CUT = " [cut off]"
_MOST_COLUMNS = 16_384  # Excel's limit.
_WIDEST_COLUMN = 50  # characters
_ANSWER = (
    "verdict",
    "decided",
    "quote",
    "price",
    "ci_low",
    "ci_high",
    "notices",
    "status",
    "quantity",
    "value",
    "method",
)
_AMBER, _RED = "FFF3DC", "FBD9D3"

# What XML cannot hold, and text that looks like the format's escape for it.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_PLAIN_TEXT = re.compile(r"[^\W\d_]")  # What starts with a letter is no number or formula to Excel.


def require() -> None:
    """Raise InputError unless workbooks can be written."""
    if find_spec("openpyxl") is None:
        raise InputError(
            "A workbook needs openpyxl, which is jddist's 'excel' extra: run 'pip install openpyxl'."
        )


def write(listing: Listing, path: Path) -> None:
    filled(listing).save(path)


def filled(listing: Listing) -> WorkbookWriter:
    """The trades with their verdicts first, and then the total."""
    titles = [
        title for title in columns.titles(listing) if title not in {*SCHEDULES, "history"} & {*listing.keys}
    ]
    first = ["scenario", *listing.kept.values(), *(key for key in _ANSWER if key in titles)]
    titles = list(dict.fromkeys([*first, *titles]))
    if len(titles) > _MOST_COLUMNS:
        raise RunError(f"The result has {len(titles):,} columns, more than a workbook holds. Write a .csv.")
    book = WorkbookWriter()
    rows = (list(map(columns.cells(listing, row, schedules=False).get, titles)) for row in listing.rows)
    colours = (
        _RED if row.disagrees else _AMBER if row.very_wide or row.undecided or not row["converged"] else None
        for row in listing.rows
    )
    book.add_table("Trades", titles, list(rows), colours)
    for schedule in (SCHEDULES[key] for key in listing.keys if key in SCHEDULES):
        _add_schedule(book, listing, schedule)
    _add_history(book, listing)
    if sums := totals(listing):
        sheet = book.add_sheet("Total", [18] * 8)
        for cells, bold in _total_rows(sums):
            book.append(sheet, cells, bold=bold)
    return book


def _add_schedule(book: WorkbookWriter, listing: Listing, schedule: ListedKey) -> None:
    """A line for each trade, method and date. What one sheet cannot hold goes on in the next."""
    held, named = ["quantity"] * ("quantity" in listing.keys), bool(schedule.label)
    header = [
        "scenario",
        *listing.kept.values(),
        "method",
        *held,
        *[schedule.label] * named,
        *schedule.variables,
    ]
    lines = []
    for row in listing.rows:
        labels = [
            row["scenario"],
            *listing.kept_cells(row.trade).values(),
            *(row[key] for key in ("method", *held)),
        ]
        for name, entry in schedule.entries(row):
            dated = {**entry, "date": entry.get("date") and dt.date.fromisoformat(entry["date"])}
            lines.append([*labels, *[name] * named, *map(dated.get, schedule.variables)])
    for k, start in enumerate(range(0, len(lines), MOST_ROWS)):
        book.add_table(schedule.sheet + f" {k + 1}" * bool(k), header, lines[start : start + MOST_ROWS])


def _add_history(book: WorkbookWriter, listing: Listing) -> None:
    """A line for each trade and event."""
    lines = []
    for row in standing.rows_of(listing):
        for event in row["history"]:
            dates = {key: event[key] and dt.date.fromisoformat(event[key]) for key in ("date", "paid_on")}
            cells = map((event | dates).get, standing.HISTORY_FIELDS)
            lines.append([row["scenario"], *listing.kept_cells(row.trade).values(), *cells])
    header = ["scenario", *listing.kept.values(), *standing.HISTORY_FIELDS]
    for k, start in enumerate(range(0, len(lines), MOST_ROWS)):
        book.add_table("History" + f" {k + 1}" * bool(k), header, lines[start : start + MOST_ROWS])


def _total_rows(sums: Sequence[Total]) -> Iterator[tuple[list[Any], bool]]:
    """Rows of the total's sheet, each with whether it is a header."""
    for total in sums:
        yield ["book", "method", "trades", "value", "ci_low", "ci_high", "confidence"], True
        yield (
            ["total", total.method, total.trades, total.value, total.low, total.high, total.confidence],
            False,
        )
        yield from (([notice], False) for notice in (*total.notices, HOW))
        for label, rows in (("asset", total.by_asset), ("book", {"total": total.whole})):
            if names := list(next(iter(rows.values()), ())):
                yield [], False
                yield [label, *(title for name in names for title in (name, f"{name}_se"))], True
                yield from (([key, *chain(*sums.values())], False) for key, sums in rows.items())
        yield [], False


class WorkbookWriter:
    """A workbook that is written row by row, in which text is never taken for a number or a formula."""

    def __init__(self) -> None:
        from openpyxl import Workbook

        self._book = Workbook(write_only=True)
        self._cells: dict[tuple[Any, ...], Any] = {}
        self._cut: set[str] = set()

    def add_sheet(self, title: str, widths: Sequence[float]) -> Any:
        from openpyxl.utils import get_column_letter

        sheet = self._book.create_sheet(title)
        for k, width in enumerate(widths, 1):
            sheet.column_dimensions[get_column_letter(k)].width = width
        return sheet

    def add_table(
        self,
        title: str,
        header: Sequence[str],
        rows: Sequence[Sequence[Any]],
        colours: Iterable[str | None] = (),
    ) -> None:
        """A sheet with a header that stays in view and can filter. `colours` tint the rows, as RGB."""
        from openpyxl.utils import get_column_letter

        longest = (
            max(len(x) if isinstance(x, str) else 8 for x in c) for c in zip(header, *rows, strict=True)
        )
        sheet = self.add_sheet(title, [min(length + 4, _WIDEST_COLUMN) for length in longest])
        sheet.freeze_panes = "B2"
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(header))}{len(rows) + 1}"
        self.append(sheet, header, bold=True)
        tints = iter(colours)
        for row in rows:
            self.append(sheet, row, colour=next(tints, None))

    def append(
        self, sheet: Any, values: Sequence[Any], bold: bool = False, colour: str | None = None
    ) -> None:
        def cell(column: int, value: Any) -> Any:
            is_text = isinstance(value, str) and bool(value)
            if not (is_text or bold or colour):
                return None if value == "" else value
            made = self._styled(sheet, column, bold, colour, is_text and not _PLAIN_TEXT.match(value))
            if is_text:
                made.value = self._fitted(sheet, _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value))
                made.data_type = "s"
            else:
                made.value = None if value == "" else value
            return made

        sheet.append([cell(column, value) for column, value in enumerate(values)])

    def _fitted(self, sheet: Any, text: str) -> str:
        """Cut what a cell cannot hold, and say so. Excel counts the two halves of a wide character."""
        if 2 * len(text) <= LONGEST_CELL or len(halves := text.encode("utf-16-le")) <= 2 * LONGEST_CELL:
            return text
        if sheet.title not in self._cut:
            self._cut.add(sheet.title)
            logger.warning(
                "A workbook's cell holds %s characters, so longer text on sheet '%s' is cut, and ends in "
                "'%s'. A .csv or .json has all of it.",
                *(f"{LONGEST_CELL:,}", sheet.title, _CUT.strip()),
            )
        return halves[: 2 * (LONGEST_CELL - len(_CUT))].decode("utf-16-le", "ignore") + _CUT

    def _styled(self, sheet: Any, column: int, bold: bool, colour: str | None, quoted: bool) -> Any:
        """A cell to fill. Styling one is slow, so it serves again once its row is written."""
        from openpyxl.cell import WriteOnlyCell
        from openpyxl.styles import Font, PatternFill

        key = sheet.title, column, bold, colour, quoted
        if key not in self._cells:
            made = self._cells[key] = WriteOnlyCell(sheet)
            if quoted:
                made.quotePrefix = True  # It stays text when someone edits the cell, too.
            if bold:
                made.font = Font(bold=True)
            if colour:
                made.fill = PatternFill("solid", fgColor=colour)
        return self._cells[key]

    def save(self, path: Path) -> None:
        """Save it as made and last changed at the same moment, which `is_untouched` looks for."""
        from openpyxl.writer.excel import ExcelWriter

        facts = self._book.properties
        # A second back, so that even a program that saves it again at once records a later time.
        moment = dt.datetime.now(dt.UTC).replace(tzinfo=None) - dt.timedelta(seconds=1)
        facts.creator, facts.created, facts.modified = _AUTHOR, moment, moment
        with path.open("wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                ExcelWriter(self._book, archive).save()
            file.flush()
            os.fsync(file.fileno())


def is_untouched(path: Path) -> bool:
    """Whether a file is a workbook that jddist wrote, and that no program has saved since."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("docProps/core.xml") as part:
            facts = part.read(2**16).decode(errors="replace")
    except zipfile.BadZipFile:
        return False
    times = re.findall(r"<dcterms:(?:created|modified)[^>]*>([^<]+)", facts)
    return f">{_AUTHOR}</dc:creator>" in facts and len(times) == 2 and times[0] == times[1]
