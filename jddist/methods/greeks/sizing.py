"""Choosing the parts of a Greek and their sizes, from counted efforts and a seeded pilot."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jddist.methods.blocks import Blocks, stream_blocks
from jddist.methods.estimates import Bounds
from jddist.methods.greeks.parts import ESTIMATE, STEP_BIAS, Part, sample
from jddist.methods.one_step.policy import FittedPolicy
from jddist.numerics.moments import Moments, merge
from jddist.numerics.simd import LANES
from jddist.runtime.pool import Pool

FEWEST_REPLICATES = 16  # for a standard error
_SOME_REPLICATES = 48  # Sets are shared less where the effort would not pay for this many replicates.
_PILOT_REPLICATES = 64  # which know a standard error to about a tenth
_FIRST_SHARE = 0.1  # of a Greek's effort is the most that its first period is expected to need
_SURELY = 1.5  # standard errors, within which a bias may well be noise
_MARGIN = 1.15  # on the replicates that a pilot asks for, since it is noisy itself
_WORTH_MORE = 0.25  # Fewer further replicates than this share of the pilot's would hardly show.
_WIDER = (1.5, 2, 3, 4, 6, 9)  # factors by which a step may grow
_WIDER_FROM = 0.3  # of the effort allowed. What costs less is left to run with its short, safe steps.
_WORTH_WIDER = 0.6  # A longer step must leave less than this share of the squared error to lose its pilot.


class Found(NamedTuple):
    """A part's moments. `mean` and `error` are (rows, entries)."""

    part: Part
    moments: Moments

    @property
    def mean(self) -> np.ndarray:
        return self.moments.mean.reshape(4, -1)

    @property
    def error(self) -> np.ndarray:
        return self.moments.cautious_error.reshape(4, -1)

    def beyond_noise(self, row: int) -> np.ndarray:
        """The size of a row's mean, less what noise alone would show."""
        return np.sqrt(np.maximum(self.mean[row] ** 2 - (_SURELY * self.error[row]) ** 2, 0))

    @property
    def replicates(self) -> int:
        return int(self.moments.samples[0])


class Sizer:
    """Runs parts on the fit of a one-step run. With an `effort_factor` above 1 its pilots are larger."""

    def __init__(self, pool: Pool, policy: FittedPolicy, bounds: Bounds, effort_factor: float) -> None:
        self._pool, self._policy, self._bounds, self._effort_factor = pool, policy, bounds, effort_factor

    def effort(self, part: Part, replicates: float) -> float:
        return part.effort(self._policy, self._bounds.sizes["units"], replicates)

    def _each(self, part: Part) -> float:
        """The effort of one replicate among many."""
        replicates = part.batch(self._policy.problem)
        return self.effort(part, replicates) / replicates

    def _run(self, part: Part, stage: str, replicates: int) -> Found:
        key, effort = f"greeks.{stage}.{part.name()}.{replicates}", self.effort(part, replicates)
        # Each block pays Python for every bump and date, so none is much less than a batch.
        blocks = Blocks(replicates, effort, math.ceil(replicates / part.batch(self._policy.problem)))
        given = (self._policy.problem, self._bounds.policy, part, key)
        return Found(part, stream_blocks(self._pool, key, blocks, sample, *given))

    def pilots(self, parts: list[Part], allowed: float) -> list[Found]:
        """The last part is the dear one."""
        first = [self._pilot(part, _FIRST_SHARE * allowed) for part in parts[:-1]]
        return [*first, self._pilot(parts[-1], allowed * (1 - _FIRST_SHARE * len(first)))]

    def _pilot(self, part: Part, allowed: float) -> Found:
        """Where the effort `allowed` is small, this is the whole run."""
        while part.share > 1 and self.effort(part, _SOME_REPLICATES) > allowed:
            part = replace(part, share=part.share // 2)
        while part.points > LANES and self.effort(part, FEWEST_REPLICATES) > allowed:
            part = replace(part, points=part.points // 2)
        affordable = (allowed - self.effort(part, 1)) / self._each(part)
        most = _PILOT_REPLICATES * self._effort_factor
        replicates = affordable if affordable < 2 * most else most
        return self._run(part, "pilot", max(FEWEST_REPLICATES, int(replicates)))

    def finish(self, pilots: list[Found], aims: np.ndarray, allowed: float) -> list[Found]:
        """Run on until the parts' sum has about the errors `aims` (entries,), or the effort is spent."""
        noises = np.array(
            [self._worst(pilot.part, pilot.error[ESTIMATE], aims) * pilot.replicates for pilot in pilots]
        )
        parts, costs = (
            [pilot.part for pilot in pilots],
            np.array([self._each(pilot.part) for pilot in pilots]),
        )
        if sum(self.effort(pilot.part, pilot.replicates) for pilot in pilots) > (1 - _WORTH_MORE) * allowed:
            return pilots
        if _neyman(noises, costs, np.inf) @ costs > _WIDER_FROM * allowed:
            for k, replicates in enumerate(_neyman(noises, costs, _WIDER_FROM * allowed)):
                parts[k], factor = self._widened(pilots[k], noises[k] / max(replicates, 1), aims)
                noises[k], costs[k] = noises[k] / factor**2, self._each(parts[k])
        lost = sum(
            self.effort(p.part, p.replicates) for p, part in zip(pilots, parts, strict=True) if part != p.part
        )
        sizes = _neyman(noises, costs, max(allowed - lost, 0))
        return [self._more(*each) for each in zip(pilots, parts, map(int, sizes), strict=True)]

    def _widened(self, pilot: Found, variance: float, aims: np.ndarray) -> tuple[Part, float]:
        """The step that leaves the least error, given the `variance` at the pilot's, in squared aims."""
        problem = self._policy.problem
        step_bias = self._worst(pilot.part, pilot.beyond_noise(STEP_BIAS), aims)

        def squared_error(choice: tuple[Part, float]) -> float:
            part, factor = choice
            return variance / factor**2 + step_bias * (factor**2 * part.roughness(problem)) ** 2

        # A longer step has a bias that the pilot is too noisy to show, so go no further than needed.
        choices = [pilot.part.wider(problem, factor) for factor in _WIDER]
        enough = max(1 / 2, min(map(squared_error, choices)) * 1.1)
        best, present = next(c for c in choices if squared_error(c) <= enough), (pilot.part, 1.0)
        worth = variance > 1 / 4 and squared_error(best) < _WORTH_WIDER * squared_error(present)
        return best if worth else present

    def _more(self, pilot: Found, part: Part, replicates: int) -> Found:
        if part != pilot.part:
            return self._run(part, "run", max(replicates, pilot.replicates))
        if replicates < (1 + _WORTH_MORE) * pilot.replicates:
            return pilot
        more = self._run(part, "run", replicates - pilot.replicates)
        return Found(part, Moments(*merge([np.array(pilot.moments), np.array(more.moments)])))

    def _worst(self, part: Part, errors: np.ndarray, aims: np.ndarray) -> float:
        """The mean square of errors over aims, in the Greek that has the largest."""
        greeks, squares = np.array(part.entries(self._policy.problem)), np.square(errors / aims)
        return max(float(squares[greeks == greek].mean()) for greek in set(greeks))


def _neyman(variances: np.ndarray, costs: np.ndarray, allowed: float) -> np.ndarray:
    """The cheapest numbers of replicates that leave a variance of 1, scaled down to the effort allowed."""
    replicates = _MARGIN * np.sqrt(variances / costs) * np.sqrt(variances * costs).sum()
    return replicates * min(1, allowed / max(replicates @ costs, 1e-300))
