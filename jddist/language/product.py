"""A script's function once it has been read: a product, whose terms are still open."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from jddist.errors import InputError
from jddist.parsing.words import folded, nearest

ITEM_BY_ITEM = ("abs", "exp", "log", "sqrt", "floor")
OF_A_LIST = ("min", "max", "sum", "mean", "any", "all", "sorted", "len")
CASH = ("pay", "holder_may_end", "issuer_may_end")
ACTIONS = (*CASH, "mark")
OBSERVED = ("spot", "time")
_QUOTED = 90  # characters of a line that a message repeats


class ScriptError(InputError):
    """A fault at a line of a script."""


def place(text: str, line: int) -> str:
    """Name a line by its number and its text."""
    lines = text.split("\n")
    words = lines[line - 1].strip() if 0 < line <= len(lines) else ""
    words = "".join(c if c.isprintable() else "?" for c in words[:_QUOTED]) + "..." * (len(words) > _QUOTED)
    return f"line {line} (`{words}`)" if words else f"line {line}"


@dataclass(frozen=True, eq=False)
class Block:
    """The statements under one ``with each(schedule)``.

    Attributes
    ----------
    counter : str or None
        The name after ``as``, if the block reads it.
    timed : bool
        Whether it reads `time`, or names a payment date.
    acts : bool
        Whether it pays, ends, chooses or marks, and does not only set variables.
    reads : frozenset of str
        The variables that it may read before it has set them.
    writes : frozenset of str
    """

    line: int
    schedule: str
    body: tuple[ast.stmt, ...]
    counter: str | None
    timed: bool
    acts: bool
    reads: frozenset[str]
    writes: frozenset[str]


@dataclass(frozen=True, eq=False)
class Product:
    """One checked function.

    Attributes
    ----------
    text : str
        The source that it stands in.
    lines : (int, int)
        Its first and last line there.
    terms : tuple of str
        Its arguments, of which some have `defaults`.
    schedules : frozenset of str
        The terms that ``each`` or ``when`` uses.
    per_date : frozenset of (str, str)
        Each term that is read as ``term[i]``, with the schedule that `i` counts.
    read_at : mapping of str to int
        The first line that reads each term as a value.
    setup : tuple of ast.stmt
        What stands before the first block.
    """

    name: str
    text: str
    lines: tuple[int, int]
    description: str
    terms: tuple[str, ...]
    defaults: Mapping[str, Any]
    schedules: frozenset[str]
    per_date: frozenset[tuple[str, str]]
    read_at: Mapping[str, int]
    setup: tuple[ast.stmt, ...]
    blocks: tuple[Block, ...]

    @cached_property
    def by_form(self) -> dict[str, str]:
        """The terms, by the form in which keys and titles are compared."""
        return {folded(term): term for term in self.terms}

    @cached_property
    def remembered(self) -> frozenset[str]:
        """The variables that some block may read from an earlier one."""
        return frozenset().union(*(block.reads for block in self.blocks))

    @cached_property
    def own_text(self) -> str:
        """The function alone, on the lines that it has in the source."""
        first, last = self.lines
        return "\n" * (first - 1) + "\n".join(self.text.split("\n")[first - 1 : last]) + "\n"

    @property
    def signature(self) -> str:
        """The list of terms, for a message."""
        terms = (term + " (optional)" * (term in self.defaults) for term in self.terms)
        return f"the terms of {self.name} are: {', '.join(terms)}"

    def explanation(self, term: str) -> str:
        """Return the rest of the description's line that begins with a term."""
        line = re.search(rf"(?m)^\s*{re.escape(term)}(?:  +|:)(.*)", self.description)
        return line[1].strip() if line else ""

    def unknown(self, term: str) -> str:
        """Say what is wrong with a term that the product does not have."""
        meant = nearest(term, self.terms)
        return f"unknown term; {f'did you mean {meant!r}? For reference, ' if meant else ''}{self.signature}"

    def fault(self, line: int, text: str) -> ScriptError:
        """Make the error for a line."""
        return ScriptError(f"{place(self.text, line)}: {text}")
