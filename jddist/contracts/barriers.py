"""From a barrier's terms to what is observed in each period."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from jddist.contracts import expressions as ex
from jddist.contracts.day import Day
from jddist.contracts.expressions import Value
from jddist.processes.periods import HAIR, Barrier, Monitor, Period
from jddist.scenario.terms.past import MonitoringTimes

TIE = 4e-7
"""A level within this share of a barrier or a trigger has reached it. The kernels work in float32, and must
agree on a price that stands exactly there, as one without volatility may."""


def periods_to(
    times: Sequence[float], watch: MonitoringTimes | None = None, start: float | None = None
) -> list[Period]:
    """From today to the first of the times after it, and from each to the next.

    A `start` to come ends a period too, and so does the start of a continuous `watch`.
    """
    stops = {*times, start or 0.0, watch.start if watch and watch.times is None else 0.0}
    ends = sorted(float(time) for time in stops if time > 0)
    return list(map(Period, [0.0, *ends], ends))


def latch(day: Day, touched: Value) -> None:
    """Keep a touch in the flag ``touched``, for good."""
    day.state["touched"] = ex.either(day.state["touched"], touched)


def barrier_at(levels: np.ndarray, side: int) -> Barrier:
    return Barrier(tuple((levels * (1 - side * TIE)).tolist()), side)


def monitored(
    periods: list[Period], barrier: Barrier, watch: MonitoringTimes, fixed: bool = True
) -> list[Period]:
    """The periods, each with its monitoring dates. Unless `fixed`, the barrier's levels are only typical."""

    def within(period: Period) -> Period:
        if watch.times is None:
            watches, times = period.start >= watch.start - HAIR, None
        else:
            first, last = (bisect_right(watch.times, time + HAIR) for time in period[:2])
            watches, times = last > first, watch.times[first:last]
        return period._replace(monitor=Monitor((barrier,), times, fixed)) if watches else period

    return list(map(within, periods))
