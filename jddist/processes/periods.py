"""Stretches of time, with what a contract needs to know of the path over them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

HAIR = 1e-9
"""A dividend or a monitoring date within this many years of a date, which is 0.03 s, falls on that date."""


class Barrier(NamedTuple):
    """A price for each asset. One at or above its level touches it if `side` is 1, and at or below if -1."""

    levels: tuple[float, ...]
    side: int

    def reached(self, prices: np.ndarray) -> np.ndarray:
        """Whether any of the prices (assets, ...) touches it."""
        return (self.side * (prices.T - self.levels) >= 0).T.any(0)


class Monitor(NamedTuple):
    """Asks for each asset's lowest or highest price in a period, on the sides that its barriers lie on.

    Attributes
    ----------
    times : tuple of float or None
        The monitoring dates, in years from today. None stands for every moment.
    fixed : bool
        Whether the contract only asks if these very barriers are touched. A process may then report any
        extreme that lies on the right side of each. If not, their levels are only typical ones.
    landings : bool
        Asks a process that `reports_landings` for one more extreme towards the barriers, which lie on one
        side: that of the prices just after jumps. It takes the place of the other side's.
    """

    barriers: tuple[Barrier, ...]
    times: tuple[float, ...] | None
    fixed: bool = True
    landings: bool = False

    @property
    def sides(self) -> tuple[int, ...]:
        return tuple(sorted({barrier.side for barrier in self.barriers}))


class Period(NamedTuple):
    """From one time to a later one, in years from today.

    A time means the moment after its dividends, unless it is marked as *cum*: the moment before them.
    """

    start: float
    end: float
    monitor: Monitor | None = None
    cum_start: bool = False
    cum_end: bool = False

    @property
    def years(self) -> float:
        """The length, rounded so that periods that are meant to be equal are."""
        return float(f"{self.end - self.start:.11e}")

    def unmonitored(self) -> Period:
        return self._replace(monitor=None)

    def split(self, parts: int) -> list[Period]:
        """Equal parts, with no barrier."""
        times = [self.start + k * (self.end - self.start) / parts for k in range(parts)] + [self.end]
        return [
            Period(times[k], times[k + 1], None, self.cum_start and not k, self.cum_end and k == parts - 1)
            for k in range(parts)
        ]


class Horizon(NamedTuple):
    """What a process is told of the contract's dates when it is built.

    Attributes
    ----------
    years, longest_period : float
        The time to the last date, and the longest time from one date to the next.
    steps : float
        Time steps a year, for a process that cannot be sampled exactly.
    """

    years: float
    longest_period: float
    steps: float
