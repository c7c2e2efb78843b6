"""Barriers, and how often they are looked at."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field

from jddist.parsing.fields import Number, Parser, field, to_flag, whole
from jddist.parsing.table import Fault, Table
from jddist.parsing.words import folded, nearest, one_of, shown
from jddist.scenario.limits import MAX_PRICE, MAX_WATCHES
from jddist.scenario.times import DAILY
from jddist.scenario.values import PerAsset, per_asset, price

KINDS = ("up-and-out", "up-and-in", "down-and-out", "down-and-in")
_TIMES_A_YEAR = {"daily": DAILY, "weekly": 52, "monthly": 12, "quarterly": 4}
_to_count = whole(1, MAX_WATCHES, 'watching dates (for more, use "continuous")')
_LEVEL = price(Number(0, MAX_PRICE), "the level as a price")


def watching(*words: str) -> Parser:
    """Make a parser of one of `words`, or a count a year."""

    def parse(value: Any) -> str | int:
        if not (isinstance(value, str) and value.strip()[:1].isalpha()):
            return _to_count(value)
        if (word := folded(value)) in words or word in _TIMES_A_YEAR:
            return _TIMES_A_YEAR.get(word, word)
        meant = f"did you mean {close!r}? Otherwise " if (close := nearest(word, words)) else ""
        raise ValueError(
            f"unknown value {shown(value)}; {meant}use one of: {', '.join(words)}, "
            "or a count a year such as 252"
        )

    return parse


def too_many_watches(key: str, count: str | int | None, years: float) -> Iterator[Fault]:
    """Yield a fault if watching `count` times a year is past the limit."""
    if isinstance(count, int) and count * years > MAX_WATCHES:
        yield (
            key,
            f"{count:,} a year for {years:.4g} years is past the limit of {MAX_WATCHES:,} watching dates; "
            'give fewer, or use "continuous"',
        )


class Barrier(Table):
    """A level that ends an option, or brings it to life, when any one asset is at or beyond it.

    Parameters
    ----------
    kind : {"up-and-out", "up-and-in", "down-and-out", "down-and-in"}
        The side on which the barrier lies, and what touching it does. There is no rebate.
    level : float or sequence of float
        A price, per asset.
    watch : {"exercise", "maturity", "continuous"} or int
        When it is looked at: on the exercise dates after today, on the last of them, always, or at times
        k / N for a count N a year. It is looked at before exercise on the same date.
    touched : bool
        Whether it has happened already.
    """

    _place = "the option's barrier"
    _per_asset = ("level",)
    _claims = ("touched",)

    kind: Annotated[str, field(one_of(*KINDS)), Field(description=f"one of: {', '.join(KINDS)}")]
    level: Annotated[PerAsset, field(per_asset(_LEVEL)), Field(description="the barrier's price")]
    watch: Annotated[str | int, field(watching("exercise", "maturity", "continuous"))] = "exercise"
    touched: Annotated[bool, field(to_flag)] = False
