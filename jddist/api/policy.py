"""A fitted exercise policy, as users hold it."""

from __future__ import annotations

import datetime as dt
import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jddist.api import stored
from jddist.api.preparing import Location, behaviour
from jddist.api.states import GivenState, States
from jddist.contracts.day import HOLDER, ISSUER, Choice
from jddist.errors import InputError
from jddist.methods import deep_exercise
from jddist.methods.estimates import Record
from jddist.methods.offers import CONTINUATION, OUTPUT, State
from jddist.methods.policies import PathsOnDate
from jddist.methods.problem import Problem
from jddist.methods.restoring import restore
from jddist.numerics.sampling import stream
from jddist.processes.outcomes import Extremes
from jddist.runtime.store import Store
from jddist.scenario import Scenario

When = float | dt.date | str
_SAME_TIME = 1e-6  # of the maturity, so that a time may be given as it is printed
_CHOOSERS = {
    frozenset[int](): None,
    frozenset([HOLDER]): "holder",
    frozenset([ISSUER]): "issuer",
    frozenset([HOLDER, ISSUER]): "both",
}


class _Walk(NamedTuple):
    """Fresh paths on each of the policy's times.

    `states` (times, paths) index the policy's, or are -1 once the contract has ended. `chosen` says where it
    is exercised or called. `prices` and `variances` are (times, paths, assets).
    """

    prices: np.ndarray
    states: np.ndarray
    chosen: np.ndarray
    variances: np.ndarray | None


class Policy:
    """When to exercise or to call, as a pricing run fitted it. Get one from `load_policy`.

    Its methods take a time, in years or as one of the contract's calendar dates, and prices with the assets
    on the last axis; with one asset that axis may be left out. The fit is good where paths from the
    scenario's spot go. Far inside a plain option's exercise region, European values correct it.

    `state` is the contract's as the choice is faced, so after the barrier and the coupon: one of `states`,
    or a dict with the keys ``touched``, ``rights`` or ``missed_coupons``, each with one value or one for each
    set of prices. A script's keys are its variables, as the date begins. `variance` is Heston's, shaped like
    the prices. Both are today's by default.

    Attributes
    ----------
    scenario : Scenario
    method : str
    times : tuple of float
        The contract's dates, in years. An American option has those that the run chose, and takes any other
        time as the nearest of them. On a dividend's date, its prices are those before the fall.
    choice_times : tuple of float
        Those on which someone may choose.
    chooser : {"holder", "issuer", "both"} or None
    states : tuple of str
        The contract's states in words, today's first.
    """

    def __init__(self, scenario: Scenario, method: str, record: Record) -> None:
        self.scenario, self.method, self._fitted = scenario, method, restore(Problem(scenario), record)
        self._record = record
        self._problem = problem = self._fitted.problem
        contract, timeline, self._states = problem.contract, problem.timeline, States(problem.timeline)
        first = int(bool(problem.dates) and not contract.offers_today)
        self._dates = [date for date in range(first, problem.dates + 1) if date not in timeline.auxiliary]
        self.times, self.states = tuple(problem.times[self._dates].tolist()), self._states.labels
        sides = [{e.side for e in timeline.day(date).events if isinstance(e, Choice)} for date in self._dates]
        sides = [{HOLDER}] * len(sides) if contract.exercises_payoff else sides
        self.chooser = _CHOOSERS[frozenset().union(*sides)]
        self.choice_times = tuple(time for time, some in zip(self.times, sides, strict=True) if some)

    def __reduce__(self) -> tuple[type[Policy], tuple[Scenario, str, Record]]:
        """A rule that asks a policy can then be sent to the workers."""
        return Policy, (self.scenario, self.method, self._record)

    def __repr__(self) -> str:
        return f"<Policy of {self.scenario.name!r} by {self.method}, on {len(self.times)} dates>"

    def payoff(self, prices: ArrayLike) -> np.ndarray:
        """What exercise pays. For a note it is the notional, which a call pays beside the coupon."""
        (x, shape), problem = self._market(prices, None), self._problem
        if not (problem.contract.exercises_payoff or problem.contract.principal):
            raise InputError(
                "What a script pays depends on the date and its variables. Use exercise or continuation."
            )
        paid = (
            problem.payoff.in_money(x)
            if problem.contract.exercises_payoff
            else np.full(x.shape[1], problem.payoff.scale)
        )
        return paid.reshape(shape)[()]

    def continuation(
        self, time: When, prices: ArrayLike, *, state: GivenState = None, variance: ArrayLike | None = None
    ) -> np.ndarray:
        """The estimated value of going on, in that date's money and without its coupon. 0 at maturity."""
        (x, shape), date = self._market(prices, variance), self._date(time)
        standing = self._states.on_paths(state, shape)
        waiting = self._continuations(x, date, standing)[standing.counted, np.arange(x.shape[1])]
        return (waiting * self._problem.payoff.scale).reshape(shape)[()]

    def exercise(
        self, time: When, prices: ArrayLike, *, state: GivenState = None, variance: ArrayLike | None = None
    ) -> np.ndarray:
        """Whether the option is exercised, or the note called.

        The holder exercises where the payoff is positive and, with what rights are left, worth at least as
        much as waiting. The issuer calls where going on would cost more.
        """
        (x, shape), date = self._market(prices, variance), self._date(time)
        problem, standing, known = self._problem, self._states.on_paths(state, shape), dict[Any, Any]()
        logic, given = problem.logic(date), dict[tuple, Any]()
        read = problem.reader(x, Extremes(), date, standing, 1, given)
        acts = ~logic.moved_on(read, known, standing)[1] & np.full(x.shape[1], date < problem.dates)
        if logic.choices:
            given[(CONTINUATION,)] = self._continuations(x, date, standing)
            offer = logic.offer(read, known, (1, x.shape[1]), logic.offered(*logic.fold(OUTPUT)))
            for side, amount, allowed, (margin,) in offer.options:
                if problem.contract.anytime:  # Its formula is of a raised payoff.
                    amount, margin = problem.payoff(x), problem.payoff(x) - given[(CONTINUATION,)][0]
                pays = amount > 0 if side == HOLDER and problem.nonnegative else True
                acts |= allowed & pays & (side * margin >= 0)
        return acts.reshape(shape)[()]

    def simulate(self, paths: int, seed: int = 0) -> np.ndarray:
        """Fresh prices (times, paths, assets) under the scenario's model."""
        problem, rng = self._problem, _stream(paths, seed)
        states = [problem.process.start(paths)]
        for date in range(problem.dates):
            states.append(problem.step(rng, states[-1], date).x)
        return np.swapaxes([states[date] for date in self._dates], 1, 2)[..., : problem.assets]

    def _walk(self, paths: int, seed: int = 0) -> _Walk:
        problem, rng, every = self._problem, _stream(paths, seed), np.ones(paths, bool)
        acts = not self._dates[0] and bool(self.exercise(0.0, problem.process.spot).all())
        today = PathsOnDate(problem.process.start(paths), problem.timeline.today(paths), every, every & acts)
        standings = [today, *(self._fitted.standings(rng, paths) if problem.dates else ())]
        rows = (
            (s.x, s.state.flags, s.state.counted, s.alive, s.acts)
            for s in map(standings.__getitem__, self._dates)
        )
        x, flags, count, alive, chosen = map(np.array, zip(*rows, strict=True))
        if acts and problem.today is not None:
            alive[1:] = False
        prices, variances = np.split(x.swapaxes(1, 2), [problem.assets], axis=2)
        states = np.where(alive, self._states.index(flags, count), -1)
        return _Walk(prices, states, chosen & alive, variances if variances.size else None)

    def _continuations(self, x: np.ndarray, date: int, state: State) -> np.ndarray:
        """The values (outputs, paths) of waiting. Those below a path's own output are not used."""
        problem, timeline = self._problem, self._problem.timeline
        values, plain = (
            np.zeros((timeline.outputs, x.shape[1])),
            problem.contract.exercises_payoff and timeline.stateless,
        )
        if date and date < problem.dates:
            state = problem.moved_on(x, Extremes(), date, state)[0]._replace(counted=state.counted)
        for flags in np.unique(state.flags).tolist() if date < problem.dates else ():
            if not self._states.pays(flags) or (date and flags not in timeline.paying[date]):
                continue
            if problem.dates > 1 and not timeline.goes_on(max(date, 1), flags):
                raise InputError(
                    f"The barrier cannot have been touched by {problem.times[date]:g}. Give another state."
                )
            there = np.flatnonzero(state.flags == flags)
            prices, own = (
                x.take(there, axis=1),
                state.each(functools.partial(np.take, indices=there, axis=-1)),
            )
            if not date:
                values[:, there] = self._today(prices, own, plain)
            elif plain:
                values[0, there] = deep_exercise.continuation(self._fitted, prices, date)
            else:
                values[:, there] = self._fitted.continuations(prices, date, own)
        return values

    def _today(self, x: np.ndarray, state: State, plain: bool) -> np.ndarray:
        """Nothing is fitted today, so each distinct start is simulated. Only an option has a choice then."""
        starts, places = np.unique(x, axis=1, return_inverse=True)
        first = self._problem.timeline.today(1)._replace(flags=state.flags[:1])
        values = np.array([self._fitted.continuations_today(start, first) for start in starts.T]).T[
            :, places.ravel()
        ]
        return deep_exercise.today(self._fitted, x, values[0])[None] if plain else values

    def _market(self, prices: ArrayLike, variance: ArrayLike | None) -> tuple[np.ndarray, tuple[int, ...]]:
        """The market's states (rows, paths), and the shape of an answer."""
        process, given = self._problem.process, self._per_asset(prices, "prices")
        # Only a dividend can take a positive price to 0.
        outside = given < 0 if len(process.curves.dividends.times) else given <= 0
        if not np.isfinite(given).all() or (process.positive and outside.any()):
            raise InputError("A price is NaN, infinite or outside the model. Give positive numbers.")
        if variance is not None and not len(process.variances):
            raise InputError("The model has no stochastic variance. Leave variance out.")
        if len(process.variances):
            variances = (
                process.variances
                if variance is None
                else self._per_asset(variance, "variances", any_one=True)
            )
            if not (np.isfinite(variances).all() and (variances >= 0).all()):
                raise InputError("A variance is NaN, infinite or negative. Give numbers from 0.")
            try:
                given = np.concatenate(np.broadcast_arrays(given, variances), axis=-1)
            except ValueError:
                raise InputError(
                    "The variances' shape does not fit the prices'. Give one for each, or one for all."
                ) from None
        return np.ascontiguousarray(given.reshape(-1, given.shape[-1]).T), given.shape[:-1]

    def _per_asset(self, values: ArrayLike, name: str, any_one: bool = False) -> np.ndarray:
        n = self._problem.assets
        try:
            given = np.asarray(values, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The {name} are not an array of numbers: {error}.") from None
        if any_one and not given.ndim:
            return np.full(n, given)
        if n == 1 and (given.ndim < 2 or given.shape[-1] != 1):
            given = given[..., None]
        if given.shape[-1:] != (n,):
            raise InputError(f"The {name} have shape {given.shape}. Put the {n} assets on the last axis.")
        return given

    def _date(self, time: Any) -> int:
        terms, anytime = self.scenario._terms, self._problem.contract.anytime
        years, known = time, [f"{t:.7g}" for t in self.times]
        if isinstance(time, dt.date | str | np.datetime64):
            known = [date.isoformat() for date in terms.dates or ()] or known
            try:
                years = terms.valuation_date and terms._day_counter.years(
                    dt.date.fromisoformat(str(time)[:10])
                )
            except ValueError:
                years = None
        if isinstance(years, int | float | np.number):
            apart = np.abs(np.subtract(self.times, years))
            if apart.min() <= _SAME_TIME * max(self.times[-1], _SAME_TIME):
                return self._dates[np.argmin(apart)]
            if anytime and 0 < years < self.times[-1]:
                # A date just before a dividend cannot stand in for a time after it.
                later = int(np.searchsorted(self.times, years))
                return later if self._problem.periods[later - 1].cum_start else int(np.argmin(apart))
        listed = ", ".join(known if len(known) <= 12 else [*known[:8], "...", known[-1]])
        raise InputError(f"{time} is not an exercise time. Give one of the policy's times: {listed}.")


def _stream(paths: int, seed: int) -> np.random.Generator:
    if not all(isinstance(n, int | np.integer) for n in (paths, seed)) or paths < 1 or seed < 0:
        raise InputError("Give a whole number of paths from 1, and a whole seed from 0.")
    return stream(int(seed), "policy")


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
