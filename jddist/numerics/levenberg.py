"""Fitting a surface by Levenberg-Marquardt. A round is one set of normal equations, summed over chunks."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dposv

from jddist.numerics.surface import Inputs, Kink, Surface

# The products are summed in float32, so directions fainter than this are rounding.
_RIDGE = 4e-6


class Sample(NamedTuple):
    """One chunk's training states, with their targets, payoffs and weights (paths,)."""

    inputs: Inputs
    target: np.ndarray
    payoff: np.ndarray
    weight: np.ndarray


class Start(NamedTuple):
    """A surface, and the matrix (k + 1, features + 1) that whitens its centred features and 1.

    Steps are taken in whitened coordinates.
    """

    surface: Surface
    whiten: np.ndarray


def start(sample: Sample, later: Surface | None, units: int, pooling: np.ndarray, kink: Kink) -> Start:
    """A first guess, from the `later` date's surface if there is one."""
    features = sample.inputs(pooling if later is None else later.pooling)[0].astype(float)
    share = sample.weight.astype(float) ** 2 / np.sum(sample.weight.astype(float) ** 2)
    centre = (features @ share).astype(np.float32).astype(float)
    centred = features - centre[:, None]
    whiten = _whitening((centred * share) @ centred.T, centre)
    if later is not None:
        return Start(later.widened(kink).recentred(centre), whiten)

    # Half the units bend along the target's trend, from where the payoff starts; the others anywhere.
    rng, z = np.random.default_rng(0), whiten[:-1, :-1] @ centred
    trend = z @ (share * sample.target)
    slopes = rng.standard_normal((units, len(z)))
    slopes[::2] = 0.15 * slopes[::2] + trend / (np.linalg.norm(trend) + 1e-300)
    slopes *= rng.uniform(1, 3, (units, 1)) / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
    through = rng.choice(len(share), units, p=share)
    if sample.payoff.any():
        through[:4:2] = np.argmin(np.where(sample.payoff > 0, sample.payoff, np.inf))
    inner = np.column_stack([slopes, -np.einsum("uk,ku->u", slopes, z[:, through])]) @ whiten
    for unit in range(round(units * 2 / 3) if kink.features else 0):  # Better still where the kink is known.
        feature, slope = (unit + 1) % kink.features, rng.uniform(0.4, 1.2) / kink.width
        bend = kink.strike + 1.5 * kink.width * rng.standard_normal() * (unit >= max(2, kink.features))
        inner[unit] *= 0.05
        inner[unit, [feature, -1]] += slope, slope * (centre[feature] - bend)
    return Start(Surface(centre, inner, np.zeros(units + len(centre) + 1), pooling), whiten)


def _whitening(covariance: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Directions in which the features hardly vary are left out, and so are never fitted."""
    stdev = np.sqrt(np.diag(covariance))
    inverse = np.divide(1, stdev, np.zeros_like(stdev), where=stdev > 1e-6 * np.abs(centre) + 1e-12)
    values, vectors = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    kept = values > 1e-7
    return block_diag((vectors[:, kept] / np.sqrt(values[kept] + 1e-5)).T * inverse, 1)


def normal_equations(sample: Sample, surface: Surface, whiten: np.ndarray) -> np.ndarray:
    """The Gram matrix of the Jacobian's rows (outer, inner, pooling) and the residual, all weighted.

    The inner rows are for units whose coefficients are 1, so that any others can be put in afterwards.
    """
    features, slopes = sample.inputs(surface.pooling)
    (units, width), (pools, _, paths), k = surface.inner.shape, slopes.shape, len(whiten)
    inner, outer = surface.inner.astype(np.float32), surface.outer.astype(np.float32)
    raw = np.ones((width, paths), np.float32)
    np.subtract(features, surface.centre[:, None].astype(np.float32), out=raw[:-1])
    a = inner @ raw
    ridge = np.sqrt(1 + a * a)
    a /= ridge

    rows = np.empty((units + k + units * k + surface.pooling.size + 1, paths), np.float32)
    z, bends, pooled = np.split(rows[units:-1], [k, k + units * k])
    np.multiply(ridge, sample.weight, out=rows[:units])
    np.multiply(whiten.astype(np.float32) @ raw, sample.weight, out=z)
    np.multiply(a[:, None], z, out=bends.reshape(units, k, paths))
    if slopes.size:
        gradient = (inner[:, 1 : 1 + pools].T * outer[:units]) @ a + outer[
            units + 1 : units + 1 + pools, None
        ]
        np.multiply(slopes, (gradient * sample.weight)[:, None], out=pooled.reshape(slopes.shape))
    rows[-1] = (sample.target - outer[:units] @ ridge - outer[units:] @ raw) * sample.weight
    gram = rows @ rows.T
    return gram.astype(float) if np.isfinite(gram).all() else rows.astype(float) @ rows.T


def minimise(
    equations: Callable[[Surface], np.ndarray],
    surface: Surface,
    whiten: np.ndarray,
    rounds: int,
    damping: float,
) -> tuple[Surface, float]:
    """Return the best surface of at most `rounds` tried, and the damping to start the next fit with.

    Each is judged after the best change of its linear coefficients, which the same equations give.
    """
    linear = len(surface.inner) + len(whiten)
    best, best_gram, slow = surface, None, 0
    for _ in range(rounds):
        trial, gram = _projected(surface, equations(surface), whiten)
        if best_gram is None or gram[-1, -1] < best_gram[-1, -1]:
            if best_gram is not None:
                slow = slow + 1 if gram[-1, -1] > 0.98 * best_gram[-1, -1] else 0
                damping = max(damping / 4, 1e-6)
            best, best_gram = trial, gram
        else:
            damping = min(damping * 8, 100)
        if slow == 3:
            break
        surface = _moved(best, _solve(best_gram, len(gram) - 1, linear, damping), whiten)
    return best, damping


def _projected(surface: Surface, gram: np.ndarray, whiten: np.ndarray) -> tuple[Surface, np.ndarray]:
    """The surface with its best linear coefficients, and the equations as they would be there."""
    units, k = len(surface.inner), len(whiten)
    move = _solve(gram, units + k, units + k, 0)
    surface, gram = _moved(surface, move, whiten), gram.copy()
    gram[-1] -= move @ gram[: units + k]
    gram[:, -1] -= gram[:, : units + k] @ move
    gram[-1, -1] = abs(gram[-1, -1]) + _RIDGE / 20 * move**2 @ np.diag(gram)[: units + k]  # its rounding
    factors = np.ones(len(gram))
    factors[units + k : units + k + units * k] = np.repeat(surface.outer[:units], k)
    return surface, gram * np.outer(factors, factors)


def _solve(gram: np.ndarray, size: int, linear: int, damping: float) -> np.ndarray:
    """The step in the first `size` parameters, of which all but the `linear` ones are damped."""
    diagonal = np.diag(gram)[:size] + 1e-300
    extra = _RIDGE * diagonal
    if size > linear:
        extra[linear:] += damping * (diagonal[linear:].mean() + 0.01 * diagonal[linear:])
    for factor in (1, 30, 1000):
        _, move, failed = dposv(gram[:size, :size] + np.diag(factor * extra), gram[:size, -1])
        if not failed and np.isfinite(move).all():
            return move
    return np.zeros(size)


def _moved(surface: Surface, move: np.ndarray, whiten: np.ndarray) -> Surface:
    units, k = len(surface.inner), len(whiten)
    outer = surface.outer + np.concatenate([move[:units], move[units : units + k] @ whiten])
    if len(move) == units + k:
        return surface._replace(outer=outer)
    bends, pooled = np.split(move[units + k :], [units * k])
    inner = np.clip(surface.inner + bends.reshape(units, k) @ whiten, -1e8, 1e8)
    pooling = surface.pooling + np.clip(pooled, -2, 2).reshape(surface.pooling.shape)
    return Surface(surface.centre, inner, outer, pooling)
