"""A fitted exercise policy, as users hold it."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jddist.api import stored
from jddist.api.preparing import Location, behaviour
from jddist.errors import InputError
from jddist.methods import remote
from jddist.methods.common import Record
from jddist.methods.policies import restore
from jddist.numerics.levy import Levy
from jddist.numerics.problem import Problem
from jddist.numerics.sampling import stream
from jddist.runtime.store import Store
from jddist.scenario import Scenario

When = float | dt.date | str


class Policy:
    """When to exercise, as a pricing run fitted it. Get one from `load_policy`.

    Its methods take a time, in years or as one of the option's calendar dates, and prices with the assets
    on the last axis; with one asset that axis may be left out. The fit is good where paths from the
    scenario's spot go. Far inside the exercise region, European values correct it.

    Attributes
    ----------
    scenario : Scenario
    method : str
    times : tuple of float
        The exercise times, in years.
    """

    def __init__(self, scenario: Scenario, method: str, record: Record) -> None:
        self.scenario, self.method, self.times = scenario, method, scenario.option.times
        self._problem = Problem(scenario)
        self._fitted = restore(self._problem, record)

    def __repr__(self) -> str:
        return f"<Policy of {self.scenario.name!r} by {self.method}, on {len(self.times)} dates>"

    def payoff(self, prices: ArrayLike) -> np.ndarray:
        """What exercise pays."""
        x, shape = self._prices(prices)
        return (self._problem.payoff(x) * self._problem.payoff.scale).reshape(shape)[()]

    def continuation(self, time: When, prices: ArrayLike) -> np.ndarray:
        """The estimated value of waiting, in the money of that date. At maturity it is 0."""
        (x, shape), date = self._prices(prices), self._date(time)
        if date == self._problem.dates or not x.size:
            values = np.zeros(x.shape[1])
        elif date:
            values = remote.continuation(self._fitted, x, date)
        else:
            spots, places = np.unique(x, axis=1, return_inverse=True)
            values = np.array([self._fitted.continuation_today(spot) for spot in spots.T])[places.ravel()]
        return (values * self._problem.payoff.scale).reshape(shape)[()]

    def exercise(self, time: When, prices: ArrayLike) -> np.ndarray:
        """Whether to exercise: the payoff is positive, and at least the value of waiting."""
        payoff = self.payoff(prices)
        return (payoff > 0) & (payoff >= self.continuation(time, prices))

    def simulate(self, paths: int, seed: int = 0) -> np.ndarray:
        """Fresh prices (times, paths, assets) under the scenario's model."""
        if not all(isinstance(n, int | np.integer) for n in (paths, seed)) or paths < 1 or seed < 0:
            raise InputError("Give a whole number of paths from 1, and a whole seed from 0.")
        rng, prices = stream(int(seed), "policy"), [self._problem.dynamics.start(paths)]
        for date in range(self._problem.dates):
            prices.append(self._problem.step(rng, prices[-1], date).prices)
        return np.swapaxes(prices[-len(self.times) :], 1, 2)

    def _prices(self, prices: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
        n = self._problem.assets
        try:
            given = np.asarray(prices, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The prices are not an array of numbers: {error}.") from None
        if n == 1 and (given.ndim < 2 or given.shape[-1] != 1):
            given = given[..., None]
        if given.shape[-1:] != (n,):
            raise InputError(f"The prices have shape {given.shape}. Put the {n} assets on the last axis.")
        if not np.isfinite(given).all() or (isinstance(self._problem.dynamics, Levy) and (given <= 0).any()):
            raise InputError("A price is NaN, infinite or outside the model. Give positive numbers.")
        return np.ascontiguousarray(given.reshape(-1, n).T), given.shape[:-1]

    def _date(self, time: Any) -> int:
        dates = [date.isoformat() for date in self.scenario.option.dates or ()]
        if isinstance(time, dt.date | str | np.datetime64):
            matches = [k for k, date in enumerate(dates) if date == str(time)[:10]]
            known = dates or [f"{t:g}" for t in self.times]
        else:
            apart = (
                np.abs(np.subtract(self.times, time))
                if isinstance(time, int | float | np.number)
                else [np.inf]
            )
            matches = [int(np.argmin(apart))] if np.min(apart) <= 1e-6 * max(self.times[-1], 1e-6) else []
            known = [f"{t:.7g}" for t in self.times]
        if not matches:
            listed = ", ".join(known if len(known) <= 12 else [*known[:8], "...", known[-1]])
            raise InputError(f"{time} is not an exercise time. Give one of the policy's times: {listed}.")
        return matches[0] + (self.times[0] > 0)


def load_policy(store: Location, scenario: str | Scenario | None = None, method: str | None = None) -> Policy:
    """Return a policy that a run with this store has fitted.

    Parameters
    ----------
    scenario : str or Scenario, optional
        Needed if the run has several. A store holds no code, so for a scenario with Python functions give
        the `Scenario` itself.
    method : str, optional
        By default one-step if the run used it, else its first method.
    """
    place = Store.at(store)
    index = stored.find(place, scenario.name if isinstance(scenario, Scenario) else scenario)
    if (entry := stored.entry_of(place, index)) is None:
        raise InputError(f"That scenario is not finished in {place.files}. Repeat the run to finish it.")
    methods = [row["method"] for row in entry["rows"]]
    method = method or ("one-step" if "one-step" in methods else methods[0])
    if method not in methods:
        raise InputError(f"{entry['name']} was not priced by {method!r}. Give one of: {', '.join(methods)}.")
    if not entry["functions"]:
        scenario = Scenario.from_dict(entry["input"])
    elif not isinstance(scenario, Scenario):
        raise InputError(
            f"{entry['name']} has Python functions, which are not stored. Pass the Scenario itself."
        )
    elif behaviour(scenario) != entry["functions"]:
        raise InputError(
            f"{entry['name']} was priced with another model or option. Pass the Scenario of that run."
        )
    if (record := stored.policy_of(place, index, method)) is None:
        raise InputError(
            f"The policy of {entry['name']} in {place.files} is damaged. Repeat the run to mend it."
        )
    return Policy(scenario, method, record)
