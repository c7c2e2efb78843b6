"""Where bumps start, and how their values make a Greek. The bias of each falls as its step squared."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jddist.contracts.payoff import FEW_ASSETS
from jddist.methods.greeks.steps import BumpSizes
from jddist.methods.problem import Problem
from jddist.numerics.quadrature import GROUP
from jddist.processes.periods import Period
from jddist.processes.process import Process
from jddist.processes.shocks import Jumps, Shocks

MOST_CROSSED = 10
"""The assets up to which cross-gammas are given."""

_INSTANT = 1e-7  # years, over which today's rate is read
_DRIFT_STEP = 1 / 8  # of a price's step, since the drift's difference is one-sided
_VARIANCE_STEP = 0.3  # of a variance at most, so that twice the step leaves it positive
_STRATIFIED = 8 * GROUP  # paths over which a jump's sizes are spread evenly
_MOST_DRIVERS = 20  # that each get bumps of their own for theta
_LEAST_VOLATILITY = 0.02  # A smaller one takes its step as if it were this.
_SHORTEST = 0.25  # of a step. There dear bumps stand with the cheap ones, and the fit's errors cancel.


class Design(NamedTuple):
    """Bumps, and what to make of them.

    Attributes
    ----------
    moves : ndarray (bumps, rows, paths or 1)
        What each adds to today's state.
    combine : callable
        From what the bumps are worth beyond today's state (bumps, ..., paths), and what that state is worth
        (..., paths), to the entries (entries, ..., paths).
    """

    moves: np.ndarray
    combine: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def extrapolated(self, shift: np.ndarray) -> Design:
        """The same entries, from the design around two other states: a `shift` (rows, 1) away, and two.

        No bump then crosses a barrier that lies just behind today's state.
        """
        around = np.concatenate([np.zeros_like(self.moves[:1]), self.moves])

        def combine(changes: np.ndarray, value: np.ndarray) -> np.ndarray:
            near, far = (self.combine(own[1:] - own[0], value + own[0]) for own in np.split(changes, 2))
            return 2 * near - far

        return Design(np.concatenate([around + shift, around + 2 * shift]), combine)


class Stencil(ABC):
    """Where bumps are dear, a few in random directions stand in for one in each direction.

    Attributes
    ----------
    entries : list of str
        The Greek to which each entry belongs.
    bumps : int
    together : int
        The paths whose designs depend on each other.
    shortening : float
        The share of the prices' own steps that it should be given.
    away : ndarray (assets,)
        As `BumpSizes` has it, if the stencil moves the prices.
    """

    entries: list[str]
    bumps: int
    together = GROUP
    shortening = 1.0

    def __init__(self, problem: Problem, dear: bool) -> None:
        self._problem, self._dear, self._start = problem, dear, problem.process.start(1)
        self.away = problem.once(BumpSizes.of).away

    def design(self, rng: np.random.Generator, steps: np.ndarray, stretch: float, paths: int) -> Design:
        """For `steps` (assets,) in the prices, made `stretch` times as long."""
        central = self._central(rng, steps, stretch, paths)
        if not self.away.any():
            return central
        return central.extrapolated(self._along_prices(stretch * steps * self.away).sum(0))

    @abstractmethod
    def _central(self, rng: np.random.Generator, steps: np.ndarray, stretch: float, paths: int) -> Design:
        """The design around today's state."""

    def _along_prices(self, steps: np.ndarray) -> np.ndarray:
        """A move (assets, rows, 1) in each price."""
        return (np.eye(len(steps), len(self._start)) * steps[:, None])[..., None]


class Curvatures(Stencil):
    """Delta and gamma, from a bump above and below each spot; then the cross-gammas of `pairs`."""

    crossed = MOST_CROSSED
    moved = 1  # of any two prices, the most that one dear bump moves

    def __init__(self, problem: Problem, dear: bool) -> None:
        super().__init__(problem, dear)
        n = problem.assets
        self.pairs = np.triu_indices(n if n <= self.crossed else 0, 1)
        self.entries = ["delta"] * n + ["gamma"] * n + ["cross_gamma"] * len(self.pairs[0])
        self.bumps = 2 * (n + len(self.pairs[0]))
        self.shortening = _across(problem, self.moved) if dear else 1.0

    def _central(self, rng: np.random.Generator, steps: np.ndarray, stretch: float, paths: int) -> Design:
        (i, j), n, h = self.pairs, len(steps), stretch * steps[:, None, None]
        single = self._along_prices(stretch * steps)
        moves = np.concatenate([single, single[i] + single[j]])

        def combine(changes: np.ndarray, value: np.ndarray) -> np.ndarray:
            up, down = np.split(changes, 2)
            curvatures = up + down
            cross = (curvatures[n:] - curvatures[i] - curvatures[j]) / (2 * h[i] * h[j])
            return np.concatenate([(up - down)[:n] / (2 * h), curvatures[:n] / h**2, cross])

        return Design(np.concatenate([moves, -moves]), combine)


class Spots(Curvatures):
    """Delta and gamma alone."""

    crossed = 0


class Pairs(Curvatures):
    """The cross-gammas alone."""

    moved = 2

    def __init__(self, problem: Problem, dear: bool) -> None:
        super().__init__(problem, dear)
        self.entries, self.bumps = self.entries[2 * problem.assets :], 2 if dear else self.bumps

    def _central(self, rng: np.random.Generator, steps: np.ndarray, stretch: float, paths: int) -> Design:
        (i, j), n = self.pairs, len(steps)
        if not self._dear:
            moves, combine = super()._central(rng, steps, stretch, paths)
            return Design(moves, lambda changes, value: combine(changes, value)[2 * n :])
        signs = _signs(rng, n, paths)
        moves = (self._along_prices(stretch * steps)[..., 0].T @ signs)[None]
        weights = (signs[i] * signs[j])[:, None] / (2 * stretch**2 * steps[i] * steps[j])[:, None, None]
        return Design(np.concatenate([moves, -moves]), lambda changes, _: changes.sum(0) * weights)


class Variances(Stencil):
    """Vega, where the state holds each asset's variance below the prices: per unit of its root."""

    def __init__(self, problem: Problem, dear: bool) -> None:
        super().__init__(problem, dear)
        self.entries, self.bumps = ["vega"] * problem.assets, 2 * problem.assets
        self.away = np.zeros(problem.assets)

    def _central(self, rng: np.random.Generator, steps: np.ndarray, stretch: float, paths: int) -> Design:
        n, roots = len(steps), np.sqrt(self._problem.process.variances)
        h = stretch * _VARIANCE_STEP / 4 * np.maximum(roots, _LEAST_VOLATILITY)
        rows = np.eye(n, 2 * n, n)[..., None]
        moves = np.concatenate([rows * ((roots + s * h) ** 2 - roots**2)[:, None, None] for s in (1, -1)])
        return Design(moves, lambda changes, _: np.subtract(*np.split(changes, 2)) / (2 * h[:, None, None]))


class Theta(Stencil):
    """Theta, from the pricing equation: the interest on the value, less what the market's motion adds to it.

    No date has to move, so it holds on the eve of a dividend or of an exercise date too.
    """

    def __init__(self, problem: Problem, dear: bool) -> None:
        super().__init__(problem, dear)
        self._drift, self._root = problem.process.motion()
        self._rate = -np.log(problem.discount(np.array([_INSTANT]))[0]) / _INSTANT
        self._intensity = sum(source.rates.sum() for source in problem.process.sources)
        self.together = GROUP if dear or problem.assets > FEW_ASSETS else _STRATIFIED
        self.entries, self._at_random = ["theta"], dear or self._root.shape[1] > _MOST_DRIVERS
        self.bumps = 2 * (1 if self._at_random else self._root.shape[1]) + 1 + (self._intensity > 0)

    def _central(self, rng: np.random.Generator, steps: np.ndarray, stretch: float, paths: int) -> Design:
        process, root = self._problem.process, self._root
        steps = np.concatenate([steps, _VARIANCE_STEP * np.maximum(process.variances, _LEAST_VOLATILITY**2)])
        norm = 1 if self._at_random and self.away.any() else 2  # Beside a barrier no signs may go farther.
        reach = stretch / max((np.linalg.norm(root, norm, axis=1) / steps).max(), 1)  # the root of a time
        years = stretch**2 * _DRIFT_STEP / max((np.abs(self._drift) / steps).max(), 1)
        noise, alike = root.T[..., None], 1 if self._dear else GROUP  # A group's bumps swap their points.
        if self._at_random:
            noise = (root @ _signs(rng, root.shape[1], paths // alike)).repeat(alike, axis=1)[None]
        moves = [*(reach * noise), *(-reach * noise), years * self._drift[:, None]]
        weights = [0.5 / reach**2] * (2 * len(noise)) + [1 / years]
        anytime, killed = self._problem.contract.anytime, np.zeros(paths, bool)
        if self._intensity:
            jumped = _jumped(process, rng, paths, self.together)
            moves.append(jumped - self._start)
            weights.append(self._intensity)
            if anytime and anytime.exercised_at:  # A run from beyond it would be paid as for a touch.
                killed = anytime.exercised_at.reached(jumped[: len(process.spot)])

        def combine(changes: np.ndarray, value: np.ndarray) -> np.ndarray:
            lost = weights[-1] * killed * (changes[-1] + value)
            return (self._rate * value - np.tensordot(weights, changes, 1) + lost)[None]

        return Design(np.array(np.broadcast_arrays(*moves)), combine)


def _across(problem: Problem, moved: int) -> float:
    """The share of its own step that a price may take, where a bump moves `moved` of any two.

    Correlated prices are smoothed least where they part, which is also where a worst-of has its kink. A
    longer step leaves a bias that varies with the fit, and that a doubled step does not show.
    """
    covariance = problem.process.proxy.diffusion
    deviations = np.sqrt(np.diag(covariance))
    if problem.assets == 1 or not deviations.all():
        return 1.0
    narrowest = 1 - np.abs(np.triu(covariance / np.outer(deviations, deviations), 1)).max()
    return float(np.sqrt(max(narrowest / moved, _SHORTEST**2)))


def _signs(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return 2.0 * rng.integers(0, 2, shape) - 1


def _jumped(process: Process, rng: np.random.Generator, paths: int, together: int) -> np.ndarray:
    """Today's state (rows, paths) after one jump. Each run of `together` paths is a Latin hypercube."""
    dimensions = 1 + max(len(source.spreads) for source in process.sources)
    ranks = rng.permuted(np.tile(np.arange(together), (dimensions, paths // together, 1)), axis=2)
    u = np.clip((ranks + rng.random(ranks.shape)) / together, 1e-10, 1 - 1e-10).reshape(dimensions, paths)
    edges = np.cumsum(np.concatenate([source.rates for source in process.sources]))
    clock, z, jumps = np.searchsorted(edges, u[0] * edges[-1]), ndtri(u[1:]).astype(np.float32), []
    for source in process.sources:
        mine = np.flatnonzero((clock >= 0) & (clock < len(source.rates)))
        jumps.append(Jumps(mine, clock[mine], z[: len(source.spreads)].take(mine, axis=1)))
        clock = clock - len(source.rates)
    still = np.zeros((process.drivers, paths), np.float32)
    return process.advance(rng, process.start(paths), Period(0, 0), Shocks(still, jumps)).x
