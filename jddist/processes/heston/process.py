"""Heston's model as a process: the variances are the rows below the prices."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np

from jddist.errors import InputError
from jddist.numerics.sampling import stream, turned
from jddist.numerics.simd import LANES, padded
from jddist.processes.clocks import ShockRule
from jddist.processes.curves import MarketCurves, after_dividends
from jddist.processes.heston import kernels
from jddist.processes.heston.points import Starts, inner_tiles
from jddist.processes.heston.steps import ALIKE, HestonConstants, TimeSteps, Watch
from jddist.processes.heston.tails import HestonTails
from jddist.processes.heston.trials import COARSEST, RATIO, Richardson
from jddist.processes.intervals import SubIntervals, cut
from jddist.processes.jump_sources import LogJumps, correlation_root, each
from jddist.processes.moves import Moves, MoveSource, Tiles
from jddist.processes.outcomes import Extremes, InnerPoints, Step, Trial
from jddist.processes.periods import HAIR, Horizon, Period
from jddist.processes.process import Process
from jddist.processes.shocks import CovarianceProxy, Shocks
from jddist.processes.tails import Numeraire
from jddist.scenario.market.resolved import ResolvedModel

# The error falls as about the square of the step, and as its power 1.5 under continuous monitoring. Less is
# assumed of both. There the extremes of correlated prices are taken as independent within a step, an error
# that falls only as the step.
_SMOOTH_ORDER, _WATCHED_ORDER, _ROUGH_ORDER = 1.5, 1.4, 1.0
# With fewer steps than these, a longer step is hardly worse, so comparing the two would show nothing.
_STEPS_A_REVERSION = 4  # in the time 1 / kappa
_STEPS_A_SWING = 0.5  # in the time variance / sigma**2, over which the variance changes by its own size
_NO_SKEW = 1e-5  # Below this sigma / kappa, a step's length does not matter.
_LEAST_VARIANCE = 1e-3  # A smaller one moves the prices too little for its swings to matter.
# The error of short steps drowns in noise. So it is measured on longer ones, and scaled down.
_USUAL_STEPS = 12  # a year are tried,
_FARTHEST_TRIAL = 6  # unless those in use are more than this many times as many.
_MOST_STEPS = 200_000  # of all assets, over the horizon
_TAME_FOURTH = 6.0  # the logarithm of the mean fourth power of a growth whose logarithm has a variance of 1
_FIXED_POINTS = 128  # Each distinct variance walks its own, so they are few.
_DATES_A_STEP = 2  # From this many monitoring dates for each step, steps span them.
# Measured nanoseconds for one asset: a step; what correlation adds to it, and what watching it does; a
# monitoring date within it; and one of its normals.
_WALKING, _TURNING, _MONITORING, _PASSING, _DRAWING = 1.8, 0.3, 0.3, 0.2, 1.8
_UNSHARED = 2.0  # the drawing of an independent path, over that of an inner point
_COORDINATE = 3.0  # nanoseconds for one quasi-random normal


class Heston(Process, MoveSource):
    """Prices whose variances follow square-root processes, in time steps. Each price is a martingale on them.

    Attributes
    ----------
    dynamics : HestonConstants
        It says what the drivers are: the prices' first, and then one for each variance.
    """

    sources: list[LogJumps]
    curves: MarketCurves
    walks, weighs_touches, step_order = True, True, _SMOOTH_ORDER

    def __init__(self, model: ResolvedModel, horizon: Horizon, base: Process | None = None) -> None:
        n, self._horizon = model.assets, horizon
        self.spot = self.scales = each(model.spot, n)
        self.curves = MarketCurves(model, horizon.years)
        self.homogeneous = not self.curves.dividends.cash.any()
        self.sources = [LogJumps(j, n, horizon.longest_period) for j in model.jumps if np.any(j.intensity)]
        self.variances, kappa, theta, sigma, rho = (
            each(getattr(model.heston, key), n) for key in ("v0", "kappa", "theta", "sigma", "rho")
        )
        root = correlation_root(model.correlation, n)
        self._root: np.ndarray = turned(root, base._root) if isinstance(base, Heston) else root
        root = self._root
        correlation, rho = root @ root.T, rho * (sigma > 0)  # Without sigma, a step then has no error.
        joined = np.count_nonzero(correlation) > n
        self.dynamics = HestonConstants(
            *(self.spot, self.variances, kappa, theta, sigma, rho),
            root if joined else None,
            self.curves.fx_covariance,
            self.sources,
            sum((source.compensator for source in self.sources), np.zeros(n)),
        )
        volatility = np.sqrt(self.dynamics.mean_variance(horizon.years))
        self.proxy = CovarianceProxy(
            self.curves.mean_carry(self.spot, horizon.years) - self.curves.fx_covariance * volatility,
            correlation * np.outer(volatility, volatility),
            sum((source.covariance for source in self.sources), np.zeros((n, n))),
        )
        rest = np.diag(np.sqrt(1 - rho**2))
        self._of_prices = np.hstack([root, 0 * rest] if joined else [rest, np.diag(rho)])
        self._of_variances = np.hstack([root * rho[:, None], rest] if joined else [0 * rest, np.eye(n)])
        self.drivers = self.hedged = self._of_prices.shape[1]
        ranking = np.diag((base or self).proxy.diffusion)
        self.directions = _directions(self._of_prices, self._of_variances, ranking)
        fewest = _fewest_steps(self.dynamics, horizon.years)
        self._steps_a_year = max(horizon.steps, fewest)
        self._tried_a_year = max(min(horizon.steps, _USUAL_STEPS), fewest, horizon.steps / _FARTHEST_TRIAL)
        self._base = base if isinstance(base, Heston) else None
        self._steps: dict[Period, TimeSteps] = {}
        self._alike: dict[Hashable, TimeSteps] = {}
        self._trials: dict[TimeSteps, Richardson] = {}
        self._rules: dict[Hashable, ShockRule] = {}
        self._tame: dict[float, np.ndarray] = {}

    def tails(self) -> HestonTails:
        return HestonTails(self.curves, self.dynamics, self._horizon.years)

    def _joinable(self, years: np.ndarray, steps_a_year: float) -> np.ndarray:
        """Each sub-interval's steps are a multiple of a power of two, so that `Richardson` can join them."""
        wanted = np.maximum(years * steps_a_year - 1e-6, 1)
        multiple = min(COARSEST, 2 ** math.ceil(math.log2(wanted.max())))
        return multiple * np.ceil(np.maximum(wanted / multiple, self.dynamics.fewest_steps(years))).astype(
            int
        )

    def steps(self, period: Period) -> TimeSteps:
        """Periods that are alike share theirs, as an American option has hundreds."""
        if period not in self._steps:
            intervals, watch = self._cut(period, self._spans_dates(period))
            fields = (np.asarray(field, np.float32).tobytes() for field in (*intervals, watch.dates))
            own = TimeSteps(self.dynamics, intervals, watch, self._counts(intervals.years))
            self._steps[period] = self._alike.setdefault((watch.sides, watch.lone, *fields), own)
        return self._steps[period]

    def _spans_dates(self, period: Period) -> bool:
        """Whether the monitoring dates are so frequent that a step takes in several."""
        dates = len(period.monitor.times or ()) if period.monitor else 0
        return dates > 1 and dates >= _DATES_A_STEP * self._counts(np.array([period.years]))[0]

    def _cut(self, period: Period, spanning: bool) -> tuple[SubIntervals, Watch]:
        """Steps that are `spanning` the monitoring dates need end only at dividends."""
        if not (monitor := period.monitor):
            return cut(self.curves, period, np.zeros(0)), Watch()
        watch = Watch(monitor.sides, lone=monitor.fixed and len(monitor.barriers) == 1)
        if not spanning:
            return cut(self.curves, period, np.zeros(0)), watch
        intervals = cut(self.curves, period.unmonitored(), self.curves.paid_within(period).times)
        dates, ends = np.array(monitor.times) - period.start, np.cumsum(intervals.years)
        on_end = np.abs(dates[:, None] - ends) <= HAIR
        return intervals._replace(monitored=on_end.any(0)), watch._replace(dates=dates[~on_end.any(1)])

    def _counts(self, years: np.ndarray) -> np.ndarray:
        """A moved market takes the base's steps, or it would lose their common random numbers."""
        if self._base:
            return self._base._counts(years)
        wanted = np.ceil(years * self._steps_a_year - 1e-6).astype(int)
        return np.maximum(wanted, self._joinable(years, self._tried_a_year))

    def steps_a_year(self, period: Period) -> float:
        return self.steps(period).total / max(period.years, 1e-300)

    def _step_costs(self, period: Period) -> tuple[float, float]:
        """Rough nanoseconds for drawing one path's noise, and for walking it."""
        steps, n = self.steps(period), len(self.spot)
        jumps = sum(min(source.intensity.mean() * period.years, 5) for source in self.sources)
        dates, walking = len(steps.schedule.shares), _WALKING + _TURNING * (self.dynamics.root is not None)
        drawing = (steps.numbers - dates * (1 - 1 / ALIKE)) * _DRAWING * (1 + n / 80) + 30 * jumps
        walking += _MONITORING * (not steps.pooled)
        return n * drawing, n * (1 + steps.total * walking + dates * _PASSING)

    def cost(self, period: Period) -> float:
        drawing, walking = self._step_costs(period)
        return _UNSHARED * drawing + walking + 25 * len(self.spot)

    def moves(
        self, lead: np.ndarray | None = None, only_lead: bool = False, numeraire: Numeraire | None = None
    ) -> MoveSource:
        return self

    def law(self, period: Period) -> Hashable:
        return self.steps(period).law

    def move_costs(self, period: Period) -> tuple[float, float]:
        drawing, walking = self._step_costs(period)
        return drawing + _COORDINATE * self.steps(period).coordinates, walking

    def shifted(self, x: np.ndarray, period: Period) -> np.ndarray:
        """The prices, grown as their forwards do over the period. `Moves` start from there."""
        prices = x[: len(self.spot)]
        if period.cum_start:
            prices = after_dividends(prices, self.curves.paid_at_start(period))
        return prices * np.exp(self.steps(period).intervals.shift)[:, None]

    def advance(self, rng: np.random.Generator, x: np.ndarray, period: Period, shocks: Shocks) -> Step:
        steps, variances = self.steps(period), padded(x[len(self.spot) :])
        parts = [
            steps.walked(noise, variances[:, first * LANES : (first + len(noise.of_steps)) * LANES])
            for first, noise in steps.noise(rng, steps.standard(padded(shocks.wiener)), shocks.jumps)
        ]
        planes = np.concatenate(parts, axis=2)[..., : x.shape[1]]
        ends, extremes = Moves.of(planes, steps.layout).apply(self.shifted(x, period), self.spot)
        return Step(ends, shocks.wiener, shocks.jumps, extremes, planes[kernels.GROWTH])

    def _rule(self, steps: TimeSteps, period: Period, points: int) -> ShockRule:
        return ShockRule(self.sources, self.proxy, steps.coordinates, period.years, points)

    def tiles(
        self,
        rng: np.random.Generator,
        periods: Sequence[Period],
        starts: Sequence[np.ndarray],
        wanted: np.ndarray,
        points: int,
        share: int,
    ) -> Iterator[Tiles]:
        steps = [self.steps(period) for period in periods]
        if (key := (steps[0].law, points)) not in self._rules:
            self._rules[key] = self._rule(steps[0], periods[0], points)
        if (years := periods[0].years) not in self._tame:
            self._tame[years] = self._tame_prices(years)
        variances = np.array([x[len(self.spot) :].T for x in starts], np.float32)
        levels = [
            self._levels(x, period).T for x, period in zip(starts, periods, strict=True) if steps[0].weighed
        ]
        begun = Starts(variances, np.array(levels, np.float32).reshape(-1, *variances.shape[1:]), wanted)
        return inner_tiles(rng, self._rules[key], points, steps, begun, self._tame[years], share)

    def _levels(self, x: np.ndarray, period: Period) -> np.ndarray:
        """The growth (assets, paths) at which the `shifted` prices reach the period's one barrier."""
        assert period.monitor
        levels, prices = np.array(period.monitor.barriers[0].levels)[:, None], self.shifted(x, period)
        return np.log(np.clip(levels, 1e-300, 1e300)) - np.log(np.maximum(prices, 1e-300))

    def _tame_prices(self, years: float) -> np.ndarray:
        """Which (assets,) can be control variates over this time: those with a known mean and thin tails."""
        fourth = HestonTails(self.curves, self.dynamics, years).excess(4 * np.eye(len(self.spot)), 0, years)
        return (fourth < _TAME_FOURTH) & (self.curves.fx_covariance == 0)

    def forward_points(self, period: Period) -> Callable[[np.ndarray], InnerPoints]:
        n, rng, intervals = len(self.spot), stream(0, "remote"), self.steps(period).intervals
        steps = self.steps(period).recut(self._joinable(intervals.years, self._tried_a_year))
        shocks, weights = self._rule(steps, period, _FIXED_POINTS).draw(rng, 1)
        drawn = steps.noise(rng, steps.standard(shocks.wiener), shocks.jumps)
        noises = [noise for _, noise in itertools.takewhile(lambda b: b[0] * LANES < _FIXED_POINTS, drawn)]
        shares = weights[0] / weights[0].sum(dtype=float)

        def points(x: np.ndarray) -> InnerPoints:
            variances, places = np.unique(x[n:].astype(np.float32), axis=1, return_inverse=True)
            planes = steps.walked_from_each(noises, variances, _FIXED_POINTS // LANES).astype(float)
            if not self.curves.fx_covariance.any():  # A quanto's forward is not known.
                planes[kernels.GROWTH] -= np.log(np.exp(planes[kernels.GROWTH]) @ shares + 1e-300)[..., None]
            moves = Moves.of(planes[:, :, places.ravel()], steps.layout)
            ends, _ = moves.apply(self.shifted(x, period)[..., None], self.spot)
            return InnerPoints(ends, shares)

        return points

    def _richardson(self, period: Period) -> Richardson:
        """Frequent monitoring dates leave no steps to join, so a trial's steps then span them."""
        if (steps := self.steps(period)) not in self._trials:
            rate, dates = self._tried_a_year, len(period.monitor.times or ()) if period.monitor else 0
            many = dates >= max(2 * RATIO, rate * period.years)
            intervals, watch = self._cut(period, many or self._spans_dates(period))
            tried = TimeSteps(self.dynamics, intervals, watch, self._joinable(intervals.years, rate))
            watched = _WATCHED_ORDER if self.dynamics.root is None else _ROUGH_ORDER
            order = watched if intervals.continuous else _SMOOTH_ORDER
            self._trials[steps] = Richardson(steps, tried, self.dynamics.fewest_steps(intervals.years), order)
        return self._trials[steps]

    def trial(self, rng: np.random.Generator, x: np.ndarray, period: Period) -> Trial:
        richardson, start, paths = self._richardson(period), self.shifted(x, period), x.shape[1]
        shocks, steps = self.shocks(rng, paths, period), self.steps(period)
        layout, levels = steps.layout, padded(self._levels(x, period)) if steps.weighed else None
        variances, weights = padded(x[len(self.spot) :]), richardson.weights[..., None]
        walks = richardson.walks(rng, variances, levels, padded(shocks.wiener), shocks.jumps)[..., :paths]
        outcomes = [Moves.of(walk, layout).apply(start, self.spot) for walk in walks]
        if not steps.weighed:
            return Trial(outcomes, weights)
        clear, zero = walks[:, layout.lowest + layout.highest].prod(1), np.zeros(start.shape)
        untouched, touched = Extremes(zero + np.inf, zero - np.inf), Extremes(zero, zero + np.inf)
        both = [(ends, extremes) for extremes in (untouched, touched) for ends, _ in outcomes]
        return Trial(both, np.concatenate([weights * clear, weights * (1 - clear)], axis=1))

    def motion(self) -> tuple[np.ndarray, np.ndarray]:
        model, volatility = self.dynamics, np.sqrt(self.variances)
        growth = self.curves.carry.values[0] - model.compensator - model.fx_covariance * volatility
        sizes = np.concatenate([self.spot * volatility, model.sigma * volatility])
        drift = np.concatenate([self.spot * growth, model.kappa * (model.theta - model.v0)])
        return drift, sizes[:, None] * np.vstack([self._of_prices, self._of_variances])


def _fewest_steps(model: HestonConstants, years: float) -> float:
    """Steps a year that are short beside each variance's own times."""
    reverting = model.kappa * (model.sigma > _NO_SKEW * model.kappa)
    swinging = model.sigma**2 / np.maximum(model.mean_variance(years), _LEAST_VARIANCE)
    steps = max(_STEPS_A_REVERSION * reverting.max(), _STEPS_A_SWING * swinging.max())
    if steps * years * len(model.spot) > _MOST_STEPS:
        raise InputError(
            f"model.heston: the variance moves so fast that it needs {steps:,.0f} time steps a year, and "
            f"more than {_MOST_STEPS:,} in all. Check sigma and kappa: a sigma of 70% is 0.7."
        )
    return steps


def _directions(prices: np.ndarray, variances: np.ndarray, ranking: np.ndarray) -> np.ndarray:
    """All the prices' drivers together, then each one's own, the most volatile first; then the variances'."""
    order, together = np.argsort(-ranking, kind="stable"), prices.sum(0)
    length = np.linalg.norm(together)
    return np.vstack(
        [*([together / length] if len(prices) > 1 and length > 1e-6 else []), prices[order], variances[order]]
    )
