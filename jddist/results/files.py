"""The formats of ``--output``: CSV, JSON, a workbook and zarr. Each loads its library only to write."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jddist.errors import InputError
from jddist.results import columns, workbook
from jddist.results.destination import Destination, head, write_text
from jddist.results.keys import FIGURES, GREEKS, LABELS, LISTS, OCCASIONAL
from jddist.results.listing import Listing

_SWEEP_KEY = r"\w+(\.\w+)+|quote_tolerance|underlyings|valuation_date"
_FURTHER_COLUMN = re.compile(
    rf"{'|'.join((*GREEKS, *OCCASIONAL, 'asset_names'))}|{_SWEEP_KEY}"
    rf"|({'|'.join(LISTS)})_.+"
)
_FORMULA = re.compile(r"[\t\r\n]|[\s\x00]*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NEGATIVE = re.compile(r"-\d+(\.\d+)?(e[-+]?\d+)?")


def json_lines(rows: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """A JSON array, one object a line."""
    yield "["
    previous = None
    for row in rows:
        if previous is not None:
            yield previous + ","
        previous = "  " + json.dumps(row, allow_nan=False)
    if previous is not None:
        yield previous
    yield "]"


def _write_json(listing: Listing, path: Path) -> None:
    write_text(path, lambda file: file.writelines(line + "\n" for line in json_lines(listing.records())))


def _is_json(path: Path, kept: Collection[str]) -> bool:
    text = head(path).lstrip()
    first, _ = json.JSONDecoder().raw_decode(text[1:].lstrip())
    return text[0] == "[" and _are_ours(list(first), kept)


def _write_csv(listing: Listing, path: Path) -> None:
    titles = columns.titles(listing)

    def write(file: Any) -> None:
        writer = csv.writer(file)
        writer.writerow(map(csv_cell, titles))
        for row in listing.rows:
            writer.writerow(map(csv_cell, map(columns.cells(listing, row).get, titles)))

    write_text(path, write)


def csv_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and _FORMULA.match(value) and not _NEGATIVE.fullmatch(value):
        return "'" + value  # The spreadsheets' mark for text.
    return value


def _is_csv(path: Path, kept: Collection[str]) -> bool:
    try:
        return _are_ours(next(csv.reader(head(path).splitlines(keepends=True)), []), kept)
    except csv.Error:
        return False


def _are_ours(titles: list[str], kept: Collection[str]) -> bool:
    """A result to which someone has added a column of their own is theirs."""
    known = {form for title in kept for form in (title, csv_cell(title), f"{title} (kept)")}
    always = [*LABELS, *FIGURES]
    rest = [title for title in titles if title in always or title not in known]
    return rest[: len(always)] == always and all(map(_FURTHER_COLUMN.fullmatch, rest[len(always) :]))


def _write_zarr(listing: Listing, path: Path) -> None:
    from jddist.results.dataset import labelled, to_zarr

    to_zarr(labelled(listing), path)


def _is_zarr(path: Path, kept: Collection[str]) -> bool:
    arrays = set(json.loads((path / "zarr.json").read_bytes())["consolidated_metadata"]["metadata"])
    return arrays >= {*LABELS, *FIGURES} and {child.name for child in path.iterdir()} == arrays | {
        "zarr.json"
    }


_FORMATS: dict[str, tuple[Callable[[Listing, Path], None], Callable[[Path, Collection[str]], bool]]] = {
    ".csv": (_write_csv, _is_csv),
    ".json": (_write_json, _is_json),
    ".xlsx": (workbook.write, lambda path, kept: workbook.is_untouched(path)),
    ".zarr": (_write_zarr, _is_zarr),
}


def saver(
    path: str, keep: Sequence[str | Path], overwrite: bool, titles: Collection[str] = ()
) -> Callable[[Listing], None]:
    """Check now that a result may go to `path`, and return the function that saves it there later.

    The ending of `path` chooses the format. `keep` and `overwrite` are those of `Destination`, and `titles`
    are those of the run's kept columns.
    """
    ending = Path(path).suffix.lower()
    if ending not in _FORMATS:
        raise InputError(f"--output {path}: the name must end in one of {', '.join(_FORMATS)}.")
    if ending == ".xlsx":
        workbook.require()
    write, ours = _FORMATS[ending]
    destination = Destination(path, lambda old: ours(old, titles), keep, overwrite, folder=ending == ".zarr")

    def save(listing: Listing) -> None:
        with destination.writing() as scratch:
            write(listing, scratch)

    return save
