"""Reading stresses: from TOML, JSON, a sheet, or Python's own lists and dicts.

A stress that cannot be read is listed with its fault, so that the others still run.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jddist.errors import InputError
from jddist.parsing.table import folded_keys
from jddist.parsing.words import folded, is_remark, shown, suggestion
from jddist.reading.documents import read_json, read_toml
from jddist.reading.rows import content_of, sheets_of
from jddist.reading.sheets.records import SheetRows
from jddist.reading.sheets.sheet import Column, ColumnKind
from jddist.reading.sources import Room, Source
from jddist.scenario.stress import KEYS, MOST_STRESSES, Listed, ladder, listed

_TABLES = ("stress", "stresses", "ladder")
_NAMES = ("name", "stress", "scenario")
_TOML = re.compile(r"(?im)^[ \t]*\[+ *(stress|stresses|ladder) *\]")
# A column for one asset: "spot.Aldor", "spot Aldor", "spot_Aldor" or "spot (Aldor)".
_OF_ASSET = re.compile(rf"({'|'.join(KEYS).replace('_', '[-_ ]')})[-._:\s(\[]+(.+?)[)\]]?", re.IGNORECASE)


def read_stresses(given: Any) -> list[Listed]:
    """Read the stresses of a file, a DataFrame, a dict in a file's shape, or a list of dicts."""
    in_python = isinstance(given, Mapping | Sequence) and not isinstance(given, str | bytes)
    source = None if in_python else Source(given)
    try:
        found = list(_of_source(source) if source else _of_document(given))
        if not found and source:
            raise InputError("there is no stress; add one, or start from `jddist example stress`")
        if len(found) > MOST_STRESSES:
            raise InputError(
                f"it is past the limit of {MOST_STRESSES:,} stresses; split it over several runs"
            )
        seen: set[str] = set()
        for one in found:
            if one.name in seen:
                raise InputError(f"two stresses are called {shown(one.name)}; give each its own name")
            seen.add(one.name)
    except InputError as error:
        raise InputError(f"{source.label if source else 'stresses'}: {error}") from None
    return found


def _of_source(source: Source) -> Iterator[Listed]:
    room = Room()
    content = content_of(source, room)
    if isinstance(content, str) and source.suffix not in (".csv", ".tsv"):
        if source.suffix == ".toml" or (source.suffix != ".json" and _TOML.search(content)):
            return _of_document(read_toml(content)[0].document)
        if source.suffix == ".json" or content.lstrip().startswith(("{", "[")):
            return _of_document([draft.document for draft in read_json(content)])
    return _of_sheets(content, source.label, room)


def _of_document(document: Any) -> Iterator[Listed]:
    """Each item is a stress, or a table with ``stress`` and ``ladder`` in it."""
    count = 0
    for item in [document] if isinstance(document, Mapping) else document:
        tables = folded_keys(item)
        if not any(isinstance(tables.get(key), Mapping | list | tuple) for key in _TABLES):
            tables = {"stress": [tables]} if tables else {}
        for key, inner in tables.items():
            if key not in _TABLES:
                if isinstance(inner, str) and (is_remark(key) or key == "name"):
                    continue
                raise InputError(f"{shown(key)}: unknown table; {suggestion(key, ('stress', 'ladder'))}")
            for table in inner if isinstance(inner, list | tuple) else [inner]:
                if key == "ladder":
                    yield from ladder(table)
                else:
                    count += 1
                    yield listed(table, f"stress {count}")


def _column(title: str, kept: bool = False) -> Column:
    """Its key is the stress's, with an asset or None. An unknown one spoils only the rows that fill it."""
    if folded(title) in _NAMES:
        return Column(("name", None), ColumnKind.TEXT)
    if part := _OF_ASSET.fullmatch(title.strip()):
        return Column((folded(part[1]), part[2]), ColumnKind.NUMBER)
    return Column((folded(title), None), ColumnKind.NUMBER if folded(title) in KEYS else ColumnKind.TEXT)


def _of_sheets(content: Any, label: str, room: Room) -> Iterator[Listed]:
    sheets = sheets_of(content, label, room, lambda title: _column(title).key[0] in ("name", *KEYS), bool)
    if not sheets:
        raise InputError(f"no header row was found; add one with titles from: name, {', '.join(KEYS)}")
    for sheet in sheets:
        records = SheetRows(sheet, label, lambda title, _: None if is_remark(title) else _column(title), {})
        for key, text in records.faults:
            raise InputError(f"{sheet.place(sheet.header[0])}: {key}: {text}")
        for record in records.read(lambda column, row: True):
            table: dict[str, Any] = {key: cell for (key, asset), cell in record.values.items() if not asset}
            faults = [text for _, text in record.faults]
            for (key, asset), cell in record.values.items():
                if asset and isinstance(table.setdefault(key, {}), dict):
                    table[key][asset] = cell
                elif asset:
                    faults.append(f"{key}: given for all assets and for {shown(asset)}; keep one of the two")
            one = listed(table, record.place)
            yield Listed(one.name, None, "; ".join(faults)) if faults else one
