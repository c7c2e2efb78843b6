"""The slopes of a price in every parameter but the spots, from one fit and one set of paths."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jddist.errors import InputError
from jddist.methods.estimates import Bounds
from jddist.methods.problem import Problem
from jddist.numerics.moments import Moments
from jddist.risks.bumps import MEASURES, Bump, bump_of, lengthened, scale_of
from jddist.risks.markets import CREDIT_SPREAD, Mover
from jddist.risks.parts import DOUBT, ESTIMATE, Correction, PeriodSums, RiskPart, Sampling, probe
from jddist.risks.sizing import stage
from jddist.runtime.pool import Pool, Task
from jddist.scenario.market.parameters import MOST_PAIRED, Parameter

_AT_ONCE = 24  # bumps in one task, all of whose markets it holds
_PROBE_SHARE, _PROBE_REPLICATES = 8, 4
_FEW = 3  # Up to so many slopes of a family have a correction each. More share that of their parallel move.
# A correction's bump is this many times the usual one. The correction is small, so noise outweighs its bias.
_LONGER = 4
_CORRECTION_SHARE = 0.2  # of a slope's variance, which about makes the two terms' joint cost least
_BEND_LEFT = 1 / 3  # of a one-sided bump's bend may be left as bias, as where the price goes as a root
_AT_THE_MONEY = 0.4  # An option there is worth this share of a standard deviation.
# A policy's loss goes as the square of its boundary's error, and a slope's bias as that error itself.
_LAG = 0.1
_NO_UPPER = 3e-4  # of the price, about what an American option's dates lose where no bound shows it
_FLOAT32 = 2.0**-21  # of the price, by which rounding may make two markets differ


class _Family(NamedTuple):
    """Slopes, by their places, with the bump of their parallel move."""

    places: list[int]
    bump: Bump


class Slopes:
    """Plans the `parts` for these bumps, and reads their moments.

    Attributes
    ----------
    parts : list of RiskPart
        Their entries are the bumps' large terms in order, and then the families' corrections.
    """

    def __init__(
        self, pool: Pool, problem: Problem, found: Bounds, sampling: Sampling, mover: Mover, bumps: list[Bump]
    ) -> None:
        self._problem, self._found, self._bumps = problem, found, bumps
        groups = [bumps[k : k + _AT_ONCE] for k in range(0, len(bumps), _AT_ONCE)]
        share = min(sampling.share, _PROBE_SHARE)
        tasks = [Task(probe, problem, found.policy, group, share) for group in groups]
        effort = 2 * len(bumps) * problem.dates * _PROBE_REPLICATES * sampling.valuing
        sums = [*map(PeriodSums.of, groups, stage(pool, "risk.probe", effort, tasks))]
        self._gross = np.array([np.linalg.norm(row) for part in sums for row in part.expected])
        self._families = _families(problem, mover, bumps)
        self.parts: list[RiskPart] = [*sums, *(Correction(family.bump) for family in self._families)]
        self.entries = len(bumps) + len(self._families)

    def _shares(self, values: np.ndarray, family: _Family) -> np.ndarray:
        """Each slope's part in its family. One that is small by cancellation may still be biased."""
        sizes = np.maximum(np.abs(values), self._gross)[family.places]
        return sizes / sizes.sum() if sizes.any() else np.zeros(len(sizes))

    def aims(self, moments: Moments, wanted: np.ndarray) -> np.ndarray:
        """The entries' standard errors that give the slopes the `wanted` ones."""
        values, corrections = moments.mean[ESTIMATE, : len(wanted)], []
        for family in self._families:
            shares = np.maximum(self._shares(values, family), 1e-12)
            corrections.append((wanted[family.places] / np.sqrt(shares)).min())
        return np.concatenate(
            [wanted * (1 - _CORRECTION_SHARE) ** 0.5, np.array(corrections) * _CORRECTION_SHARE**0.5]
        )

    def figures(self, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """The slopes (bumps,), and their standard errors with all that they may be biased by."""
        count, means, errors = len(self._bumps), moments.mean[ESTIMATE], moments.cautious_error[ESTIMATE]
        values, variances, shares = means[:count].copy(), errors[:count] ** 2, np.ones(count)
        for entry, family in enumerate(self._families, count):
            own = shares[family.places] = self._shares(means[:count], family)
            values[family.places] += own * means[entry]
            # Shared out, a correction is right in sum, and each share may be off by a part of the whole.
            variances[family.places] += own * (errors[entry] ** 2 + (1 - own) * means[entry] ** 2)
        bends = np.abs(moments.mean[DOUBT, :count]) - moments.cautious_error[DOUBT, :count]
        variances += (_BEND_LEFT * np.maximum(bends, 0)) ** 2
        return values, np.sqrt(variances + self._biases(values, shares) ** 2)

    def _biases(self, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """From the bumps' lengths, the policy not being the best, and what the price itself misses."""
        problem, found = self._problem, self._found
        price = max(found.size, 1e-300)
        steps = np.array([MEASURES[bump.parameter.kind][1] for bump in self._bumps])
        scales = np.array([scale_of(problem, bump.parameter) for bump in self._bumps])
        lengths, sizes = (
            np.array([abs(bump.moves[0]) for bump in self._bumps]),
            np.maximum(abs(values), self._gross),
        )
        steepness = np.minimum(np.abs(values) * lengths / steps / price, 1)
        of_length = sizes * ((lengths / scales) ** 2 / 2 + steepness**2 / 4)
        gap = max(found.upper.value - found.lower.value, 0) if found.upper else _NO_UPPER * price
        deviation = math.sqrt(np.diag(problem.process.proxy.total).mean() * problem.times[-1])
        stake = min(price, _AT_THE_MONEY * deviation * problem.payoff.size / problem.payoff.scale)
        of_policy = sizes * _LAG * math.sqrt(gap / max(stake + gap, 1e-300))
        missed = 2 * (found.step_error or 0) + found.lower.error**2 / (price + found.lower.error)
        missed += gap * bool(problem.contract.anytime)
        of_price = (
            np.sqrt(shares) * missed * steps / scales + _FLOAT32 * price * (sizes > 0) * steps / lengths
        )
        return np.linalg.norm([of_length, of_policy, of_price], axis=0)


def _families(problem: Problem, mover: Mover, bumps: Sequence[Bump]) -> list[_Family]:
    """A credit spread moves no path, and a single date has no fit, so neither needs a correction."""
    members: dict[Parameter, list[int]] = defaultdict(list)
    for place, bump in enumerate(bumps):
        kind, asset, other, _ = bump.parameter
        if bump.parameter != CREDIT_SPREAD and problem.dates > 1:
            members[
                Parameter(kind, asset if other is None and problem.assets <= MOST_PAIRED else None)
            ].append(place)
    families = []
    for parallel, places in members.items():
        own = [_Family([place], bumps[place]) for place in places]
        with suppress(InputError):  # Each can move, but perhaps not all at once.
            own = [_Family(places, bump_of(problem, mover, parallel))] if len(places) > _FEW else own
        families += [family._replace(bump=lengthened(mover, family.bump, _LONGER)) for family in own]
    return families
