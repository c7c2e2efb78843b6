"""The paper's general equation (2.1), by an Euler scheme. Bounds are those of the discretised model."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from jddist.errors import InputError
from jddist.numerics.callbacks import call, rows, shaped
from jddist.numerics.sampling import normals
from jddist.processes.curves import Curves
from jddist.processes.jump_sources import each
from jddist.processes.outcomes import Step
from jddist.processes.periods import Horizon, Period
from jddist.processes.process import Hedgeable, Process
from jddist.processes.shocks import CovarianceProxy, Jump, Shocks, Source
from jddist.scenario import Equation, EquationJumps

_MOST_JUMPS = 100  # a period, since each is simulated


class MarkedJumps(Source):
    """Jumps that a user's functions describe."""

    def __init__(self, given: EquationJumps) -> None:
        self._given = given
        self.rates, self.spreads = np.array([given.intensity]), np.ones(given.dimensions)

    def effect(self, t: float, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The change of `x` (assets, jumps) under the jumps that `z` (dimensions, jumps) describes."""
        marks = call("marks", self._given.marks, ndtr(np.clip(z.T, -8, 8), dtype=float))
        change = call("effect", self._given.effect, t, rows(x), marks)
        return shaped("effect", change, x.T.shape, "jumps, assets").T


class Euler(Hedgeable):
    """Each step adds drift and diffusion at the step's first state, and then its jumps one by one."""

    sources: list[MarkedJumps]
    positive = False

    def __init__(self, model: Equation, horizon: Horizon, base: Process | None = None) -> None:
        self._model, n = model, model.assets
        self.spot, self.curves = each(model.spot, n), Curves(model.rate)
        self.sources = [MarkedJumps(given) for given in model.jumps if given.intensity]
        expected = sum(source.rates[0] for source in self.sources) * horizon.longest_period
        if expected > _MOST_JUMPS:
            raise InputError(
                f"An Equation simulates each jump, and this one has {expected:.0f} a period. "
                f"Keep to {_MOST_JUMPS}, by adding the small jumps' variance to the diffusion."
            )
        x = self.start(n + 63)  # Not n paths, which would hide a result with its axes swapped.
        matrix = self._diffusion(0.0, x)[..., 0]
        root = np.diag(matrix) if matrix.ndim == 1 else matrix
        self.drivers = self.hedged = root.shape[1]
        self.directions = np.eye(self.drivers)
        carry, jumps = self._drift(0.0, x)[:, 0], np.zeros((n, n))
        for source in self.sources:
            change = source.effect(0.0, x, normals(np.random.default_rng(0), len(source.spreads), x.shape[1]))
            carry = carry + source.rates * change.mean(1)
            jumps += source.rates * change @ change.T / x.shape[1]
        moves = np.sqrt(np.diag(root @ root.T + jumps))
        self.scales = np.where(self.spot != 0, np.abs(self.spot), np.where(moves > 0, moves, 1))
        scales = np.outer(self.scales, self.scales)
        self.proxy = CovarianceProxy(
            np.clip(carry / self.scales, -1, 1), root @ root.T / scales, jumps / scales
        )
        self._cost = model.steps * 8 * (n + matrix.size) + 100 * n * expected

    def cost(self, period: Period) -> float:
        return self._cost

    def _drift(self, t: float, x: np.ndarray) -> np.ndarray:
        return shaped("drift", call("drift", self._model.drift, t, rows(x)), x.T.shape, "paths, assets").T

    def _diffusion(self, t: float, x: np.ndarray) -> np.ndarray:
        """Shape (assets, paths) for one driver an asset, else (assets, drivers, paths)."""
        result = call("diffusion", self._model.diffusion, t, rows(x))
        if result.ndim < 3:
            return shaped("diffusion", result, x.T.shape, "paths, assets").T
        shape = (*x.T.shape, result.shape[2])
        return np.moveaxis(shaped("diffusion", result, shape, "paths, assets, drivers"), 0, -1)

    def _advance(
        self, rng: np.random.Generator, x: np.ndarray, period: Period, shocks: Shocks, steps: int
    ) -> Step:
        """Follow the shocks, filling in the Brownian bridge and the jumps' times."""
        when = [rng.integers(0, steps, len(jumps.path)) for jumps in shocks.jumps]
        left, t, h = shocks.wiener, period.start, period.years / steps
        for k in range(steps):
            share = 1 / (steps - k)
            dw = left * np.float32(share)
            if share < 1:
                dw += normals(rng, *left.shape) * np.float32(np.sqrt(h * (1 - share)))
            left, matrix = left - dw, self._diffusion(t + k * h, x)
            noise = matrix * dw if matrix.ndim == 2 else np.einsum("adp,dp->ap", matrix, dw)
            x = np.ascontiguousarray(x + self._drift(t + k * h, x) * h + noise)
            for source, jumps, moments in zip(self.sources, shocks.jumps, when, strict=True):
                waiting = np.flatnonzero(moments == k)
                while len(waiting):
                    path, first = np.unique(jumps.path[waiting], return_index=True)
                    x[:, path] += source.effect(t + k * h, x[:, path], jumps.normals[:, waiting[first]])
                    waiting = np.delete(waiting, first)
        return Step(x, *shocks)

    def shocks(
        self, rng: np.random.Generator, paths: int, period: Period, stretch: float = 1, boost: float = 1
    ) -> Shocks:
        """Jumps come first: stores recognise a user's functions by paths that are drawn in this order."""
        jumps = [source.draw(rng, paths, period.years * boost) for source in self.sources]
        return Shocks(normals(rng, self.drivers, paths) * np.float32(stretch * period.years**0.5), jumps)

    def advance(self, rng: np.random.Generator, x: np.ndarray, period: Period, shocks: Shocks) -> Step:
        return self._advance(rng, x, period, shocks, self._model.steps)

    def motion(self) -> tuple[np.ndarray, np.ndarray]:
        x = self.start(len(self.spot) + 63)
        matrix = self._diffusion(0.0, x)[..., 0]
        return self._drift(0.0, x)[:, 0], np.diag(matrix) if matrix.ndim == 1 else matrix

    def substeps(self, period: Period, wanted: int) -> list[Period]:
        return period.split(self._model.steps)

    def substep(self, rng: np.random.Generator, x: np.ndarray, part: Period) -> Step:
        return self._advance(rng, x, part, self.shocks(rng, x.shape[1], part), 1)

    def exposure(self, period: Period, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        matrix = self._diffusion(period.start, x)
        return matrix * gradient if matrix.ndim == 2 else np.einsum("adp,ap->dp", matrix, gradient)

    def jumper(self, jumps: Sequence[Jump]) -> Callable[[float, np.ndarray], np.ndarray]:
        def after(t: float, x: np.ndarray, jump: Jump) -> np.ndarray:
            return x + self.sources[jump.source].effect(t, x, np.tile(jump.normals[:, None], x.shape[1]))

        return lambda t, x: np.stack([x, *(after(t, x, jump) for jump in jumps)], axis=1)
