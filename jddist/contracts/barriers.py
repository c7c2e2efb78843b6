"""From a barrier's terms to what is observed in each period."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from jddist.processes.periods import HAIR, Barrier, Monitor, Period

TIE = 4e-7
"""A level within this share of a barrier or a trigger has reached it. The kernels work in float32, and must
agree on a price that stands exactly there, as one without volatility may."""


def periods_to(times: Sequence[float]) -> list[Period]:
    """From today to the first of the times after it, and from each to the next."""
    ends = [float(time) for time in times if time > 0]
    return list(map(Period, [0.0, *ends], ends))


def barrier_at(levels: np.ndarray, side: int) -> Barrier:
    return Barrier(tuple((levels * (1 - side * TIE)).tolist()), side)


def monitored(periods: list[Period], barrier: Barrier, watch: str | int | None) -> list[Period]:
    """The periods, each with its monitoring dates. The contract's last date is always one.

    `watch` is ``"continuous"``, ``"maturity"``, a count a year, or any other word for every date.
    """

    def times(period: Period) -> tuple[float, ...]:
        if not isinstance(watch, int):
            return (period.end,) * (watch != "maturity" or period is periods[-1])
        first, last = (math.floor((time + HAIR) * watch) for time in period[:2])
        counted = tuple(k / watch for k in range(first + 1, last + 1))
        ends_between = period is periods[-1] and not (counted and counted[-1] > period.end - HAIR)
        return counted + (period.end,) * ends_between

    if watch == "continuous":
        return [period._replace(monitor=Monitor((barrier,), None)) for period in periods]
    return [p._replace(monitor=Monitor((barrier,), own)) if (own := times(p)) else p for p in periods]
