"""The paper's martingale: integrands on a basis, times Wiener and compensated Poisson increments."""

from __future__ import annotations

import numpy as np

from jddist.methods.problem import Problem
from jddist.numerics.compiled import kernel
from jddist.processes.jump_cells import Cells, Partition
from jddist.processes.periods import Period

# Today all paths coincide, and the shortest solution is taken. A small constant leaves it to the rest.
_CONSTANT = 0.01


class Hedge:
    """The bases of Table 5.3. The increments are the drivers, and then the cells.

    Attributes
    ----------
    variances : ndarray (increments,)
        Each increment's variance in a year.
    cost : float
        Rough nanoseconds for one state's basis.
    """

    def __init__(self, problem: Problem, basis: int, cells: Partition) -> None:
        self._problem, self._kind = problem, basis
        self.cells, self.drivers = Cells(problem.process, cells), problem.process.hedged
        self.variances = np.concatenate([np.ones(self.drivers), self.cells.rates])
        self._jumped = problem.hedgeable.jumper(self.cells.typical)
        states = 2 * (len(self.cells) + 3) if basis == 4 else 1
        self.cost = states * (problem.european.cost + problem.assets) / 2 + 8 * len(self.variances)

    def basis(self, x: np.ndarray, part: Period, date: int) -> np.ndarray:
        """Float32 (functions, increments, paths) in a part of the period past `date`, 1 first."""
        problem, paths, t = self._problem, x.shape[1], part.start
        if self._kind < 4:
            shared = np.array([np.ones(paths), *self._shared(x, t)])[:, None]
            shared = np.clip(shared, -1e12, 1e12).astype(np.float32)
            return np.repeat(shared, len(self.variances), axis=1)
        expiries = [date + 1, problem.dates]
        horizons = [problem.times[expiry] - t for expiry in expiries]
        out = np.empty((3, len(self.variances), paths), np.float32)
        out[0] = _CONSTANT
        for k, gradient in enumerate(problem.european.gradients(x, horizons), 1):
            out[k, : self.drivers] = problem.hedgeable.exposure(part, x, gradient)
        if len(self.cells):
            moved = self._jumped(t, x).reshape(len(x), -1)
            values = problem.european.values(moved, horizons).reshape(2, -1, paths)
            np.subtract(values[:, 1:], values[:, :1], out=out[1:, self.drivers :])
        return out

    def _shared(self, x: np.ndarray, t: float) -> list[np.ndarray]:
        """Bases 1 to 3, which are the same for every increment."""
        if self._kind == 2:
            return [row**power for row in self._problem.payoff.regressors(x) for power in (1, 2, 3)]
        if self._kind == 3:
            european = self._problem.european.values(x, [self._problem.times[-1] - t])[0].astype(float)
            return [european, european**2]
        return []

    def increments(self, wiener: np.ndarray, counts: np.ndarray, years: float) -> np.ndarray:
        """Float32 (increments, paths), each with mean 0."""
        return np.concatenate([wiener, counts - (self.cells.rates * years)[:, None].astype(np.float32)])


@kernel
def gains(coefficients: np.ndarray, basis: np.ndarray, increments: np.ndarray) -> np.ndarray:
    """The martingale's change (paths,) over one step, for coefficients (increments, functions)."""
    out = np.zeros(basis.shape[2])
    for f in range(basis.shape[0]):
        for i in range(basis.shape[1]):
            coefficient = coefficients[i, f]
            if coefficient != 0:
                for p in range(basis.shape[2]):
                    out[p] += coefficient * (basis[f, i, p] * increments[i, p])
    return out
