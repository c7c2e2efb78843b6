"""The kinds of field that scenarios are made of: bounded numbers, per-asset lists and correlations."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from pydantic import PlainValidator

from jddist.scenario.limits import MAX_ASSETS
from jddist.scenario.numerals import as_percent, as_sequence, is_percent, to_items, to_number, to_whole
from jddist.scenario.words import plain, shown

Parser = Callable[[Any], Any]
PerAsset = float | tuple[float, ...]
Correlation = float | tuple[tuple[float, ...], ...]

# Room for the rounding of a matrix that was computed, or printed to eight places.
_ROUNDING = 1e-8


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
        if type(value) is str:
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
    """

    low: float
    high: float
    strict: bool = False
    doubt: float = math.inf
    note: str = ""

    def __call__(self, value: Any) -> float:
        number = to_number(value)
        if abs(number) >= self.doubt and not is_percent(value) and self._holds(number / 100):
            remedy = f'did you mean {number / 100:.12g} or "{plain(number)}%"?'
            if self._holds(number):
                raise ValueError(
                    f"{plain(number)} means {as_percent(number)}; {remedy} "
                    f'If you do mean it, write "{as_percent(number)}"'
                )
            raise ValueError(f"{plain(number)} is out of range; {remedy}")
        if not self._holds(number):
            span = "above {:g} and below {:g}" if self.strict else "from {:g} to {:g}"
            raise ValueError(
                f"{shown(value) if is_percent(value) else plain(number)} is out of range; "
                f"give a number {span.format(self.low, self.high)}{self.note}"
            )
        return number

    def _holds(self, number: float) -> bool:
        return self.low < number < self.high if self.strict else self.low <= number <= self.high

    def written(self, value: PerAsset) -> Any:
        """Return a parsed value in the form that this parser takes back."""
        if isinstance(value, tuple):
            return tuple(map(self.written, value))
        return as_percent(value) if abs(value) >= self.doubt else value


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


def per_asset(parser: Parser) -> Parser:
    """Make a parser of one value for all assets, or a list with one for each."""

    def parse(value: Any) -> PerAsset:
        items = to_items(value, MAX_ASSETS, "assets")
        return parser(value) if items is None else each(parser, items)

    return parse


def function(value: Any) -> Callable[..., Any]:
    """Accept a Python function."""
    if not callable(value):
        raise ValueError(f"{shown(value)} is not a function; pass one from Python, as a file cannot hold it")
    return value


_COEFFICIENT = Number(-1 - _ROUNDING, 1 + _ROUNDING, doubt=2)


def to_correlation(value: Any) -> Correlation:
    """Read one correlation for all pairs, or a correlation matrix, which may be singular."""
    rows = _rows(value)
    if rows is None:
        return max(-1.0, min(1.0, _COEFFICIENT(value)))

    def to_row(row: Any) -> tuple[float, ...]:
        items = to_items(row, MAX_ASSETS, "assets") or [row]
        if len(items) != len(rows):
            raise ValueError(f"its length is {len(items)}; a matrix of {len(rows)} rows must be square")
        return each(_COEFFICIENT, items, "column")

    return _checked(each(to_row, rows, "row"))


def _rows(value: Any) -> Sequence[Any] | None:
    """Cut a matrix into rows. As text it is ``[[1, 0], [0, 1]]``, ``1 0 | 0 1`` or ``1 0 0 1``."""
    if isinstance(value, str):
        text = value.strip()
        if text.startswith("[") and text.endswith("]") and text[1:].lstrip().startswith("["):
            rows = re.split(r"(?<=\])\s*,?\s*(?=\[)", text[1:-1], maxsplit=MAX_ASSETS)
            return to_items(rows, MAX_ASSETS, "assets")
        if mark := next((mark for mark in ";\n|" if mark in text), None):
            rows = text.split(mark, MAX_ASSETS**2)
            if len(rows[0].replace("|", " ").split()) > 1:
                return to_items(rows, MAX_ASSETS, "assets")
    elif (nested := as_sequence(value)) and as_sequence(nested[0]) is not None:
        return to_items(nested, MAX_ASSETS, "assets")
    flat = to_items(value, MAX_ASSETS**2, f"entries ({MAX_ASSETS} assets)")
    if flat is None:
        return None
    size = math.isqrt(len(flat))
    if size * size != len(flat):
        raise ValueError(f"{len(flat)} entries make no square matrix; give one number, or every row in full")
    return [flat[start : start + size] for start in range(0, len(flat), size)]


def _checked(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    import numpy as np

    matrix = np.array(rows)
    fault = "not a correlation matrix"
    i = int(np.abs(matrix.diagonal() - 1).argmax())
    if abs(matrix[i, i] - 1) > _ROUNDING:
        raise ValueError(f"{fault}: row {i + 1} has {plain(rows[i][i])} on the diagonal; put 1 there")
    i, j = divmod(int(np.abs(matrix - matrix.T).argmax()), len(rows))
    if abs(matrix[i, j] - matrix[j, i]) > _ROUNDING:
        raise ValueError(
            f"{fault}: row {i + 1}, column {j + 1} is {plain(rows[i][j])} but row {j + 1}, column {i + 1} is "
            f"{plain(rows[j][i])}; make it symmetric"
        )
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -_ROUNDING * len(rows):
        raise ValueError(
            f"{fault}: it is not positive semi-definite (smallest eigenvalue {smallest:.3g}); "
            "correct the entries that contradict each other, or give them to more digits"
        )
    return rows


def too_negative(correlation: Correlation | None, assets: int) -> str | None:
    """Say what is wrong if one correlation cannot hold between all pairs of `assets`."""
    if isinstance(correlation, float) and 1 + (assets - 1) * correlation < -_ROUNDING * assets:
        return (
            f"{plain(correlation)} between all pairs of {assets} assets is not a correlation matrix (not "
            f"positive semi-definite); give at least -1/{assets - 1}, or a matrix"
        )
    return None
