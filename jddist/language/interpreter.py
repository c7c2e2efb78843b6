"""Runs a block once. This is the one statement of what a script means.

Terms, the counter and the time are plain numbers. Prices are whatever the `Algebra` computes with: floats
for a date that is past, nodes of an expression graph for one to come, or placeholders for a check. Where a
condition is no plain number, both branches run, and each variable takes its value from the right one.
"""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from jddist.language.arithmetic import Algebra, Scalar, Value, apply, sorting_network
from jddist.language.limits import MAX_OPERATIONS_A_DATE
from jddist.language.product import ITEM_BY_ITEM, Block, Product, ScriptError, place
from jddist.parsing.words import plain

Variables = dict[str, Value]

SAME_MOMENT = 1e-9
"""Times that are closer than this, in years, are one date."""
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "%", ast.Pow: "**"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Eq: "==", ast.NotEq: "!=", ast.Gt: "<", ast.GtE: "<="}
_FOLDS = {"min": "min", "max": "max", "sum": "+", "mean": "+", "any": "or", "all": "and"}
_MAY_FAIL = {
    "/": "a division by 0",
    "%": "a remainder of a division by 0",
    "**": "a power that is too large, or has no value",
    "exp": "an exponential that is too large",
    "log": "the logarithm of a number that is not above 0",
    "sqrt": "the square root of a negative number",
}


class Actions(Protocol):
    """Takes what a date does, in order. Nothing counts on a path once it has ended.

    `where` is 1 on the paths that get to the statement, and `when` is a time in years, or None for now.
    `check` asks that a value be finite there.
    """

    def pay(self, amount: Scalar, when: float | None, where: Scalar) -> None: ...
    def choose(self, side: str, amount: Scalar, when: float | None, where: Scalar) -> None: ...
    def end(self, where: Scalar) -> None: ...
    def mark(self, words: str, where: Scalar) -> None: ...
    def check(self, value: Scalar, message: str, where: Scalar) -> None: ...


class Uneven(tuple[Scalar, ...]):
    """A list that on some paths is one number, which here stands at every position."""


class Interpreter:
    """Runs the blocks of one date on `variables`, which it replaces as they change.

    Attributes
    ----------
    operations : int
        How many it has done.
    """

    def __init__(
        self,
        product: Product,
        terms: Mapping[str, Value],
        variables: Variables,
        algebra: Algebra,
        actions: Actions,
    ) -> None:
        self._product, self._terms, self._algebra, self._actions = product, terms, algebra, actions
        self.variables, self.operations = dict(variables), 0
        self._given: dict[str | None, Value] = {}
        self._guard: Scalar = 1.0
        self._line = product.lines[0]

    def set_up(self) -> None:
        """Give the variables their first values."""
        self.variables |= {name: self._terms[name] for name in self._terms if self._is_set(name)}
        self._statements(self._product.setup)
        self._forget()

    def run(self, block: Block, count: int, time: float, spot: tuple[Scalar, ...]) -> bool:
        """Run a block on its date number `count`. Return whether every path has then ended."""
        self._given = {"spot": spot, "time": time, block.counter: float(count)}
        ended = self._statements(block.body)
        self._forget()
        return ended

    def _is_set(self, name: str) -> bool:
        return name in self._product.remembered or any(name in block.writes for block in self._product.blocks)

    def _forget(self) -> None:
        remembered = self._product.remembered
        self.variables = {name: value for name, value in self.variables.items() if name in remembered}

    def _fault(self, words: str) -> ScriptError:
        return self._product.fault(self._line, words)

    def _apply(self, name: str, *scalars: Scalar) -> Scalar:
        self.operations += 1
        if self.operations > MAX_OPERATIONS_A_DATE:
            most = f"{MAX_OPERATIONS_A_DATE:,} operations on one date"
            raise self._fault(f"it is past the limit of {most}; use shorter lists, or fewer of them")
        return apply(self._algebra, name, *scalars)

    @contextmanager
    def _only_where(self, condition: Scalar) -> Iterator[None]:
        outer, self._guard = self._guard, self._apply("and", self._guard, condition)
        try:
            yield
        finally:
            self._guard = outer

    def _statements(self, nodes: Sequence[ast.stmt]) -> bool:
        """Return whether all paths that begin these statements end within them."""
        for node in nodes:
            self._line = node.lineno
            match node:
                case ast.Assign(targets, value):
                    names: list[Any] = targets
                    self.variables |= dict.fromkeys([name.id for name in names], self._value(value))
                case ast.AugAssign(ast.Name(name) as target, op, value):
                    both = self._value(target), self._value(value)
                    self.variables[name] = self._itemwise(_OPERATORS[type(op)], *both)
                case ast.If() if self._branch(node):
                    return True
                case ast.Return():
                    self._actions.end(self._guard)
                    return True
                case ast.Expr(ast.Call(ast.Name("mark"), [ast.Constant(str(words))])):
                    self._actions.mark(words, self._guard)
                case ast.Expr(ast.Call(ast.Name(name)) as call):
                    self._cash(name, call)
        return False

    def _branch(self, node: ast.If) -> bool:
        condition = self._condition(node.test)
        if type(condition) is float:
            return self._statements(node.body if condition else node.orelse)
        before, outcomes = self.variables, []
        for body, holds in ((node.body, condition), (node.orelse, self._apply("not", condition))):
            self.variables = dict(before)
            with self._only_where(holds):
                if not self._statements(body):
                    outcomes.append(self.variables)
        self._line = node.lineno
        if len(outcomes) == 2:
            first, second = outcomes
            # A variable that only one branch sets may never have been set.
            self.variables = {n: self._either(condition, first[n], second[n]) for n in first if n in second}
        elif outcomes:
            self.variables = outcomes[0]
        return not outcomes

    def _cash(self, name: str, call: ast.Call) -> None:
        amount = self._number(call.args[0], "an amount", "take an item, or its sum, min or max")
        when = None
        for keyword in call.keywords:
            schedule: Any = getattr(keyword.value, "value", keyword.value)
            if self._terms[schedule.id] == ():
                break  # With no payment dates, cash is paid at once.
            when = self._number(keyword.value, "a payment date", "take one, as in when=payments[i]")
            if when < self._given["time"] - SAME_MOMENT:
                raise self._fault(
                    f"cash that is decided at {self._given['time']:.6g} years would be paid before that, at "
                    f"{when:.6g}; correct {ast.unparse(keyword.value)}"
                )
        self._require(amount, "an amount that is too large")
        if name == "pay":
            self._actions.pay(amount, when, self._guard)
        else:
            self._actions.choose(name.removesuffix("_may_end"), amount, when, self._guard)

    def _require(self, scalar: Scalar, cause: str) -> None:
        """Ask for an error if this number is not finite on a path that gets here."""
        if (type(scalar) is float and math.isfinite(scalar)) or (
            type(self._guard) is float and not self._guard
        ):
            return
        words = f"a value is not finite, through {cause}; guard it with an `if`, or correct the terms"
        self._actions.check(scalar, f"{_place(self._product, self._line)}: {words}", self._guard)

    def _number(self, node: ast.expr, what: str, remedy: str) -> Scalar:
        value = self._value(node)
        if not isinstance(value, tuple):
            return value
        if len(value) != 1:
            raise self._fault(f"{what} is one number, and this is a list of {len(value)}; {remedy}")
        return value[0]

    def _condition(self, node: ast.expr) -> Scalar:
        return self._apply("truth", self._number(node, "a condition", "put it in any(...) or all(...)"))

    def _value(self, node: ast.expr) -> Value:
        if type(node) is ast.Name:  # Half of all nodes are, and matching them is slow.
            for known in (self._given, self.variables, self._terms):
                if node.id in known:
                    return known[node.id]
            raise self._fault(f"{node.id} may never have been set; give it a value before the first block")
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.BinOp(left, op, right):
                return self._itemwise(_OPERATORS[type(op)], self._value(left), self._value(right))
            case ast.Call(ast.Name(name), arguments):
                return self._call(name, [self._value(argument) for argument in arguments])
            case ast.Subscript(items, index):
                return self._item(items, index)
            case ast.Compare():
                return self._compare(node)
            case ast.BoolOp(op, [first, *others]):
                name = "and" if isinstance(op, ast.And) else "or"
                result = self._itemwise("truth", self._value(first))
                for other in others:
                    if (value := self._if_needed(name, result, other)) is not None:
                        result = self._itemwise(name, result, self._itemwise("truth", value))
                return result
            case ast.UnaryOp(ast.Not(), operand):
                return self._itemwise("not", self._itemwise("truth", self._value(operand)))
            case ast.UnaryOp(op, operand):
                return self._itemwise("*", -1.0 if isinstance(op, ast.USub) else 1.0, self._value(operand))
            case ast.IfExp(test, body, orelse):
                condition = self._condition(test)
                if type(condition) is float:
                    return self._value(body if condition else orelse)
                with self._only_where(condition):
                    chosen = self._value(body)
                with self._only_where(self._apply("not", condition)):
                    return self._either(condition, chosen, self._value(orelse))
            case ast.List(entries):
                return tuple(self._number(entry, "an item", "lists do not nest") for entry in entries)
        raise AssertionError(f"the checker let through {ast.dump(node)}")

    def _compare(self, node: ast.Compare) -> Value:
        """Compare each operand with the next. Like ``and``, a chain reads no further than it must."""
        left, result = self._value(node.left), None
        for op, operand in zip(node.ops, node.comparators, strict=True):
            right = self._value(operand) if result is None else self._if_needed("and", result, operand)
            if right is None:
                break
            pair = (right, left) if isinstance(op, ast.Gt | ast.GtE) else (left, right)
            holds, left = self._itemwise(_COMPARISONS[type(op)], *pair), right
            result = holds if result is None else self._itemwise("and", result, holds)
        return result

    def _if_needed(self, name: str, left: Value, node: ast.expr) -> Value | None:
        """Return the right operand of ``and`` or ``or``, which has no effect where one number settles it.

        If that is so on all paths, only its length matters, and None stands for a fault.
        """
        one = left[0] if isinstance(left, tuple) and len(left) == 1 else left
        matters = 1.0 if isinstance(one, tuple) else one if name == "and" else self._apply("not", one)
        with self._only_where(matters):
            try:
                return self._value(node)
            except ScriptError:
                if type(self._guard) is float and not self._guard:
                    return None
                raise

    def _either(self, condition: Scalar, first: Value, second: Value) -> Value:
        if first is second:
            return first
        merged = self._itemwise("where", condition, first, second)
        uneven = isinstance(merged, tuple) and len(merged) != 1 and not type(first) is type(second) is tuple
        return Uneven(merged) if uneven else merged

    def _itemwise(self, name: str, *values: Value) -> Value:
        count, uneven = -1, True
        for value in values:
            if isinstance(value, tuple):
                if 0 <= count != len(value):
                    fewer, more = sorted((count, len(value)))
                    raise self._fault(
                        f"a list of {fewer} meets a list of {more}, and they go item by item; give one "
                        "number or one for each asset, or take an item, as in levels[i] or spot[0]"
                    )
                count, uneven = len(value), uneven and type(value) is Uneven
        operation = self._checked if name in _MAY_FAIL else self._apply
        if count < 0:
            return operation(name, *values)
        columns = [value if isinstance(value, tuple) else (value,) * count for value in values]
        items = [operation(name, *scalars) for scalars in zip(*columns, strict=True)]
        return Uneven(items) if uneven else tuple(items)

    def _checked(self, name: str, *scalars: Scalar) -> Scalar:
        result = self._apply(name, *scalars)
        if not _is_safe(name, scalars[-1], result):
            self._require(result, _MAY_FAIL[name])
        return result

    def _item(self, node: ast.expr, position: ast.expr) -> Scalar:
        items, index = self._value(node), self._number(position, "a position", "give one number")
        if type(index) is not float:
            raise self._fault("a position may depend on terms and the counter alone; choose with an `if`")
        if not index.is_integer():
            raise self._fault(f"a position is a whole number, and this is {plain(index)}; use floor(...)")
        if not isinstance(items, tuple):
            return items
        if not -len(items) <= index < len(items):
            raise self._fault(
                f"{ast.unparse(node)[:40]} is a list of {len(items)}, and has no item {plain(index)} (the "
                "first is 0); give it one for each date or asset that is read"
            )
        return items[int(index)]

    def _call(self, name: str, values: list[Value]) -> Value:
        if name in ITEM_BY_ITEM:
            return self._itemwise(name, values[0])
        if len(values) > 1:
            return functools.reduce(functools.partial(self._itemwise, name), values)
        value = values[0]
        if type(value) is Uneven and name in ("sum", "len"):
            raise self._fault(
                f"{name} is taken of what is a list on some paths and one number on others; make it a list "
                "on all, as with 0 * spot"
            )
        items = list(value) if isinstance(value, tuple) else [value]
        if name == "len":
            return float(len(items))
        if name == "sorted":
            for low, high in sorting_network(len(items)):
                pair = items[low], items[high]
                items[low], items[high] = self._apply("min", *pair), self._apply("max", *pair)
            return type(value)(items) if isinstance(value, tuple) else value
        if not items:
            if name not in ("sum", "any", "all"):
                raise self._fault(f"an empty list has no {name}; give it an item")
            return float(name == "all")
        if name in ("any", "all"):
            items = [self._apply("truth", item) for item in items]
        total = functools.reduce(functools.partial(self._apply, _FOLDS[name]), items)
        return self._apply("/", total, float(len(items))) if name == "mean" else total


def _is_safe(name: str, last: Scalar, result: Scalar) -> bool:
    """Tell whether an operation on prices cannot fail, as its second number is a harmless one."""
    if type(result) is float or type(last) is not float:
        return False
    return last in (1.0, 2.0, 3.0, 4.0) if name == "**" else last != 0


@functools.lru_cache(maxsize=1024)
def _place(product: Product, line: int) -> str:
    return place(product.text, line)
