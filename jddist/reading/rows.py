"""The rows of any input that is a sheet: a CSV file, a workbook or a DataFrame."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from jddist.errors import InputError
from jddist.parsing.words import folded, listed, shown
from jddist.reading.decoding import decode
from jddist.reading.sheets import units
from jddist.reading.sheets.delimited import read_csv
from jddist.reading.sheets.frames import read_frame
from jddist.reading.sheets.sheet import SURE_TITLES, IsTitle, Sheet
from jddist.reading.sheets.workbook import ZIP_MARK, read_workbook
from jddist.reading.sources import Room, Source

logger = logging.getLogger("jddist")

_IF_WANTED = "If it is input, give it the titles of the other sheet; if not, hiding it ends this notice"


def content_of(source: Source, room: Room) -> Any:
    """Return what an input holds: its text, the bytes of a workbook, or the DataFrame."""
    if source.frame is not None:
        return source.frame
    data = source.read(room)
    return data if data.startswith(ZIP_MARK) else decode(data, source.label)


def sheets_of(
    content: Any, label: str, room: Room, is_name: IsTitle, is_wanted: Callable[[list[str]], bool]
) -> list[Sheet]:
    """Return the sheets that have a header. Of several, take those whose titles are wanted, else the best."""

    def is_title(text: str) -> bool:
        return is_name(units.parted(text)[0])

    if isinstance(content, str):
        return read_csv(content, is_title)
    if not isinstance(content, bytes):
        return read_frame(content, is_title)
    sheets, headless = read_workbook(content, is_title, room)
    known = {s.name: [units.parted(title)[0] for title in s.header[1] if is_title(title)] for s in sheets}
    wanted = [s for s in sheets if s.rows and len(known[s.name]) >= SURE_TITLES and is_wanted(known[s.name])]
    wanted = wanted or sorted(sheets, key=lambda sheet: -len(known[sheet.name]))[:1]
    for sheet in sheets:
        is_table = len(known[sheet.name]) > 1 or sum(map(bool, sheet.header[1])) >= SURE_TITLES
        if sheet.rows and is_table and not any(sheet is other for other in wanted):
            unknown = [str(title) for title in sheet.header[1] if title and not is_title(title)]
            cause = f"these titles are not known: {listed(unknown)}" if unknown else "it lacks columns"
            logger.warning("%s: sheet %r is not read, as %s. %s", label, sheet.name, cause, _IF_WANTED)
    for name in headless if wanted else ():
        logger.warning("%s: sheet %r is not read, as it has no header. %s", label, name, _IF_WANTED)
    return wanted


def to_titles(keep: Any) -> dict[str, str]:
    """Return the titles of the columns to keep, by the form in which they are compared."""
    several = isinstance(keep, Iterable) and not isinstance(keep, str)
    titles = list(keep) if several else [] if keep is None else [keep]
    if not all(isinstance(title, str) and title.strip() for title in titles):
        raise InputError(f'cannot keep {shown(keep)}; give the titles of columns, as in ["Trade ID", "Desk"]')
    return {folded(title): title for title in titles}


def unfound(keep: Mapping[str, str], kept: Iterable[str]) -> Iterator[str]:
    """Yield a fault for each title to keep that is not among those that were kept."""
    found = {folded(str(title)) for title in kept}
    for title in (title for form, title in keep.items() if form not in found):
        yield f"cannot keep {shown(title)}: no column has this title; check its spelling, or leave it out"


def unknown_title(title: str, cause: str) -> InputError:
    """Make the error for a column that is neither an input nor kept."""
    stop = "" if cause.endswith("?") else "."
    return InputError(f"{cause}{stop} If it is no input, pass --keep {shown(title)} (keep= in Python)")
