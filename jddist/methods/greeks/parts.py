"""Independent simulations whose means add up to the Greeks."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jddist.contracts.payoff import FEW_ASSETS
from jddist.methods.blocks import BATCH, NANOSECOND, batches
from jddist.methods.estimates import Record
from jddist.methods.greeks.stencils import Design, Stencil
from jddist.methods.greeks.steps import BumpSizes
from jddist.methods.greeks.values import GAP, VALUE, first_period, whole_paths
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.one_step.valuers import Valuer
from jddist.methods.problem import Problem
from jddist.numerics.moments import block_moments, merge
from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.numerics.simd import LANES

ESTIMATE, STEP_BIAS, DUAL, DUAL_LEVEL = range(4)
"""A sample's rows for each entry: the estimate; a sign of what the step's length does to it; the same
entry of the gap between the bounds; and that gap itself."""

_JITTER = 1e-5  # of the spots, which turns float32's rounding of them into noise that the error shows
_STATE_COST = 60  # nanoseconds for placing one bump on one path, and about a tenth of it for each asset
DATE_EFFORT = 2e-4  # the counted seconds of Python for one bump on one date of a batch
_SMOOTH_BIAS = 1 / 3  # of a smoothed function's differences, about the most that a step of that length adds
_KINK = 7  # At a kink, a doubled step shows one part in this many of gamma as bias.
# With a step above this share of the smooth length, a third pair of bumps measures the bias that is left.
_SHORT = 0.3
# What extrapolating from 1, 2 and 1.5 steps adds to doing so from the first two.
_NEXT_TERM = (16 / 15, 16 / 21, -64 / 35)
_LONGEST = 0.5  # of the smooth length. At all of it, a knock-out's gamma is off by 8%.
_MOST_SHARE, _MOST_POINTS = 8, 256
_DRAWING_SHARE = 0.15  # of the cost of valuing points, down to which sharing them cuts that of drawing them
_MOST_PATHS = 8192  # of a batch, to stay in the cache


class Seen(NamedTuple):
    """A Greek's entries, the sizes against which their biases are judged, and the price."""

    values: np.ndarray
    sizes: np.ndarray
    price: float


@dataclass(frozen=True)
class Part(ABC):
    """One simulation.

    Attributes
    ----------
    points, share : int
        Inner points in a set, and the groups of paths that use the same sets.
    """

    points: int
    share: int

    @abstractmethod
    def name(self) -> str:
        """It tells parts with different figures apart."""

    @abstractmethod
    def entries(self, problem: Problem) -> list[str]:
        """The Greek of each entry."""

    def replicate_size(self, problem: Problem) -> int:
        """The paths in one independent sample."""
        return GROUP * self.share

    @abstractmethod
    def runs(self, problem: Problem) -> int:
        """How many bumps there are."""

    def walks(self, problem: Problem) -> float:
        """What a run's paths cost without their inner points, over what a price's do."""
        return 1

    @abstractmethod
    def samples(
        self, policy: FittedPolicy, record: Record, rng: np.random.Generator, paths: int
    ) -> np.ndarray:
        """Shape (4, entries, paths)."""

    def roughness(self, problem: Problem) -> float:
        """The share of `STEP_BIAS` that may be left as bias where the value is smooth."""
        return 1.0

    def bias(self, problem: Problem, step_bias: np.ndarray, seen: Seen) -> np.ndarray:
        """What the length of the step may add to each entry, given the size of its `STEP_BIAS`."""
        return step_bias

    def lags(self) -> bool:
        """Whether its bumps are in markets for which their policy was not made."""
        return False

    def wider(self, problem: Problem, factor: float) -> tuple[Part, float]:
        """The part with steps up to `factor` times as long, and by what factor they are."""
        return self, 1.0

    def batch(self, problem: Problem) -> int:
        """The replicates that are simulated at a time."""
        paths = min(_MOST_PATHS, BATCH // max(problem.assets, problem.timeline.outputs))
        return max(1, paths // self.replicate_size(problem))

    def effort(self, policy: FittedPolicy, units: int, replicates: float) -> float:
        """The counted seconds of this many replicates, with value functions of this many `units`."""
        problem, valuer = policy.problem, policy.valuer
        point = (
            valuer.point_cost(units, problem.contract.rights) + problem.once(_drawing, valuer) / self.share
        )
        paths = (
            replicates
            * self.replicate_size(problem)
            * (self.walks(problem) * _outer(problem) + self.points * point)
            * NANOSECOND
        )
        return (
            self.runs(problem)
            * problem.dates
            * (paths + math.ceil(replicates / self.batch(problem)) * DATE_EFFORT)
        )


def _outer(problem: Problem) -> float:
    """Rough nanoseconds for one path on one date, without its inner points."""
    return problem.step_cost + 100 + 10 * problem.assets + 15 * (problem.timeline.outputs - 1)


def _drawing(problem: Problem, valuer: Valuer) -> float:
    """Rough nanoseconds for drawing an inner point. Dates with one law use the same."""
    periods = {valuer.law(period): period for period in problem.periods}
    return sum(map(valuer.move_cost, periods.values())) / problem.dates


def sampling(policy: FittedPolicy, units: int) -> tuple[int, int]:
    """The `points` and `share` at which a path's inner points cost about as much as the path."""
    problem, valuer = policy.problem, policy.valuer
    valuing, drawing = valuer.point_cost(units, problem.contract.rights), problem.once(_drawing, valuer)
    share = _power_of_two(drawing / (_DRAWING_SHARE * valuing), 1, _MOST_SHARE) if valuer.shares else 1
    return _power_of_two(_outer(problem) / (valuing + drawing / share), LANES, _MOST_POINTS), share


def _power_of_two(near: float, least: int, most: int) -> int:
    return int(2 ** round(math.log2(np.clip(near, least, most))))


@dataclass(frozen=True)
class Advantages(Part):
    """A stencil on the advantages.

    Attributes
    ----------
    fraction : float
        The step, over the length on which the value is smooth. Bumps stand at one step and at two, which
        shows the leading term of the bias (Richardson).
    """

    kind: type[Stencil]
    fraction: float
    dear = True

    def name(self) -> str:
        kinds = f"{type(self).__name__}.{self.kind.__name__}".lower()
        return f"{kinds}.{self.points}-{self.share}-{self.fraction:.3g}"

    def _stencil(self, problem: Problem) -> Stencil:
        return problem.once(self.kind, self.dear)

    def entries(self, problem: Problem) -> list[str]:
        return self._stencil(problem).entries

    def replicate_size(self, problem: Problem) -> int:
        return max(GROUP * self.share, self._stencil(problem).together)

    def runs(self, problem: Problem) -> int:
        stencil, stretches = self._stencil(problem), self._stretches(problem)
        if stencil.away.any():
            return problem.once(_distinct_bumps, stencil, stretches)
        return 1 + len(stretches) * stencil.bumps

    def _stretches(self, problem: Problem) -> tuple[float, ...]:
        """Many dear bumps take one step length only, if the diffusion keeps their bias small."""
        steps = problem.once(BumpSizes.of)
        smooth = (steps.sized(self.fraction) <= steps.smooth).all()
        return (1,) if self.dear and smooth and problem.assets > FEW_ASSETS else (1, 2)

    def roughness(self, problem: Problem) -> float:
        return problem.once(BumpSizes.of).roughness(self.fraction)

    def _measures_bias(self, problem: Problem) -> bool:
        """Whether `STEP_BIAS` is the bias that is left, instead of that which was taken off."""
        return False

    def bias(self, problem: Problem, step_bias: np.ndarray, seen: Seen) -> np.ndarray:
        least = 1 if self._measures_bias(problem) else self.roughness(problem)
        return step_bias * np.clip((_KINK * step_bias / seen.sizes) ** 2, least, 1)

    def wider(self, problem: Problem, factor: float) -> tuple[Part, float]:
        steps, fraction = problem.once(BumpSizes.of), float(f"{self.fraction * factor:.3g}")
        return replace(self, fraction=fraction), float(
            (steps.sized(fraction) / steps.sized(self.fraction)).min()
        )

    def _values(self, policy: FittedPolicy, starts: Iterator[np.ndarray], seed: int) -> np.ndarray:
        return np.array([whole_paths(policy, x, seed, self.points, self.share, False) for x in starts])

    def samples(
        self, policy: FittedPolicy, record: Record, rng: np.random.Generator, paths: int
    ) -> np.ndarray:
        problem, process = policy.problem, policy.problem.process
        stencil, replicate_size = self._stencil(problem), self.replicate_size(problem)
        steps = problem.once(BumpSizes.of).sized(self.fraction, stencil.shortening) * process.scales
        directions, seed = rng.integers(2**63, size=2).tolist()
        designs = [
            stencil.design(np.random.default_rng(directions), steps, stretch, paths)
            for stretch in self._stretches(problem)
        ]
        jitter = _JITTER * rng.uniform(-1, 1, paths // replicate_size).repeat(replicate_size)
        here, away = process.start(paths) * (1 + jitter), problem.once(BumpSizes.of).away
        for asset in np.flatnonzero(away):
            here[asset] = process.spot[asset] * (1 + away[asset] * np.abs(jitter))
        moves, places = _distinct(designs)
        starts = (np.maximum(here + move, 0 if process.positive else -np.inf) for move in moves)
        values = self._values(policy, starts, seed)[places]
        fine, *coarse = (
            design.combine(bumps - values[0], values[0])
            for design, bumps in zip(designs, np.split(values[1:], len(designs)), strict=True)
        )
        step_bias = (coarse[0] - fine)[:, VALUE] / 3 if coarse else _SMOOTH_BIAS * fine[:, VALUE]
        estimate = fine[:, VALUE] - step_bias * bool(coarse)
        if self._measures_bias(problem):
            step_bias = np.tensordot(_NEXT_TERM, [fine, *coarse], 1)[:, VALUE]
        return np.array(np.broadcast_arrays(estimate, step_bias, fine[:, GAP], values[0, GAP]))


def _distinct(designs: list[Design]) -> tuple[list[np.ndarray], list[int]]:
    """The moves to run, as one-sided designs repeat some; and the place among them of none, then of each."""
    moves = [0 * designs[0].moves[0], *(move for design in designs for move in design.moves)]
    keys = [(move + 0.0).tobytes() for move in moves]
    distinct = dict(zip(keys, moves, strict=True))
    places = {key: place for place, key in enumerate(distinct)}
    return list(distinct.values()), [places[key] for key in keys]


def _distinct_bumps(problem: Problem, stencil: Stencil, stretches: tuple[float, ...]) -> int:
    steps = problem.once(BumpSizes.of).sized(1) * problem.process.scales
    designs = [stencil.design(np.random.default_rng(0), steps, k, stencil.together) for k in stretches]
    return len(_distinct(designs)[0])


@dataclass(frozen=True)
class FirstPeriod(Advantages):
    """A stencil on the mean of the first date's fitted value."""

    dear = False

    def _measures_bias(self, problem: Problem) -> bool:
        central = not self._stencil(problem).away.any()
        return central and self.fraction > _SHORT and problem.assets <= FEW_ASSETS

    def _stretches(self, problem: Problem) -> tuple[float, ...]:
        return (1, 2, 1.5) if self._measures_bias(problem) else (1, 2)

    def wider(self, problem: Problem, factor: float) -> tuple[Part, float]:
        """This is nearly all of the Greek, so it is never taken over much of the smooth length."""
        return super().wider(problem, min(factor, _LONGEST / self.fraction))

    def _values(self, policy: FittedPolicy, starts: Iterator[np.ndarray], seed: int) -> np.ndarray:
        return first_period(policy, starts, seed, self.points)

    def batch(self, problem: Problem) -> int:
        return max(1, 8 * BATCH // (self.runs(problem) * (4 + problem.assets) * self.replicate_size(problem)))

    def effort(self, policy: FittedPolicy, units: int, replicates: float) -> float:
        problem, valuer, runs = policy.problem, policy.valuer, self.runs(policy.problem)
        drawing = valuer.move_cost(problem.periods[0]) / (runs if valuer.shares else 1)
        point = valuer.point_cost(units, problem.contract.rights) + drawing
        path = _STATE_COST * (1 + problem.assets / 3) + self.points * point
        return runs * replicates * self.replicate_size(problem) * path * NANOSECOND


def sample(
    problem: Problem, block: int, replicates: int, record: Record, part: Part, purpose: str
) -> np.ndarray:
    """A block's moments: each row of a sample, for every entry."""
    policy, rng, replicate_size = (
        FittedPolicy(problem, record),
        stream(problem.seed, purpose, block),
        part.replicate_size(problem),
    )
    found = (
        part.samples(policy, record, rng, size * replicate_size)
        for size in batches(replicates, part.batch(problem))
    )
    return merge(
        [
            block_moments(rows.reshape(-1, rows.shape[2] // replicate_size, replicate_size).mean(2))
            for rows in found
        ]
    )
