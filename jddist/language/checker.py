"""Checks that a function keeps to the language, as far as that shows without its terms."""

from __future__ import annotations

import ast
import math
from collections.abc import Sequence
from typing import Any

from jddist.language import limits
from jddist.language.product import (
    ACTIONS,
    ITEM_BY_ITEM,
    OBSERVED,
    OF_A_LIST,
    Block,
    Product,
    ScriptError,
    place,
)
from jddist.parsing.words import folded, nearest

_FUNCTIONS = (*OF_A_LIST, *ITEM_BY_ITEM)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Mod, ast.Pow, ast.UAdd, ast.USub, ast.Not)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
_LOOP = "there are no loops; use `with each(schedule):` for dates, and sum, min or max for a list"
_BLOCK = "begin a block with `with each(schedule):` or `with each(schedule) as i:`, where schedule is a term"
_REFUSALS: dict[type, str] = {
    **dict.fromkeys((ast.For, ast.While, ast.ListComp, ast.GeneratorExp, ast.SetComp, ast.DictComp), _LOOP),
    **dict.fromkeys((ast.Import, ast.ImportFrom), "there are no imports; remove it"),
    **dict.fromkeys((ast.FunctionDef, ast.Lambda), "a script defines no other function; write it out"),
    **dict.fromkeys((ast.BitAnd, ast.BitOr, ast.Invert), "there is no & | or ~; write and, or, not"),
    **dict.fromkeys((ast.Is, ast.IsNot), "there is no `is`; compare with == or !="),
    **dict.fromkeys((ast.In, ast.NotIn), "there is no `in`; write any(x == items)"),
    ast.With: "blocks do not nest; move this one to the function's own level",
    ast.Attribute: "there are no attributes; write exp(x) for math.exp(x), and min(v) for v.min()",
    ast.BitXor: "there is no ^; write ** for a power",
    ast.FloorDiv: "there is no //; write floor(a / b)",
    ast.Slice: "there are no slices; take one item, as in v[0]",
    ast.Tuple: "there are no tuples; write a list as [a, b], and one assignment a line",
    ast.AnnAssign: "there are no annotations; write `x = ...`",
}


def is_docstring(node: ast.stmt) -> bool:
    """Tell whether a statement is only text."""
    return isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", None), str)


def checked(function: ast.FunctionDef, text: str) -> Product:
    """Return the product of a function. Raise `ScriptError` at the first fault."""
    return _Checker(function, text).product()


class _Checker:
    def __init__(self, function: ast.FunctionDef, text: str) -> None:
        self._function, self._text = function, text
        self._terms = tuple(arg.arg for arg in (*function.args.args, *function.args.kwonlyargs))
        nodes = list(ast.walk(function))
        counters = [node.optional_vars for node in nodes if isinstance(node, ast.withitem)]
        stores = [n for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]
        self._counters = {node.id for node in counters if isinstance(node, ast.Name)}
        self._variables = {node.id: node for node in stores if node not in counters}
        self._called = {getattr(node.func, "id", "") for node in nodes if isinstance(node, ast.Call)}
        self._schedules: set[str] = set()
        self._per_date: set[tuple[str, str]] = set()
        self._read_at: dict[str, int] = {}
        self._marks: dict[str, None] = {}
        self._begin(None, None)

    def _begin(self, schedule: str | None, counter: str | None) -> None:
        """Start on a block, or with no schedule on what stands before the first."""
        self._schedule, self._counter = schedule, counter
        self._counts = self._timed = self._acts = False
        self._reads: set[str] = set()
        self._writes: set[str] = set()

    def _fault(self, node: Any, words: str) -> ScriptError:
        return ScriptError(f"{place(self._text, node.lineno)}: {words}")

    def _refusal(self, node: Any, part: ast.AST) -> ScriptError:
        other = "this is not part of the language; use assignments, if, arithmetic, pay, mark and return"
        return self._fault(node, _REFUSALS.get(type(part), other))

    def product(self) -> Product:
        function, defaults = self._function, self._defaults()
        body = function.body[is_docstring(function.body[0]) :]
        first = next((n for n, node in enumerate(body) if isinstance(node, ast.With)), len(body))
        self._statements(body[:first], set())
        if first == len(body):
            raise self._fault(function, f"the function has no block, so nothing ever happens; {_BLOCK}")
        if len(body) - first > limits.MAX_BLOCKS:
            raise self._fault(body[-1], f"it is past the limit of {limits.MAX_BLOCKS} blocks; join some")
        blocks = tuple(map(self._block, body[first:]))
        if not self._called & set(ACTIONS):
            raise self._fault(function, "the function never pays anything; add pay(amount) to a block")
        for name in sorted(self._schedules & self._variables.keys()):
            raise self._fault(self._variables[name], f"{name} is a schedule, and cannot be set; rename it")
        return Product(
            name=function.name,
            text=self._text,
            lines=(function.lineno, function.end_lineno or function.lineno),
            description=ast.get_docstring(function) or "",
            terms=self._terms,
            defaults=defaults,
            schedules=frozenset(self._schedules),
            per_date=frozenset(self._per_date),
            read_at=self._read_at,
            setup=tuple(body[:first]),
            blocks=blocks,
        )

    def _defaults(self) -> dict[str, Any]:
        """Check the function's first line, and return the terms' defaults."""
        function, given = self._function, self._function.args
        named = [*given.args, *given.kwonlyargs]
        for decorator in function.decorator_list:
            raise self._fault(decorator, "there are no decorators; remove it")
        if given.vararg or given.kwarg or given.posonlyargs or getattr(function, "type_params", None):
            raise self._fault(function, "each term needs a plain name of its own; list them one by one")
        if function.returns or any(arg.annotation for arg in named):
            raise self._fault(function, "there are no annotations; describe the terms in the docstring")
        if len(named) > limits.MAX_TERMS:
            raise self._fault(function, f"it is past the limit of {limits.MAX_TERMS} terms; use lists")
        forms = [folded(term) for term in self._terms]
        for arg, form in zip(named, forms, strict=True):
            self._check_is_free(arg, arg.arg)
            if forms.count(form) > 1:
                raise self._fault(arg, f"{arg.arg} is there twice (letter case aside); rename one")
        values = [*[None] * (len(given.args) - len(given.defaults)), *given.defaults, *given.kw_defaults]
        return {term: self._default(node) for term, node in zip(self._terms, values, strict=True) if node}

    def _default(self, node: ast.expr, within: bool = False) -> Any:
        if isinstance(node, ast.List) and not within:
            return tuple(self._default(item, True) for item in node.elts)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return -self._default(node.operand, True)
        if not isinstance(node, ast.Constant):
            raise self._fault(node, "a default is a number, True, False or a list of numbers; write it out")
        self._check_constant(node)
        return node.value

    def _check_is_free(self, node: ast.AST, name: str) -> None:
        if name in OBSERVED or (name in self._called and name in (*_FUNCTIONS, *ACTIONS, "each")):
            raise self._fault(node, f"{name} has a meaning of its own, and cannot be set; use another name")

    def _block(self, node: ast.stmt) -> Block:
        if not isinstance(node, ast.With):
            late = "it stands between or after the blocks; indent it under one, or move it before the first"
            raise self._fault(node, _REFUSALS.get(type(node), late))
        match node.items:
            case [
                ast.withitem(ast.Call(ast.Name("each"), [ast.Name(name)], []), ast.Name() | None as target)
            ]:
                self._use_as_schedule(node, name)
            case _:
                raise self._fault(node, _BLOCK)
        counter = target.id if target else None
        if counter:
            self._check_is_free(node, counter)
            if counter in self._terms:
                raise self._fault(node, f"{counter} is a term, and cannot count dates; use another name")
        self._begin(name, counter)
        self._statements(node.body, set())
        reads, writes = frozenset(self._reads), frozenset(self._writes)
        counter = counter if self._counts else None
        return Block(node.lineno, name, tuple(node.body), counter, self._timed, self._acts, reads, writes)

    def _use_as_schedule(self, node: ast.AST, name: str) -> None:
        if name not in self._terms:
            meant = nearest(name, self._terms)
            remedy = f"did you mean {meant!r}?" if meant else "add it to the function's arguments"
            raise self._fault(node, f"{name} is not a term, and a schedule must be one; {remedy}")
        self._schedules.add(name)

    def _statements(self, nodes: Sequence[ast.stmt], known: set[str]) -> None:
        """Check statements, and add to `known` the variables that they set on every way through."""
        for node in nodes:
            match node:
                case ast.Assign(targets, value):
                    self._expression(value, known)
                    for target in targets:
                        known.add(self._target(target))
                case ast.AugAssign(target, op, value):
                    name = self._target(target)
                    self._expression(ast.copy_location(ast.BinOp(target, op, value), node), known)
                    known.add(name)
                case ast.If(test, body, orelse):
                    self._expression(test, known)
                    self._statements(body, first := set(known))
                    self._statements(orelse, second := set(known))
                    known |= first & second
                case ast.Return(value):
                    self._act(node, "return")
                    if value is not None:
                        raise self._fault(node, "return takes no value; write pay(amount), and then return")
                case ast.Expr(ast.Call(ast.Name(name)) as call) if name in ACTIONS:
                    self._act(node, name)
                    self._mark(call) if name == "mark" else self._cash(call, name, known)
                case ast.Expr(value) if not is_docstring(node):
                    self._expression(value, known)
                    raise self._fault(node, "this value is not used; assign it with =, or pay(...) it")
                case ast.Expr() | ast.Pass():
                    pass
                case _:
                    raise self._refusal(node, node)

    def _target(self, node: ast.expr) -> str:
        if isinstance(node, ast.Subscript):
            raise self._fault(node, "an item cannot be set; set the whole list, or use a variable for each")
        if not isinstance(node, ast.Name):
            raise self._refusal(node, node)
        self._check_is_free(node, node.id)
        if node.id in self._counters:
            raise self._fault(node, f"{node.id} counts a block's dates, and cannot be set; use another name")
        self._writes.add(node.id)
        return node.id

    def _act(self, node: ast.stmt, name: str) -> None:
        if self._schedule is None:
            raise self._fault(
                node, f"{name} needs a date; move it into a block, under `with each(schedule):`"
            )
        self._acts = True

    def _mark(self, call: ast.Call) -> None:
        words = getattr(call.args[0], "value", None) if len(call.args) == 1 and not call.keywords else None
        if not (isinstance(words, str) and words.strip() and words.isprintable()):
            raise self._fault(call, 'mark takes a few words in quotes; write it like mark("knocked out")')
        self._marks[words] = None
        if len(words) > limits.MAX_MARK_LENGTH or len(self._marks) > limits.MAX_MARKS:
            most = f"{limits.MAX_MARKS} marks of {limits.MAX_MARK_LENGTH} characters"
            raise self._fault(call, f"it is past the limit of {most}; use fewer or shorter ones")

    def _cash(self, call: ast.Call, name: str, known: set[str]) -> None:
        if len(call.args) != 1 or [keyword.arg for keyword in call.keywords] not in ([], ["when"]):
            raise self._fault(call, f"write {name}(amount), or {name}(amount, when=payment)")
        self._expression(call.args[0], known)
        for keyword in call.keywords:
            match keyword.value:
                case ast.Name(term) | ast.Subscript(ast.Name(term)):
                    self._use_as_schedule(call, term)
                case _:
                    raise self._fault(call, "when takes a schedule; write when=payment or when=payments[i]")
            self._expression(keyword.value, known)
            self._timed = True

    def _expression(self, node: ast.expr, known: set[str]) -> None:
        parts: Sequence[ast.expr]
        match node:
            case ast.Constant():
                return self._check_constant(node)
            case ast.Name(name):
                return self._read(node, name, known)
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if not isinstance(op, _OPERATORS):
                raise self._refusal(node, op)
            case ast.BinOp(left, _, right):
                parts = left, right
            case ast.UnaryOp(_, operand):
                parts = (operand,)
            case ast.Compare(left, ops, others):
                for other in (op for op in ops if not isinstance(op, _COMPARISONS)):
                    raise self._refusal(node, other)
                parts = left, *others
            case ast.BoolOp(_, items) | ast.List(items):
                parts = items
            case ast.IfExp(test, body, orelse):
                parts = test, body, orelse
            case ast.Subscript(value, index):
                parts = value, index
                name, counter = getattr(value, "id", ""), getattr(index, "id", "")
                if name in self._terms and counter == self._counter:
                    self._per_date.add((name, str(self._schedule)))
            case ast.Call(_, parts):
                self._check_call(node, known)
            case _:
                raise self._refusal(node, node)
        for part in parts:
            self._expression(part, known)

    def _check_constant(self, node: ast.Constant) -> None:
        value = node.value
        if not isinstance(value, int | float):
            raise self._fault(node, "a value is a number, True or False; give anything else as a term")
        if (isinstance(value, int) and value.bit_length() > 1000) or not math.isfinite(value):
            raise self._fault(node, "a number here is too large; use one below 1e300")

    def _check_call(self, node: ast.Call, known: set[str]) -> None:
        if not isinstance(node.func, ast.Name):
            raise self._refusal(node, node.func)
        if (name := node.func.id) in ACTIONS:
            raise self._fault(node, f"{name} has no value; put it on a line of its own")
        if name not in _FUNCTIONS:
            meant = nearest(name, (*_FUNCTIONS, *ACTIONS))
            remedy = f"did you mean {meant!r}?" if meant else f"use {', '.join((*_FUNCTIONS, *ACTIONS))}"
            raise self._fault(node, _BLOCK if name == "each" else f"there is no function {name}; {remedy}")
        if node.keywords or not node.args or (len(node.args) > 1 and name not in ("min", "max")):
            several = f", or {name}(a, b)" * (name in ("min", "max"))
            raise self._fault(node, f"{name} cannot take these arguments; write {name}(x){several}")

    def _read(self, node: ast.expr, name: str, known: set[str]) -> None:
        if name in self._terms:
            self._read_at.setdefault(name, node.lineno)
        if name in OBSERVED:
            if self._schedule is None:
                raise self._fault(
                    node, f"{name} has no value before the first block; read it in one, or use a term"
                )
            self._timed |= name == "time"
        elif name == self._counter:
            self._counts = True
        elif name in self._variables:
            self._reads |= {name} - known
        elif name in self._counters:
            raise self._fault(node, f"{name} counts another block's dates; add `as {name}` to this block")
        elif name not in self._terms:
            meant = nearest(name, (*self._terms, *self._variables, *OBSERVED, "True", "False"))
            remedy = f"did you mean {meant!r}?" if meant else "make it a term, or set it before the blocks"
            raise self._fault(node, f"{name} is never set; {remedy}")
