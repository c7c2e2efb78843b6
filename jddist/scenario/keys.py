"""Keys such as ``model.jumps.0.intensity``, as sweeps, overrides and a book's columns spell them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from typing import Any

from jddist.errors import InputError
from jddist.parsing.table import REPEATED, Faults, Table, under
from jddist.parsing.words import folded, nearest, shown
from jddist.scenario.limits import MAX_DIVIDENDS, MAX_JUMP_SOURCES
from jddist.scenario.market.curves import Curve
from jddist.scenario.market.dividends import Dividend
from jddist.scenario.market.equation import Equation, EquationJumps
from jddist.scenario.market.heston import Heston
from jddist.scenario.market.jumps import LAWS
from jddist.scenario.market.local import LocalVolatility
from jddist.scenario.market.model import Model
from jddist.scenario.market.quanto import Quanto
from jddist.scenario.settings import AndersenBroadie, LongstaffSchwartz, OneStep, Run, TrueMartingale
from jddist.scenario.terms.barrier import Barrier
from jddist.scenario.terms.note import Note
from jddist.scenario.terms.option import Option
from jddist.scenario.terms.script import Script

Key = tuple[str | int, ...]
"""The steps to a value: the names of tables and fields, and positions in lists."""

EITHER = "contract"
"""The first step of a key that options and notes both have, until `resolved` knows which is meant."""

SCRIPT_TERMS: Key = ("script", "terms")
"""The first steps of the key of a script's term."""

TOP_FIELDS = ("name", "underlyings", "quantity", "quote", "quote_tolerance", "quote_basis")
TABLES: dict[str, type[Table]] = {
    "model": Model,
    "option": Option,
    "note": Note,
    "script": Script,
    "run": Run,
    "longstaff_schwartz": LongstaffSchwartz,
    "true_martingale": TrueMartingale,
    "andersen_broadie": AndersenBroadie,
    "one_step": OneStep,
}
JUMP_FIELDS = tuple(dict.fromkeys(name for law in LAWS.values() for name in law.model_fields))
LISTS = {
    *(
        name
        for table in (Model, Heston, Quanto, Dividend, Barrier, Option, Note)
        for name in table._per_asset
    ),
    *(name for law in LAWS.values() for name in law._per_asset),
    *Curve.model_fields,
    *LocalVolatility.model_fields,
    *Option._schedule,
    *Note._schedule,
    *("payment_times", "payment_dates", "coupon_per_period", "coupon_barrier", "call_level", "closed_days"),
}
"""The fields that may hold a list: with an entry for each asset, knot or date."""

# In a pattern, this stands for any position in a list.
_ANY = "#"
# Up to three digits are a position in the list; more are a name, as on Asian exchanges.
_NAMED_SPOT = re.compile(r"(?i)(?:model\.)?spot\.(?!\s*\d{1,3}$)(.{1,1000})")
_LONGEST_LISTS = {"jumps": MAX_JUMP_SOURCES, "discrete_dividends": MAX_DIVIDENDS}
_CURVES: tuple[Key, ...] = (("rate",), ("dividend",), ("volatility",), ("quanto", "rate"))
# An option keeps in its barrier's table what a note has as fields of its own.
_NOTE_BARRIER = {"level": "barrier", "watch": "watch", "touched": "touched"}


def dotted(key: Key) -> str:
    """Write a key in full."""
    return ".".join(map(str, key))


def _plain_fields() -> Iterator[tuple[str, Key]]:
    """Yield the spellings of the tables' own fields, each with its key."""
    yield from ((name, (name,)) for name in TOP_FIELDS)
    yield from (("underlying", ("underlyings",)), *((name, (name,)) for name in ("option", "note")))
    shared = Option.model_fields.keys() & Note.model_fields.keys()
    for table, kind in TABLES.items():
        for name in (name for name in kind.model_fields if name != "fitted"):
            if kind is not Script or name == "product":
                yield name, (EITHER if name in shared else table, name)
            yield from ((f"{table}{mark}{name}", (table, name)) for mark in "._")
    yield from (("script.file", ("script", "file")), ("script_file", ("script", "file")))
    yield from ((f"model.{name}", ("model", name)) for name in Equation.model_fields)
    yield from ((f"model.{name}", (EITHER, name)) for name in ("valuation_date", "day_count"))


def _inner_fields() -> Iterator[tuple[str, Key]]:
    """Yield the spellings of the fields of tables within tables, each with its key."""
    inner: list[tuple[Key, Any]] = [(("model", "heston"), Heston), (("model", "quanto"), Quanto)]
    inner += [(("model", *path), Curve) for path in _CURVES]
    inner += [(("model", *path, _ANY), Curve) for path in _CURVES[1:]]
    inner += [(("model", "volatility", *entry), LocalVolatility) for entry in ((), (_ANY,))]
    for path, kind in [*inner, (("option", "barrier"), Barrier)]:
        for name in kind.model_fields:
            key = (*path, name)
            short = (EITHER, *key[1:]) if kind is Barrier and name in _NOTE_BARRIER else key
            yield from ((dotted(key), key), (dotted(key[1:]), short))
            if _ANY not in key:
                yield "_".join(map(str, key[1:])), short
            if kind not in (Curve, LocalVolatility) and name != "rate":
                yield name, (EITHER, name) if short != key else key
    listed = (("jumps", "jump_", JUMP_FIELDS), ("discrete_dividends", "dividend_", Dividend.model_fields))
    for table, prefix, names in listed:
        for name in names:
            yield from (
                (f"{top}{table}.{_ANY}.{name}", ("model", table, _ANY, name)) for top in ("model.", "")
            )
            for start in (prefix, f"{table}.", f"{table}_", f"model.{table}.", *[""] * (table == "jumps")):
                yield start + name, ("model", table, 0, name)
    yield from (
        (f"dividend_{name}s", ("model", "discrete_dividends", 0, name)) for name in Dividend._per_asset
    )
    for name in EquationJumps.model_fields:
        yield from ((f"{top}jumps.{_ANY}.{name}", ("model", "jumps", _ANY, name)) for top in ("model.", ""))


def _spellings() -> dict[str, list[Key]]:
    """Map each way to write a key to the fields that it may stand for."""
    spellings: dict[str, list[Key]] = {}
    for spelling, key in _plain_fields():
        if key not in (keys := spellings.setdefault(spelling, [])):
            keys.append(key)
    return spellings | {spelling: [key] for spelling, key in _inner_fields()}


_SPELLINGS = _spellings()
COMMON_KEYS = [
    name
    for name, keys in _SPELLINGS.items()
    if "." not in name
    and name not in TABLES
    and keys[0][0] in (*TOP_FIELDS, EITHER, "model", "option", "note", "run")
]
"""The bare keys that a desk's titles are likely to stand for: all but the methods' sizes."""


def _pattern(text: str) -> tuple[str, list[int]]:
    """Return a key's spelling with a mark in place of each position, and those positions."""
    parts = [folded(part) for part in text[:200].replace(_ANY, "?").split(".")]
    positions = [int(part) for part in parts if re.fullmatch("[0-9]{1,9}", part)]
    return ".".join(_ANY if re.fullmatch("[0-9]{1,9}", part) else part for part in parts), positions


def is_key(text: str) -> bool:
    """Tell whether `text` names a field."""
    return _pattern(text)[0] in _SPELLINGS or _term_key(text) is not None


def _term_key(text: str, terms: Collection[str] = ()) -> Key | None:
    """Read the key of a script's term: ``script.terms.coupon``, or a bare name if it is one of `terms`."""
    steps = [folded(step) for step in text[:200].split(".")]
    if len(steps) > 1 and steps[0] == "script" and steps[1] not in (*Script.model_fields, "file"):
        steps = steps[1:]
    elif len(steps) > 2 and steps[:2] == list(SCRIPT_TERMS):
        steps = steps[2:]
    elif len(steps) > 1 and steps[0] == "terms":
        steps = steps[1:]
    elif steps[0] not in terms or (len(steps) > 1 and _pattern(text)[0] in _SPELLINGS):
        return None
    return *SCRIPT_TERMS, *(int(step) if re.fullmatch("[0-9]{1,9}", step) else step for step in steps)


def script_key(key: Key) -> Key:
    """Return what a key that names no contract, such as ``credit_spread``, means for a script."""
    is_own = len(key) == 2 and key[0] in (EITHER, "note") and key[1] in Script.model_fields
    return ("script", key[1]) if is_own else key


@lru_cache(maxsize=1024)
def to_key(text: str) -> Key:
    """Read a dotted key, or a bare one such as ``spot`` or ``jump_mean``."""
    word, positions = _pattern(text)
    if term := _term_key(text):
        return term
    if len(keys := _SPELLINGS.get(word, [])) > 1:
        raise InputError(f"several tables have this key; write {' or '.join(map(dotted, keys))}")
    if not keys and word.endswith(f".{_ANY}"):
        keys = [(*key, _ANY) for key in _SPELLINGS.get(word[:-2], []) if key[-1] in LISTS]
    if not keys and word.endswith(f".{_ANY}.{_ANY}"):
        keys = [(*key, _ANY, _ANY) for key in _SPELLINGS.get(word[:-4], []) if key[-1] in ("prices", "local")]
    if not keys:
        raise InputError(f"unknown key; {_remedy(word, positions)}")
    key = tuple(positions.pop(0) if step == _ANY else step for step in keys[0])
    if len(key) > 2 and isinstance(key[2], int) and key[2] >= _LONGEST_LISTS.get(str(key[1]), key[2] + 1):
        raise InputError(f"it is past the limit of {_LONGEST_LISTS[str(key[1])]:,} {key[1]}; count from 0")
    return key


def _remedy(word: str, positions: list[int]) -> str:
    start, _, last_step = word.rpartition(".")
    if any(key[-1] in LISTS for key in _SPELLINGS.get(start, ())) and not nearest(
        last_step, Curve.model_fields
    ):
        return f"give an entry of a list by its position from 0, as in {start}.0"
    alike = [name for name in _SPELLINGS if ("." in name) == ("." in word) and name not in TABLES]
    meant = nearest(word, alike)
    if not meant and "." in word and (last := nearest(last_step, _SPELLINGS)):
        meant = last if (key := _SPELLINGS[last][0])[0] == EITHER else dotted(key)
    if not meant:
        return "use a field's name, such as strike or model.spot"
    return f"did you mean {meant.replace(_ANY, str(positions[0] if positions else 0))!r}?"


def resolved(key: Key, contract: str) -> Key:
    """Return the key that is meant in a scenario whose contract is of this kind."""
    if key[0] != EITHER:
        return key
    if contract == "script":
        return ("script", *key[1:]) if key[1] in Script.model_fields else (*SCRIPT_TERMS, *key[1:])
    steps = key[2:] if key[1] == "barrier" and len(key) > 2 and key[2] in _NOTE_BARRIER else key[1:]
    if steps[0] not in _NOTE_BARRIER:
        return contract, *steps
    start = ("barrier", steps[0]) if contract == "option" else (_NOTE_BARRIER[str(steps[0])],)
    return contract, *start, *steps[1:]


def is_foreign(key: Key, contract: str) -> bool:
    """Tell whether a key is a term of another kind of contract."""
    return len(key) > 1 and key[0] in ("option", "note", "script") and key[0] != contract


def is_named_spot(key: Key) -> bool:
    """Tell whether a key is one asset's spot, by its name."""
    return len(key) == 3 and key[:2] == ("model", "spot") and isinstance(key[2], str)


def _own(text: str, terms: Collection[str]) -> Key:
    try:
        key = _term_key(text, terms) or to_key(text)
    except InputError:
        if meant := nearest(text, terms):
            raise InputError(f"unknown key; did you mean the script's term {meant!r}?") from None
        raise
    return key if folded(text).startswith("note") else resolved(script_key(key), "script")


def to_changes(values: Mapping[str, Any], terms: Collection[str] | None = None) -> dict[Key, Any]:
    """Read the keys of a mapping, refusing unknown ones and those that name one field twice.

    For a script, `terms` are its own. A bare key is one of them before it is anything else.
    """
    if not isinstance(values, Mapping):
        raise InputError(f'{shown(values)} is not a table; give keys with values, as in {{"model.spot": 36}}')
    changes, faults, seen = {}, [], set[Key]()
    for text, value in values.items():
        try:
            key = (
                ("kept",)
                if text == "kept"
                else ("model", "spot", named[1].strip())
                if (named := _NAMED_SPOT.fullmatch(str(text).strip()))
                else to_key(str(text))
                if terms is None
                else _own(str(text), terms)
            )
            if not seen.isdisjoint(meanings := {resolved(key, "option"), resolved(key, "note")}):
                raise InputError(REPEATED)
            seen |= meanings
            changes[key] = value
        except InputError as error:
            faults += under(shown(text).strip("'"), error)
            if len(faults) >= 100:
                break
    if faults:
        raise Faults(faults)
    return changes
