"""CSV files, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator

from jddist.errors import InputError
from jddist.reading.sheets.header import Finder, find_header
from jddist.reading.sheets.sheet import MOST_COLUMNS, ROWS_SEARCHED, IsTitle, Row, Sheet
from jddist.reading.sources import PastLimit
from jddist.scenario.limits import MAX_INPUT_BYTES, MAX_SCENARIOS

_SEPARATORS = ",;\t|"
_LONGEST_HEADER = 100_000


def read_csv(
    text: str, is_title: IsTitle, most: int = MAX_SCENARIOS, find: Finder = find_header
) -> list[Sheet]:
    """Return the file's one sheet; none if it has no header."""
    readings: list[tuple[int, list[str], int, str]] = []

    def lines() -> Iterator[tuple[int, list[str]]]:
        """Yield each of the first lines as each separator would part it."""
        for line in itertools.islice(re.finditer(r"(?m)^[^\w\n]*\w.*", text), ROWS_SEARCHED):
            number = text.count("\n", 0, line.start()) + 1
            for separator in _SEPARATORS:
                cells = [cell.strip().strip('"') for cell in line[0][:_LONGEST_HEADER].split(separator)]
                readings.append((number, cells, line.start(), separator))
                yield number, cells

    if (header := find(lines(), is_title)) is None:
        return []
    number, _, start, separator = next(reading for reading in readings if reading[1] is header[1])
    return [Sheet.of(_rows(text[start:], separator, number), separator=separator, most=most)]


def _rows(text: str, separator: str, first: int) -> Iterator[Row]:
    # A cell may hold a whole matrix. The limit is the process's, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), MAX_INPUT_BYTES))
    padless = re.sub(rf'("(?:[^"]++|"")*+")(?: +(?=[{separator}\n]|\Z))?', r"\1", text)
    reader = csv.reader(io.StringIO(padless), delimiter=separator, skipinitialspace=True, strict=True)
    number = first - 1
    try:
        for number, cells in enumerate(reader, first):
            if not "".join(cells).strip():
                continue
            if len(cells) > MOST_COLUMNS:
                raise PastLimit(f"row {number} has over {MOST_COLUMNS:,} cells; put a list in one cell")
            yield number, [cell.strip() for cell in cells]
    except csv.Error:
        raise InputError(
            f'row {number + 1}: a quote (") is not closed where its cell ends; close it, and double any '
            "quote within a cell"
        ) from None
