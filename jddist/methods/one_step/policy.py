"""The fitted value functions as a policy, and what they offer along simulated paths."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jddist.contracts.day import ISSUER
from jddist.contracts.expressions import Formulas
from jddist.errors import InputError
from jddist.methods import heavy_tails
from jddist.methods.estimates import Record
from jddist.methods.offers import OfferedChoice, State
from jddist.methods.one_step.fused import resolve_valuer
from jddist.methods.one_step.ledgers import BracketedChoice, Primal, Visit
from jddist.methods.one_step.valuers import Arrival, FittedDate, Origin
from jddist.methods.policies import PathsOnDate, Policy
from jddist.methods.problem import Problem, Resolution
from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.numerics.value_function import ValueFunction
from jddist.processes.outcomes import Extremes, Sampler, Step
from jddist.processes.rare_paths import PlainPaths, RarePaths

_TODAYS_POINTS = 256  # in each of a group's sets, which gives today's continuation to about 1e-5


def to_record(problem: Problem, functions: Sequence[Sequence[ValueFunction | None]]) -> Record:
    """Each field of `ValueFunction`, stacked over the dates and then the flags that have one."""
    there = [function for of_date in functions for function in of_date if function]
    stacked = {
        field: np.array([getattr(function, field) for function in there]) for field in ValueFunction._fields
    }
    stacked |= {"raised": np.ones(1)} if problem.contract.anytime and problem.timeline.flags else {}
    return {"kind": "surfaces", "resolution": list(problem.resolution), "used_today": 0, **stacked}


class FittedPolicy(Policy):
    """The one-step method's.

    Attributes
    ----------
    dates : dict
        Each date's number, with what the valuer needs to know of it.
    used_today : int
        1 if the holder uses one of several rights today, else 0.
    """

    def __init__(self, problem: Problem, record: Record, saturates: bool = True) -> None:
        problem = problem.refined(Resolution(*record["resolution"]))
        super().__init__(problem)
        timeline, self.valuer = problem.base.timeline, problem.once(resolve_valuer, saturates)
        functions = map(ValueFunction, *(record[field] for field in ValueFunction._fields))
        every = range(timeline.flag_states)
        self.dates = {
            date: FittedDate.of(
                problem, date, [next(functions) if timeline.goes_on(date, k) else None for k in every]
            )
            for date in timeline.dates
        }
        # Format 2 has a knock-out's functions for the plain payoff.
        anytime = problem.contract.anytime
        self._raised = anytime is not None and ("raised" in record or not anytime.exercised_at)
        self.used_today, self.cost = record["used_today"], 10 + 5 * problem.assets

    @classmethod
    def of_format_1(cls, problem: Problem, record: Record) -> FittedPolicy:
        """Its value functions have one output, on features that do not saturate."""
        outer = [row[None] for row in record["outer"]]
        return cls(problem, to_record(problem, []) | record | {"outer": outer}, saturates=False)

    def continuation(self, x: np.ndarray, date: int) -> np.ndarray:
        return self.continuations(x, date, self.problem.timeline.today(x.shape[1]))[0]

    def continuations(self, x: np.ndarray, date: int, state: State) -> np.ndarray:
        """An American option's functions are those of its raised payoff, so the raise is taken off."""
        problem = self.problem
        if not self._raised:
            return self.valuer.continuation(x, state, self.dates[date])
        arrival = self.valuer.arrive(x, Extremes(), self.dates[date], state, 1)
        raised = sum(o.allowed * (np.maximum(o.amount, 0) - problem.payoff(x)) for o in arrival.offer.options)
        return np.maximum(arrival.continuation - raised, 0)

    def continuations_today(self, start: np.ndarray, state: State) -> np.ndarray:
        origin, rng = self.origin(start, state, GROUP), stream(self.problem.seed, "today")
        (means,) = self.valuer.means(rng, [origin], [self.dates[1]], _TODAYS_POINTS)
        return self.problem.discounts[1] * means.mean(1)

    def primal(self, paths: int) -> Primal:
        """One that has done today what the policy does, with no cash counted for it."""
        primal = Primal(paths, self.problem.contract.rights)
        primal.used += self.used_today
        return primal

    def standings(self, rng: np.random.Generator, paths: int) -> Iterator[PathsOnDate]:
        primal, problem = self.primal(paths), self.problem
        for visit in self.visits(self.sampler(rng, paths, weighted=False), self.first_origin(paths)):
            state = visit.state._replace(
                counted=visit.state.counted + np.minimum(primal.used, problem.contract.rights - 1)
            )
            alive = functools.reduce(np.logical_or, (c.allowed for c in visit.chances), visit.ended)
            alive = primal.alive & (alive | (visit.origin.state.flags >= 0))
            acts = primal.decide(visit) | (alive & visit.ended & (visit.date < problem.dates))
            yield PathsOnDate(visit.origin.x, state, alive, acts)

    def origin(self, start: np.ndarray, state: State, paths: int) -> Origin:
        """Paths that all begin today in one state of the market (rows,) and of the contract."""
        guess = self.valuer.guess(start[:, None], self.dates[1], state, self.problem.contract.rights)
        x, guess = (np.repeat(field, paths, axis=-1) for field in (start[:, None], guess))
        return Origin(x, state.each(lambda field: np.repeat(field, paths, axis=-1)), guess)

    def first_origin(self, paths: int) -> Origin:
        return self.origin(self.problem.process.start(1)[:, 0], self.problem.timeline.today(1), paths)

    def sampler(self, rng: np.random.Generator, paths: int, weighted: bool = True) -> Sampler:
        """Paths that visit the rare states too, if they may be `weighted`."""
        problem = self.problem
        if not weighted:
            return PlainPaths(problem.process, rng, paths)
        if numeraire := problem.once(heavy_tails.numeraire):
            return numeraire.sampler(rng, paths)
        return RarePaths(problem.process, rng, paths, float(problem.times[-1]))

    def visits(self, sampler: Sampler, origin: Origin) -> Iterator[Visit]:
        """Follow paths through every date. No choice moves them, so they serve any policy, and the dual."""
        problem, timeline = self.problem, self.problem.timeline
        state, going = origin.state, origin.state.flags >= 0
        for number, date in self.dates.items():
            step = sampler.step(origin.x, date.period)
            arrival = self.valuer.arrive(step.x, step.extremes, date, state, timeline.rights)
            if timeline.has_checks:
                arrival = _checked(problem, number, arrival, going)
            offer, state, alive, guess, evaluate = arrival
            if timeline.counted:
                guess = guess[np.minimum(state.counted, len(guess) - 1), np.arange(len(going))][None]
            guess = guess * (problem.discounts[number] / problem.discounts[min(number + 1, problem.dates)])
            going = (
                going & alive & np.array([function is not None for function in date.functions])[state.flags]
            )
            chances = [self._chance(option, number, origin.x, step) for option in offer.options]
            origin = Origin(step.x, state._replace(flags=np.where(going, state.flags, -1)), guess)
            weights = sampler.weights * problem.discounts[number]
            yield Visit(number, weights, offer.value, offer.cash, chances, ~alive, state, origin, evaluate)

    def _chance(self, option: OfferedChoice, date: int, start: np.ndarray, step: Step) -> BracketedChoice:
        anytime, (side, amount, allowed, margin) = self.problem.contract.anytime, option
        lower, upper = anytime.bracket(date, start, step, amount) if anytime else (amount, amount)
        # A negative amount stands in for an exercise that has happened, so it cannot be left.
        matters = (upper > 0) | (lower < 0) if anytime else upper > 0
        may = allowed if side == ISSUER or not self.problem.nonnegative else allowed & matters
        return BracketedChoice(side, allowed, may, lower, upper, margin)


def _checked(problem: Problem, date: int, arrival: Arrival, counts: np.ndarray) -> Arrival:
    """Refuse what is not finite on a path that `counts`, and make it 0 on the others."""
    checks = problem.logic(date).checks
    for check, value in zip(
        checks, arrival.evaluate(Formulas([check.value for check in checks])), strict=True
    ):
        if (counts & ~np.isfinite(value)).any():
            raise InputError(check.message)

    def finite(values: Any) -> Any:
        return np.nan_to_num(values, posinf=0, neginf=0)

    value, cash, options = arrival.offer
    options = [
        option._replace(amount=finite(option.amount), margin=finite(option.margin)) for option in options
    ]
    offer = arrival.offer._replace(value=finite(value), cash=list(map(finite, cash)), options=options)
    return arrival._replace(offer=offer, state=arrival.state._replace(numbers=finite(arrival.state.numbers)))
