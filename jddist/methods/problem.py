"""A scenario resolved into the process and the contract that the methods talk to."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from jddist.contracts import resolve_contract
from jddist.contracts.contract import Contract
from jddist.contracts.european import European
from jddist.contracts.payoff import Payoff
from jddist.methods import inference
from jddist.methods.auxiliary import with_auxiliary_dates
from jddist.methods.offers import Logic, State
from jddist.methods.timeline import Timeline
from jddist.numerics.sampling import stream
from jddist.processes import resolve_process
from jddist.processes.outcomes import Extremes, Step
from jddist.processes.periods import Horizon
from jddist.processes.process import Hedgeable, Process
from jddist.scenario import Scenario

Made = TypeVar("Made")
Amendment = Callable[[Scenario, Process, Contract, Horizon], tuple[Process, Contract]]
"""Changes what a scenario in years resolves into, in a way that no scenario can state."""


class Resolution(NamedTuple):
    """How finely time is cut where the terms do not say. The defaults are where the planner starts.

    Attributes
    ----------
    dates : int
        The dates that stand in for exercise at any moment.
    steps : int
        Time steps a year, for a process that cannot be sampled exactly.
    auxiliary : int
        Dates a year on which nothing happens, to cut long periods into short ones.
    """

    dates: int = 16
    steps: int = 12
    auxiliary: int = 0


class Comparison(NamedTuple):
    """What a price must allow for where it is one of several that are compared.

    Attributes
    ----------
    spots : tuple of tuple
        Those of the markets that its fit is to serve. Training paths start from each in turn.
    errors : tuple
        In money, the standard errors of the lower and the upper bound of an independent price. The tolerance
        is then for the difference of the two.
    """

    spots: tuple[tuple[float, ...], ...] = ()
    errors: tuple[float, float] = (0.0, 0.0)


class Problem:
    """Date 0 is today, and the contract's own dates are 1 to `dates`.

    Attributes
    ----------
    times, discounts : ndarray (dates + 1,)
        Years from today, and the discount factors.
    periods : list of Period
        ``periods[j]`` leads from date j to date j + 1.
    today : float or None
        What exercise today pays, if it is allowed and ends the contract. Methods leave it out, and it
        enters afterwards as a floor on both bounds.
    settlement : float
        What the payoff of an exercise today is worth, as a share: less than 1 if it is paid later.
    base : Problem
        The problem whose units, features and value functions serve this one: itself, unless it is `moved`.
    """

    def __init__(
        self,
        scenario: Scenario,
        resolution: Resolution = Resolution(),  # noqa: B008 (frozen)
        base: Problem | None = None,
        amend: Amendment | None = None,
        comparison: Comparison = Comparison(),  # noqa: B008 (frozen)
    ) -> None:
        self.comparison = comparison
        self.scenario, self.resolution, self.seed = scenario, resolution, scenario.run.seed
        self.base, plain = base or self, scenario._in_years()
        times, self.assets = plain._terms.times, plain.model.assets
        longest = float(f"{np.diff([0, *times]).max():.11e}")
        horizon = Horizon(times[-1], longest, resolution.steps)
        self.process: Process = resolve_process(
            cast(Any, plain.model), horizon, base.process if base else None
        )
        self.contract = contract = resolve_contract(
            plain._terms, self.process, self.base.process, resolution.dates
        )
        if amend:
            self.process, self.contract = amend(plain, self.process, contract, horizon)
        self._amend, contract = amend, self.contract
        self.timeline = Timeline(contract, with_auxiliary_dates(contract, resolution.auxiliary), self.assets)
        self.periods, self.dates = self.timeline.periods, len(self.timeline.periods)
        self.times = np.array([0.0, *(period.end for period in self.periods)])
        self.discounts = self.discount(self.times)
        self.payoff: Payoff
        self.named_levels: Sequence[float]
        if contract.payoff:
            self.payoff, self.named_levels = contract.payoff, contract.named_levels
        elif base:
            self.payoff, self.named_levels = base.payoff, base.named_levels
        else:
            self.payoff, self.named_levels = inference.payoff_of(self.timeline, self.process)
        self.settlement = float(self.discount(np.array([contract.today_paid_at]))[0])
        ends_today = contract.acts_today and contract.rights == 1
        self.today = float(self.pays_today(self.process.start(1))[0]) if ends_today else None
        self._made: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[type[Problem], tuple[Any, ...]]:
        """Workers resolve the scenario again, since it is far smaller."""
        base = None if self.base is self else self.base
        return Problem, (self.scenario, self.resolution, base, self._amend, self.comparison)

    def refined(self, resolution: Resolution) -> Problem:
        return self if resolution == self.resolution else self.once(_refined, resolution)

    def moved(self, scenario: Scenario) -> Problem:
        """The same trade in a market close by. This one's fitted records serve it as they are."""
        return Problem(scenario, self.resolution, self.base, self._amend)

    def discount(self, times: np.ndarray) -> np.ndarray:
        """What the contract's cash at each time is worth today."""
        return self.process.curves.discounts(times) * np.exp(-self.contract.credit_spread * times)

    def pays_today(self, x: np.ndarray) -> np.ndarray:
        """What exercise today is worth (paths,) at these prices."""
        return self.payoff(x) * self.settlement

    def logic(self, date: int, flags: int | None = None) -> Logic:
        """A date's formulas, in any state or with these flags."""
        return self.once(_logic, date, flags if self.timeline.flags else None)

    def reader(
        self, x: np.ndarray, extremes: Extremes, date: int, state: State, rows: int, given: dict[tuple, Any]
    ) -> Callable[[tuple], Any]:
        """The inputs of a date's formulas, on paths that come to it in this state.

        An extreme that was not observed is the price, and touches nothing.
        """

        def read(key: tuple) -> Any:
            match key:
                case ("continuation",):  # With no rights left, going on is worth nothing.
                    return np.vstack([given[key], 0 * x[0]]) if self.contract.rights > 1 else given[key]
                case ("level",):
                    return self.payoff.level(x)
                case ("output",):
                    own = state.counted if state.counted.any() else 0
                    return own + np.arange(rows)[:, None] if rows > 1 else own
                case ("changed", bit):
                    return (np.maximum(state.flags, 0) >> bit & 1) * 1.0
                case ("number", k):
                    return state.numbers[k]
                case ("touched", k) if monitor := self.periods[date - 1].monitor:
                    return extremes.touch(monitor.barriers[k])
            prices = {"lowest": extremes.lowest, "highest": extremes.highest}.get(key[0])
            return (x if prices is None else prices)[key[1]]

        return read

    def moved_on(self, x: np.ndarray, extremes: Extremes, date: int, state: State) -> tuple[State, Any]:
        """The state that a date leaves, and where the terms let the contract go on."""
        return self.logic(date).moved_on(self.reader(x, extremes, date, state, 1, {}), {}, state)

    @functools.cached_property
    def nonnegative(self) -> bool:
        """Whether the contract can never be worth less than nothing."""
        return self.contract.exercises_payoff or inference.extent(self.timeline).nonnegative

    @property
    def hedgeable(self) -> Hedgeable:
        """The process, for the methods that a scenario may ask for only if it is one."""
        return cast(Hedgeable, self.process)

    def once(self, make: Callable[..., Made], *arguments: Any) -> Made:
        """``make(problem, *arguments)``, which is kept for the next call."""
        if (make, arguments) not in self._made:
            self._made[make, arguments] = make(self, *arguments)
        return self._made[make, arguments]

    @functools.cached_property
    def european(self) -> European:
        return self.payoff.european()

    @functools.cached_property
    def centre(self) -> np.ndarray:
        """The regressors (k, 1) today. Polynomials around them are well conditioned, in any chunk."""
        return self.payoff.regressors(self.process.start(1))

    @functools.cached_property
    def step_cost(self) -> float:
        """Rough nanoseconds for one path from a date to the next, on average."""
        return float(np.mean([self.process.cost(period) for period in self.periods] or 0))

    @functools.cached_property
    def is_exact(self) -> bool:
        """Whether no time step can add an error."""
        return not any(map(self.process.steps_a_year, self.periods))

    def remaining(self, date: int) -> float:
        """The years from a date to maturity."""
        return float(self.times[-1] - self.times[date])

    def step(self, rng: np.random.Generator, x: np.ndarray, date: int) -> Step:
        """Simulate from a date to the next."""
        return self.process.step(rng, x, self.periods[date])

    def behaviour(self) -> str:
        """A digest of what the model and the payoff do along a few paths, by which a store knows them.

        Released stores hold it, so the paths must stay as they are.
        """
        process, payoff = self.process, self.payoff
        process = process.as_released() if isinstance(process, Hedgeable) else process
        rng, digest, x = stream(0, "behaviour"), hashlib.sha256(), process.start(self.assets + 255)
        for date, period in enumerate(self.periods):
            x = process.advance(rng, x, period, process.shocks(rng, x.shape[1], period, 1.5, 2)).x
            seen = np.vstack([x, payoff(x) * payoff.scale, payoff.features(x)])
            if date in (0, self.dates // 2, self.dates - 1):
                digest.update(" ".join(f"{mean:.5g}" for mean in np.abs(seen).mean(1)).encode())
        return digest.hexdigest()


def _refined(problem: Problem, resolution: Resolution) -> Problem:
    base = None if problem.base is problem else problem.base.refined(resolution)
    return Problem(problem.scenario, resolution, base, problem._amend, problem.comparison)


def _logic(problem: Problem, date: int, flags: int | None) -> Logic:
    def worth(time: float) -> float:
        at_once = time == problem.times[date]
        lag = 1.0 if at_once else problem.discount(np.array([time]))[0] / problem.discounts[date]
        return float(lag / problem.payoff.scale)

    timeline = problem.timeline
    return Logic(timeline.day(date, flags).events, timeline.transition(date, flags), worth, timeline.rights)
