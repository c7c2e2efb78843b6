"""Exercise policies: stop when the payoff is positive and at least the fitted continuation value."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jddist.methods.blocks import BATCH
from jddist.methods.estimates import Record
from jddist.methods.offers import State
from jddist.methods.problem import Problem
from jddist.numerics.regression import monomials
from jddist.numerics.sampling import stream


class PathsOnDate(NamedTuple):
    """Paths on a date: the market's state, the contract's, which paths still live, and which of them act."""

    x: np.ndarray
    state: State
    alive: np.ndarray
    acts: np.ndarray


class Policy(ABC):
    """Values are in the payoff's units, and in the money of their own date.

    Attributes
    ----------
    cost : float
        Rough nanoseconds for one decision.
    """

    cost: float

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def continuation(self, x: np.ndarray, date: int) -> np.ndarray:
        """The fitted value (paths,) of waiting, on a date after today and before maturity."""

    @abstractmethod
    def continuations_today(self, start: np.ndarray, state: State) -> np.ndarray:
        """The value (rights,) of waiting today in one state (rows,), for each number of rights used.

        Nothing is fitted there, so it is simulated.
        """

    @abstractmethod
    def standings(self, rng: np.random.Generator, paths: int) -> Iterator[PathsOnDate]:
        """Simulate fresh paths, and yield what the policy does on each date after today."""

    def continuations(self, x: np.ndarray, date: int, state: State) -> np.ndarray:
        """The same (outputs, paths) for each count or number of rights used, in the rest of this state."""
        return self.continuation(x, date)[None]

    def stops(self, x: np.ndarray, date: int, payoff: np.ndarray) -> np.ndarray:
        """The indices of the paths that are exercised."""
        paying = np.flatnonzero(payoff > 0)
        if date == self.problem.dates or not len(paying):
            return paying
        return paying[payoff[paying] >= self._continuation_in_the_money(x.take(paying, axis=1), date)]

    def _continuation_in_the_money(self, x: np.ndarray, date: int) -> np.ndarray:
        return self.continuation(x, date)

    def follow(self, rng: np.random.Generator, x: np.ndarray, date: int) -> np.ndarray:
        """The cash (paths,), discounted to today, from following the policy after a date."""
        problem, cash, alive = self.problem, np.zeros(x.shape[1]), np.arange(x.shape[1])
        for later in range(date + 1, problem.dates + 1):
            x = problem.step(rng, x, later - 1).x
            payoff = problem.payoff(x)
            stopped = self.stops(x, later, payoff)
            cash[alive[stopped]] = problem.discounts[later] * payoff[stopped]
            if len(stopped) == len(alive):
                break
            if len(stopped):
                going = np.ones(len(alive), bool)
                going[stopped] = False
                x, alive = x.compress(going, axis=1), alive[going]
        return cash


def regression_basis(problem: Problem, x: np.ndarray, date: int) -> np.ndarray:
    """The paper's basis (columns, paths): cubic monomials, and the European price to the powers 1 to 3."""
    basis = monomials(np.clip(problem.payoff.regressors(x) - problem.centre, -1e40, 1e40), spare=3)
    basis[-3] = problem.european.values(x, [problem.remaining(date)])[0]
    np.multiply(basis[-3], basis[-3], out=basis[-2])
    np.multiply(basis[-3], basis[-2], out=basis[-1])
    return basis


class RegressionPolicy(Policy):
    """Longstaff and Schwartz's.

    The record's ``coefficients`` (dates - 1, 2, columns) are those in and out of the money. Decisions need
    only the first; the second make `continuation` meaningful everywhere.
    """

    def __init__(self, problem: Problem, record: Record) -> None:
        super().__init__(problem)
        self._coefficients, self.cost = record["coefficients"], self.cost_for(problem)

    @staticmethod
    def cost_for(problem: Problem) -> float:
        return 15 + 3 * problem.assets + problem.european.cost

    def _continuation_in_the_money(self, x: np.ndarray, date: int) -> np.ndarray:
        return self._coefficients[date - 1, 0] @ regression_basis(self.problem, x, date)

    def continuation(self, x: np.ndarray, date: int) -> np.ndarray:
        inside, outside = self._coefficients[date - 1] @ regression_basis(self.problem, x, date)
        return np.where(self.problem.payoff(x) > 0, inside, outside)

    def continuations_today(self, start: np.ndarray, state: State) -> np.ndarray:
        x = np.repeat(start[:, None], max(4096, BATCH // (2 * len(start))), axis=1)
        return self.follow(stream(self.problem.seed, "today"), x, 0).mean(keepdims=True)

    def standings(self, rng: np.random.Generator, paths: int) -> Iterator[PathsOnDate]:
        problem, x, alive = self.problem, self.problem.process.start(paths), np.ones(paths, bool)
        for date in range(1, problem.dates + 1):
            x, acts = problem.step(rng, x, date - 1).x, np.zeros(paths, bool)
            acts[self.stops(x, date, problem.payoff(x) * alive)] = True
            yield PathsOnDate(x, problem.timeline.today(paths), alive, acts)
            alive = alive & ~acts
