"""Local volatility as a process. Assets with a number or a curve may stand beside those with a surface."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np

from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream, turned
from jddist.numerics.simd import LANES, padded
from jddist.processes.clocks import ShockRule
from jddist.processes.curves import MarketCurves, after_dividends
from jddist.processes.intervals import cut
from jddist.processes.jump_sources import LogJumps, correlation_root, each, jumper, rare_directions
from jddist.processes.local import kernels
from jddist.processes.local.spacing import Spacing
from jddist.processes.local.steps import LocalConstants, TimeSteps
from jddist.processes.local.surface import Surface, graded
from jddist.processes.local.tables import Tables
from jddist.processes.local.tails import LocalTails
from jddist.processes.local.trials import ORDER, Richardson
from jddist.processes.moves import NUMBERS_AT_A_TIME, Moves, MoveSource, Tiles, jobs_for
from jddist.processes.outcomes import Extremes, InnerPoints, Step, Trial
from jddist.processes.periods import Horizon, Period
from jddist.processes.process import Hedgeable, Process
from jddist.processes.shocks import CovarianceProxy, Jump, Shocks
from jddist.processes.tails import Numeraire
from jddist.scenario.market.resolved import ResolvedModel

_FIXED_POINTS = 128  # Each state walks its own, so they are few.
_POINTS_AT_A_TIME = 2**14  # so that their quasi-random coordinates stay in the cache
# A surface's ripples are taken over this many of the first period's standard deviations, within limits.
_RIPPLE_SPAN, _RIPPLE_DEVIATIONS, _WAVES = 16, (0.002, 0.15), 4096
# Measured nanoseconds for one asset and step.
_WALKING, _DRAWING, _BRIDGING, _DRAWING_EXTREMES = 0.75, 1.2, 0.6, 3.0
_COORDINATE = 3.0  # nanoseconds for one quasi-random normal


class Local(Hedgeable, MoveSource):
    """Prices whose volatilities depend on themselves, in time steps. `maps` describes one.

    Steps end wherever a surface, a curve or a dividend changes something, and on monitoring dates. Jumps
    happen at the nearer end of their step.
    """

    sources: list[LogJumps]
    curves: MarketCurves
    dynamics: LocalConstants
    walks, homogeneous, step_order = True, False, ORDER

    def __init__(self, model: ResolvedModel, horizon: Horizon, base: Process | None = None) -> None:
        n, self._horizon = model.assets, horizon
        self.spot = self.scales = each(model.spot, n)
        self.curves = curves = MarketCurves(model, horizon.years)
        self.sources = [LogJumps(j, n, horizon.longest_period) for j in model.jumps if np.any(j.intensity)]
        surfaces = {k: Surface(given, self.spot[k], horizon.years) for k, given in model._surfaces().items()}
        root = correlation_root(model.correlation, n)
        root = turned(root, base.dynamics.root) if isinstance(base, Local) else root
        compensator = sum((source.compensator for source in self.sources), np.zeros(n))
        self.dynamics = LocalConstants(
            self.spot, surfaces, root, curves.fx_covariance, self.sources, compensator, Tables()
        )
        self.drivers = self.hedged = root.shape[1]
        self.proxy = _proxy(self.dynamics, curves, horizon.years)
        self.directions = rare_directions(root, np.diag((base or self).proxy.diffusion))
        self._changes = _changes(model)
        # A moved market keeps its base's steps, and so its random numbers.
        self._spacing: Spacing = (
            base._spacing if isinstance(base, Local) else Spacing(surfaces.values(), horizon.years, n)
        )
        self._rate = max(horizon.steps, self._spacing.fewest)
        self._steps: dict[Period, tuple[TimeSteps, np.ndarray]] = {}
        self._alike: dict[Hashable, TimeSteps] = {}
        self._trials: dict[Hashable, Richardson] = {}
        self._rules: dict[Hashable, ShockRule] = {}

    def tails(self) -> LocalTails:
        return LocalTails(self.curves, self.dynamics, self._horizon.years)

    def _cut(self, period: Period) -> tuple[TimeSteps, np.ndarray]:
        """The steps, and the sub-intervals' graded lengths. Periods that are alike share their steps."""
        if period not in self._steps:
            parts, sides = (
                cut(self.curves, period, self._changes),
                period.monitor.sides if period.monitor else (),
            )
            ends = period.start + np.cumsum(parts.years)
            lengths = graded(ends) - graded(ends - parts.years)
            rows = np.transpose(
                [s.row_after(ends - parts.years / 2) for s in self.dynamics.surfaces.values()]
            )
            counts = _counts(lengths, self._rate)
            key = (sides, *(np.asarray(field, np.float32).tobytes() for field in (*parts, rows, counts)))
            steps = self._alike.setdefault(key, TimeSteps(self.dynamics, parts, rows, sides, counts))
            self._steps[period] = steps, lengths
        return self._steps[period]

    def steps(self, period: Period) -> TimeSteps:
        return self._cut(period)[0]

    def steps_a_year(self, period: Period) -> float:
        """On the `graded` clock, so the first weeks have more."""
        return self._rate

    def move_costs(self, period: Period) -> tuple[float, float]:
        steps, n = self.steps(period), len(self.spot)
        jumps = sum(min(source.rates.sum() * period.years, steps.total) for source in self.sources)
        bridged = steps.parts.continuous * len(steps.sides)
        drawing = n * steps.total * (_DRAWING + n / 40 + _DRAWING_EXTREMES * bridged) + (60 + 10 * n) * jumps
        lookups = (
            steps.total + len(steps.counts) * (not steps.sides) + min(steps.total, 2 * LANES * jumps) + 1
        )
        walking = n * (_WALKING * lookups + _BRIDGING * bridged * steps.total + steps.layout.planes)
        return drawing + _COORDINATE * steps.coordinates, walking

    def cost(self, period: Period) -> float:
        return sum(self.move_costs(period)) + 25 * len(self.spot)

    def moves(
        self, lead: np.ndarray | None = None, only_lead: bool = False, numeraire: Numeraire | None = None
    ) -> MoveSource:
        return self

    def law(self, period: Period) -> Hashable:
        return self.steps(period).law

    def shifted(self, x: np.ndarray, period: Period) -> np.ndarray:
        """The spots, whatever the states: a walk gives the prices themselves, and not their growth."""
        return np.broadcast_to(self.spot[:, None], x.shape)

    def _starts(self, x: np.ndarray, period: Period) -> np.ndarray:
        """The float32 log-prices (assets, paths) that a walk starts from."""
        if period.cum_start:
            x = after_dividends(x, self.curves.paid_at_start(period))
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(x / self.spot[:, None]), kernels.ZERO).astype(np.float32)

    def _ends(self, planes: np.ndarray, steps: TimeSteps) -> tuple[np.ndarray, Extremes]:
        spot = self.spot.reshape(-1, *[1] * (planes.ndim - 2))
        x, extremes = Moves.of(planes, steps.layout).apply(spot, self.spot)
        x[planes[0] < kernels.LEAST] = 0
        return x, extremes

    def advance(self, rng: np.random.Generator, x: np.ndarray, period: Period, shocks: Shocks) -> Step:
        steps, starts = self.steps(period), padded(self._starts(x, period))
        parts = [
            steps.walked(noise, _tiles_of(starts, first, noise))
            for first, noise in steps.noise(rng, padded(shocks.wiener), shocks.jumps)
        ]
        ends, extremes = self._ends(np.concatenate(parts, axis=2)[..., : x.shape[1]], steps)
        return Step(ends, shocks.wiener, shocks.jumps, extremes)

    def _rule(self, steps: TimeSteps, period: Period, points: int) -> ShockRule:
        if (key := (steps.law, points)) not in self._rules:
            self._rules[key] = ShockRule(self.sources, self.proxy, steps.coordinates, period.years, points)
        return self._rules[key]

    def tiles(
        self,
        rng: np.random.Generator,
        periods: Sequence[Period],
        starts: Sequence[np.ndarray],
        wanted: np.ndarray,
        points: int,
        share: int,
    ) -> Iterator[Tiles]:
        """Each path walks its own points. What paths share is the noise."""
        steps, tables = self.steps(periods[0]), _stacked([self.steps(period).table for period in periods])
        rule, logs = self._rule(steps, periods[0], points), np.array(list(map(self._starts, starts, periods)))
        units, most = wanted.shape[1] // (GROUP * share), max(1, _POINTS_AT_A_TIME // (GROUP * points))
        batch = NUMBERS_AT_A_TIME // (steps.layout.planes * len(self.spot) * LANES)
        for done in range(0, units, most):
            shocks, weights = rule.draw(rng, min(most, units - done))
            for first, noise in steps.noise(rng, shocks.wiener, shocks.jumps, mirrored=True):
                every = first + np.arange(len(noise.normals))
                found = jobs_for(wanted, share, done * GROUP, every, points // LANES)
                for jobs in np.array_split(found, 1 + len(found) // max(batch, 1)):
                    period, path, tile = jobs[:, :3].T.astype(np.intp, order="C")
                    moves = steps.walk(noise, tile - first, logs[period, :, path, None], tables, period)
                    jobs[:, 2] = np.arange(len(jobs))
                    yield Tiles(jobs, 1, moves, weights.reshape(-1, LANES), steps.layout)

    def forward_points(self, period: Period) -> Callable[[np.ndarray], InnerPoints]:
        steps, rng, each = self._richardson(period).short, stream(0, "remote"), _FIXED_POINTS // LANES
        shocks, weights = self._rule(steps, period, _FIXED_POINTS).draw(rng, 1)
        jumps = [drawn.within(0, _FIXED_POINTS) for drawn in shocks.jumps]
        noises = [noise for _, noise in steps.noise(rng, shocks.wiener[:, :_FIXED_POINTS], jumps)]
        shares, parts = weights[0] / weights[0].sum(dtype=float), steps.parts

        def points(x: np.ndarray) -> InnerPoints:
            logs, walked = self._starts(x, period), []
            for noise in noises:
                path, tile = np.divmod(np.arange(x.shape[1] * len(noise.normals)), len(noise.normals))
                moves = steps.walk(noise, tile, logs.T[path, :, None], steps.table[None], 0 * tile)
                walked.append(moves.reshape(x.shape[1], -1, *moves.shape[1:]))
            planes = np.concatenate(walked, axis=1).transpose(2, 3, 0, 1, 4)
            ends, _ = self._ends(planes.reshape(*planes.shape[:3], each * LANES), steps)
            forwards = self.spot[:, None] * np.exp(logs, dtype=float)
            for growth, cash in zip(parts.years[:, None] * parts.carry + parts.fall, parts.cash, strict=True):
                forwards = forwards * np.exp(growth)[:, None] - cash[:, None]
            # A forward is not known for a quanto, nor where a cash dividend may take all of the price.
            known = (ends.min(2) > 0) & (forwards > 0) & (self.curves.fx_covariance == 0)[:, None]
            ends *= np.divide(forwards, ends @ shares, np.ones_like(forwards), where=known)[..., None]
            return InnerPoints(ends, shares)

        return points

    def _richardson(self, period: Period) -> Richardson:
        steps, lengths = self._cut(period)
        counts = _counts(lengths, self._spacing.longest_tried(self._rate))
        if (key := (steps, counts.tobytes())) not in self._trials:
            volatilities = np.sqrt(np.diag(self.proxy.diffusion))
            self._trials[key] = Richardson(steps, counts, lengths, self._spacing, volatilities)
        return self._trials[key]

    def trial(self, rng: np.random.Generator, x: np.ndarray, period: Period) -> Trial:
        richardson, starts, paths = self._richardson(period), padded(self._starts(x, period)), x.shape[1]
        shocks, short = self.shocks(rng, paths, period), richardson.short
        parts = [
            richardson.walks(noise, _tiles_of(starts, first, noise))
            for first, noise in short.noise(rng, padded(shocks.wiener), shocks.jumps)
        ]
        outcomes, weights = richardson.compared(np.concatenate(parts, axis=-1), starts)
        return Trial([self._ends(planes[..., :paths], short) for planes in outcomes], weights[..., :paths])

    def _volatilities(self, period: Period, x: np.ndarray) -> np.ndarray:
        """Of the prices (assets, paths), in the middle of a period."""
        variances = self.curves.variance.means(np.array([period.start, period.end]))[0]
        found, logs = np.repeat(np.sqrt(variances)[:, None], x.shape[1], axis=1), self._starts(x, period)
        for asset, surface in self.dynamics.surfaces.items():
            found[asset] = surface.rows[surface.row_after((period.start + period.end) / 2)].at(logs[asset])
        return found

    def motion(self) -> tuple[np.ndarray, np.ndarray]:
        model, volatility = self.dynamics, self._volatilities(Period(0, 0), self.start(1))[:, 0]
        growth = self.curves.carry.values[0] - model.compensator
        for asset in model.surfaces:
            growth[asset] -= model.fx_covariance[asset] * volatility[asset]
        return self.spot * growth, (self.spot * volatility)[:, None] * model.root

    def missed_by_bumps(self, first: Period, kept: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Time steps of variance v themselves keep ``u / sinh(u)`` of a wave k, where u is ``v k**2 / 2``."""
        steps, volatilities = self.steps(first), self._volatilities(Period(0, 0), self.start(1))
        widths = np.sqrt(np.diag(self.proxy.diffusion) * first.years).clip(*_RIPPLE_DEVIATIONS) * _RIPPLE_SPAN
        waves = np.outer(2 * np.pi / widths, np.arange(_WAVES + 1))
        u = ((volatilities * waves) ** 2 * steps.parts.years[0] / steps.counts[0] / 2).clip(1e-12, 100)
        lost, found = 1 - kept(waves) * u / np.sinh(u), np.zeros((2, len(self.spot)))
        for k, surface in self.dynamics.surfaces.items():
            slopes, curvatures = lost[:, k, 1:] * surface.ripples(waves[k], first.years)[1:]
            found[:, k] = (slopes.imag / waves[k, 1:]).sum(), curvatures.real.sum()
        return found

    def exposure(self, period: Period, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return (self.dynamics.root.T @ (x * self._volatilities(period, x) * gradient)).astype(np.float32)

    def jumper(self, jumps: Sequence[Jump]) -> Callable[[float, np.ndarray], np.ndarray]:
        return jumper(self.sources, jumps, len(self.spot))


def _changes(model: ResolvedModel) -> np.ndarray:
    """Every time that the model names, also where nothing changes: in a moved market, something may."""
    fields = model.rate, model.dividend, model.volatility, model.quanto and model.quanto.rate
    tables = (table for field in fields for table in (field if isinstance(field, tuple) else [field]))
    times = {time for table in tables for time in getattr(table, "times", ())[:-1]}
    return np.array(sorted(times.union(dividend.time for dividend in model.discrete_dividends)))


def _counts(lengths: np.ndarray, rate: float) -> np.ndarray:
    return np.maximum(np.ceil(lengths * rate - 1e-6), 1).astype(int)


def _tiles_of(starts: np.ndarray, first: int, noise: kernels.Noise) -> np.ndarray:
    return starts[:, first * LANES : (first + len(noise.normals)) * LANES]


def _stacked(tables: Sequence[np.ndarray]) -> np.ndarray:
    """NumPy is slow to stack arrays with fields."""
    return np.array([table.view(np.uint8) for table in tables]).view(kernels.INTERVAL)


def _proxy(model: LocalConstants, curves: MarketCurves, years: float) -> CovarianceProxy:
    n, correlation = len(model.spot), model.root @ model.root.T
    typical = np.array([model.surfaces[k].typical_variance() if k in model.surfaces else 0 for k in range(n)])
    volatility = np.sqrt(typical + np.diag(curves.volatility_products(0, years)))
    return CovarianceProxy(
        curves.mean_carry(model.spot, years) - model.fx_covariance * np.sqrt(typical),
        correlation * np.outer(volatility, volatility),
        sum((source.covariance for source in model.sources), np.zeros((n, n))),
    )
