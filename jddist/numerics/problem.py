"""A scenario resolved into the numbers and objects that the methods work with."""

from __future__ import annotations

import functools

import numpy as np

from jddist.numerics.dynamics import Dynamics, Step
from jddist.numerics.euler import Euler
from jddist.numerics.european import European
from jddist.numerics.levy import Levy
from jddist.numerics.payoffs import resolve_payoff
from jddist.numerics.valuers import Valuer, resolve_valuer
from jddist.scenario import Equation, Scenario


class Problem:
    """The option without exercise today, which enters afterwards as a floor on both bounds.

    Date 0 is today, and the exercise dates are 1 to `dates`.

    Attributes
    ----------
    times, discounts : ndarray (dates + 1,)
        Years from today, and the discount factors.
    periods : list of float
        ``periods[j]`` leads from date j to date j + 1. Those equal but for rounding are made equal.
    today : float or None
        What exercise today pays, if it is allowed.
    """

    def __init__(self, scenario: Scenario) -> None:
        model, times = scenario.model, scenario.option.times
        self.scenario, self.seed, self.assets = scenario, scenario.run.seed, model.assets
        self.times = np.array([0.0, *(time for time in times if time > 0)])
        self.dates = len(self.times) - 1
        self.periods = [float(f"{period:.11e}") for period in np.diff(self.times)]
        self.discounts = np.exp(-model.rate * self.times)
        longest = max(self.periods, default=0)
        self.dynamics: Dynamics = (
            Euler(model, longest) if isinstance(model, Equation) else Levy(model, longest)
        )
        self.payoff = resolve_payoff(scenario.option, self.dynamics)
        self.today = float(self.payoff(self.dynamics.start(1))[0]) if times[0] == 0 else None

    def __reduce__(self) -> tuple[type[Problem], tuple[Scenario]]:
        """Workers resolve the scenario again, since it is far smaller."""
        return Problem, (self.scenario,)

    @functools.cached_property
    def european(self) -> European:
        return self.payoff.european()

    @functools.cached_property
    def valuer(self) -> Valuer:
        return resolve_valuer(self.dynamics, self.payoff)

    def remaining(self, date: int) -> float:
        """The years from a date to maturity."""
        return float(self.times[-1] - self.times[date])

    def step(self, rng: np.random.Generator, x: np.ndarray, date: int) -> Step:
        """Simulate from a date to the next."""
        return self.dynamics.step(rng, x, float(self.times[date]), self.periods[date])

    @functools.cached_property
    def centre(self) -> np.ndarray:
        """The regressors (k, 1) today. Polynomials around them are well conditioned, in any chunk."""
        return self.payoff.regressors(self.dynamics.start(1))
