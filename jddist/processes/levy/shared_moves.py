"""Inner points that paths can share, since they do not depend on where a path starts."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.numerics.simd import LANES
from jddist.processes.clocks import ShockRule
from jddist.processes.levy.dynamics import Dynamics
from jddist.processes.levy.growth import GrowthRule, Leap, is_rare
from jddist.processes.levy.numeraire import EsscherMixture, MoveRule
from jddist.processes.levy.records import ExtremeGrowth, relative
from jddist.processes.moves import NUMBERS_AT_A_TIME, Layout, Moves, MoveSource, Tiles, jobs_for
from jddist.processes.outcomes import InnerPoints
from jddist.processes.periods import Period

T = TypeVar("T")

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
        self._growth_rules: dict[Hashable, GrowthRule] = {}
        self._laws: dict[Period, Hashable] = {}

    def shifted(self, x: np.ndarray, period: Period) -> np.ndarray:
        return self._process.shifted(x, period)

    def _ends_only(self, period: Period) -> bool:
        """Whether its inner points are a `GrowthRule`'s as they are."""
        return not (period.monitor or self._numeraire) and _leaps(self._process, period)

    def law(self, period: Period) -> Hashable:
        """Leaps of one length share their noise, whatever their volatilities and dividends."""
        return period.years if self._ends_only(period) else self._exact_law(period)

    def _exact_law(self, period: Period) -> Hashable:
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
        if self._ends_only(period):  # The noise then serves the payments of other periods too.
            payments = min(GROUP * payments, np.count_nonzero(process.curves.dividends.cash))
        dearer = sum(50 * s.heavy_tailed + (20 + 8 * n) * (not s.shared) for s in process.sources)
        return 3 + 0.3 * process.cost(Period(0, period.years)) + dearer + payments * (1 + n / 20), 0

    def rule(self, period: Period, points: int) -> MoveRule:
        key = self._exact_law(period), points
        if (rule := self._rules.get(key)) is None:
            if self._numeraire:
                rule = self._numeraire.mixed_rule(period, points, lambda p, size: self._rule(p, period, size))
            else:
                rule = self._rule(self._process, period, points)
            self._rules = _with(self._rules, key, rule)
        return rule

    def _rule(self, process: Dynamics, period: Period, points: int) -> MoveRule:
        if not _leaps(process, period):
            return _walking_rule(process, period, points)
        growth_rule = GrowthRule(process.sources, period.years, [_leap(process, period)], *self._lead)

        def draw(rng: np.random.Generator, groups: int) -> tuple[Moves, np.ndarray]:
            ((_, tiles, weights),) = growth_rule.draw(rng, groups, points)
            growth, *owed = tiles[0].transpose(2, 3, 0, 1, 4).reshape(*tiles.shape[3:5], -1)
            record = ExtremeGrowth(period.monitor, process.spot)
            record.owed = owed[0] if owed else None
            if process.intervals(period, by_drivers=False).monitored[-1]:
                record.observe(growth)
            return _in_sets(record.moves(growth), weights)

        return draw

    def _drawn(
        self, rng: np.random.Generator, periods: dict[Hashable, Period], groups: int, points: int
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, Layout]]:
        """As `GrowthRule.draw`, with the layout, for a period of each exact law."""
        process, key, (period, *_) = self._process, tuple(periods), periods.values()
        if not self._ends_only(period):
            moves, weights = self.rule(period, points)(rng, groups)
            tiles, layout = moves.tiled()
            yield 0, tiles.reshape(1, len(weights), -1, *tiles.shape[1:]), weights, layout
            return
        if (rule := self._growth_rules.get(key)) is None:
            leaps = [_leap(process, period) for period in periods.values()]
            rule = GrowthRule(process.sources, period.years, leaps, *self._lead)
            self._growth_rules = _with(self._growth_rules, key, rule)
        for drawn in rule.draw(rng, groups, points):
            yield *drawn, rule.layout

    def tiles(
        self,
        rng: np.random.Generator,
        periods: Sequence[Period],
        starts: Sequence[np.ndarray],
        wanted: np.ndarray,
        points: int,
        share: int,
    ) -> Iterator[Tiles]:
        laws, groups = [*map(self._exact_law, periods)], wanted.shape[1] // (GROUP * share)
        distinct = dict(zip(laws, periods, strict=True))
        numbers = np.array([*map(list(distinct).index, laws)], np.int32)
        most = max(1, NUMBERS_AT_A_TIME // (GROUP * points * len(self.spot)))
        for done in range(0, groups, most):
            for first, tiles, weights, layout in self._drawn(rng, distinct, min(most, groups - done), points):
                count, sets, length = tiles.shape[:3]
                here = (numbers >= first) & (numbers < first + count)
                served = wanted if here.all() else wanted & here[:, None]
                jobs = jobs_for(served, share, done * GROUP, np.arange(sets) * length, length)
                if count > 1:
                    jobs[:, 2] += (numbers - first)[jobs[:, 0]] * (sets * length)
                yield Tiles(
                    jobs, length, tiles.reshape(-1, *tiles.shape[3:]), weights.reshape(-1, LANES), layout
                )

    def forward_points(self, period: Period) -> Callable[[np.ndarray], InnerPoints]:
        n, (moves, weights) = len(self.spot), self.rule(period, _FIXED_POINTS)(stream(0, "remote"), 1)
        sets = max(1, _FIXED_PRICES // n)
        shares = weights[:sets].ravel() / weights[:sets].sum(dtype=float)
        growth = moves.growth[:, :sets].reshape(n, 1, -1).astype(float)
        growth -= np.log(np.exp(growth) @ shares)[..., None]
        fixed = Moves(growth, owed=None if moves.owed is None else moves.owed[:, :sets].reshape(n, 1, -1))
        return lambda x: InnerPoints(fixed.apply(self.shifted(x, period)[..., None], self.spot)[0], shares)


def _with(kept: dict[Hashable, T], key: Hashable, new: T) -> dict[Hashable, T]:
    """A copy, since other threads may be reading."""
    return {key: new} | dict(list(kept.items())[:_KEPT_RULES])


def _leap(process: Dynamics, period: Period) -> Leap:
    intervals, covariance = process.intervals(period, False), process.covariance(period.start, period.end)
    return Leap(
        process.excess_drift(covariance) * period.years,
        covariance * period.years,
        process.base.covariance(period.start, period.end) * period.years if process.base else None,
        None if intervals.direct else process.payments(period),
        relative(intervals.cash[0] * intervals.direct, process.spot)[:, 0],
    )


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
