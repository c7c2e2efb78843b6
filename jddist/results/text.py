"""Numbers and users' own words, made fit to print."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from jddist.parsing.words import MISSING as MISSING
from jddist.parsing.words import counted as counted
from jddist.parsing.words import exact as exact
from jddist.parsing.words import moment as moment

# Control characters, line separators, text-direction overrides, lone surrogates and non-characters.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_EXACT_DIGITS = 7
_MOST_DIGITS = 9


def printable(text: str) -> str:
    """Spell out, as in ``\\x1b``, the characters that would steer a terminal or break a page."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def figures(values: Sequence[float | None], errors: Sequence[float | None]) -> list[str]:
    """Write `values`, then `errors`, down to the second digit of the smallest standard error.

    Values with no sampling error get seven significant digits, and none gets more than nine.
    """
    size = max((abs(value) for value in (*values, *errors) if value), default=0.0)
    error = min((error for error in errors if error), default=0.0)
    first = _exponent(size) if size else 0
    last = max(_exponent(error) - 1, first - _MOST_DIGITS + 1) if error else first - _EXACT_DIGITS + 1

    def write(value: float | None) -> str:
        if value is None:
            return MISSING
        if size and -5 < first < 12:
            return f"{value:z.{max(-last, 0)}f}"
        return f"{value:.{max(_exponent(value) - last, 0)}e}" if value else "0"

    return [write(value) for value in (*values, *errors)]


def money(values: Sequence[float | None], error: float) -> list[str]:
    """Write large amounts with their thousands marked, down to the second digit of `error`."""
    cells = figures(values, [error])[:-1]
    return [re.sub(r"^-?\d{4,}", lambda whole: f"{int(whole[0]):,}", cell) for cell in cells]


def percent(chance: float | None) -> str:
    """A chance, to a tenth of a per cent. One that is neither 0 nor 1 is not rounded to them."""
    if chance is None:
        return MISSING
    return "<0.1%" if 0 < chance < 0.0005 else ">99.9%" if 0.9995 <= chance < 1 else f"{chance:.1%}"


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def in_bytes(count: float) -> str:
    """A size in decimal units, such as ``12 MB``."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def duration(seconds: float) -> str:
    """A rough time, such as ``0.3 s`` or ``12 minutes``."""
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 2 else f"{max(seconds, 0.1):.1f} s"
