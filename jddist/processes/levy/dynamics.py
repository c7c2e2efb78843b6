"""How a Lévy model's prices move over a period."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence

import numpy as np

from jddist.errors import InputError
from jddist.numerics.sampling import Mixer, turned
from jddist.processes.curves import MarketCurves, after_dividends
from jddist.processes.intervals import SubIntervals, cut
from jddist.processes.jump_sources import LogJumps, correlation_root, each, jumper, rare_directions
from jddist.processes.levy.payments import Payments
from jddist.processes.levy.records import ExtremeGrowth, Survival
from jddist.processes.levy.walk import Walk
from jddist.processes.moves import Moves, grown
from jddist.processes.outcomes import UNMONITORED, Extremes, Step, Trial
from jddist.processes.periods import Horizon, Period
from jddist.processes.process import Hedgeable, Process
from jddist.processes.shocks import CovarianceProxy, Jump, Shocks
from jddist.scenario.limits import MAX_WATCHES
from jddist.scenario.market.resolved import ResolvedModel

_JUST_BEYOND = 1e-5  # of a level, which is more than any allowance for ties
# Under continuous monitoring a sub-interval takes its jumps in turn, so it should have few.
_JUMPS_AN_INTERVAL = 2


class Dynamics(Hedgeable):
    """Log-prices with independent increments, and the risk-neutral drift.

    Jumps that are not counted in cells are many or small. They follow the drivers in `Step.wiener`, as one
    compensated increment for each asset.

    Attributes
    ----------
    correlate : Mixer
        Turns the drivers into the assets' own.
    compensator : ndarray (assets,)
        The growth a year that the jumps bring, and the drift takes back.
    base : Dynamics or None
        A model close by, whose inner points these follow.
    """

    sources: list[LogJumps]
    curves: MarketCurves
    _root: np.ndarray
    reports_landings = True
    step_order = 1.2  # The bracket of `Survival` falls as the step to a power from 1 to 2.

    def __init__(self, model: ResolvedModel, horizon: Horizon, base: Process | None = None) -> None:
        n, self._horizon, self._given_correlation = model.assets, horizon, model.correlation
        self.spot = self.scales = each(model.spot, n)
        self.curves = MarketCurves(model, horizon.years)
        self.base = base if isinstance(base, Dynamics) else None
        self.sources = [LogJumps(j, n, horizon.longest_period) for j in model.jumps if np.any(j.intensity)]
        self.compensator = sum((source.compensator for source in self.sources), np.zeros(n))
        root = correlation_root(model.correlation, n)
        self._root = root = turned(root, self.base._root) if self.base else root
        self.correlate, self._correlation, self._tilt = Mixer(root), root @ root.T, np.zeros(n)
        self.proxy = CovarianceProxy(
            self.curves.mean_carry(self.spot, horizon.years),
            self.covariance(0, horizon.years),
            sum((source.covariance for source in self.sources), np.zeros((n, n))),
        )
        folded = [source for source in self.sources if not source.counted]
        self._folded_growth = sum((source.compensator for source in folded), np.zeros(n))[:, None]
        self._folded_stdev = np.sqrt(sum((np.diag(s.covariance) for s in folded), np.full(n, 1e-18)))[:, None]
        self.drivers = root.shape[1]
        self.hedged = self.drivers + n * bool(folded)
        self.directions = rare_directions(root, np.diag((base or self).proxy.diffusion))
        self._turns = self.curves.turns()
        self._intervals: dict[tuple[Period, bool], SubIntervals] = {}

    def covariance(self, start: float, end: float) -> np.ndarray:
        """The diffusion's mean (assets, assets) a year."""
        return self.curves.volatility_products(start, end) * self._correlation

    def excess_drift(self, covariance: np.ndarray) -> np.ndarray:
        """The log-prices' drift (assets,) a year beyond the carry."""
        return covariance @ self._tilt - np.diag(covariance) / 2 - self.compensator

    def tilted(self, powers: np.ndarray) -> Dynamics:
        """The model under the measure whose numeraire is a product of powers (assets,) of the prices."""
        other = copy.copy(self)
        other._tilt, other.sources = powers, [source.tilted(powers) for source in self.sources]
        return other

    def as_released(self) -> Dynamics:
        other = copy.copy(self)
        other._root = correlation_root(self._given_correlation, len(self.spot), False)
        other.sources = [source.as_released() for source in self.sources]
        return other

    def intervals(self, period: Period, by_drivers: bool = True) -> SubIntervals:
        """A period's parts. `by_drivers`, each has the instantaneous correlation, as a `Walk` needs."""
        key = period, by_drivers and len(self._turns) > 0
        if key not in self._intervals:
            turns = self._turns if by_drivers else np.zeros(0)
            self._intervals[key] = cut(self.curves, period, turns, self._steps(period))
        return self._intervals[key]

    def _steps(self, period: Period) -> float:
        if period.monitor is None or period.monitor.times is not None:
            return 0
        jumps = sum(source.rates.max() for source in self.sources)
        if jumps * self._horizon.years > MAX_WATCHES:
            raise InputError(
                "Continuous watching follows every jump, and here a price has about "
                f"{jumps * self._horizon.years:,.0f}. Keep to {MAX_WATCHES:,}, or watch a count a year."
            )
        return max(jumps / _JUMPS_AN_INTERVAL, self.steps_a_year(period))

    def steps_a_year(self, period: Period) -> float:
        """Between two steps, correlated assets' extremes cannot be drawn together, nor a price's two."""
        if period.monitor is None or period.monitor.times is not None:
            return 0
        alone = np.count_nonzero(self.proxy.diffusion) == np.count_nonzero(np.diag(self.proxy.diffusion))
        return 0 if alone and len(period.monitor.sides) == 1 else self._horizon.steps

    def cost(self, period: Period) -> float:
        n, intervals = len(self.spot), self.intervals(period)
        jumps = sum(min(source.intensity.mean() * period.years, 5) for source in self.sources)
        walking = (
            0
            if intervals.direct
            else len(intervals.years) * (3.5 + n / 50 + 9 * intervals.continuous) + 20 * jumps
        )
        return 4 + n * (5 + 20 * jumps + n / 50 + walking)

    def shifted(self, x: np.ndarray, period: Period) -> np.ndarray:
        """The prices, grown as their forwards do over the period. `Moves` start from there."""
        return self._opened(x, period) * np.exp(self.intervals(period).shift)[:, None]

    def _opened(self, x: np.ndarray, period: Period) -> np.ndarray:
        return after_dividends(x, self.curves.paid_at_start(period)) if period.cum_start else x

    def _drift(self, intervals: SubIntervals) -> np.ndarray:
        """Of the log-prices (intervals, assets), a year."""
        volatility = np.sqrt(intervals.variance)
        pull = volatility * ((volatility * self._tilt) @ self._correlation)
        return intervals.carry + pull - intervals.variance / 2 - self.compensator

    def walk(self, period: Period) -> Walk:
        return Walk(self.intervals(period), self._drift(self.intervals(period)), self.correlate, self.sources)

    def payments(self, period: Period) -> Payments:
        intervals = self.intervals(period)
        return Payments.of(intervals, self._drift(intervals), self._root, self.spot)

    def advance(self, rng: np.random.Generator, x: np.ndarray, period: Period, shocks: Shocks) -> Step:
        intervals, folded = self.intervals(period), np.zeros_like(x) if self.hedged > self.drivers else None
        if intervals.direct:
            x, extremes, growth = self._leap(rng, x, period, shocks, folded)
        else:
            record = ExtremeGrowth(period.monitor, self.spot)
            growth = self.walk(period)(rng, shocks, record, folded)
            x, extremes = record.moves(growth).apply(self.shifted(x, period), self.spot)
        wiener = shocks.wiener
        if folded is not None:
            surprise = np.expm1(np.minimum(folded - self._folded_growth * period.years, 40))
            wiener = np.concatenate([wiener, surprise / self._folded_stdev], dtype=np.float32)
        return Step(x, wiener, shocks.jumps, extremes, growth)

    def _leap(
        self,
        rng: np.random.Generator,
        x: np.ndarray,
        period: Period,
        shocks: Shocks,
        folded: np.ndarray | None,
    ) -> tuple[np.ndarray, Extremes, np.ndarray]:
        intervals = self.intervals(period)
        volatility = np.sqrt(intervals.variance[0])
        pull = volatility * (self._correlation @ (volatility * self._tilt)) if self._tilt.any() else 0
        drift = (pull - intervals.variance[0] / 2 - self.compensator) * intervals.years[0]
        growth = Mixer(volatility[:, None] * self._root)(shocks.wiener) + drift[:, None]
        for source, drawn in zip(self.sources, shocks.jumps, strict=True):
            source.add(rng, growth if source.counted or folded is None else folded, drawn)
        if folded is not None:
            growth += folded
        x = grown(self._opened(x, period), growth + intervals.shift[:, None])
        if intervals.cash.any():
            x = np.maximum(x - intervals.cash[0, :, None], 0, out=x)
        return x, Extremes(x, x) if period.monitor else UNMONITORED, growth

    def trial(self, rng: np.random.Generator, x: np.ndarray, period: Period) -> Trial | None:
        """For each barrier: what a touch changes, times how far its chance given the steps can be off."""
        if not (period.monitor and self.steps_a_year(period)):
            return None
        start, barriers, outcomes = self.shifted(x, period), period.monitor.barriers, []
        weights = np.zeros((len(barriers), len(barriers), 2, x.shape[1]))
        for k, barrier in enumerate(barriers):
            record = Survival(barrier, barriers, self.spot, start, self._correlation.min() >= -1e-12)
            growth = self.walk(period)(rng, self.shocks(rng, x.shape[1], period), record)
            ends, _ = Moves(growth, owed=record.owed).apply(start, self.spot)
            clear = Extremes(np.full_like(ends, np.inf), np.zeros_like(ends))
            if period.monitor.landings:  # No jump lands beyond the barrier.
                clear = Extremes(*[clear[barrier.side > 0]] * 2)
            beyond = np.array(barrier.levels)[:, None] * (1 + barrier.side * _JUST_BEYOND) + 0 * ends
            touched = clear._replace(highest=beyond) if barrier.side > 0 else clear._replace(lowest=beyond)
            if not period.monitor.fixed:  # The contract's own levels are not known.
                touched = Extremes(*clear[::-1])
            outcomes += [(ends, touched), (ends, clear)]
            weights[k, k] = np.outer([1, -1], record.most - record.least)
        return Trial(outcomes, weights.reshape(len(barriers), -1, x.shape[1]), bounds=True)

    def loadings(self, period: Period) -> np.ndarray | None:
        intervals = self.intervals(period)
        scales = intervals.direct and not (period.monitor or self.curves.dividends.cash.any())
        return np.sqrt(intervals.variance[0])[:, None] * self._root if scales else None

    def motion(self) -> tuple[np.ndarray, np.ndarray]:
        carry, variance = self.curves.carry.values[0], self.curves.variance.values[0]
        return self.spot * (carry - self.compensator), (self.spot * np.sqrt(variance))[:, None] * self._root

    def exposure(self, period: Period, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        relative = (x * gradient).astype(np.float32)
        volatility = np.sqrt(self.curves.variance.means(np.array([period.start, period.end])))
        loadings = (self._root.T * volatility).astype(np.float32) @ relative
        if self.hedged == self.drivers:
            return loadings
        return np.concatenate([loadings, self._folded_stdev * relative], dtype=np.float32)

    def jumper(self, jumps: Sequence[Jump]) -> Callable[[float, np.ndarray], np.ndarray]:
        return jumper(self.sources, jumps, len(self.spot))
