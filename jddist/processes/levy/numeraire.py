"""Sampling the paths that carry a heavy-tailed price's mean, by taking that price as the numeraire.

A payoff without a ceiling is at most a constant plus a sum of *terms*, each a product of powers of the
prices. Half of the sample is drawn with one of the terms as numeraire (Esscher's tilt), and half as the
model has it. Weights make up for that, and a weighted term is bounded.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from jddist.numerics.simd import LANES
from jddist.processes.levy.dynamics import Dynamics
from jddist.processes.moves import Moves
from jddist.processes.outcomes import Step
from jddist.processes.periods import Period
from jddist.processes.tails import LIGHT, Tails

MoveRule = Callable[[np.random.Generator, int], tuple[Moves, np.ndarray]]
"""Draws a number of groups: moves (assets, sets, points) and weights (sets, points), `GROUP` sets a group."""


class LevyTails(Tails):
    """A Lévy model's moments."""

    exact = True

    def __init__(self, process: Dynamics) -> None:
        super().__init__(process.curves)
        self.process = process

    def excess(self, powers: np.ndarray, start: float, end: float) -> np.ndarray:
        process, covariance = self.process, self.process.covariance(start, end)
        gaussian = powers @ process.excess_drift(covariance) + ((powers @ covariance) * powers).sum(1) / 2
        rate = gaussian + sum(source.cumulant(powers) for source in process.sources)
        return rate * (end - start) if end > start else 0 * gaussian

    def numeraire(self, powers: np.ndarray) -> EsscherMixture:
        return EsscherMixture(self, powers)


class EsscherMixture:
    """An even mixture of the model with its tilts by terms (k, assets), whose means must be finite."""

    def __init__(self, tails: LevyTails, powers: np.ndarray) -> None:
        self._tails, self._powers, self.count = tails, powers, len(powers)
        self.tilted = functools.cache(lambda term: tails.process.tilted(powers[term]))

    def step(self, term: int, rng: np.random.Generator, x: np.ndarray, period: Period) -> Step:
        return self.tilted(term).step(rng, x, period)

    def terms(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.integers(0, len(self._powers), count)

    def log_ratios(self, growth: np.ndarray, period: Period) -> np.ndarray:
        """Each tilt's log-likelihood ratio (k, paths), given the growth beyond the forwards'."""
        return self._powers @ growth - self._tails.excess(self._powers, period.start, period.end)[:, None]

    @staticmethod
    def weights(log_ratios: np.ndarray) -> np.ndarray:
        return 2 / (1 + np.exp(np.minimum(log_ratios, 600)).mean(0))

    def sampler(self, rng: np.random.Generator, paths: int) -> TiltedPaths:
        return TiltedPaths(self._tails.process, self, rng, paths)

    def mixed_rule(
        self, period: Period, points: int, rule_of: Callable[[Dynamics, int], MoveRule]
    ) -> MoveRule:
        """Sets of which half is tilted, in equal parts by every term. A short period needs no tilt.

        A set that lacked a term would have weights whose sum stays noisy however many its points.
        """
        if self.count > 1 and self._tails.within(self._powers, period.start, period.end, LIGHT):
            return rule_of(self._tails.process, points)
        half = max(LANES, points // 2)
        part = max(LANES, half >> (self.count - 1).bit_length())
        rules = [rule_of(self._tails.process, half)]
        rules += [rule_of(self.tilted(term), part) for term in range(self.count)]
        shares = [1 / 2] + [1 / (2 * self.count)] * self.count

        def draw(rng: np.random.Generator, groups: int) -> tuple[Moves, np.ndarray]:
            moves, weights = zip(*(rule(rng, groups) for rule in rules), strict=True)
            fields = (None if f[0] is None else np.concatenate(f, -1) for f in zip(*moves, strict=True))
            growth, *rest = fields
            assert growth is not None
            mixed = np.concatenate([share * own for share, own in zip(shares, weights, strict=True)], -1)
            mixed *= self.weights(self.log_ratios(growth.reshape(len(growth), -1), period)).reshape(
                mixed.shape
            )
            return Moves(growth, *rest), mixed

        return draw


class TiltedPaths:
    """Paths of which every second one is tilted.

    Attributes
    ----------
    weights : ndarray (paths,)
        Up to the latest step.
    """

    def __init__(
        self, process: Dynamics, numeraire: EsscherMixture, rng: np.random.Generator, paths: int
    ) -> None:
        self._numeraire, self._rng, self.weights = numeraire, rng, np.ones(paths)
        odd = np.arange(1, paths, 2)
        picked = numeraire.terms(rng, len(odd))
        self._parts = [(process, np.arange(0, paths, 2))]
        self._parts += [(numeraire.tilted(term), odd[picked == term]) for term in np.unique(picked)]
        self._log_ratios: np.ndarray | float = 0.0

    def step(self, x: np.ndarray, period: Period) -> Step:
        """The step has no increments, since they are not the model's."""
        ends, growth, extremes = np.empty_like(x), np.empty_like(x), None
        for process, paths in self._parts:
            step = process.step(self._rng, x[:, paths], period)
            ends[:, paths], growth[:, paths] = step.x, step.growth
            extremes = extremes or step.extremes.each(lambda _: np.empty_like(x))
            extremes.put(paths, step.extremes)
        self._log_ratios = ratios = self._log_ratios + self._numeraire.log_ratios(growth, period)
        self.weights = self._numeraire.weights(ratios)
        assert extremes
        return Step(ends, np.zeros((0, x.shape[1])), [], extremes, growth)
