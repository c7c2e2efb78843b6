"""What a cell's number format adds to its value: a unit, as in ``0"M"``, or the prefix of an ID."""

from __future__ import annotations

import operator
import re
from functools import lru_cache
from typing import NamedTuple

from jddist.parsing.dates import tenor
from jddist.parsing.numerals import as_percent
from jddist.reading.sheets import units
from jddist.reading.sheets.sheet import Typed

_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|General|E[-+]|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*(-?\d+(?:\.\d+)?)\]")
_TESTS = {
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"=": operator.eq, "<>": operator.ne},
}
_DIGITS = ("0", "#", "?", "general")
# The number with one of these is not the number alone.
_MULTIPLE = re.compile(
    r"(?i)(?:k|m|mm|mn|mio|mln|b|bn|mrd|tsd|(?:thousand|million|billion)s?)\b|'?000|\u2030"
)
_CURRENCY = re.compile(r"[A-Z]{3}|[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|kr|Fr")


class _Section(NamedTuple):
    """A format for numbers of one sign or range: its codes, and the text around each of them."""

    codes: list[str]
    texts: list[str]
    condition: tuple[str, float] | None


@lru_cache(maxsize=256)
def _sections(style: str) -> list[_Section]:
    sections = [_Section([], [""], None)]
    for token in _TOKEN.findall(style[:255]):  # Excel's limit
        codes, texts, _ = sections[-1]
        if token == ";":
            sections.append(_Section([], [""], None))
        elif found := _CONDITION.fullmatch(token):
            sections[-1] = _Section(codes, texts, (found[1], float(found[2])))
        elif token.lower() in (*_DIGITS, ".", ",", "%", "@", "e+", "e-"):
            codes.append(token.lower())
            texts.append("")
        elif token[0] not in "[_*":
            texts[-1] += token[1:-1] if token[0] == '"' else token[-1]
    return sections


def _section_for(value: float, style: str) -> _Section:
    sections = _sections(style)[:3]
    if any(section.condition for section in sections):
        fitting = (s for s in sections if not s.condition or _TESTS[s.condition[0]](value, s.condition[1]))
        return next(fitting, sections[-1])
    # The section for zero is often a dash, which says nothing of the unit.
    return sections[1] if value < 0 and len(sections) > 1 else sections[0]


def number_cell(value: float, style: str) -> Typed:
    """Return a number with all its digits, and with the unit or the prefix that its format shows."""
    codes, texts, _ = section = _section_for(value, style)
    if "%" in codes:
        return Typed.of(as_percent(value))
    # A last comma shows thousands, so the "k" after it is no unit of the value.
    if not any(code in _DIGITS for code in codes) or codes[-1] == ",":
        return Typed.of(value)
    words = (texts[-1].strip(" \xa0()+-") or texts[0].strip(" \xa0()+-")).replace("\xa0", " ")
    number = str(Typed.of(value))
    suffix = units.unit_of(words) if words else ""
    if suffix in (units.PER_CENT, units.BASIS_POINTS):
        return Typed.of(units.with_unit(number, suffix))
    if words and texts[-1].strip() and (tenor(number + words.rstrip(".")) is not None):
        return Typed.of(number + words.rstrip("."), _label(value, section))
    if _MULTIPLE.match(words) and texts[-1].strip():
        return Typed.of(f"{number} {words}", _label(value, section))
    if _CURRENCY.fullmatch(words.rstrip(".")) and "00" not in "".join(codes).partition(".")[0]:
        return Typed.of(value)
    cell = Typed.of(value, _label(value, section))
    cell.unit = words if suffix != "" and any(map(str.isalpha, words)) else ""
    return cell


def _label(value: float, section: _Section) -> str | None:
    """Write a whole number as a format of digits and text shows it, such as ``"TR-"000000``."""
    codes, texts, _ = section
    if value < 0 or value != int(value) or not set(codes) <= set(_DIGITS) - {"?"}:
        return None
    digits = f"{int(value):0{codes.count('0')}d}"
    extra = len(digits) - len(codes)
    places = [digits[: extra + 1], *digits[extra + 1 :]] if extra >= 0 else [*[""] * -extra, *digits]
    return "".join(text + place for text, place in zip(texts, [*places, ""], strict=True)).strip()


def text_cell(text: str, style: str) -> str:
    """Return text, and where its format adds to it, as ``"TR-"@`` does, also how that shows it."""
    codes, texts, _ = _sections(style)[-1]
    if not text or codes != ["@"] or not any(map(str.isalnum, "".join(texts))):
        return text
    return Typed.of(text, text.join(texts).strip())
