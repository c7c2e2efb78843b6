"""Exercise at any moment, bracketed by two Bermudan options on the same dates.

The plain one is a lower bound. For the upper, let the payoff g be convex, and let the holder exercise at a
moment s between two dates. By Jensen's inequality that is worth no more than waiting for the next date t,
and then taking ``exp(R) * g(S_t * exp(-C))``, where R and C are the interest and the forwards' growth from
s to t. So the Bermudan that pays the largest of these over s is an upper bound. Each dividend has a date
just before it, so that no price falls between s and t. The bracket narrows as 1 / dates.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from jddist.contracts import expressions as ex
from jddist.contracts.expressions import Value
from jddist.contracts.option import Bermudan
from jddist.processes.outcomes import Step
from jddist.processes.periods import HAIR, Barrier, Period
from jddist.processes.process import Process
from jddist.scenario.terms.resolved import ResolvedOption

_LOWER_ONLY = "the lower bound is that of a Bermudan option on many dates"


class _Moments(NamedTuple):
    """The moments s of a period at which the payoff may be largest: its start and its curves' knots.

    Attributes
    ----------
    interest, growth : ndarray (moments,), (moments, assets)
        R and C.
    curvature : float
        How far above those moments' a payoff can lie between them, for each unit of its terms' size.
    """

    interest: np.ndarray
    growth: np.ndarray
    curvature: float


def rounded(number: float) -> float:
    """So that equal periods have one formula."""
    return float(f"{number:.9e}")


class American(Bermudan):
    """`act` pays about the raised payoff. That only shapes the martingale: `bracket` has the exact one."""

    unproved = loose = ""
    exercised_at: Barrier | None = None
    _hazard = 0.0  # The upper bound takes this rate a year as more interest.

    def __init__(self, option: ResolvedOption, process: Process, base: Process, dates: int) -> None:
        self.anytime, self._opens = self, max(option.start or 0.0, 0.0)
        super().__init__(option, process, base, dates)
        self._process, self._knots = process, process.curves.knots()
        self._moments = functools.cache(self._moments_before)
        if self.periods and self.payoff.neutral_growth(process, *self.periods[0][:2]) is None:
            self.unproved = (
                "no upper bound can be proved for this American option, as that needs a payoff that is "
                f"known to be convex, on forwards that are known today; {_LOWER_ONLY}"
            )

    def _periods(self, option: ResolvedOption, process: Process, dates: int) -> list[Period]:
        maturity, paid = option.times[-1], process.curves.dividends.times
        paid = paid[paid > self._opens + HAIR] if self._opens else paid
        paid = paid[np.diff(paid, prepend=0) > 2 * HAIR]
        at_maturity = bool((paid >= maturity - HAIR).any())
        stops = [self._opens, *paid[paid < maturity - HAIR].tolist(), maturity]
        periods = [Period(0.0, self._opens)] * (self._opens > 0)
        for first, last in itertools.pairwise(stops):
            count = max(1, math.ceil(dates * (last - first) / maturity - 1e-6))
            periods += Period(first, last, None, first > self._opens, last < maturity or at_maturity).split(
                count
            )
        return periods + [Period(maturity, maturity, cum_start=True)] * at_maturity

    def _interest(self, date: int) -> tuple[np.ndarray, np.ndarray]:
        """The moments of the period that leads to a date, and that date; and R from each."""
        start, end = self.periods[date - 1][:2]
        start = max(start, self._opens)  # Nobody can exercise before the option starts.
        times = np.array([start, *self._knots[(self._knots > start) & (self._knots < end)], end])
        discounts = self._process.curves.discounts(times)
        return times, np.log(discounts / discounts[-1])

    def _neutral_growth(self, start: float, end: float) -> np.ndarray | None:
        return self.payoff.neutral_growth(self._process, start, end)

    def _curvature(self, interest: np.ndarray, growth: np.ndarray) -> float:
        """Between knots each term is an exponential, which lies within (its change)**2 / 8 of its chord."""
        change = max(np.abs(np.diff(interest)).max(), self.payoff.log_change(interest[:, None], growth))
        return change**2 / 8 * math.exp(2 * change)

    def _moments_before(self, date: int) -> _Moments:
        times, interest = self._interest(date)
        interest = interest + self._hazard * (times[-1] - times)
        growth = np.array([self._neutral_growth(time, times[-1]) for time in times])
        return _Moments(interest[:-1], growth[:-1], self._curvature(interest, growth))

    def _exercise(self, level: Value, date: int) -> Value:
        plain = super()._exercise(level, date)
        if self.unproved or not date:
            return plain
        moments, (slope, intercept) = self._moments(date), self.payoff.line
        money = math.exp(moments.interest[0]) * self.payoff.scale
        shrunk = self.payoff.level_factor(self._process.spot, np.exp(-moments.growth[0]))
        return ex.maximum(plain, level * rounded(slope * money * shrunk) + rounded(intercept * money))

    def bracket(
        self, date: int, start: np.ndarray, step: Step, amount: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.unproved:
            return amount, amount
        moments, prices = self._moments(date), step.x[: len(self._process.spot)]
        raised = plain = self.payoff.excess(prices)
        for interest, growth in zip(moments.interest, moments.growth, strict=True):
            raised = np.maximum(
                raised, math.exp(interest) * self.payoff.excess(prices * np.exp(-growth)[:, None])
            )
        raised = raised + moments.curvature * self.payoff.gross(prices)
        return np.maximum(plain, 0), np.maximum(raised, 0)
