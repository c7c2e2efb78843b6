"""Stresses: named moves of the market, one by one or as a ladder of combinations."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from jddist.errors import InputError
from jddist.parsing.fields import Number, Parser, field
from jddist.parsing.numerals import as_sequence, inline, to_items, to_number
from jddist.parsing.table import Faults, Table, folded_keys
from jddist.parsing.words import plain, shown, suggestion
from jddist.scenario.limits import MAX_ASSETS, MAX_YEARS
from jddist.scenario.values import to_name

MOST_STRESSES = 10_000

Move = float | tuple[tuple[str, float], ...]
"""One amount for all assets, or pairs of an asset's name (or its index, as text) and its amount."""

_SHARE = Number(-1, 100, strict=True, doubt=1, note=' (a share of itself, such as "-20%")')
_POINTS = Number(-10, 10, doubt=1, note=' (added, such as "+1%")')
_CORRELATION = Number(-2, 2, doubt=2, note=" (added to every pair)")
_INTENSITY = Number(-1e6, 1e6, note=" (jumps a year, added)")
_DAYS = Number(0, 365 * MAX_YEARS, note=" (days that pass)")
_BASIS_POINTS = re.compile(r"(.*\d)\s*bps?", re.IGNORECASE)
_IN_PER_CENT = ("spot", "volatility", "rate", "dividend", "credit_spread", "barrier")


def _amount(number: Number) -> Parser:
    def parse(value: Any) -> float:
        if isinstance(value, Mapping) or as_sequence(value) is not None:
            raise ValueError("this is the same for every asset; give one number")
        if isinstance(value, str) and (points := _BASIS_POINTS.fullmatch(value.strip()[:100])):
            value = f"{to_number(points[1]) / 100:.12f}%"
        return number(value)

    return parse


def _by_asset(number: Number) -> Parser:
    one = _amount(number)

    def parse(value: Any) -> Move:
        value = inline(value)
        if hasattr(value, "items"):
            return tuple((str(asset).strip(), one(amount)) for asset, amount in value.items())
        if as_sequence(value) is None:
            return one(value)
        return tuple(
            (str(k), one(item)) for k, item in enumerate(to_items(value, MAX_ASSETS, "assets") or ())
        )

    return parse


class Stress(Table):
    """Moves that happen together. `spot` and `barrier` are shares of themselves, and the others are added."""

    name: Annotated[str, field(to_name)] = ""
    spot: Annotated[Move, field(_by_asset(_SHARE))] = 0.0
    volatility: Annotated[Move, field(_by_asset(_POINTS))] = 0.0
    correlation: Annotated[float, field(_amount(_CORRELATION))] = 0.0
    rate: Annotated[float, field(_amount(_POINTS))] = 0.0
    dividend: Annotated[Move, field(_by_asset(_POINTS))] = 0.0
    credit_spread: Annotated[float, field(_amount(_POINTS))] = 0.0
    jump_intensity: Annotated[Move, field(_by_asset(_INTENSITY))] = 0.0
    barrier: Annotated[float, field(_amount(_SHARE))] = 0.0
    days: Annotated[float, field(_amount(_DAYS))] = 0.0

    @classmethod
    def _unknown(cls, key: str) -> str:
        return f"unknown key; {suggestion(key, cls.model_fields)}"

    @property
    def moves(self) -> dict[str, Move]:
        """What it moves, by key."""
        return {key: move for key in KEYS if (move := getattr(self, key))}

    @property
    def assets(self) -> list[str]:
        """The assets that it names."""
        return [asset for move in self.moves.values() if isinstance(move, tuple) for asset, _ in move]


KEYS = tuple(key for key in Stress.model_fields if key != "name")


class Listed(NamedTuple):
    """A stress as a file lists it.

    Attributes
    ----------
    stress : Stress or None
        None if it could not be read, and then `fault` says why.
    rung : dict
        For one of a ladder: each of the ladder's keys, with its value here in words.
    """

    name: str
    stress: Stress | None
    fault: str = ""
    rung: Mapping[str, str] = {}


def listed(table: Any, place: str) -> Listed:
    """Read one stress. Without a name, it is called after its moves."""
    name = place
    try:
        given = folded_keys(table)
        name = to_name(given["name"]) if given.get("name") not in (None, "") else place
        stress = Stress._of(given | {"name": name})
    except ValueError as error:
        return Listed(name, None, "; ".join(str(error).splitlines()))
    moves = ", ".join(f"{key} {_in_words(key, move)}" for key, move in stress.moves.items())
    return Listed(name if given.get("name") else moves or place, stress)


def ladder(table: Any) -> list[Listed]:
    """Every combination of a ladder's values, with the last key changing fastest."""
    try:
        sides = {key: _values(values) for key, values in folded_keys(table).items() if key != "name"}
        if unknown := [(key, Stress._unknown(key)) for key in sides if key not in KEYS]:
            raise Faults(unknown)
    except ValueError as error:
        return [Listed("ladder", None, "; ".join(str(error).splitlines()))]
    if math.prod(map(len, sides.values())) > MOST_STRESSES:
        raise InputError(f"the ladder is past the limit of {MOST_STRESSES:,} combinations; give fewer values")
    found = []
    for values in itertools.product(*sides.values()) if sides else ():
        given = dict(zip(sides, values, strict=True))
        one = listed(given, ", ".join(f"{key} {shown(value)}" for key, value in given.items()))
        if one.stress:
            rung = {key: _in_words(key, getattr(one.stress, key)) for key in sides}
            one = Listed(", ".join(map(" ".join, rung.items())), one.stress, rung=rung)
        found.append(one)
    return list({one.name: one for one in found}.values())


def _values(given: Any) -> list[Any]:
    """A ladder's values for one key. A table of lists moves its assets together, entry by entry."""
    given = inline(given)
    if isinstance(given, Mapping):
        lists = {asset: _values(values) for asset, values in given.items()}
        if len(set(map(len, lists.values()))) != 1:
            raise ValueError("the assets' lists differ in length; give each the same number of values")
        return [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
    return list(to_items(given, MOST_STRESSES, "values") or [given])


def _in_words(key: str, move: Move) -> str:
    if isinstance(move, tuple):
        return " and ".join(f"{asset} {_in_words(key, amount)}" for asset, amount in move)
    sign = "+" * (move > 0 and key != "days")
    return f"{sign}{100 * move:z.10g}%" if key in _IN_PER_CENT else sign + plain(move + 0.0)
