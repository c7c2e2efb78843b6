"""The kinds of field that tables are made of: bounded numbers, lists and flags."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from pydantic import PlainValidator

from jddist.parsing.labels import like
from jddist.parsing.numerals import (
    as_percent,
    is_percent,
    to_number,
    to_whole,
)
from jddist.parsing.words import is_sheet, plain, shown

Parser = Callable[[Any], Any]

# With the words of German and French spreadsheets.
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "wahr", "ja", "vrai", "oui"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "0", "falsch", "nein", "faux", "non"), False)


class SharedList(tuple[Any, ...]):
    """A list that many scenarios of a sweep hold. It is parsed once, and they share the outcome."""

    @cached_property
    def parsed(self) -> dict[Parser, Any]:
        """What each parser made of it."""
        return {}


def field(parser: Parser) -> PlainValidator:
    """Make a pydantic validator of `parser`, which raises ValueError with the cause and the remedy."""
    from_text = lru_cache(maxsize=256)(parser)

    def validate(value: Any) -> Any:
        if type(value) is str and not is_sheet(value):  # a file may have changed
            return from_text(value)
        if type(value) is SharedList:
            if parser not in value.parsed:
                value.parsed[parser] = parser(value)
            return value.parsed[parser]
        return parser(value)

    return PlainValidator(validate)


@dataclass(frozen=True, eq=False)
class Number:
    """A parser of numbers within a range.

    Attributes
    ----------
    low, high : float
        The range, ends included unless `strict`.
    doubt : float
        From this size up, a bare number is more likely a percentage that lost its sign.
    note : str
        Added to the message for a number out of range.
    sure : float
        Above this size the doubt ends again.
    """

    low: float
    high: float
    strict: bool = False
    doubt: float = math.inf
    note: str = ""
    sure: float = math.inf

    def __call__(self, value: Any) -> float:
        number = to_number(value)
        if self.doubt <= abs(number) <= self.sure and not is_percent(value) and self._holds(number / 100):
            remedy = f'did you mean {number / 100:.12g} or "{plain(number)}%"?'
            if self._holds(number):
                raise ValueError(
                    f"{plain(number)} means {as_percent(number)}; {remedy} "
                    f'If you do mean it, write "{as_percent(number)}"'
                )
            meaning = self.note if self.note.startswith(" (") else ""
            raise ValueError(f"{plain(number)} is out of range{meaning}; {remedy}")
        if not self._holds(number):
            span = "above {:g} and below {:g}" if self.strict else "from {:g} to {:g}"
            raise ValueError(
                f"{shown(value) if is_percent(value) else plain(number)} is out of range; "
                f"give a number {span.format(self.low, self.high)}{self.note}"
            )
        return number

    def _holds(self, number: float) -> bool:
        return self.low < number < self.high if self.strict else self.low <= number <= self.high

    def written(self, value: Any) -> Any:
        """Return a parsed value in the form that this parser takes back."""
        if isinstance(value, tuple):
            return like(value, tuple(map(self.written, value)))
        doubted = isinstance(value, float) and self.doubt <= abs(value) <= self.sure
        return as_percent(value) if doubted else value


def whole(low: int, high: int, what: str = "") -> Parser:
    """Make a parser of whole numbers from `low` to `high`; `what` names a stated limit."""

    def parse(value: Any) -> int:
        number = to_whole(value)
        if number > high and what:
            raise ValueError(f"{shown(number)} is past the limit of {high:,} {what}; give at most that")
        if not low <= number <= high:
            raise ValueError(f"{shown(number)} is out of range; give a whole number from {low:,} to {high:,}")
        return number

    return parse


def each(parser: Parser, items: Sequence[Any], what: str = "entry") -> tuple[Any, ...]:
    """Parse every entry of a list, and name the first few bad ones."""
    values, faults = [], []
    for position, item in enumerate(items, 1):
        try:
            values.append(parser(item))
        except ValueError as error:
            faults.append(f"{what} {position}: {error}")
    if faults:
        more = [f"{len(faults) - 3:,} more are wrong"] if len(faults) > 3 else []
        raise ValueError("; also ".join(faults[:3] + more))
    return tuple(values)


def to_flag(value: Any) -> bool:
    """Read true or false, as files and spreadsheets write them."""
    word = str(value).strip().lower().removesuffix(".0") if getattr(value, "ndim", 0) == 0 else ""
    if word not in _FLAGS:
        raise ValueError(f"{shown(value)} is neither true nor false; give one of them")
    return _FLAGS[word]


def function(value: Any) -> Callable[..., Any]:
    """Accept a Python function."""
    if not callable(value):
        raise ValueError(f"{shown(value)} is not a function; pass one from Python, as a file cannot hold it")
    return value
