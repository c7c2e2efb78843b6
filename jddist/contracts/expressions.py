"""Arithmetic on numbers that are not known yet, as a graph.

Every function here also takes plain numbers, and then returns one. So a contract's logic gives a graph on
a date to come, and the very figures on a date that has passed. True is 1 and false is 0.
"""

from __future__ import annotations

import functools
import operator
import weakref
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeAlias, cast

import numpy as np

Value: TypeAlias = "Expr | float"


def _indicator(compare: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda a, b: compare(a, b) * 1.0


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "mod": np.mod,
    "power": np.power,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "less": _indicator(np.less),
    "less_equal": _indicator(np.less_equal),
    "equal": _indicator(np.equal),
    "where": lambda condition, then, otherwise: np.where(condition != 0, then, otherwise),
    "absolute": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "floor": np.floor,
}
"""What each operation means, in NumPy."""

_ON_NUMBERS: dict[str, Callable[[float, float], float]] = {  # The same, faster, for a replay.
    "divide": operator.truediv,
    "minimum": min,
    "maximum": max,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
}


class Expr:
    """An input, or an operation on values. Equal expressions are one object.

    `==` is identity, so compare values with `equal`.

    Attributes
    ----------
    operation : str
        A key of `OPERATIONS`, or ``"input"``, ``"item"`` or ``"entry"``.
    operands : tuple
    key : hashable
        An input's name, or the table.
    boolean : bool
        Whether it is always 0 or 1.
    """

    __slots__ = ("__weakref__", "boolean", "key", "operands", "operation")
    __array_ufunc__ = None  # A NumPy number on the left then leaves the operation to this class.

    def __init__(self, operation: str, operands: tuple[Value, ...], key: Any, boolean: bool) -> None:
        self.operation, self.operands, self.key, self.boolean = operation, operands, key, boolean

    def __bool__(self) -> bool:
        raise TypeError("an expression is not known yet; use where()")

    def __add__(self, other: Value) -> Value:
        return add(self, other)

    __radd__ = __add__

    def __sub__(self, other: Value) -> Value:
        return subtract(self, other)

    def __rsub__(self, other: Value) -> Value:
        return subtract(other, self)

    def __mul__(self, other: Value) -> Value:
        return multiply(self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: Value) -> Value:
        return divide(self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return divide(other, self)

    def __neg__(self) -> Value:
        return multiply(self, -1.0)

    def __lt__(self, other: Value) -> Value:
        return less(self, other)

    def __le__(self, other: Value) -> Value:
        return less_equal(self, other)

    def __gt__(self, other: Value) -> Value:
        return less(other, self)

    def __ge__(self, other: Value) -> Value:
        return less_equal(other, self)


_made: weakref.WeakValueDictionary[Hashable, Expr] = weakref.WeakValueDictionary()


def _node(operation: str, operands: tuple[Value, ...], key: Hashable = None, boolean: bool = False) -> Expr:
    name = (operation, operands, key, boolean)
    return found if (found := _made.get(name)) is not None else _made.setdefault(name, Expr(*name))


def _apply(operation: str, *operands: Any, boolean: bool = False) -> Value:
    if any(isinstance(operand, Expr) for operand in operands):
        return _node(
            operation, tuple(x if isinstance(x, Expr) else float(x) for x in operands), None, boolean
        )
    if (plain := _ON_NUMBERS.get(operation)) and operands[1]:  # Python's division would raise at 0.
        return float(plain(float(operands[0]), float(operands[1])))
    with np.errstate(all="ignore"):
        return float(OPERATIONS[operation](*map(np.float64, operands)))


def unknown(*key: Hashable, boolean: bool = False) -> Expr:
    """The input of this name, such as ``("price", 0)``."""
    return _node("input", (), key, boolean)


def is_number(value: Value, number: float) -> bool:
    """Whether the value is known, and is this number."""
    return not isinstance(value, Expr) and value == number


def is_boolean(value: Value) -> bool:
    return value.boolean if isinstance(value, Expr) else value in (0, 1)


def _unknown_first(a: Value, b: Value) -> tuple[Value, Value]:
    return (a, b) if isinstance(a, Expr) else (b, a)


def add(a: Value, b: Value) -> Value:
    a, b = _unknown_first(a, b)
    if not isinstance(a, Expr):
        return float(a) + float(cast(float, b))
    return a if is_number(b, 0) else _apply("add", a, b)


def subtract(a: Value, b: Value) -> Value:
    return _apply("subtract", a, b) if isinstance(b, Expr) else add(a, -float(b))


def multiply(a: Value, b: Value) -> Value:
    """0 times any expression is 0."""
    a, b = _unknown_first(a, b)
    if not isinstance(a, Expr):
        return float(a) * float(cast(float, b))
    if is_number(b, 0):
        return 0.0
    return a if is_number(b, 1) else _apply("multiply", a, b, boolean=a.boolean and is_boolean(b))


def divide(a: Value, b: Value) -> Value:
    """Like every function here, it gives infinity or NaN where Python would raise."""
    return a if is_number(b, 1) else _apply("divide", a, b)


def mod(a: Value, b: Value) -> Value:
    return _apply("mod", a, b)


def power(a: Value, b: Value) -> Value:
    if isinstance(a, Expr) and (is_number(b, 1) or is_number(b, 2)):
        return a if is_number(b, 1) else a * a
    return _apply("power", a, b)


def _extreme(operation: str, absorbing: float, a: Value, b: Value) -> Value:
    a, b = _unknown_first(a, b)
    boolean = is_boolean(a) and is_boolean(b)
    if a is b or (boolean and not isinstance(b, Expr)):
        return absorbing if is_number(b, absorbing) else a if isinstance(a, Expr) else float(a)
    return _apply(operation, a, b, boolean=boolean)


def minimum(*values: Value) -> Value:
    return functools.reduce(functools.partial(_extreme, "minimum", 0.0), values)


def maximum(*values: Value) -> Value:
    return functools.reduce(functools.partial(_extreme, "maximum", 1.0), values)


def less(a: Value, b: Value) -> Value:
    return _apply("less", a, b, boolean=True)


def less_equal(a: Value, b: Value) -> Value:
    return _apply("less_equal", a, b, boolean=True)


def equal(a: Value, b: Value) -> Value:
    return _apply("equal", a, b, boolean=True)


def truth(a: Value) -> Value:
    """1 where the value is not 0."""
    if not isinstance(a, Expr):
        return float(a != 0)
    return a if a.boolean else negation(equal(a, 0.0))


def negation(a: Value) -> Value:
    if not isinstance(a := truth(a), Expr):
        return 1 - a
    if a.operation == "subtract":
        return a.operands[1]
    return _apply("subtract", 1.0, a, boolean=True)


def both(*conditions: Value) -> Value:
    if Expr not in map(type, conditions):  # A book's past takes this way a million times.
        return float(all(conditions))
    return minimum(1.0, *map(truth, conditions))


def either(*conditions: Value) -> Value:
    return maximum(0.0, *map(truth, conditions))


def where(condition: Value, then: Value, otherwise: Value) -> Value:
    """The branch that is not taken has no effect, even if it is not finite."""
    if not isinstance(condition, Expr):
        taken = then if condition else otherwise
        return taken if isinstance(taken, Expr) else float(taken)
    if then is otherwise or (not isinstance(then, Expr) and is_number(otherwise, then)):
        return where(1.0, then, otherwise)
    boolean = is_boolean(then) and is_boolean(otherwise)
    if boolean and not isinstance(then, Expr):
        return either(condition, otherwise) if then else both(negation(condition), otherwise)
    if boolean and not isinstance(otherwise, Expr):
        return either(negation(condition), then) if otherwise else both(condition, then)
    if condition.boolean and is_number(otherwise, 0) and not isinstance(then, Expr) and np.isfinite(then):
        return condition * then
    return _apply("where", condition, then, otherwise, boolean=boolean)


def item(table: Sequence[float], index: Value) -> Value:
    """An entry of a table, by a whole number that is the same on all paths in one state: a count."""
    if not isinstance(index, Expr):
        return float(table[int(index)])
    return _node("item", (index,), tuple(map(float, table)))


def entry(name: str, index: Value) -> Value:
    """A row of the input (rows, paths) of this name, or its last. `index` is as for a count."""
    if isinstance(index, Expr) and index.operation == "where":
        condition, then, otherwise = index.operands
        return where(condition, entry(name, then), entry(name, otherwise))
    return _node("entry", (index,), (name,))


absolute, exp, log, sqrt, floor = (
    functools.partial(_apply, name) for name in ("absolute", "exp", "log", "sqrt", "floor")
)


def ordered(roots: Iterable[Value]) -> list[Expr]:
    """Every expression that the roots need, each after its operands."""
    done: dict[Expr, None] = {}
    stack = [root for root in roots if isinstance(root, Expr)][::-1]
    while stack:
        waiting = [x for x in stack[-1].operands if isinstance(x, Expr) and x not in done]
        if waiting:
            stack += waiting[::-1]
        else:
            done[stack.pop()] = None
    return list(done)


def inputs(roots: Iterable[Value]) -> set[Any]:
    """The names of the inputs that the roots need."""
    return {node.key for node in ordered(roots) if node.operation == "input"}


class Formulas:
    """Some values, ready to be computed in NumPy for many paths."""

    def __init__(self, roots: Sequence[Value]) -> None:
        self._roots, self._nodes = roots, ordered(roots)

    def __call__(self, read: Callable[[Any], Any], known: dict[Any, Any] | None = None) -> list[Any]:
        """Each root's array, or its number if it has one. `read` gives an input by its name.

        Calls for the same paths may share what is `known`.
        """
        known = {} if known is None else known
        with np.errstate(all="ignore"):
            for node in self._nodes:
                if node in known:
                    continue
                operands = [known.get(x, x) for x in node.operands]
                if node.operation == "input":
                    known[node] = read(node.key)
                elif node.operation == "item":
                    known[node] = np.take(node.key, np.asarray(operands[0], int), mode="clip")
                elif node.operation == "entry":
                    known[node] = _rows(read(node.key), operands[0])
                else:
                    known[node] = OPERATIONS[node.operation](*operands)
        return [known.get(root, root) for root in self._roots]


def _rows(table: np.ndarray, index: Any) -> np.ndarray:
    rows = np.minimum(index, len(table) - 1).astype(int)
    if rows.shape[-1:] in ((), (1,)):  # They are the same on all paths.
        return table[rows[..., 0] if rows.ndim else rows]
    return table[rows, np.arange(table.shape[1])]
