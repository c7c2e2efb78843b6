"""The jump sources of a `Model`, resolved into arrays."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jddist.numerics.compiled import kernel
from jddist.numerics.sampling import Mixer, normals, principal_root
from jddist.processes.jump_laws import EVERY_ASSET, LAWS, Kind, Law
from jddist.processes.shocks import Jump, Jumps, Source
from jddist.scenario import Kou, Merton

_DENSE = 16  # Above this many jumps a period on one clock, drawing only their sum is cheaper.
_FEW_CLOCKS = 5  # Cells for more would cost the square of the assets.
_ALIKE = 1e-8  # Rounding turns two directions by about 1e-16 over the gap between their variances.


def each(value: Any, assets: int) -> np.ndarray:
    """One number for each asset."""
    return np.broadcast_to(np.asarray(value, float), assets).copy()


def correlation_matrix(value: Any, assets: int) -> np.ndarray:
    matrix = np.array(np.broadcast_to(np.asarray(value, float), (assets, assets)))
    np.fill_diagonal(matrix, 1)
    return matrix


def correlation_root(value: Any, assets: int, settled: bool = True) -> np.ndarray:
    """A root whose rows have length 1, even if rounding left the matrix a little short of valid."""
    root = principal_root(matrix := correlation_matrix(value, assets))
    if settled and np.count_nonzero(matrix) > assets:
        root = _settled(root)
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def _settled(root: np.ndarray) -> np.ndarray:
    """Turn directions of equal variance towards fixed ones, so that a seed gives the same paths on any CPU.

    Equal correlations have such directions, and which of them LAPACK returns depends on its rounding.
    """
    variances, fixed = (root**2).sum(0), np.random.default_rng(0).standard_normal(root.shape)
    fixed[:, 0] = 1 + fixed[:, 0] / 100  # The main direction moves the assets up.
    ends = np.flatnonzero(-np.diff(variances) > _ALIKE * variances[0]) + 1
    turned = []
    for own, towards in zip(np.split(root, ends, 1), np.split(fixed, ends, 1), strict=True):
        left, _, right = np.linalg.svd(own.T @ towards)
        turned.append(own @ left @ right)
    return np.hstack(turned)


def rare_directions(root: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """All the assets' drivers together, and then each one's own, the most volatile first."""
    together = root.sum(0)
    length = np.linalg.norm(together)
    own = root[np.argsort(-variances, kind="stable")]
    return np.vstack([together / length, own]) if len(root) > 1 and length > 1e-6 else own


class LogJumps(Source):
    """Jumps that multiply prices.

    Attributes
    ----------
    intensity, compensator : ndarray (assets,)
        Jumps a year of each asset, and the growth a year that they bring.
    size_covariance : ndarray (assets, assets)
        Of the log-sizes of one jump on a shared clock.
    covariance : ndarray (assets, assets)
        What the source adds to the log-prices in a year.
    kinds : list of Kind
        The law's, if they can have clocks of their own: all assets must agree on a jump's kind.
    """

    def __init__(
        self,
        given: Merton | Kou,
        assets: int,
        longest_period: float,
        tilt: tuple[Law, np.ndarray] | None = None,
    ) -> None:
        """A `tilt` is a law and intensities that replace the given ones."""
        kind, self._given, self._longest_period = LAWS[given.law], given, longest_period
        described = tilt[0] if tilt else given
        fields = [each(getattr(described, field.name), assets) for field in dataclasses.fields(kind)]
        self.law: Law = kind(*fields)
        self._each_assets_law = self.law
        self.heavy_tailed = not self.law.gaussian
        self.shared = given.clock == "shared" or assets == 1
        self.intensity = each(tilt[1] if tilt else given.intensity, assets)
        self.rates = self.intensity[:1] if self.shared else self.intensity
        self.compensator = self.intensity * self.law.growth(1)
        self.dense = self.rates.max() * longest_period > _DENSE
        self.counted = not self.dense and len(self.rates) <= _FEW_CLOCKS

        self.mean, stdev = self.law.moments()
        root = correlation_root(given.size_correlation or 0, assets) if self.shared else np.ones((assets, 1))
        self.size_covariance = (root @ root.T) * np.outer(stdev, stdev)
        square = self.size_covariance + np.outer(self.mean, self.mean)
        self.covariance = self.intensity * (square if self.shared else np.diag(np.diag(square)))
        self.spreads = np.linalg.norm(root, axis=0)
        if self.shared and np.allclose(root, 1, rtol=0, atol=1e-9) and not np.ptp(fields, axis=1).any():
            self.law, root = kind(*(field[:1] for field in fields)), np.ones((1, 1))  # One size for all.
        self._mix = Mixer(root)
        self.kinds = self.law.kinds() if self.law.gaussian or len(self.spreads) == 1 else []

    def draw(self, rng: np.random.Generator, paths: int, years: float) -> Jumps:
        if not self.dense:
            return self.draw_each(rng, paths, years)
        clock, path = np.divmod(np.arange(len(self.rates) * paths), paths)
        return Jumps(
            path, clock, normals(rng, len(self.spreads), len(path)), rng.poisson(self.rates[clock] * years)
        )

    def add(
        self, rng: np.random.Generator, moves: np.ndarray, jumps: Jumps, kind: Kind | None = None
    ) -> None:
        """Add the jumps to the log-moves (assets, paths). Summed ones may be of one `kind`."""
        z, rows = (self._mix(jumps.normals), EVERY_ASSET) if self.shared else (jumps.normals, jumps.clock)
        sums = (kind or self.law).sums
        sizes = self.law.sizes(z, rows) if jumps.summed is None else sums(rng, jumps.summed, z, rows)
        _scatter(moves, jumps.path, jumps.clock, np.ascontiguousarray(sizes), self.shared)

    def cumulant(self, powers: np.ndarray) -> np.ndarray:
        """The growth a year (k,) that the jumps give to the mean of each product of powers (k, assets)."""
        if not self.shared:
            return self.law.growth(powers)[:, self.rates > 0] @ self.rates[self.rates > 0]
        if self.law.gaussian:
            exponent = powers @ self.mean + ((powers @ self.size_covariance) * powers).sum(1) / 2
            return self.rates * np.expm1(np.minimum(exponent, 600))
        one_size = len(self.spreads) == 1
        return self.rates * (
            np.prod(1 + self.law.growth(powers.sum(1, keepdims=True) if one_size else powers), 1) - 1
        )

    def tilted(self, powers: np.ndarray) -> LogJumps:
        """The source under the measure whose numeraire is a product of powers (assets,) of the prices."""
        law, variance = self._each_assets_law, np.diag(self.size_covariance)
        if self.shared:  # An asset's jump is tilted through those that it is correlated with, too.
            intensity = self.rates + self.cumulant(powers[None])
            powers = np.divide(self.size_covariance @ powers, variance, 0 * variance, where=variance > 0)
        else:
            intensity = self.intensity * (1 + np.where(self.intensity > 0, law.growth(powers), 0))
            powers = powers * (self.intensity > 0)
        return LogJumps(self._given, len(powers), self._longest_period, (law.tilted(powers), intensity))

    def as_released(self) -> LogJumps:
        """As `Hedgeable.as_released`."""
        other = copy.copy(self)
        if self.shared and len(self._mix.root) > 1:
            other._mix = Mixer(correlation_root(self._given.size_correlation or 0, len(self.mean), False))
        return other

    def log_size(self, clock: int, z: np.ndarray) -> np.ndarray:
        """What one jump adds to the log-prices (assets,)."""
        move = np.zeros((len(self.intensity), 1))
        self.add(np.random.default_rng(0), move, Jumps(np.zeros(1, int), np.array([clock]), z[:, None]))
        return move[:, 0]


def jumper(
    sources: Sequence[LogJumps], jumps: Sequence[Jump], assets: int
) -> Callable[[float, np.ndarray], np.ndarray]:
    """As `Hedgeable.jumper`, for jumps that multiply prices."""
    sizes = [sources[jump.source].log_size(jump.clock, jump.normals) for jump in jumps]
    factors = np.exp(np.column_stack([np.zeros(assets), *sizes]))
    return lambda t, x: x[:, None, :] * factors[..., None]


@kernel
def _scatter(moves: np.ndarray, path: np.ndarray, clock: np.ndarray, sizes: np.ndarray, shared: bool) -> None:
    if shared:
        for asset in range(len(moves)):
            row = asset if len(sizes) > 1 else 0
            for k in range(len(path)):
                moves[asset, path[k]] += sizes[row, k]
    else:
        for k in range(len(path)):
            moves[clock[k], path[k]] += sizes[0, k]
