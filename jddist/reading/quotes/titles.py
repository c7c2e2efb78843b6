"""The titles that vendors give to the columns of a sheet of quotes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from jddist.errors import InputError
from jddist.parsing.words import is_remark, shown, suggestion
from jddist.reading.sheets import units
from jddist.scenario.market.quote import COLUMNS, TYPES, VOLATILITIES

_IMPLIED = ("impliedvolatility", "impliedvol", "implvolatility", "implvol", "impvol", "ivol", "iv")


def _qualified(*words: str) -> list[str]:
    pairs = ((word, name) for word in words for name in (*_IMPLIED, "volatility", "vol"))
    return [title for word, name in pairs for title in (word + name, name + word)]


# Each key's titles, without spaces and marks. Of two columns for one key, the earlier title here is read.
_TITLES = {
    "asset": ["asset", "underlying", "underlyings", "underlyingsymbol"],
    "label": ["ticker", "root", "actsymbol", "symbol", "name"],
    "expiry": [
        "expiry",
        "expiration",
        "expirationdate",
        "expirydate",
        "expdate",
        "expiredate",
        "maturitydate",
        "exdate",
        "exp",
    ],
    "maturity": [
        "maturity",
        "tenor",
        "term",
        "years",
        "timetoexpiry",
        "timetomaturity",
        "ttm",
        "tte",
        "texp",
        "t",
    ],
    "days": ["days", "daystoexpiry", "daystoexpiration", "daystomaturity", "dte"],
    "strike": ["strike", "strikeprice", "strikes", "exerciseprice", "k"],
    "moneyness": ["moneyness", "relativestrike"],
    "type": ["type", "optiontype", "putcall", "callput", "cpflag", "cp", "pc", "right", "kind"],
    "implied_volatility": [*_IMPLIED, *_qualified("mid", "mark"), "ivm", "volatility", "vol", "sigma"],
    "bid_volatility": ["bidvolatility", *_qualified("bid"), "ivb"],
    "ask_volatility": ["askvolatility", *_qualified("ask", "offer"), "iva"],
    "weight": ["weight"],
    # An earlier fit's quotes may be fitted again.
    "comment": ["modelvolatility", "weightused"],
}
_MEANINGS = {title: (key, titles.index(title)) for key, titles in _TITLES.items() for title in titles}
_SIDE = "calls?|puts?|[cp](?![a-z])"
_SIDED = re.compile(rf"\W*({_SIDE})(.+)|(.+?)(calls?|puts?|(?<![a-z])[cp])\W*", re.DOTALL)
_KEYS = (*COLUMNS, "days", "moneyness", "comment")


class Meaning(NamedTuple):
    """What a title stands for: a key, its rank among that key's titles, and perhaps call or put."""

    key: str
    rank: int
    side: str | None = None


def bare(title: str) -> str:
    """Return the form in which titles are compared: without unit, spaces, marks and pandas's ``.1``."""
    return re.sub(r"[\W_]", "", units.parted(re.sub(r"\.\d$", "", " ".join(title.split())))[0].casefold())


def _known(title: str) -> Meaning | None:
    if found := _MEANINGS.get(bare(title)):
        return Meaning(*found)
    if match := _SIDED.fullmatch(units.parted(title)[0][:100].casefold()):
        side, rest = (match[1], match[2]) if match[1] else (match[4], match[3])
        if (found := _MEANINGS.get(bare(rest))) and found[0] in VOLATILITIES:
            return Meaning(*found, TYPES[side])
    return None


class Titles:
    """Says what each title stands for, with a user's own `columns` first: their keys by their titles."""

    def __init__(self, columns: Any = None) -> None:
        columns = {} if columns is None else columns
        pairs: list[Any] = list(columns.items()) if isinstance(columns, Mapping) else [(None, None)]
        if not all(isinstance(text, str) and text.strip() for pair in pairs for text in pair):
            raise InputError(f'columns is {shown(columns)}; give titles with keys, as in {{"Mid": "iv"}}')
        self._own: dict[str, Meaning] = {}
        self.unseen: dict[str, str] = {}
        for title, key in pairs:
            if title in COLUMNS and key not in COLUMNS and not is_remark(key):
                title, key = key, title  # written the other way round
            if not (meaning := Meaning("comment", 0) if is_remark(key) else _known(key)):
                remedy = suggestion(key, _KEYS)
                raise InputError(f"cannot read column {shown(title)} as {shown(key)}: unknown key; {remedy}")
            self._own[bare(title)], self.unseen[bare(title)] = meaning._replace(rank=-1), title

    def __call__(self, title: str) -> Meaning | None:
        if not title or title.startswith("#"):
            return None
        return self._own.get(bare(title)) or _known(title)
