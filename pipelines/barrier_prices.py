"""Barrier options on one lognormal asset, by a closed form and by a lattice. Neither uses jddist."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

_NODES = 60  # in a standard deviation to maturity
_REACH = 6  # standard deviations
_NUDGE = 1e-5  # of the spot, for a closed form's delta


class Trade(NamedTuple):
    """`periods` counts the exercise dates, which follow today. It is 0 for an American option."""

    payoff: str
    strike: float
    kind: str
    level: float
    watch: str | int
    periods: int
    maturity: float
    spot: float
    rate: float
    dividend: float
    volatility: float

    @property
    def side(self) -> int:
        return 1 if self.kind.startswith("up") else -1

    @property
    def sign(self) -> int:
        return 1 if self.payoff == "call" else -1

    @property
    def drift(self) -> float:
        return self.rate - self.dividend - self.volatility**2 / 2

    def document(self) -> dict:
        """The scenario, as a file would have it."""
        dates: dict = {"style": "european" if self.periods else "american", "maturity": self.maturity}
        if self.periods > 1:
            dates = {"exercise_times": sorted(_dates(self)[0])}
        barrier = {"kind": self.kind, "level": self.level, "watch": self.watch}
        option = {"payoff": self.payoff, "strike": self.strike}
        model = {key: getattr(self, key) for key in ("spot", "rate", "dividend", "volatility")}
        return {"model": model, "option": option | dates | {"barrier": barrier}}


def exact(trade: Trade) -> tuple[np.ndarray, np.ndarray]:
    """The price and delta, and what each may be off by."""
    if trade.periods == 1 and trade.watch == "continuous":
        return closed_form(trade), np.full(2, 1e-7)
    fine = lattice(trade)
    return fine, np.abs(fine - lattice(trade, _NODES // 2)) + 1e-5


def closed_form(trade: Trade) -> np.ndarray:
    """Price and delta of a European option that is watched continuously, by reflection in the barrier."""
    spots, stdev = trade.spot * (1 + _NUDGE * np.arange(-1, 2)), trade.volatility * trade.maturity**0.5
    paying = (trade.strike, np.inf) if trade.sign > 0 else (1e-300, trade.strike)
    alive = np.clip(paying, *((trade.level, None) if trade.side < 0 else (None, trade.level)))

    def paid_between(spot: np.ndarray, ends: np.ndarray) -> np.ndarray:
        d = (np.log(spot) - np.log(ends)[:, None] + trade.drift * trade.maturity) / stdev
        forward = spot * math.exp((trade.rate - trade.dividend) * trade.maturity)
        low, high = forward * ndtr(d + stdev) - trade.strike * ndtr(d)
        return trade.sign * math.exp(-trade.rate * trade.maturity) * (low - high)

    image = (trade.level / spots) ** (2 * trade.drift / trade.volatility**2)
    values = paid_between(spots, alive) - image * paid_between(trade.level**2 / spots, alive)
    if trade.kind.endswith("in"):
        values = paid_between(spots, np.array(paying)) - values
    return np.array([values[1], (values[2] - values[0]) / (spots[2] - spots[0])])


def lattice(trade: Trade, nodes: int = _NODES) -> np.ndarray:
    """Price and delta on a trinomial lattice that has the barrier on a node."""
    step, today = trade.volatility * trade.maturity**0.5 / nodes, math.log(trade.spot / trade.level)
    places = round(today / step) + np.arange(-_REACH * nodes, _REACH * nodes + 1)
    prices, knocks_in = trade.level * np.exp(step * places), trade.kind.endswith("in")
    pays = np.maximum(trade.sign * (prices - trade.strike), 0)
    continuous, beyond = trade.watch == "continuous", trade.side * places >= 0
    # On a monitoring date the value jumps at the barrier, whose node takes the mean of the two sides.
    touch = np.where(places == 0, 1 if continuous else 0.5, beyond)
    offered = np.array([pays * (not knocks_in), pays * knocks_in])  # untouched, and touched
    exercises, watches = _dates(trade)
    values = np.zeros_like(offered)
    for end, start in itertools.pairwise(sorted({0.0, *exercises, *watches}, reverse=True)):
        if end in exercises:
            values = np.maximum(values, offered)
        if end in watches:
            values[0] += touch * (values[1] - values[0])
        count = math.ceil(3 * (end - start) * (trade.volatility / step) ** 2)
        years = (end - start) / count
        mean, spread = trade.drift * years / step, trade.volatility**2 * years / step**2
        spread += mean**2
        weights = math.exp(-trade.rate * years) * np.array([spread - mean, 2 - 2 * spread, spread + mean]) / 2
        flat = values.reshape(-1)  # The far ends run into each other, too far away to matter.
        for _ in range(count):
            flat[:] = np.correlate(flat, weights, "same")
            if continuous:
                np.copyto(values[0], values[1], where=beyond)
            if not trade.periods:  # On the barrier's node too: the holder exercises as it is reached.
                np.maximum(values, offered, out=values)
                np.copyto(values[0], values[1], where=beyond & knocks_in)
    known = trade.side * places <= 0 if continuous else slice(None)
    curve = CubicSpline(prices[known], values[0, known])
    return np.array([curve(trade.spot), curve(trade.spot, 1)])


def _dates(trade: Trade) -> tuple[set[float], set[float]]:
    """The times of exercise and of monitoring. Of those that happen at every moment, only the last."""
    count, last = max(trade.periods, 1), round(trade.maturity, 9)
    exercises = {round(trade.maturity * k / count, 9) for k in range(1, count + 1)}
    if isinstance(trade.watch, int):
        counted = range(1, math.floor(trade.maturity * trade.watch + 1e-9) + 1)
        return exercises, {last, *(round(k / trade.watch, 9) for k in counted)}
    return exercises, exercises if trade.watch == "exercise" else {last}
