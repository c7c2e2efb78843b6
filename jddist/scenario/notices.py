"""Notices, grouped by their kind and put gravest first, so that one real warning is not lost in a book."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache

logger = logging.getLogger("jddist")

# By the words of a notice: first where a figure may be wrong, and last where the input is merely untidy.
_GRAVE = re.compile(
    "far from its neighbours|not in the price|ages wrongly|no initial fixings|times its fixing|is read as"
    "|out of reach|beyond the barrier|below the barrier|missed_coupons|very wide|no upper bound|cannot show"
)
_MILD = re.compile("no underlyings are given|^dropped |no effect|knows the holidays")
_PARTICULARS = re.compile(r"""'[^']*'|"[^"]*"|[-+]?\d[-+\d.,e%]*|s\b""")
_MOST_KINDS, _MOST_NAMES = 20, 5

_held: ContextVar[list[tuple[str, str]] | None] = ContextVar("notices", default=None)


@lru_cache(maxsize=4096)
def kind_of(notice: str) -> str:
    """Return what notices of one kind share: their words, without names, dates, numbers and plurals."""
    return _PARTICULARS.sub("", notice)


def gravity(notice: str) -> int:
    """Return 0 for a notice that casts doubt on a figure, 2 for one that does not, and 1 for the rest."""
    return 2 if _MILD.search(notice) else 0 if _GRAVE.search(notice) else 1


@dataclass
class NoticeGroup:
    """The notices of one kind.

    Attributes
    ----------
    notice : str
        The first.
    names : dict
        The trades that have one, as its keys.
    varies : bool
        Whether they differ in their particulars.
    """

    notice: str
    names: dict[str, None] = field(default_factory=dict)
    varies: bool = False

    @property
    def text(self) -> str:
        """The notice, with the trade that it speaks of if the others' differ."""
        return (
            f"as in {next(iter(self.names))}: {self.notice}"
            if self.varies and len(self.names) > 1
            else self.notice
        )

    def __str__(self) -> str:
        names, others = list(self.names)[:_MOST_NAMES], len(self.names) - _MOST_NAMES
        more = f" and {others:,} more ({len(self.names):,} in all)" if others > 0 else ""
        return f"{', '.join(names)}{more}: {self.text}"


def grouped(notices: Iterable[tuple[str, str]]) -> dict[tuple[str, int], NoticeGroup]:
    """Group pairs of a trade's name and a notice: gravest first, and then the rarest.

    The keys are those of `keyed`.
    """
    groups: dict[tuple[str, int], NoticeGroup] = {}
    for name, notice, key in keyed(notices):
        group = groups.setdefault(key, NoticeGroup(notice))
        group.names[name] = None
        group.varies |= notice != group.notice
    return dict(sorted(groups.items(), key=lambda item: (gravity(item[1].notice), len(item[1].names))))


def keyed(notices: Iterable[tuple[str, str]]) -> Iterator[tuple[str, str, tuple[str, int]]]:
    """Add each notice's group: its kind, and its place among its own trade's notices of that kind."""
    own: dict[tuple[str, str], list[str]] = {}
    for name, notice in notices:
        alike = own.setdefault((name, kind_of(notice)), [])
        alike += [notice] * (notice not in alike)
        yield name, notice, (kind_of(notice), alike.index(notice))


def announce(notices: Iterable[tuple[str, str]]) -> None:
    """Log a line for each kind among these pairs of a trade's name and a notice."""
    if (held := _held.get()) is not None:
        held.extend(notices)
        return
    groups = list(grouped(notices).values())
    for group in groups[:_MOST_KINDS]:
        logger.warning("%s", group)
    if len(groups) > _MOST_KINDS:
        logger.warning("%d more such notices are not shown", len(groups) - _MOST_KINDS)


@contextmanager
def together() -> Iterator[None]:
    """Hold back what is announced within, and announce it all at once unless that fails."""
    held: list[tuple[str, str]] = []
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
    announce(held)
