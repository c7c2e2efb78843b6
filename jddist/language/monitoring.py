"""Finds the blocks that need no dates of their own, as only each asset's extremes matter to them.

Such a block latches flags when a price crosses a level, or keeps a running minimum or maximum. Each thing
that it does is monotone in one asset's price, and doing it twice changes nothing. So running it once on the
period's lowest prices, and once on the highest, has exactly the effect of running it on every date.

The proof is made by running the block on the symbols below. Whatever they cannot express becomes `OTHER`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from jddist.language.arithmetic import Scalar, Value, apply
from jddist.language.interpreter import Interpreter, Variables
from jddist.language.product import Block, Product
from jddist.language.unknowns import Effects, Unknown, broadcast, filled, flattened, is_flag, unknown

OTHER = object()


class Level(NamedTuple):
    """A price that an asset may cross upwards (`side` 1) or downwards (-1).

    The side is 0, and the price is NaN, where that depends on the path or no one price decides. Unless it is
    `strict`, being at the price is crossing it.
    """

    asset: int
    side: int
    price: float = math.nan
    strict: bool = False

    @property
    def is_out_of_reach(self) -> bool:
        """Whether a price would have to fall below 0, as for a barrier that is switched off."""
        return self.side < 0 and (self.price < 0 or (self.strict and self.price == 0))


class Latch(NamedTuple):
    """The flag in a slot takes a value once any of these levels is crossed."""

    slot: str
    value: float
    levels: tuple[Level, ...]


class Monitoring(NamedTuple):
    """The levels that some blocks watch. If they only latch flags at known prices, `latches` says all."""

    levels: tuple[Level, ...]
    latches: tuple[Latch, ...] | None

    @property
    def sides(self) -> tuple[int, ...]:
        """-1 if the lowest prices matter, and 1 if the highest do."""
        return tuple(side for side in (-1, 1) if any(level.side in (0, side) for level in self.levels))


@dataclass(frozen=True)
class Line:
    """``slope * price + shift``, which rises with the price if `side` is 1."""

    asset: int
    side: int = 1
    slope: float = 1.0
    shift: float = 0.0


@dataclass(frozen=True)
class MinOrMax:
    """The largest (`side` 1) or smallest (-1) of some lines, and of a variable's `own` earlier value.

    Numbers that stay the same all period may be among them too.
    """

    side: int
    lines: tuple[Line, ...]
    own: str | None = None


@dataclass(frozen=True)
class Crossing:
    """True if ``"any"``, or ``"all"``, of the assets are beyond their levels."""

    levels: tuple[Level, ...]
    kind: str = "any"

    def as_kind(self, kind: str) -> tuple[Level, ...] | None:
        """Return the levels that say the same with this kind. Of one asset's on one side, one decides."""
        if kind == self.kind or len(self.levels) == 1:
            return self.levels
        if len({level[:2] for level in self.levels}) > 1 or not self.levels[0].side:
            return None
        ranked = sorted(self.levels, key=lambda level: (level.side * level.price, level.strict))
        is_known = not any(math.isnan(level.price) for level in ranked)
        return (ranked[-1 if self.kind == "all" else 0] if is_known else Level(*ranked[0][:2]),)

    def opposite(self) -> Crossing:
        levels = tuple(level._replace(side=-level.side, strict=not level.strict) for level in self.levels)
        return Crossing(levels, "all" if self.kind == "any" else "any")


@dataclass(frozen=True)
class Beats:
    """True if `rival` is above (`side` 1) or below (-1) a variable's `own` earlier value."""

    rival: Scalar
    own: MinOrMax
    side: int


def _is_held(scalar: Scalar) -> bool:
    """Tell whether a number stays the same all period."""
    return type(scalar) in (float, Unknown)


def _is_own(scalar: Scalar) -> bool:
    return isinstance(scalar, MinOrMax) and not scalar.lines and not scalar.side


def _is_of_prices(scalar: Scalar) -> bool:
    return isinstance(scalar, Line) or (isinstance(scalar, MinOrMax) and scalar.own is None)


def _symbolic(name: str, *scalars: Scalar) -> Scalar:
    """The algebra of these symbols."""
    first, last = scalars[0], scalars[-1]
    if all(map(_is_held, scalars)):
        return unknown(name, *scalars)
    match name:
        case "+" | "-" | "*" | "/" if _is_held(last) and _is_of_prices(first):
            return _moved(first, name, last)
        case "+" | "*" if _is_held(first) and _is_of_prices(last):
            return _moved(last, name, first)
        case "-" if _is_held(first) and _is_of_prices(last):
            return _symbolic("+", _moved(last, "*", -1.0), first)
        case "min" | "max":
            return _extreme(1 if name == "max" else -1, scalars)
        case "<" | "<=":
            is_below = _is_held(last) or _is_own(last)
            return _beyond(*((first, last, -1) if is_below else (last, first, 1)), name == "<")
        case "and" | "or":
            return _joined("all" if name == "and" else "any", scalars)
        case "not" if isinstance(first, Crossing):
            return first.opposite()
        case "truth" if isinstance(first, Crossing | Beats):
            return first
        case "where":
            return _either(*scalars)
    return OTHER


def _moved(symbol: Line | MinOrMax, name: str, held: Scalar) -> Scalar:
    number = held if type(held) is float else math.nan
    sign = 1 if name in "+-" else (number > 0) - (number < 0) if type(held) is float else int(held.positive)
    if isinstance(symbol, MinOrMax):
        lines = tuple(_moved(line, name, held) for line in symbol.lines)
        return MinOrMax(symbol.side * sign, lines) if sign else OTHER
    if name in "+-":
        return replace(symbol, shift=symbol.shift + (number if name == "+" else -number))
    factor = number if name == "*" else 1 / (number or math.nan)
    return Line(symbol.asset, symbol.side * sign, symbol.slope * factor, symbol.shift * factor)


def _extreme(side: int, scalars: Sequence[Scalar]) -> Scalar:
    lines: list[Line] = []
    owners = set()
    for scalar in scalars:
        if isinstance(scalar, Line):
            lines.append(scalar)
        elif isinstance(scalar, MinOrMax) and scalar.side in (0, side):
            lines += scalar.lines
            owners |= {scalar.own} - {None}
        elif not _is_held(scalar):
            return OTHER
    if any(map(_is_held, scalars)):
        lines = [replace(line, shift=math.nan) for line in lines]
    return OTHER if len(owners) > 1 else MinOrMax(side, tuple(lines), *owners)


def _beyond(symbol: Scalar, bound: Scalar, side: int, strict: bool) -> Scalar:
    """The condition that `symbol` is above (`side` 1) or below `bound`."""
    if not _is_of_prices(symbol):
        return OTHER
    if not _is_held(bound):
        return Beats(symbol, bound, side) if _is_own(bound) else OTHER
    number = bound if type(bound) is float else math.nan
    lines = symbol.lines if isinstance(symbol, MinOrMax) else (symbol,)
    levels = (
        Level(x.asset, side * x.side, (number - x.shift) / (x.slope or math.nan), strict) for x in lines
    )
    return Crossing(tuple(levels), "any" if symbol.side == side else "all")


def _joined(kind: str, scalars: Sequence[Scalar]) -> Scalar:
    moving = [scalar for scalar in scalars if not _is_held(scalar)]
    if not all(isinstance(scalar, Crossing) for scalar in moving):
        return OTHER
    kind = moving[0].kind if len(moving) == 1 else kind
    parts = [crossing.as_kind(kind) for crossing in moving]
    if None in parts:
        return OTHER
    levels = (level for part in parts for level in part)
    return Crossing(tuple(levels if len(moving) == len(scalars) else (Level(*x[:2]) for x in levels)), kind)


def _either(condition: Scalar, first: Scalar, second: Scalar) -> Scalar:
    if isinstance(condition, Beats):
        keeps_the_better = (first, second) == (condition.rival, condition.own)
        return _extreme(condition.side, (first, second)) if keeps_the_better else OTHER
    if not all(isinstance(x, Crossing) or (_is_held(x) and is_flag(x)) for x in (condition, first, second)):
        return OTHER
    if _is_held(condition):
        return _joined("all" if getattr(first, "kind", "") == "all" else "any", (first, second))
    if type(first) is not float:
        condition, first, second = condition.opposite(), second, first
    if type(first) is not float:
        return OTHER
    return apply(_symbolic, *(("or", condition) if first else ("and", condition.opposite())), second)


class _Requirements(Effects):
    """Notes whether a value may fail to be finite in a way that the extremes would not show."""

    shown = True

    def check(self, value: Scalar, message: str, where: Scalar) -> None:
        self.shown &= _is_held(where) and (_is_held(value) or _is_of_prices(value))


def monitoring_of(
    product: Product,
    terms: Mapping[str, Value],
    variables: Variables,
    blocks: Sequence[Block],
    assets: int,
    running: bool = True,
) -> Monitoring | None:
    """Return what these blocks watch, or None unless the extremes are enough for them.

    `variables` are those at the start of the period. Without `running`, the blocks may only latch flags.
    """
    spot, requirements = tuple(map(Line, range(assets))), _Requirements()

    def after(start: Variables) -> Variables:
        interpreter = Interpreter(product, terms, start, _symbolic, requirements)
        for block in blocks:
            interpreter.run(block, 0, 0.0, spot)
        return interpreter.variables

    written = product.remembered & frozenset().union(*(block.writes for block in blocks))
    if not written <= variables.keys():
        return None
    shapes = after(variables)
    variables = variables | {name: broadcast(variables[name], shapes[name]) for name in written}
    before = flattened({name: variables[name] for name in sorted(written)})
    own = {slot: MinOrMax(0, (), slot) for slot in before}
    results, levels, latches = flattened(after(filled(variables, own))), list[Level](), list[Latch]()
    only_latches = True
    for slot, scalar in before.items():
        if (result := results.get(slot)) == own[slot]:
            continue
        if running and isinstance(result, MinOrMax) and result.own == slot:
            levels += [Level(line.asset, result.side * line.side) for line in result.lines]
            only_latches = False
            continue
        if not is_flag(scalar):
            return None
        off, on = (flattened(after(filled(variables, own | {slot: x}))).get(slot) for x in (0.0, 1.0))
        # A flag that can only be switched off is the opposite of one that can only be switched on.
        start, switch = (0.0, off) if on == 1.0 else (1.0, _symbolic("not", on) if off == 0.0 else OTHER)
        if isinstance(switch, Crossing) and (crossed := switch.as_kind("any")):
            crossed = tuple(level for level in crossed if not level.is_out_of_reach)
            if crossed and scalar != 1 - start:
                levels += crossed
                latches.append(Latch(slot, 1 - start, crossed))
        elif _is_held(switch) and is_flag(switch):
            only_latches &= switch == 0.0
        else:
            return None
    only_latches &= not any(math.isnan(level.price) for level in levels)
    return Monitoring(tuple(levels), tuple(latches) if only_latches else None) if requirements.shown else None
