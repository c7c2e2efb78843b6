"""What choices earn along paths, less the martingale.

Let V be the contract's value by the value functions, and m its mean over inner points. On each date a choice
earns its *advantage*: the cash, plus the next date's m in the state that it leads to, less this date's V.
Today's m plus the advantages is the cash less a martingale, whatever the functions are. Each advantage is
known on its date, so it takes the path's weight up to that date.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jddist.contracts.day import HOLDER, ISSUER
from jddist.contracts.expressions import Formulas
from jddist.methods.offers import State
from jddist.methods.one_step.valuers import Origin
from jddist.methods.timeline import Timeline


class BracketedChoice(NamedTuple):
    """One choice on paths.

    Attributes
    ----------
    allowed, may : bool or ndarray (paths,)
        Where the terms offer it, and where it could also be the best.
    lower, upper : number or ndarray (paths,)
        What it pays in each bound.
    margin : ndarray (rows, paths)
        What using it is worth to the holder beyond leaving it.
    """

    side: int
    allowed: Any
    may: Any
    lower: Any
    upper: Any
    margin: np.ndarray


class Visit(NamedTuple):
    """Paths on one date.

    Attributes
    ----------
    weights : ndarray (paths,)
        The paths' own, times the date's discount factor.
    value, cash
        As `Offer` has them.
    ended : bool or ndarray (paths,)
        Where the terms end the contract on this date.
    state : State
        As the date leaves it, also where the contract has ended.
    origin : Origin
        Where they stand for the next period. It has a row for each number of rights used.
    evaluate : callable
        As `Arrival` has it.
    """

    date: int
    weights: np.ndarray
    value: np.ndarray
    cash: list[Any]
    chances: list[BracketedChoice]
    ended: Any
    state: State
    origin: Origin
    evaluate: Callable[[Formulas], list[Any]]


def _due(cash: Any) -> bool:
    return bool(np.ndim(cash) or cash)


class Primal:
    """One way of choosing, which sees no further than each date. Its mean is that policy's value.

    Attributes
    ----------
    total : ndarray (paths,)
    used, alive : ndarray (paths,)
        The rights used, and whether the contract goes on.
    gross : ndarray (paths,)
        The size of all the cash so far, discounted.
    raised : ndarray (paths,)
        What the upper bound's pay would have added to `total`.
    """

    def __init__(self, paths: int, rights: int) -> None:
        self.total, self.raised, self.gross = np.zeros((3, paths))
        self.used, self.alive, self._rights = np.zeros(paths, int), np.ones(paths, bool), rights

    def own(self, rows: np.ndarray) -> np.ndarray:
        """Each path's entry of (rights, paths), by the rights that it has used."""
        if len(rows) == 1:
            return rows[0]
        return np.take_along_axis(rows, np.minimum(self.used, len(rows) - 1)[None], 0)[0]

    def use_today(self, pay: float) -> None:
        self.total += pay
        self.used += 1

    def expect(self, gains: np.ndarray) -> None:
        """Add the next date's weighted means (rights, paths)."""
        self.total += self.own(gains) * self.alive

    def wishes(self, visit: Visit) -> list[np.ndarray]:
        """Where the value functions say to use each choice."""
        return [chance.may & (chance.side * self.own(chance.margin) >= 0) for chance in visit.chances]

    def _receive(self, weights: np.ndarray, cash: Any) -> None:
        self.total += (cash := weights * cash)
        self.gross += np.abs(cash)

    def decide(self, visit: Visit, wishes: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """Use the choices that are wished, by default the fitted ones. Return where one is used."""
        weights, acted = visit.weights * self.alive, np.zeros(len(self.alive), bool)
        self.total -= weights * self.own(visit.value)
        if _due(visit.cash[0]):
            self._receive(weights, visit.cash[0])
        wishes = self.wishes(visit) if wishes is None else wishes
        for chance, wished, cash in zip(visit.chances, wishes, visit.cash[1:], strict=True):
            acted |= (acts := self.alive & wished)
            self._receive(weights * acts, chance.lower)
            if chance.upper is not chance.lower:
                self.raised += weights * acts * (chance.upper - chance.lower)
            self.used += acts
            self.alive &= self.used < self._rights
            if _due(cash):
                self._receive(weights * self.alive, cash)
        self.alive &= visit.origin.state.flags >= 0
        return acted


class Dual:
    """One side's best choices on each whole path: a dynamic programme over the rights used.

    No policy earns that side more, so its mean is a bound. The other side, if it has a choice too, keeps to
    its fitted policy.
    """

    def __init__(self, paths: int, rights: int, side: int) -> None:
        self._best, self._side = np.full((rights + 1, paths), -np.inf), side  # The last row has ended.
        self._best[0] = 0

    def use_today(self, pay: float) -> None:
        self._best[1] = pay

    def expect(self, gains: np.ndarray) -> None:
        self._best[:-1] += self._side * gains

    def decide(self, visit: Visit) -> None:
        best, going, weights = self._best, self._best[:-1], self._side * visit.weights
        going += weights * (visit.cash[0] - visit.value)
        for chance, cash in zip(visit.chances, visit.cash[1:], strict=True):
            own = chance.side == self._side
            acts = chance.may if own else chance.may & (chance.side * chance.margin[0] >= 0)
            acted = np.where(acts, going + weights * chance.upper, -np.inf)
            if not own:
                going[:, acts] = -np.inf
            np.maximum(best[1:], acted, out=best[1:])
            if _due(cash):
                going += weights * cash
        if (ended := visit.origin.state.flags < 0).any():
            np.maximum(best[-1], np.where(ended, going.max(0), -np.inf), out=best[-1])
            np.copyto(going, -np.inf, where=ended)

    @property
    def total(self) -> np.ndarray:
        return self._side * self._best.max(0)


class Ledgers:
    """The fitted policy and each chooser's dual, on the same paths."""

    def __init__(self, timeline: Timeline, paths: int) -> None:
        self.primal = Primal(paths, timeline.rights)
        self.duals = {side: Dual(paths, timeline.rights, side) for side in timeline.choosers}
        self._all: list[Primal | Dual] = [self.primal, *self.duals.values()]

    def use_today(self, pay: float) -> None:
        for ledger in self._all:
            ledger.use_today(pay)

    def expect(self, gains: np.ndarray) -> None:
        for ledger in self._all:
            ledger.expect(gains)

    def decide(self, visit: Visit) -> None:
        for ledger in self._all:
            ledger.decide(visit)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Samples (paths,) of the lower bound and of the upper."""
        return self.duals.get(ISSUER, self.primal).total, self.duals.get(HOLDER, self.primal).total
