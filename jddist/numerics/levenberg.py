"""Fitting a surface by Levenberg-Marquardt. A round is one set of normal equations, summed over chunks."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from jddist.numerics.surface import Inputs, Surface

# The products are summed in float32, so directions fainter than this are rounding.
_RIDGE = 2e-6


class Sample(NamedTuple):
    """One chunk's training states, with their targets, payoffs and weights (paths,)."""

    inputs: Inputs
    target: np.ndarray
    payoff: np.ndarray
    weight: np.ndarray


def start(
    sample: Sample, later: Surface | None, units: int, pooling: np.ndarray
) -> tuple[Surface, np.ndarray]:
    """A first guess, and the matrix (k + 1, features + 1) that whitens the centred features and 1.

    The guess is the `later` date's surface if there is one. Steps are taken in whitened coordinates.
    """
    features = sample.inputs(pooling if later is None else later.pooling)[0].astype(float)
    share = sample.weight.astype(float) ** 2 / np.sum(sample.weight.astype(float) ** 2)
    centre = (features @ share).astype(np.float32).astype(float)
    centred = features - centre[:, None]
    covariance = (centred * share) @ centred.T
    stdev = np.sqrt(np.diag(covariance))
    inverse = np.divide(1, stdev, np.zeros_like(stdev), where=stdev > 1e-6 * np.abs(centre) + 1e-12)
    values, vectors = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    directions = (vectors[:, values > 1e-7] / np.sqrt(values[values > 1e-7] + 1e-5)).T * inverse
    whiten = np.zeros((len(directions) + 1, len(centre) + 1))
    whiten[:-1, :-1], whiten[-1, -1] = directions, 1
    if later is not None:
        return later.recentred(centre), whiten

    # Half the units bend along the target's trend, from where the payoff starts; the others anywhere.
    rng, z = np.random.default_rng(0), directions @ centred
    trend = z @ (share * sample.target)
    slopes = rng.standard_normal((units, len(z)))
    slopes[::2] = 0.15 * slopes[::2] + trend / (np.linalg.norm(trend) + 1e-300)
    slopes *= rng.uniform(1, 3, (units, 1)) / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
    through = rng.choice(len(share), units, p=share)
    if sample.payoff.any():
        through[:4:2] = np.argmin(np.where(sample.payoff > 0, sample.payoff, np.inf))
        slopes[:1] *= 2
    inner = np.column_stack([slopes, -np.einsum("uk,ku->u", slopes, z[:, through])]) @ whiten
    return Surface(centre, inner, np.zeros(units + len(centre) + 1), pooling), whiten


def normal_equations(sample: Sample, surface: Surface, whiten: np.ndarray) -> np.ndarray:
    """The Gram matrix of the Jacobian's rows (outer, inner, pooling) and the residual, all weighted."""
    features, slopes = sample.inputs(surface.pooling)
    (units, width), (pools, _, paths), k = surface.inner.shape, slopes.shape, len(whiten)
    inner, outer = surface.inner.astype(np.float32), surface.outer.astype(np.float32)
    raw = np.ones((width, paths), np.float32)
    np.subtract(features, surface.centre[:, None].astype(np.float32), out=raw[:-1])
    a = inner @ raw
    ridge = np.sqrt(1 + a * a)
    a /= ridge
    a *= outer[:units, None]

    rows = np.empty((units + k + units * k + surface.pooling.size + 1, paths), np.float32)
    z, bends, pooled = np.split(rows[units:-1], [k, k + units * k])
    np.multiply(ridge, sample.weight, out=rows[:units])
    np.multiply(whiten.astype(np.float32) @ raw, sample.weight, out=z)
    np.multiply(a[:, None], z, out=bends.reshape(units, k, paths))
    if slopes.size:
        gradient = inner[:, 1 : 1 + pools].T @ a + outer[units + 1 : units + 1 + pools, None]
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
    best, least, slow = surface, np.inf, 0
    base, base_gram = surface, np.zeros(0)
    for _ in range(rounds):
        gram = equations(surface)
        move = _solve(gram, linear, linear, 0)
        loss = gram[-1, -1] - 2 * move @ gram[:linear, -1] + move @ gram[:linear, :linear] @ move
        if loss < least:
            slow = slow + 1 if loss > 0.98 * least else 0
            best, least = _moved(surface, move, whiten), max(loss, 0)
            if loss < 0.01 * gram[-1, -1] and not base_gram.size:
                surface, least = best, np.inf  # The Jacobian was taken too far from here to be of use.
                continue
            base, base_gram, damping = surface, gram, max(damping / 4, _RIDGE)
        else:
            damping = min(damping * 8, 1)
        if slow == 3 or not base_gram.size:
            break
        surface = _moved(base, _solve(base_gram, len(gram) - 1, linear, damping), whiten)
    return best, damping


def _solve(gram: np.ndarray, size: int, linear: int, damping: float) -> np.ndarray:
    """The step in the first `size` parameters, of which all but the `linear` ones are damped."""
    diagonal = np.diag(gram)[:size] + 1e-300
    extra = _RIDGE * diagonal
    if size > linear:
        extra[linear:] += damping * (diagonal[linear:] + 0.01 * diagonal[linear:].mean())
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
