"""The formats of ``--output``: CSV, JSON and zarr.

The Dataset module is imported late, so that a bad output path is refused without loading xarray.
"""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jddist.errors import InputError
from jddist.results.destination import Destination, head, write_text
from jddist.results.keys import FIGURES, GREEKS, PER_ASSET

if TYPE_CHECKING:
    import xarray as xr

_COLUMNS = ["scenario", "method", *FIGURES]
_FURTHER_COLUMN = re.compile(rf"({'|'.join(GREEKS)})(_\d+)?|\w+(\.\w+)+")  # A Greek, or a sweep key.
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


def _write_json(result: xr.Dataset, path: Path) -> None:
    from jddist.results.dataset import rows

    write_text(path, lambda file: file.writelines(line + "\n" for line in json_lines(rows(result))))


def _is_json(path: Path) -> bool:
    text = head(path).lstrip()
    first, _ = json.JSONDecoder().raw_decode(text[1:].lstrip())
    return text[0] == "[" and list(first) in (_COLUMNS, [*_COLUMNS, *GREEKS])


def _write_csv(result: xr.Dataset, path: Path) -> None:
    from jddist.results.dataset import rows, swept_keys

    swept = swept_keys(result)
    assets = result["asset"].values.tolist() if "asset" in result.dims else []
    columns = list(_COLUMNS)
    for key in GREEKS if assets else ():
        columns += [f"{key}_{asset}" for asset in assets] if key in PER_ASSET else [key]

    def cells(row: dict[str, Any]) -> dict[str, Any]:
        # A column an asset: a spreadsheet would work out a list such as "-0.3 -0.2" as a subtraction.
        for key in PER_ASSET:
            row |= {f"{key}_{k}": value for k, value in zip(assets, row.pop(key, None) or (), strict=False)}
        return {key: _cell(value) for key, value in row.items()}

    def write(file: Any) -> None:
        writer = csv.DictWriter(file, columns + swept)
        writer.writeheader()
        writer.writerows(map(cells, rows(result, swept)))

    write_text(path, write)


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and _FORMULA.match(value) and not _NEGATIVE.fullmatch(value):
        return "'" + value  # The spreadsheets' mark for text.
    return value


def _is_csv(path: Path) -> bool:
    # A sheet to which someone has added a column of their own is theirs.
    header = head(path).partition("\n")[0].split(",")
    return header[: len(_COLUMNS)] == _COLUMNS and all(
        map(_FURTHER_COLUMN.fullmatch, header[len(_COLUMNS) :])
    )


def _write_zarr(result: xr.Dataset, path: Path) -> None:
    from jddist.results.dataset import to_zarr

    to_zarr(result, path)


def _is_zarr(path: Path) -> bool:
    arrays = set(json.loads((path / "zarr.json").read_bytes())["consolidated_metadata"]["metadata"])
    return arrays >= set(_COLUMNS) and {child.name for child in path.iterdir()} == arrays | {"zarr.json"}


_FORMATS = {".csv": (_write_csv, _is_csv), ".json": (_write_json, _is_json), ".zarr": (_write_zarr, _is_zarr)}


def saver(path: str, keep: Sequence[str | Path], overwrite: bool) -> Callable[[xr.Dataset], None]:
    """Check now that a result may go to `path`, and return the function that saves it there later.

    The ending of `path` chooses the format. `keep` and `overwrite` are those of `Destination`.
    """
    ending = Path(path).suffix.lower()
    if ending not in _FORMATS:
        raise InputError(f"--output {path}: the name must end in one of {', '.join(_FORMATS)}.")
    write, ours = _FORMATS[ending]
    destination = Destination(path, ours, keep, overwrite, folder=ending == ".zarr")

    def save(result: xr.Dataset) -> None:
        with destination.writing() as scratch:
            write(result, scratch)

    return save
