"""Exercise policies: stop when the payoff is positive and at least the fitted continuation value."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from jddist.methods.common import BATCH, Record
from jddist.numerics.problem import Problem
from jddist.numerics.quadrature import GROUP
from jddist.numerics.regression import monomials
from jddist.numerics.sampling import stream
from jddist.numerics.surface import Surface
from jddist.numerics.valuers import Date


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
    def continuation_today(self, spot: np.ndarray) -> float:
        """The value of waiting today, where nothing is fitted, by simulation from `spot` (assets,)."""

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
            x = problem.step(rng, x, later - 1).prices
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

    def continuation_today(self, spot: np.ndarray) -> float:
        x = np.repeat(spot[:, None], max(4096, BATCH // (2 * len(spot))), axis=1)
        return float(self.follow(stream(self.problem.seed, "today"), x, 0).mean())


def exercise_date(problem: Problem, date: int, surface: Surface | None) -> Date:
    return Date(float(problem.times[date - 1]), problem.periods[date - 1], problem.remaining(date), surface)


class SurfacePolicy(Policy):
    """The one-step method's. The record has each field of `Surface`, stacked over the dates that have one.

    Attributes
    ----------
    dates : dict
        Each exercise date's number, with what the valuer needs to know of it.
    """

    def __init__(self, problem: Problem, record: Record) -> None:
        super().__init__(problem)
        surfaces = [*map(Surface, *(record[field] for field in Surface._fields)), None]
        self.dates = {date: exercise_date(problem, date, surface) for date, surface in enumerate(surfaces, 1)}
        self.cost = 10 + 5 * problem.assets

    def continuation(self, x: np.ndarray, date: int) -> np.ndarray:
        return self.problem.valuer.values(x, self.dates[date])[1]

    def continuation_today(self, spot: np.ndarray) -> float:
        x, rng = np.repeat(spot[:, None], GROUP, axis=1), stream(self.problem.seed, "today")
        return float(
            self.problem.discounts[1] * self.problem.valuer.means(rng, [x], [self.dates[1]], 256).mean()
        )


def restore(problem: Problem, record: Record) -> Policy:
    """The policy that a record describes."""
    kinds = {"regression": RegressionPolicy, "surface": SurfacePolicy}
    return kinds[record["kind"]](problem, record)
