"""An American knock-out. The holder sees a diffusing price come to the barrier, and exercises there.

A jump through the barrier gives no warning, and a dividend has a date just before it. So each date also
settles a touch by diffusion in the period that it ends, for what exercise at that moment paid:

- With one asset, or on the very extreme that touches, that is the payoff at the barrier. The lower bound
  discounts it from the period's end, and the upper from its start. Jensen's inequality, stopped at the touch,
  covers the earlier moments.
- Else the prices at the touch are not known, and those at the period's end stand in. The upper bound takes
  their raised payoff, and the lower a concave function below the payoff, whose mean can only have fallen.

With jumps, the upper bound counts only the chance that none comes before the period ends, and divides by it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from jddist.contracts import expressions as ex
from jddist.contracts.american import American, rounded
from jddist.contracts.barriers import latch
from jddist.contracts.contract import Contract
from jddist.contracts.day import Day
from jddist.contracts.expressions import Value
from jddist.processes.outcomes import Step
from jddist.processes.periods import HAIR
from jddist.processes.process import Process
from jddist.scenario.terms.resolved import ResolvedOption

_MOST_JUMPS = 100  # to maturity. With more, too few periods pass without one for an upper bound to use them.
_LEAST_VARIANCE = 1e-12
_LOOSE = (
    "the interval stays wide, as the bounds cannot tell here what the holder gets when the barrier is "
    "reached; the price is usually nearer the lower bound"
)


def american(option: ResolvedOption, process: Process, base: Process, dates: int) -> Contract:
    knocks_out = option.barrier and not option.barrier.knocks_in
    return (AmericanKnockOut if knocks_out else American)(option, process, base, dates)


class AmericanKnockOut(American):
    """A touch offers one last exercise. `act` pays about the upper bound's, and `bracket` has both."""

    def __init__(self, option: ResolvedOption, process: Process, base: Process, dates: int) -> None:
        super().__init__(option, process, base, dates)
        if not (self.periods and self.periods[-1].monitor):
            return
        (self._barrier,), payoff, sources = self.periods[-1].monitor.barriers, self.payoff, process.sources
        levels, side = np.array(self._barrier.levels)[:, None], self._barrier.side
        self._is_known = len(levels) == 1 or payoff.reaches_with(self._barrier)
        self._at_barrier, beyond = payoff(np.hstack([levels, levels * 2.0**side])).tolist()
        self._at_barrier_by_date: dict[int, tuple[float, float]] = {}
        growth_is_known = process.curves.known_growth(0, option.times[-1]) is not None
        # Where the barrier lies out of the money, it does not matter how it is reached.
        harmless = self._is_known and payoff.curvature is not None and not (self._at_barrier or beyond)
        self._jumps = bool(sources) and not harmless
        self._told_apart = self._jumps and process.reports_landings
        self._compensator = sum(getattr(source, "compensator", 0.0) for source in sources)
        hazard, convex = sum(source.rates.sum() for source in sources), payoff.curvature in (0, 1)
        if self._jumps and convex and growth_is_known and hazard * option.times[-1] <= _MOST_JUMPS:
            self._hazard = float(hazard)
        self._upper_stops = self._is_known and bool(self._hazard or not self._jumps)
        self._upper_sees_jumps = self._told_apart and bool(self._hazard or self.unproved)

        has_pay = self._is_known or (growth_is_known and payoff.curvature is not None)
        sees_jumps = (self._told_apart and self._is_known) or not any(source.dense for source in sources)
        if has_pay and (sees_jumps or not self._jumps):
            self.exercised_at = self._barrier
        if not self.exercised_at or (self._jumps and not self._upper_sees_jumps):
            self.loose = _LOOSE
        self.periods = [
            p._replace(monitor=p.monitor._replace(landings=self._told_apart))
            if p.monitor and p.start >= self._opens - HAIR
            else p
            for p in self.periods
        ]

    def _neutral_growth(self, start: float, end: float) -> np.ndarray | None:
        return self._growth_between_jumps(start, end) if self._hazard else super()._neutral_growth(start, end)

    def _growth_between_jumps(self, start: float, end: float) -> np.ndarray:
        growth = self._process.curves.known_growth(start, end)
        assert growth is not None
        return growth - self._compensator * (end - start)

    def _warns(self, date: int) -> bool:
        """Whether the holder can exercise all through the period that leads to the date."""
        if (
            not date
            or not self.periods[date - 1].monitor
            or self.periods[date - 1].start < self._opens - HAIR
        ):
            return False
        return date > 1 or not self._barrier.reached(self._process.spot)

    def observe(self, day: Day, date: int) -> None:
        if not self._warns(date):
            super().observe(day, date)

    def act(self, day: Day, date: int) -> None:
        if not date:
            return super().act(day, date)
        if self._warns(date):
            self._logic.act(day, self._with_touch(day, date), day.time)
            latch(day, day.touched[0])
        else:
            latch(day, self._reached(day.prices, np.array(self._barrier.levels)))
            super().act(day, date)
        if date < len(self.periods) and self.periods[date].cum_start and self._barrier.side < 0:
            levels = np.array(self._barrier.levels)
            paid = self._process.curves.paid_at_start(self.periods[date])
            for fall, cash in zip(paid.fall[::-1], paid.cash[::-1], strict=True):
                levels = (levels + cash) * np.exp(-fall)
            latch(day, self._reached(day.prices, levels))
        return None

    def _reached(self, prices: Sequence[Value], levels: np.ndarray) -> Value:
        pairs = zip(prices, levels.tolist(), strict=True)
        return ex.either(*(ex.less_equal(*pair[:: -self._barrier.side]) for pair in pairs))

    def _with_touch(self, day: Day, date: int) -> Value:
        """What the date offers: exercise, or what a touch on the way has paid."""
        on_touch = amount = self._exercise(day.level, date)
        if not self.exercised_at:
            on_touch = 0.0
        elif self._is_known:
            on_touch = rounded(self._bracket_at_barrier(date)[1] * self.payoff.scale)
        if self._told_apart:
            landings = day.highest if self._barrier.side < 0 else day.lowest
            on_touch = ex.where(self._reached(landings, np.array(self._barrier.levels)), 0.0, on_touch)
        return amount if on_touch is amount else ex.where(day.touched[0], on_touch, amount)

    def _bracket_at_barrier(self, date: int) -> tuple[float, float]:
        """What a touch pays in each bound, in the date's money, where the payoff at the barrier is known."""
        if date not in self._at_barrier_by_date:
            lower = upper = self._at_barrier * math.exp(self._interest(date)[1].min())
            if not self.unproved:
                moments = self._moments(date)
                growth = np.vstack([moments.growth, 0 * moments.growth[:1]])
                first, last = np.triu_indices(len(growth))
                between = growth[first] - growth[last]
                prices = self._barrier.levels * np.exp(-np.array([between.min(0), between.max(0)]))
                upper = float(self.payoff(prices.T).max()) * math.exp(max(moments.interest.max(), 0))
            self._at_barrier_by_date[date] = lower, upper
        return self._at_barrier_by_date[date]

    def _likely_touch(self, start: np.ndarray) -> np.ndarray:
        """About where prices (assets, paths) would touch: the nearest at its level, and the rest in step."""
        covariance = self._process.proxy.diffusion
        variances = np.maximum(np.diag(covariance), _LEAST_VARIANCE)
        distances = np.log(self._barrier.levels)[:, None] - np.log(np.maximum(start, 1e-300))
        nearest = np.argmin(distances**2 / variances[:, None], axis=0)
        moves = (covariance / variances)[:, nearest] * distances[nearest, np.arange(len(nearest))]
        return start * np.exp(np.clip(moves, -1, 1))

    def _below_payoff(self, date: int, near: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """An amount (paths,) whose mean is at most the payoff at any moment of a period without a jump."""
        (times, interest), payoff = self._interest(date), self.payoff
        growth = np.array([self._growth_between_jumps(time, times[-1]) for time in times])
        amounts = [
            math.exp(r) * payoff.minorant(near, prices * np.exp(-c)[:, None])
            for r, c in zip(interest, growth, strict=True)
        ]
        size = payoff.gross(prices) + np.abs(payoff.level(prices))
        return np.min(amounts, axis=0) - self._curvature(interest, growth) * size * (amounts[0] != 0)

    def _without_jump(self, step: Step) -> np.ndarray:
        """Where (paths,) the step is known to have had none."""
        calm = np.full(step.x.shape[1], len(step.jumps) == len(self._process.sources))
        for jumps in step.jumps:
            calm[jumps.path] = False
        return calm

    def bracket(
        self, date: int, start: np.ndarray, step: Step, amount: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = super().bracket(date, start, step, amount)
        if not (self._warns(date) and np.any(touched := step.extremes.touch(self._barrier) > 0)):
            return lower, upper
        n, side = len(self._process.spot), self._barrier.side
        landings = step.extremes[side < 0] if self._told_apart else None
        landed_inside = True if landings is None else ~self._barrier.reached(landings)
        least: np.ndarray | float = 0.0
        if self.exercised_at and self._is_known:
            least = self._bracket_at_barrier(date)[0]
        elif self.exercised_at:
            least = self._below_payoff(date, self._likely_touch(start[:n]), step.x[:n])
        if self._jumps:
            least = least * (
                landed_inside if self._told_apart and self._is_known else self._without_jump(step)
            )
        lower = np.where(touched, least, lower)
        if self.unproved:
            return lower, lower
        most = self._bracket_at_barrier(date)[1] if self._upper_stops else upper
        return lower, np.where(touched, most * (landed_inside if self._upper_sees_jumps else 1), upper)
