"""Keys and names: how they are compared, suggested and quoted in messages."""

from __future__ import annotations

import difflib
import os
import re
import reprlib
import unicodedata
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import Any

# What people call a thing when no spelling distance would find it.
_SYNONYMS = {
    "barrier": ("ki", "ko", "knock_in", "knock_out", "ki_level", "knock_in_level"),
    "barrier_kind": ("barrier_type",),
    "call": ("autocall", "callable"),
    "correlation": ("rho", "corr"),
    "coupon_per_period": ("coupon",),
    "dividend": ("q", "div", "yield", "dividend_yield"),
    "expiry": ("expiration", "expiration_date", "expiry_date", "exp_date"),
    "initial": ("fixing", "fixings", "initial_level", "initial_levels"),
    "intensity": ("lambda", "lam"),
    "law": ("type", "kind", "distribution"),
    "maturity": ("t", "expiry", "tenor", "maturity_date", "european"),
    "mean": ("mu",),
    "name": ("id", "trade", "trade_id", "trade_ref", "deal", "deal_id", "deal_no", "scenario"),
    "notional": ("nominal", "denomination", "face"),
    "payoff": ("type", "kind", "put/call", "call/put", "option_type", "payout"),
    "quantity": ("qty", "position", "size", "units"),
    "quote": ("price", "desk_price", "mark", "premium", "fo_price", "market_price", "quoted_price"),
    "rate": ("r", "interest", "interest_rate", "risk_free_rate"),
    "spot": ("s", "s0", "price", "spot_price", "underlying_price"),
    "stdev": ("sigma", "sd", "std", "vol", "volatility"),
    "strike": ("k", "strike_price", "exercise_price"),
    "style": ("exercise", "exercise_style", "exercise_type"),
    "underlyings": ("ticker", "tickers", "asset"),
    "volatility": ("vol", "vols", "sigma", "implied_vol", "implied_volatility"),
    "andersen-broadie": ("ab",),
    "continuous": ("american", "intraday"),
    "longstaff-schwartz": ("ls", "lsm"),
    "true-martingale": ("tm",),
    "max-call": ("best_of_call",),
    "max-put": ("best_of_put",),
    "min-call": ("worst_of_call",),
    "min-put": ("worst_of_put",),
    "stock": ("share", "shares", "equity"),
    "ACT/365F": ("act/365", "actual/365", "actual/365_fixed", "act/365_fixed", "a365", "a365f"),
    "ACT/360": ("actual/360", "a360"),
}
_SHORTEST_ABBREVIATION = 3  # letters
_LONG_WORD = 7  # letters. From here on, two slips seldom make another word.
MISSING = "-"
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 60
_BRIEF.maxlevel = 2


def shown(value: object) -> str:
    """Quote a user's value for a message: short, on one line, with control characters escaped."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number of over 60 digits"
    try:
        return _BRIEF.repr(list(value[:7]) if isinstance(value, tuple) else value)
    except ValueError:
        return "a list with a huge number"


def plain(number: float) -> str:
    """Write a number in the fewest digits that give it back: 36 for 36.0."""
    return repr(number).removesuffix(".0")


@lru_cache(maxsize=1024)
def folded(word: str) -> str:
    """Return the form in which words are compared: lower case, trimmed, with ``_`` for ``-`` and spaces."""
    return re.sub(r"[-\s\u2010-\u2014]", "_", unicodedata.normalize("NFKC", word).strip().casefold())


def is_remark(title: str) -> bool:
    """Tell whether a column's title, or a key, says that it is only for people to read."""
    return title.startswith("#") or folded(title).removesuffix("s") in (
        "note",
        "comment",
        "remark",
        "description",
    )


def is_sheet(value: object) -> bool:
    """Tell whether a value is the path of a sheet, and not a number or a table."""
    endings = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".json")
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and value[-20:].rstrip().lower().endswith(endings)
    )


def suggestion(word: str, known: Collection[str]) -> str:
    """Give the remedy for an unknown word: the nearest known one, else all of them."""
    match = nearest(word, known)
    return f"did you mean {match!r}?" if match else f"use one of: {', '.join(known)}"


def means(word: str, name: str) -> bool:
    """Tell whether `word` is one of the things that people call `name`."""
    return _joined(word) in map(_joined, _SYNONYMS.get(name, ()))


def nearest(word: str, known: Collection[str]) -> str | None:
    """Return the known word that is `word` spelt otherwise: a synonym, an abbreviation, or with a slip.

    One that only shares a part with it, as ``min-call`` does with ``asian-call``, is another thing.
    """
    for name in known:
        if means(word, name):
            return name
    alike = {folded(name): name for name in known if _is_respelt(word, name)}
    close = difflib.get_close_matches(folded(word[:100]), alike, n=1, cutoff=0)
    return alike[close[0]] if close else None


def _parts(word: str) -> list[str]:
    return re.findall(r"[^_./]+", folded(word[:100]))


def _joined(word: str) -> str:
    return "".join(_parts(word))


def _is_respelt(word: str, name: str) -> bool:
    given, wanted = _parts(word), _parts(name)
    if sorted(given) == sorted(wanted):
        return True
    if len(given) != len(wanted):
        return _is_slip(_joined(word), _joined(name), most=1)
    return all(
        (len(part) >= _SHORTEST_ABBREVIATION and whole.startswith(part)) or _is_slip(part, whole, most=2)
        for part, whole in zip(given, wanted, strict=True)
    )


def _is_slip(typed: str, meant: str, most: int) -> bool:
    """Tell whether typing errors explain the difference. One letter makes another short word: date, rate."""
    length = max(len(typed), len(meant))
    if length >= _LONG_WORD:
        return _within(typed, meant, most if typed[:1] == meant[:1] else 1)
    if sorted(typed) == sorted(meant) or (length > _SHORTEST_ABBREVIATION and typed[:1] == meant[:1]):
        return _within(typed, meant, 1)
    return False


def _within(first: str, second: str, slips: int) -> bool:
    """Tell whether so many letters added, dropped, changed or swapped turn one word into the other."""
    while first and first[:1] == second[:1]:
        first, second = first[1:], second[1:]
    if first == second or not slips:
        return first == second
    rests = [(first[1:], second), (first, second[1:]), (first[1:], second[1:])]
    rests += [(first[2:], second[2:])] * (first[:2] == second[1::-1])
    return any(_within(*rest, slips - 1) for rest in rests)


def one_of(*names: str) -> Callable[[Any], str]:
    """Make a parser that turns any spelling of one of `names` into that name."""
    by_form = {folded(name): name for name in names}

    def parse(value: Any) -> str:
        if not isinstance(value, str):
            raise ValueError(f"{shown(value)} is not a name; use one of: {', '.join(names)}")
        if (form := folded(value).removesuffix(".")) not in by_form:
            raise ValueError(f"unknown value {shown(value)}; {suggestion(value, names)}")
        return by_form[form]

    return parse


def listed(values: Sequence[object], most: int = 8) -> str:
    """Quote the first few of a user's values for a message."""
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(shown, values[:most])) + more


def counted(count: int, thing: str) -> str:
    """Write a count with its noun: 1 dividend, 2 dividends."""
    return f"{count:,} {thing}{'s' * (count != 1)}"


def exact(value: float | None) -> str:
    """A number of the input, as its author would write it."""
    return MISSING if value is None else f"{value:z,.12g}"


def moment(when: str | float, digits: int = 6) -> str:
    """A date as it is, or a time with its unit."""
    if isinstance(when, str):
        return when
    years = f"{when:.{digits}g}"
    return f"{years} year{'s' * (years != '1')}"
