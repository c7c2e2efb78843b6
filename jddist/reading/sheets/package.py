"""A workbook's zip archive, unpacked within the input's limit and put in the form that openpyxl reads."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO

from jddist.errors import InputError
from jddist.reading.sources import PastLimit, Room

UNPACKED = "unpacked, the workbook"
_CHUNK = 2**20  # bytes
# Empty rows do not count as input, but passing over them takes about a second for each 50 MB.
_MOST_WITH_EMPTY_ROWS = 10**9  # bytes
# Strict Open XML differs from the usual kind, as far as cells go, in the names of its namespaces alone.
_STRICT = {
    b"http://purl.oclc.org/ooxml/%s/%s" % pair: b"http://schemas.openxmlformats.org/%s/2006/%s" % pair
    for pair in [
        (b"spreadsheetml", b"main"),
        (b"officeDocument", b"relationships"),
        (b"drawingml", b"main"),
    ]
}
# Only before a row that states its own number, so that no row moves up.
_EMPTY_ROW = re.compile(
    rb"<((?:\w+:)?)row\b[^<>]*+>(?:(?<=/>)|(?:<\1c\b[^<>]*+>(?:(?<=/>)|</\1c>))*+</\1row>)"
    rb"(?=<\1row r=|</\1sheetData>)"
)
# A formula that gave "" is saved as text with an empty value. This one claims text, and has no value at all.
_TEXT_WITHOUT_VALUE = re.compile(
    rb"""\st=["']str["'](?=[^<>]*+>\s*+<((?:\w+:)?)f\b[^<>]*+>(?:[^<]*+</\1f>)?\s*+</\1c>)"""
)


def unpacked(data: bytes, room: Room) -> io.BytesIO:
    """Return the archive without compression, and without the rows that hold nothing but formats."""
    plain = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(plain, "w") as copy:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                "the file is a zip archive, but no .xlsx workbook; save it as .xlsx or CSV, or unpack it"
            )
        # No part unpacks to more than its stated size.
        if sum(part.file_size for part in archive.infolist()) > _MOST_WITH_EMPTY_ROWS:
            raise PastLimit(
                f"{UNPACKED} is past the limit of {_MOST_WITH_EMPTY_ROWS // 10**6:,} MB, empty rows "
                "included; delete those, or split it over several runs"
            )
        room.left += len(data)  # which were counted as they were read
        for name in dict.fromkeys(archive.namelist()):
            with archive.open(name) as part:
                content = b"".join(_without_empty_rows(part, room))
            copy.writestr(name, _usual(content) if name.endswith((".xml", ".rels")) else content)
    return plain


def _without_empty_rows(part: IO[bytes], room: Room) -> Iterator[bytes]:
    """Yield a part piece by piece. A row that two pieces share stays, even if it is empty."""
    while piece := part.read(_CHUNK):
        piece = _EMPTY_ROW.sub(b"", piece)
        room.take(len(piece), UNPACKED)
        yield piece


def _usual(content: bytes) -> bytes:
    for strict, usual in _STRICT.items():
        content = content.replace(b'="' + strict, b'="' + usual)
    return _TEXT_WITHOUT_VALUE.sub(b"", content)
