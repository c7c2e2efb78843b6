"""Dates on which nothing happens, put between a contract's own to make its pricing cheaper.

Inner points lose their edge over a long walk, such as months of daily monitoring dates or of time steps.
A short walk is also cheap to draw, and serves paths from many starts. A long one from today serves one.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from jddist.contracts.contract import Contract
from jddist.processes.periods import HAIR, Period

_FEWEST_MONITORED = 7  # dates in a period. With fewer, valuing a point costs more than walking it.
# Where a barrier is monitored often and decides the whole value, periods are cut into this many in all. More
# would make a loose tolerance dearer, as each needs a fit. A note's barrier decides too little to gain.
_MONITORED_PERIODS = 16


def with_auxiliary_dates(contract: Contract, a_year: float) -> list[list[Period]]:
    """The parts of each period: this many a year, or more where a barrier is monitored often."""
    if contract.anytime:  # It has no long periods.
        return [[period] for period in contract.periods]
    most = _MONITORED_PERIODS * (not contract.principal) / max(len(contract.periods), 1)

    def parts(period: Period) -> int:
        for_monitor = round(min(len(_regular_times(period)) / _FEWEST_MONITORED, most))
        return max(1, math.ceil(period.years * a_year - 1e-6), for_monitor)

    return [_cut(period, parts(period)) for period in contract.periods]


def _regular_times(period: Period) -> tuple[float, ...]:
    """The monitoring dates, less a last one that ends a stub."""
    times = (period.monitor and period.monitor.times) or ()
    stub = len(times) > 2 and times[-1] - times[-2] < times[-2] - times[-3] - HAIR
    return times[:-1] if stub else times


def _cut(period: Period, parts: int) -> list[Period]:
    """Where there are enough monitoring dates, each part but the last ends on one."""
    monitor, times = period.monitor, _regular_times(period)
    if parts == 1:
        return [period]
    if len(times) >= parts:
        ends = [times[k * len(times) // parts - 1] for k in range(1, parts)]
        pieces = list(map(Period, [period.start, *ends], [*ends, period.end]))
    else:
        pieces = period.split(parts)
    if monitor is None or (every := monitor.times) is None:
        return [piece._replace(monitor=monitor) for piece in pieces]
    cuts = np.searchsorted(every, [piece.end + HAIR for piece in pieces[:-1]]).tolist()
    return [
        piece._replace(monitor=monitor._replace(times=every[first:last])) if last > first else piece
        for piece, (first, last) in zip(pieces, itertools.pairwise([0, *cuts, len(every)]), strict=True)
    ]
