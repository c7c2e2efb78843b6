"""The advantages' derivatives in all the spots from one run, by likelihood ratios.

Paths from other spots can be shifted back onto today's paths by a date K, the *anchor*. From there on they
earn the same advantages, so those are only weighted by the likelihood of the shift, whose derivatives are
the *scores*. The later the anchor, the smaller they are, so each date uses the last anchor up to it.

Before its anchor a shifted path may stop where the straight one goes on, or the reverse. That small term
comes from two bumps in a random direction, which need no inner points.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jddist.methods import heavy_tails
from jddist.methods.estimates import Record
from jddist.methods.greeks.parts import Part
from jddist.methods.greeks.stencils import Curvatures
from jddist.methods.one_step.ledgers import Ledgers, Visit
from jddist.methods.one_step.paths import martingale
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.problem import Problem
from jddist.processes.outcomes import Sampler, Step
from jddist.processes.periods import Period

_OWN_SHARE = 0.08  # of a price's variance must be its own diffusion, or its score is noisier than bumps.
_BUMP_VARIANCE = 0.3  # of the first period's, at most. It is also about the share of their term that is bias.
_LIKELIHOOD_VARIANCE = 0.5  # of the logarithm of a bump's likelihood, at most


class Diffusion(NamedTuple):
    """The Gaussian part of the log-prices.

    Attributes
    ----------
    loadings : dict
        Each period's (assets, drivers).
    covariances : list of ndarray (assets, assets)
        From today to each date after it.
    """

    loadings: dict[Period, np.ndarray]
    covariances: list[np.ndarray]

    @classmethod
    def of(cls, problem: Problem) -> Diffusion | None:
        """None where scores cannot serve. An advantage must depend on its date's prices alone."""
        timeline, process = problem.timeline, problem.process
        if not timeline.stateless or timeline.ends_early or problem.once(heavy_tails.numeraire):
            return None
        loadings, covariances, total = {}, [], np.zeros((problem.assets,) * 2)
        for period in problem.periods:
            if (loading := process.loadings(period)) is None:
                return None
            total = total + loading @ loading.T * period.years
            loadings[period] = loading
            covariances.append(total)
        first = covariances[0]
        if np.linalg.matrix_rank(first, hermitian=True) < problem.assets:
            return None
        whole = np.diag(first + process.proxy.jumps * problem.times[1])
        return (
            cls(loadings, covariances)
            if (1 / np.diag(np.linalg.inv(first)) >= _OWN_SHARE * whole).all()
            else None
        )


class _Recorded:
    """A sampler that keeps the Gaussian part (assets, paths) of the log-prices' growth up to each anchor."""

    def __init__(self, sampler: Sampler, diffusion: Diffusion) -> None:
        self._sampler, self._diffusion, self._date, self._sum = sampler, diffusion, 0, np.zeros(())
        self.weights = sampler.weights
        self.sums: dict[int, np.ndarray] = {}

    def step(self, x: np.ndarray, period: Period) -> Step:
        step, loading = self._sampler.step(x, period), self._diffusion.loadings[period]
        self._date, self._sum = self._date + 1, self._sum + loading @ step.wiener[: loading.shape[1]]
        self.weights = self._sampler.weights
        if self._date == _anchor_of(self._date):
            self.sums[self._date] = self._sum
        return step


def _anchor_of(date: int) -> int:
    return 1 << date.bit_length() - 1


class _Anchor:
    """The dates that share an anchor. It is also the sampler of its bumps, which are the paths twice over.

    Attributes
    ----------
    earned : ndarray (paths,)
        The advantages on those dates.
    flipped : ndarray (2, paths)
        What each bump earns beyond that by having stopped otherwise.
    """

    def __init__(
        self, policy: FittedPolicy, rng: np.random.Generator, diffusion: Diffusion, date: int, paths: int
    ) -> None:
        self._date, self._covariances, first = date, diffusion.covariances, diffusion.covariances[0]
        self.precision = np.linalg.inv(self._covariances[date - 1])
        self.variance = min(_BUMP_VARIANCE, _LIKELIHOOD_VARIANCE / np.trace(self.precision @ first))
        self._bumps_precision = np.linalg.inv(self.variance * first)
        self._shift = np.linalg.cholesky(self.variance * first) @ rng.standard_normal((len(first), paths))
        self.earned, self.flipped, self.weights = np.zeros(paths), np.zeros((2, paths)), np.ones(2 * paths)
        self._primal, self._visits = (
            policy.primal(2 * paths),
            policy.visits(self, policy.first_origin(2 * paths)),
        )

    def step(self, x: np.ndarray, period: Period) -> Step:
        return Step(self._states, np.zeros(0), [])

    def follow(self, visit: Visit, acts: np.ndarray) -> None:
        """Let the bumps decide on a date before the anchor. From then on they do what the paths do."""
        if visit.date < self._date:
            left = np.exp(self._shift - self._covariances[visit.date - 1] @ self.precision @ self._shift)
            self._states = np.hstack([visit.origin.x * left, visit.origin.x / left])
            shifted = next(self._visits)
            self._primal.decide(shifted)
        elif visit.date < 2 * self._date:
            self._primal.alive &= ~np.tile(acts, 2)

    def earn(self, advantages: np.ndarray, alive: np.ndarray) -> None:
        self.earned += advantages * alive
        self.flipped += advantages * (self._primal.alive.reshape(2, -1) - alive.astype(float))

    def flips(self, problem: Problem, score: np.ndarray) -> np.ndarray:
        """The entries (entries, paths) that come from the bumps."""
        along, length = (self._shift * score).sum(0), (self._shift * (self.precision @ self._shift)).sum(0)
        up, down = self.flipped * np.exp(np.array([along, -along]) - length / 2)
        own = self._bumps_precision @ self._shift
        return _entries(problem, own, self._bumps_precision, (up - down) / 2, (up + down) / 2)


def _entries(
    problem: Problem, score: np.ndarray, precision: np.ndarray, odd: np.ndarray, even: np.ndarray
) -> np.ndarray:
    """Those of `Curvatures`, from a value's parts (paths,) that are `odd` and `even` in the score."""
    spot, (i, j) = problem.process.spot[:, None], problem.once(Curvatures, False).pairs
    slopes = score * odd
    gamma = (score**2 - np.diag(precision)[:, None]) * even - slopes
    cross = (score[i] * score[j] - precision[i, j, None]) * even
    return np.concatenate([slopes / spot, gamma / spot**2, cross / (spot[i] * spot[j])])


@dataclass(frozen=True)
class Scores(Part):
    """Delta, gamma and cross-gamma of the advantages."""

    def name(self) -> str:
        return f"scores.{self.points}-{self.share}"

    def entries(self, problem: Problem) -> list[str]:
        return problem.once(Curvatures, False).entries

    def runs(self, problem: Problem) -> int:
        return 1

    def walks(self, problem: Problem) -> float:
        return 3

    def samples(
        self, policy: FittedPolicy, record: Record, rng: np.random.Generator, paths: int
    ) -> np.ndarray:
        problem, diffusion = policy.problem, policy.problem.once(Diffusion.of)
        assert diffusion
        sampler = _Recorded(policy.sampler(rng, paths), diffusion)
        dates = sorted(set(map(_anchor_of, range(1, problem.dates + 1))))
        anchors = {date: _Anchor(policy, rng, diffusion, date, paths) for date in dates}
        ledgers = Ledgers(problem.timeline, paths)
        primal = ledgers.primal
        for gains, visit in martingale(
            policy, sampler, policy.first_origin(paths), rng, self.points, self.share
        ):
            if visit.date > 1:
                anchors[_anchor_of(visit.date - 1)].earn(gains[0], primal.alive)
                ledgers.expect(gains)
            anyone = policy.primal(paths)
            acts = anyone.decide(visit)
            anchors[_anchor_of(visit.date)].earn(anyone.total, primal.alive)
            for anchor in anchors.values():
                anchor.follow(visit, acts)
            ledgers.decide(visit)

        scores = {date: anchor.precision @ sampler.sums[date] for date, anchor in anchors.items()}
        flips = [anchor.flips(problem, scores[date]) for date, anchor in anchors.items()]
        straight = (
            _entries(problem, scores[date], a.precision, a.earned, a.earned) for date, a in anchors.items()
        )
        step_bias = sum(anchor.variance * flip for anchor, flip in zip(anchors.values(), flips, strict=True))
        gap = -np.subtract(*ledgers.bounds)
        shape = _entries(problem, scores[1], anchors[1].precision, gap, gap)
        return np.array(np.broadcast_arrays(sum(straight) + sum(flips), step_bias, shape, gap))
