"""Write an example to a file: as its text, or a sample book as a workbook."""

from __future__ import annotations

import csv
import re
from pathlib import Path

from jddist.errors import InputError
from jddist.results import workbook
from jddist.results.destination import Destination, head, write_text

_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")  # With a leading zero it is an ID, and stays text.


def save(text: str, sheet: str | None, path: str, overwrite: bool) -> None:
    """Write an example, which may be a `sheet`. Only that same text is replaced without `overwrite`."""
    endings, ending = (".xlsx", ".csv") if sheet else (".toml",), Path(path).suffix.lower()
    if ending not in endings:
        raise InputError(f"--output {path}: for this example, the name must end in {' or '.join(endings)}.")
    if ending == ".xlsx":
        workbook.require()
    with Destination(path, lambda old: head(old) == text, overwrite=overwrite).writing() as scratch:
        if ending != ".xlsx":
            write_text(scratch, lambda file: file.write(text))
            return
        header, *rows = csv.reader(text.splitlines())
        book = workbook.WorkbookWriter()
        book.add_table(
            str(sheet), header, [[float(x) if _NUMBER.fullmatch(x) else x for x in r] for r in rows]
        )
        book.save(scratch)
