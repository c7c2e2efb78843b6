"""The operations on one number. Those on plain floats are done here, and the rest by an `Algebra`."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

Scalar = Any
"""A float, or whatever an algebra uses for a number that depends on prices."""
Value = Any
"""A scalar, or a tuple of them."""
Algebra = Callable[..., Scalar]
"""Takes an operation's name and its scalars, of which at least one is no float."""

TESTS = frozenset(("<", "<=", "==", "!=", "and", "or", "not", "truth"))
"""The operations whose result is 0 or 1. The conditions of ``and``, ``or``, ``not`` and ``where`` are too."""
ON_FLOATS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "**": math.pow,
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    "and": min,
    "or": max,
    "not": operator.not_,
    "truth": bool,
    "min": min,
    "max": max,
    "abs": abs,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "floor": math.floor,
}
# The number that leaves the other as it is, and the one that settles the result alone.
_NEUTRAL = {"+": 0.0, "*": 1.0, "and": 1.0, "or": 0.0}
_DECISIVE = {"and": 0.0, "or": 1.0}


def apply(algebra: Algebra, name: str, *scalars: Scalar) -> Scalar:
    """Do one operation, here if the result does not depend on prices. One that fails gives NaN."""
    first, last = scalars[0], scalars[-1]
    if name == "where":
        if type(first) is float:
            return scalars[1] if first else last
        same = scalars[1] is last or (
            type(last) is float and type(scalars[1]) is float and scalars[1] == last
        )
        return last if same else algebra(name, *scalars)
    if type(first) is float and type(last) is float:
        try:
            return float(ON_FLOATS[name](*scalars))
        except (ArithmeticError, ValueError):
            return math.nan
    if name in _NEUTRAL:
        for known, other in ((first, last), (last, first)):
            if type(known) is float and known == _NEUTRAL[name]:
                return other
            if type(known) is float and known == _DECISIVE.get(name):
                return known
    return algebra(name, *scalars)


def sorting_network(count: int) -> Iterator[tuple[int, int]]:
    """Yield the pairs of positions that, each put in order, sort a list: Batcher's odd-even merge."""
    run = 1
    while run < count:
        gap = run
        while gap:
            for start in range(gap % run, count - gap, 2 * gap):
                for low in range(start, min(start + gap, count - gap)):
                    if low // (2 * run) == (low + gap) // (2 * run):
                        yield low, low + gap
            gap //= 2
        run *= 2
