"""A period cut at every moment at which the path itself matters: cash dividends, and monitoring dates."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jddist.processes.curves import MarketCurves
from jddist.processes.periods import HAIR, Period


class SubIntervals(NamedTuple):
    """The parts of a period. Over each, the prices move, then dividends are paid, then the barrier is seen.

    Attributes
    ----------
    years : ndarray (intervals,)
    carry, variance : ndarray (intervals, assets)
        Their means a year.
    fall, cash : ndarray (intervals, assets)
        The dividends, as `Dividends` has them.
    monitored : ndarray (intervals,)
        Whether the barrier is monitored on each sub-interval's end.
    continuous : bool
        Whether it is monitored in between as well.
    """

    years: np.ndarray
    carry: np.ndarray
    variance: np.ndarray
    fall: np.ndarray
    cash: np.ndarray
    monitored: np.ndarray
    continuous: bool

    @property
    def direct(self) -> bool:
        """Whether only the period's end matters."""
        return len(self.years) == 1 and not self.continuous

    @property
    def shift(self) -> np.ndarray:
        """The logarithm (assets,) of the forwards' growth over the period, cash dividends aside."""
        return self.years @ self.carry + self.fall.sum(0)


def cut(curves: MarketCurves, period: Period, also: np.ndarray, steps: float = 0) -> SubIntervals:
    """Cut a period where it must be, `also` at these times, and into at least `steps` parts a year."""
    paid, monitor = curves.paid_within(period), period.monitor
    continuous = monitor is not None and monitor.times is None
    dates = np.array(monitor.times if monitor and monitor.times else ())
    # A Brownian bridge needs a constant drift and variance, and no fall.
    inner = [curves.knots(), paid.times] if continuous else [dates, paid.times[paid.cash.any(1)]]
    times = np.unique(np.concatenate([also, *inner]))
    times = times[(times > period.start + HAIR) & (times < period.end - HAIR)]
    cuts = np.concatenate([[period.start], times[np.diff(times, prepend=-1) > HAIR], [period.end]])
    if steps:
        parts = [max(1, math.ceil(steps * years - 1e-6)) for years in np.diff(cuts)]
        cuts = np.interp(np.arange(sum(parts) + 1), np.cumsum([0, *parts]), cuts)
    count, assets = len(cuts) - 1, curves.carry.values.shape[1]

    def interval_of(moments: np.ndarray) -> np.ndarray:
        return np.minimum(np.searchsorted(cuts[1:] + HAIR, moments), count - 1)

    fall, cash = np.zeros((2, count, assets))
    for interval, its_fall, its_cash in zip(interval_of(paid.times), paid.fall, paid.cash, strict=True):
        fall[interval], cash[interval] = (
            fall[interval] + its_fall,
            cash[interval] * np.exp(its_fall) + its_cash,
        )
    monitored = np.full(count, continuous)
    monitored[interval_of(dates)] = True
    years = np.diff(cuts) if count > 1 else np.array([period.years])
    variance = np.maximum(curves.variance.means(cuts), 0)
    return SubIntervals(years, curves.carry.means(cuts), variance, fall, cash, monitored, continuous)
