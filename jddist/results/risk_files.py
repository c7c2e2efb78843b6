"""The formats of ``--output`` for risk and for solved values."""

from __future__ import annotations

import csv
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jddist.errors import InputError, RunError
from jddist.results import workbook
from jddist.results.destination import Destination, head, write_text
from jddist.results.files import csv_cell, json_lines
from jddist.results.listing import Listing
from jddist.results.risk.rows import LISTS, SENSITIVITY, SOLUTION, STRESS, BookRisk, Row, summed
from jddist.results.risk.tables import STEPS
from jddist.results.totals import HOW

Format = tuple[Callable[[Any, Path], None], Callable[[Path], bool]]
"""How to write one, and how to tell that a file is one that jddist wrote."""

_STACKED = tuple(dict.fromkeys(["table", "scenario", *SENSITIVITY, *STRESS[:2], *LISTS["fits"]]))


def risk_lines(listing: Listing) -> Iterator[str]:
    """The JSON object of ``jddist risk``, a row a line."""
    book = BookRisk(listing)
    lists = {"prices": listing.records()} | {name: book.records(name) for name in LISTS}
    for place, (name, rows) in enumerate(lists.items(), 1):
        opening, *lines, closing = json_lines(rows)
        yield f'{"{" if place == 1 else " "}"{name}": {opening}'
        yield from lines
        yield closing + ("}" if place == len(lists) else ",")


def _flat(value: Any) -> Any:
    return "\n".join(value) if isinstance(value, list) else value


def _write_lines(lines: Iterator[str], path: Path) -> None:
    write_text(path, lambda file: file.writelines(line + "\n" for line in lines))


def _write_csv(titles: Sequence[str], rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    lines = [titles, *([csv_cell(_flat(row.get(title))) for title in titles] for row in rows)]
    write_text(path, lambda file: csv.writer(file).writerows(lines))


def _begins(text: str) -> Callable[[Path], bool]:
    return lambda path: head(path).startswith(text)


def _risk_csv(listing: Listing, path: Path) -> None:
    """The four lists one below the other. The first column says which a row is of."""
    book = BookRisk(listing)
    lists = {"prices": listing.rows} | {name: book.records(name) for name in LISTS}
    _write_csv(_STACKED, [_without_value(name, row) for name, rows in lists.items() for row in rows], path)


def _without_value(name: str, row: Row) -> Row:
    """A price's own ``value`` is of the position, and the column is per unit."""
    return {**row, "table": name} | ({"value": None} if name == "prices" else {})


def _add(sheets: workbook.WorkbookWriter, title: str, keys: Sequence[str], rows: Sequence[Row]) -> None:
    if len(rows) > workbook.MOST_ROWS:
        raise RunError(f"Sheet '{title}' has {len(rows):,} rows, more than a workbook holds. Write a .csv.")
    if rows:
        sheets.add_table(title, keys, [[_flat(row.get(key)) for key in keys] for row in rows])


def _risk_workbook(listing: Listing, path: Path) -> None:
    """The sheets of a price, then each trade's rows per unit, and then the book's."""
    book, sheets, kept = BookRisk(listing), workbook.filled(listing), list(listing.kept.values())
    for name, keys in LISTS.items():
        rows = [listing.kept_cells(book.trade(row)) | row for row in getattr(book, name)]
        own = [title for title in kept if title not in keys]
        _add(sheets, name.capitalize(), ["scenario", *own, *keys], rows)
    notes = [{"notice": STEPS}, *({"scenario": name, "notice": text} for name, text in book.notices)]
    if not listing.swept:
        by_asset = ("risk", "asset", "other")
        _add(sheets, "Totals by asset", (*by_asset, "value", "se"), summed(book.totals, by_asset))
        _add(sheets, "Totals by bucket", SENSITIVITY, book.totals)
        _add(sheets, "Stress totals", STRESS[:-1], book.stress_totals)
        notes += [{"notice": text} for text in (HOW, *book.total_notices)]
    _add(sheets, "Notices", ("scenario", "notice"), notes)
    sheets.save(path)


def _risk_page(listing: Listing, path: Path) -> None:
    from jddist.results.report.page import render

    page = render(listing)
    write_text(path, lambda file: file.write(page))


def _is_page(path: Path) -> bool:
    from jddist.results.report.page import is_report

    return is_report(path)


def _solved_workbook(rows: Sequence[Row], path: Path) -> None:
    sheets = workbook.WorkbookWriter()
    _add(sheets, "Solved", SOLUTION, rows)
    sheets.save(path)


def _is_solved_json(path: Path) -> bool:
    return tuple(json.JSONDecoder().raw_decode(head(path).lstrip("[ \n"))[0]) == SOLUTION


RISK_FORMATS: dict[str, Format] = {
    ".xlsx": (_risk_workbook, workbook.is_untouched),
    ".html": (_risk_page, _is_page),
    ".json": (lambda listing, path: _write_lines(risk_lines(listing), path), _begins('{"prices": [\n')),
    ".csv": (_risk_csv, _begins(",".join(_STACKED) + "\n")),
}
SOLVED_FORMATS: dict[str, Format] = {
    ".xlsx": (_solved_workbook, workbook.is_untouched),
    ".json": (lambda rows, path: _write_lines(json_lines(rows), path), _is_solved_json),
    ".csv": (lambda rows, path: _write_csv(SOLUTION, rows, path), _begins(",".join(SOLUTION) + "\n")),
}


def saver(
    formats: Mapping[str, Format], path: str, keep: Sequence[str | Path], overwrite: bool
) -> Callable[[Any], None]:
    """Check now that a result may go to `path`, and return the function that saves it there later."""
    if (ending := Path(path).suffix.lower()) not in formats:
        raise InputError(f"--output {path}: the name must end in one of {', '.join(formats)}.")
    if ending == ".xlsx":
        workbook.require()
    write, ours = formats[ending]
    destination = Destination(path, ours, keep, overwrite)

    def save(result: Any) -> None:
        with destination.writing() as scratch:
            write(result, scratch)

    return save
