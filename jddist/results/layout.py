"""A table of text, laid out for a terminal.

It is done here and not by rich, which cuts cells short to fit and takes minutes on a large book.
"""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

_GAP = "  "
_KEYS = 2  # The scenario and the method.
_NUMBER = re.compile(r"[-+]?[\d,]+(\.\d+)?%?")


@dataclass(frozen=True)
class TextTable:
    """Cells of text, the first of each row being its scenario.

    Attributes
    ----------
    header, body : list
        The column titles, and the rows.
    labels : int
        How many leading columns say what a row is.
    words : int
        How many last columns are words. The columns between are figures.
    spare : sequence of sequence of int
        Groups of columns to leave out, in this order, until the table fits.
    fold : int
        The column that starts a second table, where it still does not fit; 0 for none.
    notes : sequence of str
        Sentences to go below.
    """

    header: list[str]
    body: list[list[str]]
    labels: int = _KEYS
    words: int = 0
    spare: Sequence[Sequence[int]] = ()
    fold: int = 0
    notes: Sequence[str] = ()

    def is_figure(self, column: int) -> bool:
        return self.labels <= column < len(self.header) - self.words

    def pads(self) -> list[list[str]]:
        """For each cell, the point and zeros whose room it needs on its right for the decimals to line up."""
        figures = [k for k in range(len(self.header)) if self.is_figure(k)]
        tails = [[_tail(row[k]) if k in figures else None for k in range(len(row))] for row in self.body]
        longest = [max((tail or 0 for tail in column), default=0) for column in zip(*tails, strict=True)]
        return [
            ["" if t is None else ("." + "0" * most)[t:most] for t, most in zip(row, longest, strict=True)]
            for row in tails
        ]

    def lines(self, width: float = math.inf) -> Iterator[str]:
        """Lay the table out to fit `width` columns, never shortening a cell."""
        body = [
            [cell + " " * len(pad) for cell, pad in zip(row, pads, strict=True)]
            for row, pads in zip(self.body, self.pads(), strict=True)
        ]
        widths = [max(map(_length, column)) for column in zip(self.header, *body, strict=True)]

        def fits(part: Sequence[int]) -> bool:
            return sum(widths[k] + len(_GAP) for k in part) - len(_GAP) <= width

        def line(row: list[str], part: Sequence[int]) -> str:
            pads = ((k, " " * (widths[k] - _length(row[k]))) for k in part)
            return _GAP.join(pad + row[k] if self.is_figure(k) else row[k] + pad for k, pad in pads).rstrip()

        shown = list(range(len(widths)))
        for group in self.spare:
            shown = shown if fits(shown) else [k for k in shown if k not in group]
        parts = [shown]
        if self.fold and not fits(shown):
            parts = [[k for k in shown if k < self.fold], [k for k in shown if not _KEYS <= k < self.fold]]
        for part in parts:
            rows = [row for row in body if any(row[k] for k in part if k >= self.labels)]
            if part is not parts[0]:
                yield ""
            if fits(part):
                yield from (line(row, part) for row in (self.header, *rows))
                continue
            # The labels that do not fit go on a line of their own, above their figures.
            cut = 1 if fits(part[1:]) else max(sum(k < self.labels for k in part), 1)
            indent = _GAP * all(
                len(line(row, part[cut:])) + len(_GAP) <= width for row in (self.header, *rows)
            )
            yield indent + line(self.header, part[cut:])
            for title, own in groupby(rows, key=lambda row: _GAP.join(row[k] for k in part[:cut])):
                yield title.rstrip()
                yield from (indent + line(row, part[cut:]) for row in own)
        hidden = [self.header[k] for k in range(_KEYS, self.labels) if k not in shown]
        for note in [*self.notes, *[f"No room here for: {', '.join(hidden)}"] * bool(hidden)]:
            yield from wrapped(note, width)


def wrapped(text: str, width: float) -> list[str]:
    """A sentence as lines of at most `width` columns."""
    return textwrap.wrap(text, int(width), subsequent_indent=_GAP) if width < len(text) else [text]


def _tail(cell: str) -> int | None:
    """The characters from a number's decimal point on; None for anything else."""
    found = _NUMBER.fullmatch(cell)
    return len(found[1] or "") if found else None


def _length(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
