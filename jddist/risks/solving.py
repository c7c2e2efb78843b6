"""The value of one input at which a trade's price is a target.

Rough prices look over the input's range, on one fit where that tells the side of the target, and close in on
it. A price at the run's tolerance and the slope there then give the values between which the price's interval
holds it. Where the slope is not sure, two such prices do, one on each side.
"""

from __future__ import annotations

import itertools
import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jddist.contracts.standing import standing
from jddist.errors import InputError, RunError
from jddist.methods import rows
from jddist.methods.problem import Problem
from jddist.risks.borrowing import Fit
from jddist.risks.markets import fitted_again
from jddist.risks.prices import METHOD, Pools, Price, problem_of
from jddist.runtime.pool import Pool
from jddist.scenario import OneStep
from jddist.scenario.unknown import SolvedInput, Target

_NEAR = (-4, -1, -0.4, 0, 0.4, 1, 4, 16)  # times the input's scale, from its given value
_FAR = (-256, -32, 64, 256, 4096)  # and these too, if the target is not among the first
_ROUGH = OneStep(training_paths=1024, training_points=64, units=8, paths=1024, points=32)
_ROUGH_EFFORT = 1.0  # counted seconds, which a rough price may spend on finer time steps and dates
_ROUGH_RTOL = 0.01
_ROUGH_STEPS, _FINE_STEPS = 10, 8
_CLEAR = 0.5  # of a rough interval's width beyond its ends, from which the target is surely on one side
_NEAR_ENOUGH = 2.0  # of that width, from which the slope takes the search the rest of the way
_SHORT_CHORD = 6  # as the next, on one fit and common random numbers
_CHORD = 12  # times a rough root's uncertainty, to each side, over which the slope there is measured
_MOST_DOUBT = (
    0.2  # of that slope. The interval is widened by as much, and with more it takes two fine prices.
)
_REACH = 0.5  # of their distance, by which a line through two prices may be followed beyond them
_STRAIGHT = 0.1  # of an interval's width: a bend below this needs no closer pair of prices
_WIDE = "the prices are wider than the tolerance, and so is this interval; raise run.max_effort"


class _Slope(NamedTuple):
    """Over a chord that reaches `half` to each side. Its `doubt`, and the `bend` there, are shares of it."""

    value: float
    doubt: float
    bend: float
    half: float


class _Search:
    """Prices by the input's value. Each has its own folder, so a resumed search finds them again."""

    def __init__(self, pools: Pools, unknown: SolvedInput, target: Target) -> None:
        self._pools, self._unknown, self._target = pools, unknown, target.price
        self._is_clean = target.is_clean
        self._count = itertools.count()
        self.rough: dict[float, Price] = {}
        self.fine: dict[float, Price] = {}
        self._fits: dict[float, Fit] = {}
        self._problems: dict[tuple[float, bool], Problem] = {}

    def miss(self, price: Price) -> float:
        return price.middle - self._target

    def side(self, price: Price, margin: float = 0.0) -> int:
        """1 if the interval lies above the target, -1 if below, and 0 if it holds it."""
        return int(price.ci_low - margin * price.width > self._target) - int(
            price.ci_high + margin * price.width < self._target
        )

    def _pool(self) -> Pool:
        return self._pools(str(next(self._count)))

    def _problem(self, value: float, rough: bool) -> Problem:
        if (value, rough) not in self._problems:
            scenario = self._unknown.held(fitted_again(self._unknown.at(value)))
            self._problems[value, rough] = (
                problem_of(
                    scenario._with(one_step=_ROUGH), rtol=_ROUGH_RTOL, atol=None, max_effort=_ROUGH_EFFORT
                )
                if rough
                else problem_of(scenario)
            )
        return self._problems[value, rough]

    def _price(self, value: float, problem: Problem) -> Price:
        found = rows.bounds(self._pool(), problem, METHOD)
        self._fits[value] = Fit(problem, found)
        return self._on_basis(problem, Price.of_bounds(problem, found))

    def _accrued(self, problem: Problem) -> float:
        """What the target leaves out. It may itself depend on the input."""
        accrued = standing(problem.scenario._resolved_terms()).row()["accrued"] if self._is_clean else 0.0
        if accrued is None:
            raise InputError("the quote is clean, and the accrued coupon is not known; give start_date")
        return float(accrued)

    def _on_basis(self, problem: Problem, price: Price) -> Price:
        accrued, ends = self._accrued(problem), ("lower", "upper", "ci_low", "ci_high")
        return price._replace(**{end: getattr(price, end) - accrued for end in ends})

    def roughly(self, value: float) -> Price:
        if value not in self._fits:
            self.rough[value] = self._price(value, self._problem(value, rough=True))
        return self.rough.get(value) or self.fine[value]

    def finely(self, value: float) -> Price:
        if value not in self.fine:
            self.fine[value] = self._price(value, self._problem(value, rough=False))
        return self.fine[value]

    def _glance(self, value: float) -> None:
        """A rough price, on the nearest fit if that leaves no doubt of the target's side."""
        if value in self.rough:
            return
        if self._fits:
            problem, nearest = self._problem(value, rough=True), min(self._fits, key=lambda x: abs(x - value))
            price = self._fits[nearest].price(self._pool(), problem)
            if price and self.side(price := self._on_basis(problem, price), _CLEAR):
                self.rough[value] = price
                return
        self.roughly(value)

    def scan(self, multiples: tuple[float, ...]) -> None:
        """Price over the range. A far value at which the pricing fails counts as beyond the range."""
        unknown = self._unknown
        for multiple in sorted(multiples, key=abs):
            try:
                self._glance(unknown.within(unknown.given + multiple * unknown.scale))
            except (InputError, RunError):
                if not multiple:
                    raise

    def _fit_all(self) -> None:
        """A price on another value's fit tells a side, but its middle may be far off."""
        for value in list(self.rough):
            with suppress(InputError, RunError):
                self.roughly(value)

    def crossings(self) -> list[tuple[float, float]]:
        """The stretches over which the price goes from clearly one side of the target to the other."""
        sides = [(x, side) for x, price in sorted(self.rough.items()) if (side := self.side(price, _CLEAR))]
        return [(low, high) for (low, before), (high, after) in itertools.pairwise(sides) if before != after]

    def failure(self, cause: str, remedy: str) -> InputError:
        self._fit_all()
        prices = sorted((self.rough | self.fine).items())
        found = ", ".join(f"{price.middle:.5g} at {value:.4g}" for value, price in prices)
        key, target = self._unknown.key, f"{self._target:.10g}"
        return InputError(f"{cause.format(key=key, target=target)}. The prices found are {found}; {remedy}")

    def bracket(self) -> tuple[float, float]:
        """Two values between which the price passes the target once."""
        self.scan(_NEAR)
        if not self.crossings():
            self.scan(_FAR)
        if not self.crossings():
            self._look_closer()
        if len(crossings := self.crossings()) > 1:
            raise self.failure(
                "more than one value of {key} gives {target}", "price the stretch that you mean"
            )
        if crossings:
            return crossings[0]
        values = sorted(self.rough)
        near = [k for k, x in enumerate(values) if not self.side((self.rough | self.fine)[x])]
        if not near and len({f"{price.middle:.5g}" for price in self.rough.values()}) == 1:
            raise self.failure("no value of {key} gives {target}", "choose a key that moves the price")
        if not near:
            raise self.failure(
                "no value of {key} gives {target}", "choose a target between them, or another key"
            )
        if len(near) > 2 or near[-1] - near[0] >= len(near):
            raise self.failure(
                "more than one value of {key} gives {target}", "choose a key that moves the price"
            )
        return values[max(near[0] - 1, 0)], values[min(near[-1] + 1, len(values) - 1)]

    def _look_closer(self) -> None:
        """A price that turns may reach the target between two values, or touch it at the range's end."""
        self._fit_all()
        for _ in range(_ROUGH_STEPS // 3):
            values = sorted(self.rough)
            best = min(range(len(values)), key=lambda k: abs(self.miss(self.rough[values[k]])))
            if not 0 < best < len(values) - 1 or self.crossings():
                break
            for neighbour in (best - 1, best + 1):
                self.roughly((values[best] + values[neighbour]) / 2)
        for value, price in self.rough.items():
            if not self.side(price, _CLEAR) and len(self.fine) < _FINE_STEPS // 2:
                self.finely(value)

    def closed_in(self, low: float, high: float) -> tuple[float, float]:
        """A rough root, by the Illinois rule of false position, and how far off it may be."""
        ends, last = [[value, self.miss(self.rough[value])] for value in (low, high)], -1
        inside = [x for x in self.rough if low < x < high]
        for step in range(len(inside) + _ROUGH_STEPS):
            (a, below), (b, above) = ends
            guess = a - below * (b - a) / (above - below) if below * above < 0 else (a + b) / 2
            value = inside[step] if step < len(inside) and a < inside[step] < b else guess
            miss = self.miss(price := self.roughly(value))
            if not self.side(price, _NEAR_ENOUGH):
                break
            moved = int(miss * above > 0)
            ends[1 - moved][1] /= 2 if moved == last else 1
            ends[moved], last = [value, miss], moved
        slope = self._slope(value)
        return float(np.clip(value - miss / slope, low, high)), max(price.width, abs(miss)) / abs(slope) / 2

    def _slope(self, value: float) -> float:
        """Towards the nearest value whose rough price is clearly another."""
        here = self.rough[value]
        others = sorted((x for x in self.rough if x != value), key=lambda x: abs(x - value))
        clear = (x for x in others if abs(self.rough[x].middle - here.middle) > 2 * here.width)
        other = next(clear, others[-1])
        return (self.rough[other].middle - here.middle) / (other - value) or 1e-300

    def bend(self, value: float) -> float:
        """About the size of the price's second derivative, from the rough prices around a value."""
        nearest = sorted(self.rough, key=lambda x: abs(x - value))
        chosen = nearest[:1]
        for x in nearest:
            if len(chosen) < 3 and all(
                abs(self.rough[x].middle - self.rough[y].middle) > 3 * self.rough[y].width for y in chosen
            ):
                chosen.append(x)
        if len(chosen) < 3:
            return 0.0
        (a, f), (b, g), (c, h) = ((x, self.rough[x].middle) for x in chosen)
        return abs(2 * ((h - g) / (c - b) - (g - f) / (b - a)) / (c - a))

    def _paired_slope(self, centre: float, half: float) -> _Slope | None:
        """On the fit at the `centre`."""
        ends = [self._problem(centre + side * half, rough=True) for side in (-1, 1)]
        if not (found := self._fits[centre].rise(self._pool(), *ends)):
            return None
        rise = found[0] - self._accrued(ends[1]) + self._accrued(ends[0])
        if not found[1] < _MOST_DOUBT * abs(rise):
            return None
        return _Slope(rise / (2 * half), found[1] / abs(rise), self.bend(centre) * half**2 / abs(rise), half)

    def _chord_slope(self, centre: float, half: float) -> _Slope | None:
        """From a rough price on each side."""
        below, above = self.roughly(centre - half), self.roughly(centre + half)
        rise, noise = above.middle - below.middle, (below.width + above.width) / 2
        if noise >= _MOST_DOUBT * abs(rise):
            return None
        bend = abs(below.middle + above.middle - 2 * self.finely(centre).middle) / abs(rise)
        return _Slope(rise / (2 * half), noise / abs(rise), bend, half)

    def by_slope(self, centre: float, reach: float) -> dict[str, Any] | None:
        """The row, from one fine interval beside the target and the slope there, if that is sure."""
        for measure, chord in ((self._paired_slope, _SHORT_CHORD), (self._chord_slope, _CHORD)):
            ends = (self._unknown.within(centre + side * chord * reach) for side in (-1, 1))
            if not (half := min(abs(end - centre) for end in ends)):
                return None
            self.finely(centre)
            if (slope := measure(centre, half)) and (row := self._along(centre, slope)):
                return row
        return None

    def _along(self, centre: float, slope: _Slope) -> dict[str, Any] | None:
        value = centre
        for _ in range(_FINE_STEPS // 2):
            price = self.finely(value)
            root = value - self.miss(price) / slope.value
            far = max(abs(root - centre), abs(value - centre)) / slope.half
            if (doubt := slope.doubt + slope.bend * (0.5 + 2 * far)) > _MOST_DOUBT or far > 1:
                break
            if doubt * abs(self.miss(price)) <= _MOST_DOUBT * price.width:
                gaps = (self._target - end for end in (price.ci_low, price.ci_high))
                found = [value + gap / (slope.value * (1 + side * doubt)) for gap in gaps for side in (-1, 1)]
                return _row(root, found, price)
            value = root
        return None

    def by_lines(self, centre: float, reach: float, low: float, high: float) -> dict[str, Any]:
        """The row, from lines through the ends of two fine intervals."""
        for _ in range(_FINE_STEPS):
            reach = max(reach, 1e-7 * (high - low))
            a, b = max(centre - reach, low), min(centre + reach, high)
            first, second = self.finely(a), self.finely(b)
            width, rise = (first.width + second.width) / 2, second.middle - first.middle
            if abs(rise) <= width and (a, b) != (low, high):  # Noise would set the lines' slope.
                reach *= 3
                continue
            if abs(rise) <= width:
                break
            bent = self.bend(centre) * (b - a) ** 2 * (_REACH + _REACH**2) / 2
            levels = [(first.middle, second.middle), (first.ci_low - bent, second.ci_low - bent)]
            levels.append((first.ci_high + bent, second.ci_high + bent))
            places = [(self._target - f) / ((g - f) or math.copysign(1e-300, rise)) for f, g in levels]
            centre, *ends = (float(np.clip(a + place * (b - a), low, high)) for place in places)
            near = all(a - _REACH * (b - a) <= end <= b + _REACH * (b - a) for end in ends)
            if near and (bent <= _STRAIGHT * width or abs(rise) < 4 * width or not width):
                return _row(centre, ends, first, second)
            reach = (
                max(width * (b - a) / abs(rise), reach / 4) if near else max(reach, abs(ends[1] - ends[0]))
            )
        raise self.failure(
            "the price is too flat or too steep in {key} to tell which value gives {target}",
            "tighten rtol, or choose another key",
        )


def _row(value: float, ends: list[float], *prices: Price) -> dict[str, Any]:
    notices = [] if all(price.converged for price in prices) else [_WIDE]
    return {"value": value, "ci_low": min(value, *ends), "ci_high": max(value, *ends), "notices": notices}


def solution(pools: Pools, unknown: SolvedInput, target: Target) -> dict[str, Any]:
    """The value and its interval. Raises `InputError` unless exactly one value gives the target."""
    search = _Search(pools, unknown, target)
    bracket = search.bracket()
    root = search.closed_in(*bracket)
    return search.by_slope(*root) or search.by_lines(*root, *bracket)
