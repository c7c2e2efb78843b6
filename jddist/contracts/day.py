"""What a contract does on one date: what it sees, pays and remembers, and who may choose.

On a date to come the observations are `Expr` inputs, and a `Day` ends up holding formulas. On a date that has
passed they are numbers, and it ends up holding what happened.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jddist.contracts import expressions as ex
from jddist.contracts.expressions import Value

HOLDER, ISSUER = 1, -1
"""Who chooses, as the sign of what they want of the value."""

FLAG, COUNT, NUMBER = "flag", "count", "number"


class Variable(NamedTuple):
    """A named part of a contract's state. No choice may change it.

    Attributes
    ----------
    kind : {FLAG, COUNT, NUMBER}
        A flag is 0 or 1. A count is a whole number below `size`; a contract has at most one, and no other
        variable may depend on it. Its next value is a choice, by `where`, among functions of itself.
    today : float
        Its value once today has happened.
    """

    name: str
    kind: str
    today: float = 0.0
    size: int = 0


class Observations(NamedTuple):
    """What the market shows on a date.

    Attributes
    ----------
    prices : sequence (assets,)
        After any dividend.
    level : Value
        The aggregate of them that the contract's `Payoff` names.
    lowest, highest : sequence (assets,)
        Over the monitoring dates of the period that ends here, on the sides that its `Monitor` has.
    touched : sequence (barriers,)
        Whether any asset has been at or beyond each of that monitor's barriers.
    """

    prices: Sequence[Value]
    level: Value
    lowest: Sequence[Value] = ()
    highest: Sequence[Value] = ()
    touched: Sequence[Value] = ()


NO_PRICES = Observations((), 0.0)
"""For a past date whose logic is handed what it needs in some other way."""


@functools.lru_cache(maxsize=16)
def unknown_observations(assets: int, barriers: int) -> Observations:
    """Those of a date to come."""
    prices, lowest, highest = (
        tuple(ex.unknown(name, asset) for asset in range(assets)) for name in ("price", "lowest", "highest")
    )
    touched = tuple(ex.unknown("touched", barrier, boolean=True) for barrier in range(barriers))
    return Observations(prices, ex.unknown("level"), lowest, highest, touched)


class Payment(NamedTuple):
    """Money to the holder, or 0 where none is due. It is paid at the time `when`, in years from today."""

    amount: Value
    when: float


class Choice(NamedTuple):
    """Where it is `allowed`, a `side` may settle for the `amount`. That uses up one of the rights."""

    side: int
    amount: Value
    when: float
    allowed: Value


class Mark(NamedTuple):
    """A place in the logic whose chance is asked for, and where it is `reached`."""

    words: str
    reached: Value


class Check(NamedTuple):
    """A value that must be finite, or 0 where it is not used, and what to tell the user if it is not."""

    value: Value
    message: str


class Day:
    """Records one date. Each method takes effect only `where` its condition holds and the contract is alive.

    Attributes
    ----------
    time : float
        In years from today; negative in the past.
    prices, level, lowest, highest, touched
        As `Observations` has them.
    state : dict of str to Value
        The variables by name: as the date begins, and as the contract assigns them.
    events : list of Payment, Choice, Mark or Check
        In order. A choice that ends the contract cancels those after it.
    alive : Value
        Whether the terms have not ended the contract so far.
    """

    def __init__(self, time: float, seen: Observations, state: Mapping[str, Value]) -> None:
        self.time, self.state = time, dict(state)
        self.prices, self.level, self.lowest, self.highest, self.touched = seen
        self.events: list[Payment | Choice | Mark | Check] = []
        self.alive: Value = 1.0

    def pay(self, amount: Value, *, when: float | None = None, where: Value = 1.0) -> None:
        """Pay the holder, now or at a later time, whatever happens meanwhile."""
        due = ex.where(ex.both(self.alive, where), amount, 0.0)
        if not ex.is_number(due, 0):
            self.events.append(Payment(due, self.time if when is None else when))

    def choose(self, side: int, amount: Value, *, when: float | None = None, where: Value = 1.0) -> None:
        """Let `HOLDER` or `ISSUER` end the contract for this much to the holder."""
        if not ex.is_number(allowed := ex.both(self.alive, where), 0):
            self.events.append(Choice(side, amount, self.time if when is None else when, allowed))

    def end(self, where: Value = 1.0) -> None:
        """End the contract. What has been paid stays paid."""
        self.alive = ex.both(self.alive, ex.negation(where))

    def mark(self, words: str, where: Value = 1.0) -> None:
        if not ex.is_number(reached := ex.both(self.alive, where), 0):
            self.events.append(Mark(words, reached))

    def check(self, value: Value, message: str, where: Value = 1.0) -> None:
        """Ask for an input error with this message if the value is not finite on a path that counts."""
        used = ex.where(ex.both(self.alive, where), value, 0.0)
        if isinstance(used, ex.Expr) or used - used != 0:
            self.events.append(Check(used, message))
