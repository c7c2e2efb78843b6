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
_FASTEST = 64.0  # stands for the power of an exponential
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


def powers(roots: Sequence[Value], given: Mapping[Any, Range], of_inputs: Mapping[Any, float]) -> list[float]:
    """About the power of the prices with which each root grows; 0 if it is bounded or grows as a logarithm.

    An input that is not in `of_inputs` is a price. The factors of a product are taken to be different
    assets or periods, whose tails do not add up, unless they are the same.
    """
    nodes, found = ex.ordered(roots), dict[Value, float]()
    for node, span in zip(nodes, of(nodes, given), strict=True):
        largest, (a, b, *_) = (
            max((found.get(x, 0.0) for x in node.operands), default=0.0),
            (*node.operands, 0, 0),
        )
        if all(map(math.isfinite, span)) or node.operation == "log":
            found[node] = 0.0
        elif node.operation == "input":
            found[node] = of_inputs.get(node.key, 1.0)
        elif node.operation == "exp" or (node.operation == "power" and isinstance(b, Expr)):
            found[node] = _FASTEST if largest else 1.0
        else:
            squared = node.operation == "multiply" and a is b
            factor = (
                b if node.operation == "power" else 2 if squared else 0.5 if node.operation == "sqrt" else 1
            )
            found[node] = min(largest * max(float(factor), 0), _FASTEST)  # type: ignore[arg-type]
    return [found.get(root, 0.0) for root in roots]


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
