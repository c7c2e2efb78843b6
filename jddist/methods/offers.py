"""What one date offers, as formulas and as their values on paths.

The contract's value on a date is built here, once, from its cash, its choices and the continuation value.
NumPy computes it on a path, and the compiled kernel at the inner points.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jddist.contracts import expressions as ex
from jddist.contracts.day import HOLDER, Check, Choice, Mark, Payment
from jddist.contracts.expressions import Formulas, Value

CONTINUATION = "continuation"
OUTPUT = ex.unknown("output")
"""Which of a value function's outputs a path is in: the contract's count, or the rights that it has used."""


class State(NamedTuple):
    """A contract's state on paths.

    Attributes
    ----------
    flags : ndarray (paths,)
        A bit for each flag, which is set where it differs from today's. -1 leaves the path out.
    counted : ndarray (paths,)
    numbers : ndarray (variables, paths)
    """

    flags: np.ndarray
    counted: np.ndarray
    numbers: np.ndarray

    def each(self, change: Callable[[np.ndarray], np.ndarray]) -> State:
        return State(*map(change, self))


class Transition(NamedTuple):
    """The state after a date, as `State` has it, and whether the terms let the contract go on."""

    flags: Value
    counted: Value
    numbers: tuple[Value, ...]
    alive: Value


class OfferedChoice(NamedTuple):
    """One choice on paths. Each field but the `side` is a number or (paths,).

    Attributes
    ----------
    margin : ndarray (rows, paths)
        What using it is worth to the holder beyond leaving it, by the continuation values.
    """

    side: int
    amount: Any
    allowed: Any
    margin: Any


class Offer(NamedTuple):
    """A date on paths, in the payoff's units. A row stands for an output, from the path's own upwards.

    Attributes
    ----------
    value : ndarray (rows, paths)
        What the contract is worth by the continuation values, with the date's cash.
    cash : list of number or ndarray (paths,)
        What is paid before the first choice, and after each that is not used.
    """

    value: np.ndarray
    cash: list[Any]
    options: list[OfferedChoice]


class Logic:
    """One date's formulas.

    Parameters
    ----------
    worth : callable
        What a unit of money at a time is worth on this date, in the payoff's units.
    rights : int
    """

    def __init__(
        self,
        events: Sequence[Payment | Choice | Mark | Check],
        transition: Transition,
        worth: Callable[[float], float],
        rights: int,
    ) -> None:
        self.events, self.transition, self._rights = events, transition, rights
        self.cash: list[Value] = [0.0]
        self.choices: list[Choice] = []
        for event in events:
            if isinstance(event, Payment):
                self.cash[-1] = ex.add(self.cash[-1], _scaled(event.amount, worth(event.when)))
            elif isinstance(event, Choice):
                self.choices.append(event._replace(amount=_scaled(event.amount, worth(event.when))))
                self.cash.append(0.0)
        self.checks = [event for event in events if isinstance(event, Check)]

    def fold(self, output: Value) -> tuple[Value, list[Value]]:
        """The date's value, and each choice's margin, where going on is worth this output."""
        value, margins = ex.where(self.transition.alive, ex.entry(CONTINUATION, output), 0.0), list[Value]()
        left = ex.entry(CONTINUATION, ex.add(output, 1.0)) if self._rights > 1 else 0.0
        for choice, cash in zip(self.choices[::-1], self.cash[::-1], strict=False):
            going_on, acting = ex.add(value, cash), ex.add(choice.amount, left)
            best = (ex.maximum if choice.side == HOLDER else ex.minimum)(going_on, acting)
            value = ex.where(choice.allowed, best, going_on)
            margins.insert(0, ex.subtract(acting, going_on))
        return ex.add(value, self.cash[0]), margins

    @functools.cached_property
    def folded(self) -> tuple[Value, list[Value]]:
        return self.fold(OUTPUT if self._rights > 1 else self.transition.counted)

    @functools.cached_property
    def _next_state(self) -> Formulas:
        flags, counted, numbers, alive = self.transition
        return Formulas([flags, counted, alive, *numbers])

    def moved_on(self, read: Callable[[Any], Any], known: dict, state: State) -> tuple[State, Any]:
        """The state that the date leaves, and where the terms let the contract go on."""
        flags, counted, alive, *numbers = self._next_state(read, known)
        paths = len(state.flags)
        flags = np.asarray(flags, int) if np.ndim(flags) else np.full(paths, int(flags))
        if np.ndim(counted):
            counted = np.atleast_2d(counted)[0]
        counted = counted.astype(int) if np.size(counted) > 1 else np.full(paths, int(np.ravel(counted)[0]))
        after = np.array([np.broadcast_to(row, paths) for row in numbers]) if numbers else state.numbers
        return State(flags, counted, after), np.not_equal(alive, 0)

    @functools.cached_property
    def _offered(self) -> Formulas:
        return self.offered(*self.folded)

    def offered(self, value: Value, margins: Sequence[Value]) -> Formulas:
        each = ((choice.amount, choice.allowed, m) for choice, m in zip(self.choices, margins, strict=True))
        return Formulas([value, *self.cash, *(field for fields in each for field in fields)])

    def offer(
        self,
        read: Callable[[Any], Any],
        known: dict,
        shape: tuple[int, int],
        formulas: Formulas | None = None,
    ) -> Offer:
        """For inputs as `Formulas` takes them, on (rows, paths)."""
        value, *rest = (formulas or self._offered)(read, known)
        cash, fields = rest[: len(self.cash)], iter(rest[len(self.cash) :])
        options = [
            OfferedChoice(
                choice.side, next(fields), np.not_equal(next(fields), 0), _in_shape(next(fields), shape)
            )
            for choice in self.choices
        ]
        return Offer(_in_shape(value, shape), cash, options)


def _scaled(amount: Value, factor: float) -> Value:
    """The amount times a positive factor, which joins the factors that it ends with. Often they cancel."""
    if isinstance(amount, ex.Expr) and amount.operation in ("multiply", "maximum"):
        first, second = amount.operands
        if amount.operation == "multiply" and isinstance(second, float) and second > 0:
            return _scaled(first, second * factor)
        if amount.operation == "maximum" and getattr(first, "operation", "") == "multiply":
            return ex.maximum(ex.multiply(second, factor), _scaled(first, factor))
    return amount if abs(factor - 1) < 1e-15 else ex.multiply(amount, factor)


def _in_shape(values: Any, shape: tuple[int, int]) -> np.ndarray:
    return (
        values.reshape(shape)
        if np.ndim(values) and values.size == shape[0] * shape[1]
        else np.broadcast_to(values, shape)
    )
