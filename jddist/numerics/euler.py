"""The paper's general equation (2.1), by an Euler scheme. Bounds are those of the discretised model."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from jddist.errors import InputError
from jddist.numerics.dynamics import Ahead, Dynamics, Jump, Jumps, Source, Spread, Step
from jddist.numerics.functions import call, rows, shaped
from jddist.numerics.quadrature import GROUP, Clocks, nodes, strata
from jddist.numerics.sampling import normals
from jddist.numerics.sources import each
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


class Euler(Dynamics):
    """Each step adds drift and diffusion at the step's first state, and then its jumps one by one."""

    sources: list[MarkedJumps]

    def __init__(self, model: Equation, longest_period: float) -> None:
        self._model, n = model, model.assets
        self.spot = each(model.spot, n)
        self.sources = [MarkedJumps(given) for given in model.jumps if given.intensity]
        expected = sum(source.rates[0] for source in self.sources) * longest_period
        if expected > _MOST_JUMPS:
            raise InputError(
                f"An Equation simulates each jump, and this one has {expected:.0f} a period. "
                f"Keep to {_MOST_JUMPS}, by adding the small jumps' variance to the diffusion."
            )
        x = self.start(n + 63)  # Not n paths, which would hide a result with its axes swapped.
        matrix = self._diffusion(0.0, x)[..., 0]
        root = np.diag(matrix) if matrix.ndim == 1 else matrix
        self.drivers = root.shape[1]
        carry, jumps = self._drift(0.0, x)[:, 0], np.zeros((n, n))
        for source in self.sources:
            change = source.effect(0.0, x, normals(np.random.default_rng(0), len(source.spreads), x.shape[1]))
            carry = carry + source.rates * change.mean(1)
            jumps += source.rates * change @ change.T / x.shape[1]
        moves = np.sqrt(np.diag(root @ root.T + jumps))
        self.units = np.where(self.spot != 0, np.abs(self.spot), np.where(moves > 0, moves, 1))
        units = np.outer(self.units, self.units)
        self.spread = Spread(np.clip(carry / self.units, -1, 1), root @ root.T / units, jumps / units)
        self.cost = model.steps * 8 * (n + matrix.size) + 100 * n * expected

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
        self, rng: np.random.Generator, x: np.ndarray, t: float, dt: float, step: Step, steps: int
    ) -> np.ndarray:
        """Follow the increments of `step`, filling in the Brownian bridge and the jumps' times."""
        when = [rng.integers(0, steps, len(jumps.path)) for jumps in step.jumps]
        left, h = step.wiener, dt / steps
        for k in range(steps):
            share = 1 / (steps - k)
            dw = left * np.float32(share)
            if share < 1:
                dw += normals(rng, *left.shape) * np.float32(np.sqrt(h * (1 - share)))
            left, matrix = left - dw, self._diffusion(t + k * h, x)
            noise = matrix * dw if matrix.ndim == 2 else np.einsum("adp,dp->ap", matrix, dw)
            x = np.ascontiguousarray(x + self._drift(t + k * h, x) * h + noise)
            for source, jumps, moments in zip(self.sources, step.jumps, when, strict=True):
                waiting = np.flatnonzero(moments == k)
                while len(waiting):
                    path, first = np.unique(jumps.path[waiting], return_index=True)
                    x[:, path] += source.effect(t + k * h, x[:, path], jumps.normals[:, waiting[first]])
                    waiting = np.delete(waiting, first)
        return x

    def _increments(self, rng: np.random.Generator, x: np.ndarray, wiener: float, years: float) -> Step:
        jumps = [source.draw(rng, x.shape[1], years) for source in self.sources]
        return Step(x, normals(rng, self.drivers, x.shape[1]) * np.float32(wiener), jumps)

    def step(
        self,
        rng: np.random.Generator,
        x: np.ndarray,
        t: float,
        dt: float,
        stretch: float = 1,
        boost: float = 1,
    ) -> Step:
        step = self._increments(rng, x, stretch * dt**0.5, dt * boost)
        return step._replace(prices=self._advance(rng, x, t, dt, step, self._model.steps))

    def substeps(self, wanted: int) -> int:
        return self._model.steps

    def substep(self, rng: np.random.Generator, x: np.ndarray, t: float, dt: float) -> Step:
        step = self._increments(rng, x, dt**0.5, dt)
        return step._replace(prices=self._advance(rng, x, t, dt, step, 1))

    def exposure(self, t: float, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        matrix = self._diffusion(t, x)
        return matrix * gradient if matrix.ndim == 2 else np.einsum("adp,ap->dp", matrix, gradient)

    def jumper(self, jumps: Sequence[Jump]) -> Callable[[float, np.ndarray], np.ndarray]:
        def after(t: float, x: np.ndarray, jump: Jump) -> np.ndarray:
            return x + self.sources[jump.source].effect(t, x, np.tile(jump.normals[:, None], x.shape[1]))

        return lambda t, x: np.stack([x, *(after(t, x, jump) for jump in jumps)], axis=1)

    def ahead(self, dt: float, points: int) -> Ahead:
        rare = sum(source.rates[0] for source in self.sources) * dt <= 1.5
        clocks = Clocks(self.sources if rare else [], dt)
        one_jump = np.trace(self.spread.jumps) / max(clocks.expected, 1e-300)
        layers = strata(clocks.expected, one_jump / max(np.trace(self.spread.diffusion), 1e-30), points)

        def ahead(rng: np.random.Generator, x: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
            (n, paths), prices, weights = x.shape, [], []
            for stratum in layers:
                normal, uniform = clocks.needs(stratum.jumps)
                z, u, weight = nodes(rng, paths // GROUP, stratum, self.drivers + normal, uniform)
                jumps: list[Jumps] = clocks.deal(rng, stratum, z[self.drivers :], u)
                jumps = jumps or [source.draw(rng, len(weight), dt) for source in self.sources]
                step = Step(
                    np.repeat(x, stratum.size, axis=1), z[: self.drivers] * np.float32(dt**0.5), jumps
                )
                prices.append(
                    self._advance(rng, step.prices, t, dt, step, self._model.steps).reshape(n, paths, -1)
                )
                weights.append(weight.reshape(paths, -1))
            return np.concatenate(prices, axis=2), np.concatenate(weights, axis=1)

        return ahead
