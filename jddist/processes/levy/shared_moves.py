"""Inner points that paths can share, since they do not depend on where a path starts."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np

from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.numerics.simd import LANES
from jddist.processes.clocks import ShockRule
from jddist.processes.levy.dynamics import Dynamics
from jddist.processes.levy.growth import GrowthRule, is_rare
from jddist.processes.levy.numeraire import EsscherMixture, MoveRule
from jddist.processes.levy.records import ExtremeGrowth
from jddist.processes.moves import NUMBERS_AT_A_TIME, Moves, MoveSource, Tiles, jobs_for
from jddist.processes.outcomes import InnerPoints
from jddist.processes.periods import Period

_KEPT_RULES = 64  # A rule takes about as long to build as a batch of points to draw.
# A monitored path's rough shape is quasi-random too, which leaves one asset about a third of the variance.
_WAVES, _SHAPES = 4, 16  # for each driver, or in all if that is more; further ones gained nothing
_SHAPED_DRIVERS = 12  # With ten, the gain is down to a quarter of the variance.
_FIXED_POINTS, _FIXED_PRICES = 32, 64  # A set's forward points, and as many sets as give this many prices.


class SharedMoves(MoveSource):
    """The sets of moves of a Lévy model. The arguments are as `Process.moves` takes them."""

    def __init__(
        self, process: Dynamics, lead: np.ndarray | None, only_lead: bool, numeraire: EsscherMixture | None
    ) -> None:
        self._process, self._lead, self._numeraire = process, (lead, only_lead), numeraire
        self.spot, self.homogeneous = process.spot, not process.curves.dividends.cash.any()
        self._rules: dict[Hashable, MoveRule] = {}
        self._laws: dict[Period, Hashable] = {}

    def shifted(self, x: np.ndarray, period: Period) -> np.ndarray:
        return self._process.shifted(x, period)

    def law(self, period: Period) -> Hashable:
        if period not in self._laws:
            intervals = self._process.intervals(period, by_drivers=False)
            parts = [*self._process.curves.variance.pieces(period.start, period.end), intervals.cash]
            if not intervals.direct:
                parts += self._process.intervals(period)[:-1]
            self._laws[period] = (
                period.years,
                period.monitor and (period.monitor.sides, period.monitor.landings, intervals.continuous),
                *(np.asarray(part, np.float32).tobytes() for part in parts),
            )
        return self._laws[period]

    def move_costs(self, period: Period) -> tuple[float, float]:
        process, n = self._process, len(self._process.spot)
        if not _leaps(process, period):
            return process.cost(period), 0
        payments = np.count_nonzero(process.intervals(period).cash)
        dearer = sum(50 * s.heavy_tailed + (20 + 8 * n) * (not s.shared) for s in process.sources)
        return 3 + 0.4 * process.cost(Period(0, period.years)) + dearer + payments * (2 + n / 20), 0

    def rule(self, period: Period, points: int) -> MoveRule:
        key = self.law(period), points
        if (rule := self._rules.get(key)) is None:
            if self._numeraire:
                rule = self._numeraire.mixed_rule(period, points, lambda p, size: self._rule(p, period, size))
            else:
                rule = self._rule(self._process, period, points)
            self._rules = {key: rule} | dict(list(self._rules.items())[:_KEPT_RULES])
        return rule

    def _rule(self, process: Dynamics, period: Period, points: int) -> MoveRule:
        intervals, years = process.intervals(period, by_drivers=False), period.years
        if not _leaps(process, period):
            return _walking_rule(process, period, points)
        covariance = process.covariance(period.start, period.end)
        drift = process.excess_drift(covariance) * years
        like = process.base.covariance(period.start, period.end) * years if process.base else None
        payments = None if intervals.direct else process.payments(period)
        growth_rule = GrowthRule(
            process.sources, drift, covariance * years, years, points, *self._lead, like, payments
        )

        def draw(rng: np.random.Generator, groups: int) -> tuple[Moves, np.ndarray]:
            growth, owed, weights = growth_rule.draw(rng, groups)
            record, flat = ExtremeGrowth(period.monitor, process.spot), growth.reshape(len(growth), -1)
            if owed is not None:
                record.owed = owed.reshape(flat.shape)
            elif intervals.cash.any():
                record.pay(flat, intervals.cash[0])
            if intervals.monitored[-1]:
                record.observe(flat)
            return _in_sets(record.moves(flat), weights)

        return draw

    def tiles(
        self,
        rng: np.random.Generator,
        periods: Sequence[Period],
        starts: Sequence[np.ndarray],
        wanted: np.ndarray,
        points: int,
        share: int,
    ) -> Iterator[Tiles]:
        rule, groups = self.rule(periods[0], points), wanted.shape[1] // (GROUP * share)
        most = max(1, NUMBERS_AT_A_TIME // (GROUP * points * len(self.spot)))
        for done in range(0, groups, most):
            moves, weights = rule(rng, min(most, groups - done))
            length, (tiles, layout) = weights.shape[1] // LANES, moves.tiled()
            jobs = jobs_for(wanted, share, done * GROUP, np.arange(len(weights)) * length, length)
            yield Tiles(jobs, length, tiles, weights.reshape(-1, LANES), layout)

    def forward_points(self, period: Period) -> Callable[[np.ndarray], InnerPoints]:
        n, (moves, weights) = len(self.spot), self.rule(period, _FIXED_POINTS)(stream(0, "remote"), 1)
        sets = max(1, _FIXED_PRICES // n)
        shares = weights[:sets].ravel() / weights[:sets].sum(dtype=float)
        growth = moves.growth[:, :sets].reshape(n, 1, -1).astype(float)
        growth -= np.log(np.exp(growth) @ shares)[..., None]
        fixed = Moves(growth, owed=None if moves.owed is None else moves.owed[:, :sets].reshape(n, 1, -1))
        return lambda x: InnerPoints(fixed.apply(self.shifted(x, period)[..., None], self.spot)[0], shares)


def _leaps(process: Dynamics, period: Period) -> bool:
    """Whether the path matters only at the period's end, and for cash dividends among single jumps."""
    intervals = process.intervals(period, by_drivers=False)
    unmonitored = not (intervals.continuous or intervals.monitored[:-1].any())
    return intervals.direct or (
        unmonitored and all(is_rare(source, period.years) for source in process.sources)
    )


def _walking_rule(process: Dynamics, period: Period, points: int) -> MoveRule:
    shaped = period.monitor and process.drivers <= _SHAPED_DRIVERS
    waves = (
        min(len(process.intervals(period).years), max(_WAVES, _SHAPES // process.drivers)) if shaped else 1
    )
    shock_rule = ShockRule(process.sources, process.proxy, waves * process.drivers, period.years, points)
    walk = process.walk(period)

    def draw(rng: np.random.Generator, groups: int) -> tuple[Moves, np.ndarray]:
        (shocks, weights), record = shock_rule.draw(rng, groups), ExtremeGrowth(period.monitor, process.spot)
        # The sets of a group are not independent as it is.
        return _in_sets(record.moves(walk(rng, shocks, record, mirror=GROUP // 2 * points)), weights)

    return draw


def _in_sets(moves: Moves, weights: np.ndarray) -> tuple[Moves, np.ndarray]:
    fields = (
        None if field is None else field.reshape(*field.shape[:-1], *weights.shape) for field in moves[1:]
    )
    return Moves(moves.growth.reshape(-1, *weights.shape), *fields), weights
