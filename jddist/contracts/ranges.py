"""The ranges that expressions can take, by interval arithmetic."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jddist.contracts import expressions as ex
from jddist.contracts.expressions import Expr, Value

Range = tuple[float, float]

_ANY, _FROM_ZERO = (-math.inf, math.inf), (0.0, math.inf)
_MONOTONIC = ("add", "subtract", "minimum", "maximum", "exp", "floor")  # in each operand


def of(roots: Sequence[Value], given: Mapping[Any, Range]) -> list[Range]:
    """A range that holds each root. An input that is not `given` is a price."""
    found: dict[Value, Range] = {}

    def span(value: Value) -> Range:
        return found[value] if isinstance(value, Expr) else (value, value)

    for node in ex.ordered(roots):
        if node.boolean:
            found[node] = (0.0, 1.0)
        elif node.operation == "input":
            found[node] = given.get(node.key, _FROM_ZERO)
        else:
            found[node] = _range(node, *map(span, node.operands))
    return list(map(span, roots))


def _corners(operation: Callable[..., Any], *spans: Range) -> Range:
    """0 times infinity, and the like, are reached only as limits, which the other corners cover."""
    # Adding 0 takes the sign off -0, by which a division would give the wrong infinity.
    corners = itertools.product(*((low + 0.0, high + 0.0) for low, high in spans))
    with np.errstate(all="ignore"):
        values = [value for corner in corners if not math.isnan(value := float(operation(*corner)))]
    return min(values, default=0.0), max(values, default=0.0)


def _range(node: Expr, *spans: Range) -> Range:
    name, (low, high) = node.operation, spans[0]
    if name == "item":
        return min(node.key), max(node.key)
    if name == "where":
        return min(spans[1][0], spans[2][0]), max(spans[1][1], spans[2][1])
    if name == "absolute" or (name == "multiply" and node.operands[0] is node.operands[1]):
        size = max(-low, high)
        return 0.0, size if name == "absolute" else size * size
    if name in ("log", "sqrt"):
        return _corners(ex.OPERATIONS[name], (max(low, 0.0), max(high, 0.0)))
    if name == "mod":
        return min(spans[1][0], 0.0), max(spans[1][1], 0.0)
    if name in _MONOTONIC or name == "multiply" or (name == "divide" and spans[1][0] >= 0):
        return _corners(ex.OPERATIONS[name], *spans)
    return _corners(ex.OPERATIONS[name], *spans) if name == "power" and low >= 0 else _ANY
