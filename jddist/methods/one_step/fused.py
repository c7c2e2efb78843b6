"""The valuer for a process with `moves` and a built-in aggregator: one compiled kernel does all the work."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from jddist.contracts import expressions as ex
from jddist.contracts.payoff import Aggregator
from jddist.methods import heavy_tails
from jddist.methods.one_step import kernels, variance_kernels
from jddist.methods.one_step.feature_kernels import (
    EXTREME,
    LEVEL,
    OFFSETS,
    SECOND,
    SECOND_OFFSETS,
    SUM,
    TABLE_ROWS,
)
from jddist.methods.one_step.features import Features, PowerMeans, features_of
from jddist.methods.one_step.programs import Compiler
from jddist.methods.one_step.valuers import SATURATION, FittedDate, Origin, Plain, Valuer
from jddist.methods.problem import Problem
from jddist.numerics.simd import LANES, aligned, padded
from jddist.numerics.value_function import Extended, Inputs, Kink
from jddist.processes.moves import Layout, MoveSource, tiled
from jddist.processes.periods import Barrier, Period

_FARTHEST = 1e6  # A barrier beyond this factor from the spot is as good as that far, for the features.
_LARGEST = 1e36  # of the numbers that the kernel is given as float32
# A value is smooth in the variance near 0, and in its root far from it. So this share of the typical
# variance is added before the root is taken.
_CUSHION = 0.5
_OWN_VOLATILITIES = 4  # Up to this many assets in a basket or a product, each one's is a feature.
_EXACT_STEP_COST = 0.15  # nanoseconds for one operation on a point, in float64
_PAYOFF_COST = 0.5  # nanoseconds for a point with no value function, beside its assets' share
_LAST_DATES_SHARE = 0.15  # of all dates' time may go into more points on the last
_TYPICAL_UNITS = 16
# A float32 program has no more than these, on the level, touches and the flags.
_PLAIN_OPERATIONS = {
    "add",
    "subtract",
    "multiply",
    "minimum",
    "maximum",
    "less",
    "less_equal",
    "where",
    "item",
}
_PLAIN_INPUTS = {"level", "touched", "changed", "output"}
_STATES = Layout.of(False, False, ()), Layout.of(True, False, ())  # without variances and with them


def resolve_valuer(problem: Problem, saturates: bool = True) -> Valuer:
    """Value functions of format 1 were fitted on features that never saturate."""
    aggregator, moves = problem.payoff.aggregator, problem.process.moves()
    return (
        Fused(problem, aggregator, moves.homogeneous, saturates)
        if aggregator and moves
        else Plain(problem, saturates)
    )


class Fused(Valuer):
    """The features of the market's state, the kernel's tables, and the contract's programs.

    Where a barrier or the moves depend on more than the level, a second set of features sees that.
    """

    def __init__(self, problem: Problem, aggregator: Aggregator, homogeneous: bool, saturates: bool) -> None:
        super().__init__(problem)
        base, process, timeline = problem.base, problem.base.process, problem.timeline
        barrier = next((p.monitor.barriers[0] for p in base.periods if p.monitor), None)
        level = base.payoff.level_at(process.spot)
        saturation_level = (
            SATURATION * max(level, *base.named_levels) if saturates and base.payoff.bounded else np.inf
        )
        nodes = [] if problem.contract.exercises_payoff else base.timeline.expressions
        self._exact = not all(
            node.key[0] in _PLAIN_INPUTS if node.operation == "input" else node.operation in _PLAIN_OPERATIONS
            for node in nodes
        )
        self._observes = not homogeneous or barrier is not None
        self._apart = bool(
            self._observes or self._exact or timeline.flags or self.further or len(process.variances)
        )
        self._first = first = features_of(
            process.proxy, process.spot, aggregator, level, saturation_level, self._apart
        )
        self._second = second = _second_features(base, aggregator, barrier, homogeneous)
        self._blends = _blends(base, aggregator, first.family)
        self._volatilities = (
            len(self._blends) and len(self._blends) - 1 + variance_kernels.FOLLOWING[first.family]
        )
        self.pooling = first.initial
        self.features = first.count + (second.count if second else 0) + self._volatilities + self.further
        self._shape = (first.family, float(first.side), float(saturation_level), self._least)
        self._poolings: dict[int, np.ndarray] = {}
        moves = problem.process.moves(first.lead, first.only_lead, problem.once(heavy_tails.numeraire))
        assert moves
        self._moves: MoveSource = moves
        # From today's one state, paths that walk the same noise would be the same.
        self.shares = problem.dates > 1 or not process.walks

    def _market_inputs(self, x: np.ndarray, remaining: float) -> Inputs:
        first, second, prices = self._first, self._second, x[: self._problem.assets]
        inputs = first.inputs(prices, remaining)
        if second:
            inputs = Extended(inputs, second.inputs(prices, remaining)(second.initial)[0])
        if self._volatilities:
            row = self._table(self.pooling, remaining)[LEVEL]
            more = variance_kernels.volatility_features(
                first.family, first.unmoved, self._tiles(x), row, self._blends
            )
            inputs = Extended(inputs, more[:, : x.shape[1]])
        return inputs

    def _tiles(self, x: np.ndarray) -> np.ndarray:
        """States as the kernels' tiles, each in one row."""
        n = self._problem.assets
        tiles = tiled([padded(self._first.encode(x[:n])), *[padded(x[n:])] * (len(x) > n)])
        return tiles.reshape(len(tiles), -1)

    def pooling_for(self, units: int) -> np.ndarray:
        if units not in self._poolings:
            self._poolings[units] = self._first.initial_for(units)
        return self._poolings[units]

    def kink(self, remaining: float, later_remaining: float) -> Kink:
        return self._first.kink(self._problem.named_levels, remaining, later_remaining)

    def _table(self, pooling: np.ndarray, remaining: float) -> np.ndarray:
        first, second = self._first, self._second
        own, more = np.split(first.table(pooling, remaining), [OFFSETS])
        table = np.zeros((TABLE_ROWS + len(more), len(first.unmoved)), np.float32)
        table[:OFFSETS], table[TABLE_ROWS:] = own, more
        table[OFFSETS] = first.offsets
        if second:
            table[SECOND:SECOND_OFFSETS] = second.table(second.initial, remaining)
            table[SECOND_OFFSETS] = second.offsets - second.side * first.side * first.offsets
        return table

    @functools.cached_property
    def _programs(self) -> tuple[np.ndarray, tuple[np.ndarray, ...], int]:
        """The program (dates + 1, flag states) for each arrival, all of them packed, and their registers."""
        problem, timeline = self._problem, self._problem.timeline
        last = timeline.outputs - (timeline.rights == 1)
        compiler = Compiler(problem.process.spot, len(timeline.numbers), self.further, last, self._exact)
        numbers = np.zeros((problem.dates + 1, timeline.flag_states), np.int32)
        for date, period in enumerate(problem.periods, 1):
            barriers = period.monitor.barriers if period.monitor else ()
            for flags in range(timeline.flag_states):
                logic = problem.logic(date, flags)
                further = self._further.of(date, logic.transition.numbers)
                numbers[date, flags] = compiler.add(
                    logic.folded[0], logic.transition.flags, further, barriers
                )
        return numbers, *compiler.packed()

    def _stacked(self, dates: Sequence[FittedDate]) -> tuple[np.ndarray, ...]:
        """The kernels' `dated`."""
        for date in dates:
            date.packed = date.packed or [
                (self._table(s.pooling if s else self.pooling, date.remaining), s and s.packed())
                for s in date.functions
            ]
        tables, packs = zip(*(each for date in dates for each in date.packed), strict=True)
        empty = np.zeros((1, 1), np.float32), np.zeros((self._problem.timeline.outputs, 1), np.float32)
        spare = next((pack for pack in packs if pack), empty)
        tallest = max(tables, key=len)  # Where there is no function, only the level's rows are read.
        tables = tuple(table if len(table) == len(tallest) else tallest for table in tables)
        inner, outer = (np.array([(pack or spare)[part] for pack in packs]) for part in (0, 1))
        fitted, programs = np.array([pack is not None for pack in packs]), self._programs[0]
        return np.array(tables), inner, outer, fitted, programs[[date.number for date in dates]].ravel()

    def _scratch(self, dated: tuple[np.ndarray, ...], rows: int) -> tuple[np.ndarray, ...]:
        """Room for the features and units, a tile's inputs and its terms, and the rows' sums; then zeros."""
        inputs = len(self._first.unmoved)
        sizes = (self.features + dated[2].shape[2], inputs, 2 * inputs, rows)
        ends = [0, *itertools.accumulate(size * LANES for size in sizes)]
        room = aligned(ends[-1])
        parts = [room[first:last] for first, last in itertools.pairwise(ends)]
        return *parts, np.zeros(inputs, np.float32)

    def _general(self, layout: Layout) -> Any:
        side, saturation_level = (
            (self._second.side, self._second.saturation_level) if self._second else (0, 0)
        )
        return (
            (tuple(layout), float(side), float(saturation_level), self._blends, self.further)
            if self._apart
            else None
        )

    def _states(self, prices: np.ndarray) -> np.ndarray:
        encoded = self._first.encode(prices)
        if self._apart:
            relative = np.minimum(prices / self._moves.spot[:, None], _LARGEST)
            encoded = np.concatenate([encoded, relative], dtype=np.float32)
        return encoded.T

    def outputs(self, x: np.ndarray, numbers: np.ndarray, date: FittedDate, flags: int) -> np.ndarray:
        tiles, dated = self._tiles(x), self._stacked([date])
        further = self.further_features(x, numbers, date.number)
        general = self._general(_STATES[bool(self._volatilities)])
        out = np.empty((self._problem.timeline.outputs, len(tiles) * LANES), np.float32)
        kernels.continuations(
            self._shape,
            general,
            self._first.unmoved,
            tiles,
            padded(further) if self.further else further,
            dated,
            flags,
            self._scratch(dated, 1),
            out,
        )
        return out[:, : x.shape[1]]

    def law(self, period: Period) -> Hashable:
        return self._moves.law(period)

    def means(
        self,
        rng: np.random.Generator,
        origins: Sequence[Origin],
        dates: Sequence[FittedDate],
        points: int,
        share: int = 1,
    ) -> np.ndarray:
        periods, dated = [date.period for date in dates], self._stacked(dates)
        _, programs, registers = self._programs
        starts = (
            self._moves.shifted(origin.x, period) for origin, period in zip(origins, periods, strict=True)
        )
        states = np.array([self._states(prices) for prices in starts], order="C")
        standing = np.array([origin.state[:2] for origin in origins], np.int32)
        numbers = np.array([origin.state.numbers for origin in origins], float)
        guesses = np.array([origin.guess for origin in origins], np.float32)
        rebase = (self._moves.spot / self._problem.base.process.spot).astype(np.float32)
        room = aligned(registers * LANES, np.float64 if self._exact else np.float32)
        scratch = *self._scratch(dated, guesses.shape[1]), room, numbers.shape[1], rebase
        values = guesses.astype(float)
        batches = self._moves.tiles(
            rng, periods, [origin.x for origin in origins], standing[:, 0] >= 0, points, share
        )
        sets = np.array([self._last_sets if date.number == self._problem.dates else 1 for date in dates])
        for batch in batches:
            jobs, length, moves, weights, layout = batch.repeated(sets) if sets.max() > 1 else batch
            encoded = self._first.encode_moves(moves)
            tiles = jobs, length, encoded.ravel(), weights, encoded.size // max(len(encoded), 1)
            kernels.add_changes(
                *(self._shape, self._general(layout), (states, standing, numbers, guesses), tiles),
                *(dated, programs, scratch, self._first.unmoved, values),
            )
        return values if sets.max() == 1 else guesses + (values - guesses) / sets[:, None, None]

    @functools.cached_property
    def _last_sets(self) -> int:
        """The sets that a path takes to the last date. Its kinks make most of the noise, and it is cheap."""
        problem = self._problem
        if problem.process.walks or problem.dates == 1:
            return 1
        bare = _PAYOFF_COST + (0.06 + 0.2 * self._observes) * problem.assets + self._other_costs
        spare = _LAST_DATES_SHARE * problem.dates * self.point_cost(_TYPICAL_UNITS, problem.contract.rights)
        return max(sets for sets in (1, 2, 4, 8) if (sets - 1) * bare <= spare)

    @functools.cached_property
    def _other_costs(self) -> float:
        """Rough nanoseconds for walking a point, and for a long program."""
        problem = self._problem
        walking = (
            np.mean([self._moves.move_costs(period)[1] for period in problem.periods])
            if problem.process.walks
            else 0
        )
        steps = len(ex.ordered([problem.logic(-(-problem.dates // 2), 0).folded[0]])) * self._exact
        return float(walking) + 0.6 * len(problem.process.variances) + _EXACT_STEP_COST * steps

    def point_cost(self, units: int, rows: int) -> float:
        timeline, assets, count = self._problem.timeline, self._problem.assets, self.features_for(units)
        features = self._first.cost + (self._second.cost if self._second else 0)
        features += (count - self.features) * (0.25 + 0.03 * assets)
        outputs = (rows - 1 + bool(timeline.counted)) * (0.15 + 0.025 * (units + count))
        one_function = features + units * (0.11 + 0.012 * count) + outputs
        # About a third of the tiles have points on both sides of a barrier.
        return (
            one_function * (1 + len(timeline.flags) / 3) + 0.2 * self._observes * assets + self._other_costs
        )

    def move_cost(self, period: Period) -> float:
        return self._moves.move_costs(period)[0]


def _second_features(
    problem: Problem, aggregator: Aggregator, barrier: Barrier | None, homogeneous: bool
) -> Features | None:
    """Power means of the prices over the barrier, or over the spots where the moves break up a product."""
    spot = problem.process.spot
    if problem.assets == 1 or not (barrier or (not homogeneous and aggregator.family == "product")):
        return None
    levels = np.clip(barrier.levels, spot / _FARTHEST, spot * _FARTHEST) if barrier else spot
    side, alike = barrier.side if barrier else -1, levels * aggregator.weights
    if aggregator.family == "extreme" and aggregator.side == side and np.ptp(alike) <= 1e-6 * alike.max():
        return None
    today = float((side * spot / levels).max() * side)
    return PowerMeans(
        problem.process.proxy, spot, Aggregator("extreme", 1 / levels, side), SATURATION * max(today, 1)
    )


def _blends(problem: Problem, aggregator: Aggregator, family: int) -> np.ndarray:
    """As `variance_kernels` takes them. There are no rows if the variances are not stochastic."""
    process, n = problem.process, problem.assets
    if not len(process.variances):
        return np.zeros((0, n), np.float32)
    sizes = np.abs(aggregator.weights * (process.spot if family == SUM else 1))
    sums = np.eye(n)[sizes > 0] if sizes.any() else np.eye(n)
    if family == EXTREME or len(sums) > _OWN_VOLATILITIES:
        sums = np.full((1, n), 1 / n) if family == EXTREME else sizes[None] / sizes.sum()
    return np.vstack([_CUSHION * np.diag(process.proxy.diffusion), sums]).astype(np.float32)
