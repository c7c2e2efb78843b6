"""The simulations whose means make up the sensitivities.

With V the fitted value, a price is the first period's mean of V plus the fit's errors along the paths. A
parameter's slope therefore has two terms. `PeriodSums` has the large one: along today's paths, the change
of each period's mean of V. `Correction` has the small one: the change in how often paths meet the errors.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jddist.methods.blocks import BATCH, NANOSECOND, batches
from jddist.methods.estimates import Record
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.problem import Problem
from jddist.numerics.moments import block_moments, merge
from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.numerics.simd import LANES
from jddist.risks.bumps import TODAY, Bump, BumpedMarket
from jddist.risks.revaluing import costs_of, next_value, standings, whole_paths

ESTIMATE, DOUBT = range(2)
"""A sample's figures for each entry: the estimate, and one whose mean shows how biased that may be."""

_POINTS = LANES  # in a set. Paths differ far more than sets do, so the fewest are best.
_MOST_SHARE = 16  # With more, the sets' noise would exceed the paths'.
_MOST_PATHS = 16384  # of a batch: enough to hide Python where few of them value a period
_PROBE_PATHS = 512
_VALUED_DATES, _VALUED_SHARE = 5, 1 / 16  # A path values this many periods, or this share if that is more.
_EVENING = 0.25  # of the usual spread is added to each period's, since a probe may miss rare paths
_LEAST_CHANCE = 1 / 256  # for a period that seems unchanged, so that even then nothing is left out
_UNCHANGED = 1e-4  # of the largest period's size, which is float32's rounding


class Sampling(NamedTuple):
    """How paths are simulated. A *replicate* is the paths that use the same inner points, and is independent.

    Attributes
    ----------
    share : int
        The groups of paths in a replicate.
    batch : int
        The replicates that are simulated at a time.
    stepping, valuing : float
        The counted seconds of taking a replicate through one period, and of finding its means there.
    """

    share: int
    batch: int
    stepping: float
    valuing: float

    @classmethod
    def of(cls, policy: FittedPolicy, units: int) -> Sampling:
        """Points are shared until drawing them costs no more than valuing them."""
        costs, share = costs_of(policy, units), 1
        while policy.valuer.shares and share < _MOST_SHARE and costs.drawing / share > costs.point / 2:
            share *= 2
        paths, replicate = min(_MOST_PATHS, 2 * BATCH // costs.numbers), GROUP * share
        valuing = _POINTS * (costs.point + costs.drawing / share)
        return cls(
            share,
            max(1, paths // replicate),
            replicate * costs.step * NANOSECOND,
            replicate * valuing * NANOSECOND,
        )

    @property
    def paths(self) -> int:
        return GROUP * self.share


class RiskPart(ABC):
    """Some entries that are simulated on one set of paths."""

    @abstractmethod
    def efforts(self, sampling: Sampling, dates: int) -> np.ndarray:
        """Each entry's counted seconds for one replicate."""

    @abstractmethod
    def samples(
        self, policy: FittedPolicy, record: Record, sampling: Sampling, seed: int, replicates: int
    ) -> np.ndarray:
        """Shape (2, entries, replicates)."""

    def only(self, places: list[int]) -> RiskPart:
        """The part with these entries alone."""
        return self


def block(
    problem: Problem,
    record: Record,
    part: RiskPart,
    sampling: Sampling,
    purpose: str,
    number: int,
    replicates: int,
) -> np.ndarray:
    """The fields of `Moments` (4, 2, entries) for one block of a part's replicates."""
    rng, policy, found = stream(problem.seed, purpose, number), FittedPolicy(problem, record), []
    for size in batches(replicates, sampling.batch):
        samples = part.samples(policy, record, sampling, int(rng.integers(2**63)), size)
        found.append(block_moments(samples.reshape(-1, size)))
    return merge(found).reshape(4, 2, -1)


def probe(problem: Problem, record: Record, bumps: Sequence[Bump], share: int) -> np.ndarray:
    """A rough mean and spread (2, bumps, dates) of each period's part in each slope."""
    rng, policies = stream(problem.seed, "risk.probe"), _policies(problem, record, bumps)
    found = np.zeros((2, len(bumps), problem.dates))
    for standing in standings(policies[TODAY], rng, _PROBE_PATHS):
        seed = int(rng.integers(2**63))
        for k, bump in enumerate(bumps):
            values = [next_value(policies[market], standing, seed, _POINTS, share) for market in bump.markets]
            slope = np.dot(bump.slope, values)
            found[:, k, standing.date - 1] = slope.mean(), slope.std()
    return found


def _policies(problem: Problem, record: Record, bumps: Sequence[Bump]) -> dict[BumpedMarket, FittedPolicy]:
    markets = dict.fromkeys([TODAY, *(market for bump in bumps for market in bump.markets)])
    return {market: FittedPolicy(market.of(problem), record) for market in markets}


def _chances(means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The chance (dates,) that a replicate values each period: the more that period varies, the higher."""
    sizes = np.hypot(means, spreads)
    changed = sizes > _UNCHANGED * sizes.max()
    if not changed.any():
        return np.full(len(means), _LEAST_CHANCE)
    weights = changed * (spreads + _EVENING * (spreads @ sizes / sizes.sum()) * np.sqrt(sizes / sizes.max()))
    valued = max(_VALUED_DATES, _VALUED_SHARE * len(means))
    found = np.clip(valued * weights / max(weights.sum(), 1e-300), _LEAST_CHANCE, 1)
    found[0] = 1 if changed[0] else _LEAST_CHANCE  # All paths start alike, so their spread says nothing.
    return found


@dataclass(frozen=True)
class PeriodSums(RiskPart):
    """The large term of several slopes. Its doubt is each one's bend.

    A replicate values a period only by `chances` (bumps, dates), and weighs up what it finds there beyond
    the period's `expected` slope. That is unbiased, and a period that a bump does not change costs next to
    nothing.
    """

    bumps: tuple[Bump, ...]
    expected: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(cls, bumps: Sequence[Bump], probed: np.ndarray) -> PeriodSums:
        means, spreads = probed
        return cls(tuple(bumps), means, np.array([*map(_chances, means, spreads)]))

    def only(self, places: list[int]) -> PeriodSums:
        bumps = tuple(self.bumps[k] for k in places)
        return replace(self, bumps=bumps, expected=self.expected[places], chances=self.chances[places])

    def efforts(self, sampling: Sampling, dates: int) -> np.ndarray:
        markets = np.array([len(bump.markets) for bump in self.bumps])
        return (
            markets * self.chances.sum(1) * sampling.valuing + dates * sampling.stepping / len(markets) ** 0.5
        )

    def samples(
        self, policy: FittedPolicy, record: Record, sampling: Sampling, seed: int, replicates: int
    ) -> np.ndarray:
        (outer, inner), replicate = np.random.default_rng(seed).spawn(2), sampling.paths
        policies, sums = (
            _policies(policy.problem, record, self.bumps),
            np.zeros((2, len(self.bumps), replicates)),
        )
        sums[ESTIMATE] = self.expected.sum(1)[:, None]
        for standing in standings(policy, outer, replicates * replicate):
            period, draws, seed = standing.date - 1, inner.random(replicates), int(inner.integers(2**63))
            for k, bump in enumerate(self.bumps):
                if not len(chosen := np.flatnonzero(draws < self.chances[k, period])):
                    continue
                some = standing.picked((chosen[:, None] * replicate + np.arange(replicate)).ravel())
                values = [next_value(policies[m], some, seed, _POINTS, sampling.share) for m in bump.markets]
                found = np.dot([bump.slope, bump.bend], values).reshape(2, -1, replicate).mean(2)
                found[ESTIMATE] -= self.expected[k, period]
                sums[:, k, chosen] += found / self.chances[k, period]
        return sums


@dataclass(frozen=True)
class Correction(RiskPart):
    """The small term of one slope: today's fit and inner points, along the moved markets' paths."""

    bump: Bump

    def efforts(self, sampling: Sampling, dates: int) -> np.ndarray:
        return np.array([len(self.bump.markets) * dates * (sampling.stepping + sampling.valuing)])

    def samples(
        self, policy: FittedPolicy, record: Record, sampling: Sampling, seed: int, replicates: int
    ) -> np.ndarray:
        given = (seed, replicates * sampling.paths, _POINTS, sampling.share)
        walkers = (FittedPolicy(market.of(policy.problem), record) for market in self.bump.markets)
        values = [whole_paths(policy, walker, *given)[0] for walker in walkers]
        return np.dot([self.bump.slope, self.bump.bend], values).reshape(2, 1, replicates, -1).mean(3)


@dataclass(frozen=True)
class Revaluations(RiskPart):
    """Entries that are `weights` (entries, markets) on whole prices. Their doubt is the same of the gap.

    That serves a second derivative, to which the periods' changes do not simply add up.
    """

    markets: tuple[BumpedMarket, ...]
    weights: np.ndarray

    def efforts(self, sampling: Sampling, dates: int) -> np.ndarray:
        effort = len(self.markets) * dates * (sampling.stepping + sampling.valuing)
        return np.full(len(self.weights), effort / len(self.weights))

    def only(self, places: list[int]) -> Revaluations:
        used = np.flatnonzero(self.weights[places].any(0))
        return Revaluations(tuple(self.markets[k] for k in used), self.weights[places][:, used])

    def samples(
        self, policy: FittedPolicy, record: Record, sampling: Sampling, seed: int, replicates: int
    ) -> np.ndarray:
        given, values = (seed, replicates * sampling.paths, _POINTS, sampling.share), []
        for market in self.markets:
            moved = FittedPolicy(market.of(policy.problem), record)
            values.append(whole_paths(moved, moved, *given).reshape(2, replicates, -1).mean(2))
        return np.einsum("em,mfu->feu", self.weights, values)
