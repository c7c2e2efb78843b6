"""Bumps in other markets, for vega and rho.

The best policy moves with the market. A bump that keeps today's value functions does not follow it, which
biases the slope by about as much as today's boundary is off. Their advantages are noisier too. So where it
can be afforded, each is fitted anew.
"""

from __future__ import annotations

import itertools
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jddist.contracts.day import HOLDER
from jddist.contracts.payoff import FEW_ASSETS
from jddist.errors import InputError
from jddist.methods.estimates import Bounds, Record
from jddist.methods.greeks.parts import Part, Seen
from jddist.methods.greeks.values import GAP, VALUE, whole_paths
from jddist.methods.one_step import planner
from jddist.methods.one_step.fit import FitSize, fit
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.problem import Problem
from jddist.runtime.pool import InlinePool, Pool, Task
from jddist.runtime.records import Folder
from jddist.scenario.market.curves import figures
from jddist.scenario.market.knots import ResolvedSurface
from jddist.scenario.market.parameters import Parameter, by_asset, moved
from jddist.scenario.market.resolved import ResolvedModel

_VOLATILITY_STEP = 0.03  # of the lowest quoted value
_LEAST_STEP = 1e-3  # Float32 blurs a shorter one.
_RATE_STEP = 0.025  # standard deviations, by which the forwards at maturity move
_RATE_STEPS = (1e-3, 0.02)  # the least and the most by which a discount factor moves
_KINK_REACH = 3  # steps, from which a kink no longer shows
_CENTRAL_BIAS = 2e-4  # of a slope, about what those steps leave where it hardly changes over them
_ROUNDING = 2.0**-21  # of a value, by which float32 may make two markets differ
_KEPT_BUMPS = 32  # With more assets, their markets would fill the memory.
_REFIT_BYTES = 40e6  # of a bump's training paths, which stay in its task's memory


class Shift(NamedTuple):
    """Two parallel shifts of an asset's volatilities, or of the rates.

    `bias` is the share of their slope by which it may miss the slope at today's market. `kinked` is the
    share of the difference between the slopes on the two sides that counts as bias too.
    """

    parameter: Parameter
    low: float
    high: float
    bias: float = _CENTRAL_BIAS
    kinked: float = 0.0


def shifts(problem: Problem) -> dict[str, list[Shift]]:
    """By Greek. An `Equation` has none, as its drift and diffusion are the user's own."""
    model, years = problem.scenario._in_years().model, problem.times[-1]
    if not isinstance(model, ResolvedModel):
        return {}
    deviation = np.sqrt(np.diag(problem.process.proxy.total).mean() * years)
    step = float(np.clip(_RATE_STEP * deviation, *_RATE_STEPS) / max(years, 1e-9))
    found = {"rho": [Shift(Parameter("rate"), -step, step, kinked=_near_kink(problem, step))]}
    if model.volatility is not None:
        found["vega"] = [_of_volatility(model, asset) for asset in range(model.assets)]
    return found


def _near_kink(problem: Problem, step: float) -> float:
    """From 0 to 1. With no yield, early exercise sets in as the rate passes 0, which makes a kink."""
    if HOLDER not in problem.timeline.choosers:
        return 0
    rate = -np.log(problem.discounts[-1]) / problem.times[-1]
    distance = max(abs(rate), np.abs(rate - problem.process.proxy.carry).min())
    return float(np.clip((_KINK_REACH * step - distance) / ((_KINK_REACH - 1) * step), 0, 1) ** 2)


def _of_volatility(model: ResolvedModel, asset: int) -> Shift:
    """Both shifts are upward where one downward would leave a negative variance."""
    quoted, parameter = by_asset(model.volatility, model)[asset], Parameter("volatility", asset)
    lowest = min(map(min, quoted.local) if isinstance(quoted, ResolvedSurface) else figures(quoted))
    step = max(_VOLATILITY_STEP * lowest, _LEAST_STEP)
    with suppress(InputError):
        if lowest > step and moved(model, {parameter: -step}):
            return Shift(parameter, -step, step)
    return Shift(parameter, _LEAST_STEP, 2 * _LEAST_STEP, 1.5 * _LEAST_STEP / (lowest + 1.5 * _LEAST_STEP))


def bumps(problem: Problem, shift: Shift) -> tuple[Problem, Problem]:
    """The problem in the low market and in the high."""
    return _bumped(problem, shift.parameter, shift.low), _bumped(problem, shift.parameter, shift.high)


def more_volatile(problem: Problem, step: float) -> Problem:
    """The problem with every asset's volatility shifted."""
    return _bumped(problem, Parameter("volatility"), step)


def _bumped(problem: Problem, parameter: Parameter, step: float) -> Problem:
    plain: Any = problem.scenario._in_years()
    return problem.moved(plain._with(model=moved(plain.model, {parameter: step})))


@dataclass(frozen=True)
class Markets(Part):
    """Vega or rho, from whole paths in two markets. If `refitted`, the record holds the bumps' own fits.

    Its `STEP_BIAS` is half the difference between the slopes above and below today's market.
    """

    greek: str
    refitted: bool = False

    def name(self) -> str:
        return f"{self.greek}{'.refitted' * self.refitted}.{self.points}-{self.share}"

    def lags(self) -> bool:
        return not self.refitted

    def entries(self, problem: Problem) -> list[str]:
        return [self.greek] * len(problem.once(shifts)[self.greek])

    def runs(self, problem: Problem) -> int:
        return 1 + 2 * len(self.entries(problem))

    def bias(self, problem: Problem, step_bias: np.ndarray, seen: Seen) -> np.ndarray:
        """A smooth slope that changes by a share of itself over a step is off by about that share squared."""
        low, high, share, kinked = np.array([shift[1:] for shift in problem.once(shifts)[self.greek]]).T
        curved = step_bias * np.clip(step_bias / np.maximum(np.abs(seen.values), 1e-300), kinked, 1)
        return np.linalg.norm([curved, share * seen.values, _ROUNDING * seen.price / (high - low)], axis=0)

    def samples(
        self, policy: FittedPolicy, record: Record, rng: np.random.Generator, paths: int
    ) -> np.ndarray:
        problem, rows = policy.problem, []
        given = (problem.process.start(paths), int(rng.integers(2**63)), self.points, self.share, True)
        own = iter(record["bumps"]) if self.refitted else itertools.repeat(record)
        here, today = whole_paths(policy, *given), {"used_today": record["used_today"]}
        for shift in problem.once(shifts)[self.greek]:
            pair = problem.once(bumps, shift) if problem.assets <= _KEPT_BUMPS else bumps(problem, shift)
            low, high = (whole_paths(FittedPolicy(bumped, next(own) | today), *given) for bumped in pair)
            slope, step_bias = np.array([high - low, high + low - 2 * here]) / (shift.high - shift.low)
            rows.append(
                [slope[VALUE], (shift.low < 0) * step_bias[VALUE], slope[GAP], (low[GAP] + high[GAP]) / 2]
            )
        return np.swapaxes(rows, 0, 1)


def refit_size(problem: Problem, bounds: Bounds) -> FitSize | None:
    """That of the price's fit, if bumps may have their own."""
    sizes = bounds.sizes["training_points"], bounds.sizes["units"]
    size = next(
        (
            candidate
            for candidate in planner.fit_sizes(problem)
            if (candidate.points, candidate.units) == sizes
        ),
        None,
    )
    few = problem.dates > 1 and problem.assets <= FEW_ASSETS
    return size if few and size and size.training(problem).disk(problem) <= _REFIT_BYTES else None


def refit_effort(problem: Problem, greek: str, size: FitSize) -> float:
    return 2 * len(problem.once(shifts)[greek]) * size.effort(problem)


def refitted(pool: Pool, problem: Problem, greek: str, size: FitSize) -> list[Record]:
    """The fits of the low bump and the high, shift after shift, on the price's own random numbers."""
    key = f"greeks.fit.{greek}." + "-".join(map(str, (*problem.resolution, *size)))
    return pool.stage(key, refit_effort(problem, greek, size), _refit_all, problem, greek, size)


def _refit_all(pool: Pool, problem: Problem, greek: str, size: FitSize) -> list[Record]:
    unkept = replace(pool.folder, keeps_records=False, keeps_paths=False)
    every = problem.once(shifts)[greek]
    return list(
        pool.map(Task(_refit, unkept, problem, shift, side, size) for shift in every for side in (0, 1))
    )


def _refit(folder: Folder, problem: Problem, shift: Shift, side: int, size: FitSize) -> Record:
    return fit(InlinePool(folder, keeps=False), problem.once(bumps, shift)[side], size)
