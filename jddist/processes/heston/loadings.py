"""How a time step leans on its price's driver, so that correlated assets get the model's covariance.

To first order in that driver, a log-price moves by the mean of the integrated *volatility*, and a variance by
rho sigma times that. A step built on the integrated variance leans harder, most of all near a variance of 0,
and the covariance is then wrong by about the step's length. So the share of the driver in each of the step's
two normals depends on the starting variance, and makes both loadings right.

Each function of the variance v is its limit for a large one, plus a polynomial in the *nearness* to 0,
``scale / (sqrt(v) + scale)``. It is fitted to have no error on average, over the steps' starts.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel, gammainc, log_ndtr

POWERS = np.arange(2, 6)
SWITCH = 1.5
"""Andersen's: the variance over the squared mean from which the exponential law is used."""

_LEAST_SCALE = 1e-10
_NODES = 48
_NEARNESS = np.arange(1, _NODES + 1) / _NODES
_NORMALS = np.linspace(-7, 7, 201)
_CHANCES = np.exp(-(_NORMALS**2) / 2) / np.exp(-(_NORMALS**2) / 2).sum()
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(5)  # in the root of time, as a variance leaves 0
_MOMENTS, _SHARES = ((1 + _ROOTS) / 2) ** 2, _ROOT_WEIGHTS * (1 + _ROOTS) / 2
# The root of x is the sum of ``weights * (1 - exp(-rates * x))``, to 1e-8 for an x of about 1.
_RATES = np.exp(np.arange(-39, 40, 0.6))
_RATE_WEIGHTS = 0.6 / (2 * np.sqrt(np.pi * _RATES))
_BLEND = 0.3  # The two laws are blended this far around the switch, to be smooth in the parameters.
_SHAPES = (0.01, 1.0)  # of the gamma law that weighs the fit. Above 1, a variance keeps away from 0 anyway.
_EVERYWHERE, _ON_AVERAGE = 0.1, 30.0  # the weights of an error anywhere, and of the mean error
_STILL = 1e-3  # sigma**2 over kappa theta, below which a variance's law is as good as normal


class Loadings(NamedTuple):
    """Polynomials' coefficients for the `POWERS`.

    Attributes
    ----------
    sine : ndarray
        For the correlation of the variance's normal with the price's driver.
    shared : ndarray
        For the factor on the rest of that driver in the price's own move.
    volatility : ndarray
        For the mean volatility over the step, as a multiple of the root of the mean variance.
    """

    sine: np.ndarray
    shared: np.ndarray
    volatility: np.ndarray


def _powers(kept: np.ndarray, inflow: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The model's means of a later variance to the powers 1/2 and 3/2, from its Laplace transform."""
    mean = kept + inflow
    kept, inflow, x = (part[..., None] / mean[..., None] for part in (kept, inflow, width))
    x = x * _RATES + 1e-300
    exponent = -_RATES * (inflow * np.log1p(x) / x + kept / (1 + x))
    tilted = np.exp(exponent) * (inflow + kept / (1 + x)) / (1 + x)
    return mean**0.5 * (-np.expm1(exponent) @ _RATE_WEIGHTS), mean**1.5 * ((1 - tilted) @ _RATE_WEIGHTS)


def _laws(mean: np.ndarray, spread: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """The step's surprises (2, starts, normals) under its two laws, and the share (2, starts) of each."""
    psi, z = (sigma**2 * spread / mean**2)[:, None], _NORMALS
    centre = np.sqrt(np.maximum(1 - psi / 2, 0))
    curve = (spread / mean)[:, None] / (2 + 2 * centre)
    quadratic = 2 * np.sqrt(curve * centre * mean[:, None]) * z + curve * sigma * (z * z - 1)
    reached = (1 + psi) / 2 * np.maximum(np.log(2 / (1 + psi)) - log_ndtr(-z), 0)
    second = np.clip(0.5 + (psi[:, 0] - SWITCH) / (2 * _BLEND), 0, 1)
    return np.array([quadratic, mean[:, None] * (reached - 1) / max(sigma, 1e-30)]), np.array(
        [1 - second, second]
    )


def _visits(
    v: np.ndarray, following: np.ndarray, shares: np.ndarray, scale: float, mean: float, shape: float
) -> np.ndarray:
    """How often steps start at each node: the model's long-run law, as two steps leave it."""
    visits = -np.diff(gammainc(shape, np.append((v[1:] + v[:-1]) / 2, 0) * shape / mean), prepend=1)
    places = np.maximum(_NODES * scale / (np.sqrt(following) + scale) - 1, 0)
    below = np.minimum(places.astype(int), _NODES - 2)
    for _ in range(2):
        mass = (visits * shares)[..., None] * _CHANCES
        above = mass * (places - below)
        visits = sum(
            np.bincount((below + k).ravel(), m.ravel(), _NODES) for k, m in enumerate((mass - above, above))
        )
    return visits


def _fitted(values: np.ndarray, sizes: np.ndarray, visits: np.ndarray) -> np.ndarray:
    """The coefficients for `values` at the nodes, whose errors count in proportion to `sizes`."""
    counts = visits * sizes + 1e-300
    counts /= counts.sum()
    rows = np.vstack([np.diag(np.sqrt(counts + _EVERYWHERE / _NODES)), _ON_AVERAGE * counts])
    return np.linalg.lstsq(rows @ _NEARNESS[:, None] ** POWERS, rows @ values)[0]


def scale_of(kappa: Any, theta: Any, sigma: Any, h: Any) -> Any:
    """About half the volatility that a step of `h` years reaches from 0."""
    return np.sqrt((sigma**2 / 2 + kappa * theta) * h) / 2 + _LEAST_SCALE


def loadings(asset: tuple[float, ...], h: float) -> Loadings:
    """For kappa, theta, sigma and rho. They hardly depend on the step `h`, so close steps share theirs."""
    return _loadings(*asset, 2 ** (round(2 * math.log2(max(h, 1e-30))) / 2))


@functools.lru_cache(maxsize=4096)
def _loadings(kappa: float, theta: float, sigma: float, rho: float, h: float) -> Loadings:
    scale = float(scale_of(kappa, theta, sigma, h))
    if scale < 2 * _LEAST_SCALE:
        return Loadings(*np.zeros((3, len(POWERS))))
    v, times = (scale / _NEARNESS - scale) ** 2 + 1e-6 * scale**2, h * np.append(_MOMENTS, 1)
    decays, spans = np.exp(-kappa * times), times * exprel(-kappa * times)
    roots, cubes = _powers(
        v[:, None] * decays, kappa * theta * spans + 0 * v[:, None], sigma**2 * spans / 2 + 0 * v[:, None]
    )
    decay, span = decays[-1], spans[-1]
    mean, spread = v * decay + kappa * theta * span, (v * decay + kappa * theta * span / 2) * span
    surprises, shares = _laws(mean, spread, sigma)
    following, seen = np.maximum(mean[:, None] + sigma * surprises, 0), 2 * span / h / (1 + decay)
    averages = (v[:, None] + following) * seen / 2 + theta * max(1 - seen, 0)

    def expected(values: np.ndarray) -> np.ndarray:
        return (values @ _CHANCES * shares).sum(0)

    # The steps' variances have a slightly wrong law near 0. By Ito's formula for the power 3/2, what a step
    # adds to its mean is what all the later ones will take from the integrated volatility.
    excess = (expected(following**1.5) - cubes[:, -1]) * (sigma**2 > _STILL * kappa * theta)
    made_up = excess / (h * (1.5 * kappa * theta + 0.375 * sigma**2))
    volatility = roots[:, :-1] @ _SHARES + made_up
    felt = roots[:, :-1] @ (_SHARES * np.exp(-kappa * (h - times[:-1]))) + made_up
    slope = expected(surprises * _NORMALS) / math.sqrt(h)
    shape = float(np.clip(2 * kappa * theta / (sigma**2 + 1e-300), *_SHAPES))
    visits = _visits(v, following, shares, scale, max(theta, 4 * shape * scale**2), shape)
    limit, powers = rho * math.sqrt(min(seen, 1)), _NEARNESS[:, None] ** POWERS
    sines = _fitted(np.clip(rho * felt / slope, -1, 1) - limit, slope, visits)
    sine = np.clip(powers @ sines + limit, -1, 1)
    left = volatility - sine * slope * 2 * rho / (1 + decay)
    own = np.sqrt((1 - sine**2) * max(1 - rho**2 * seen, 0)) * expected(np.sqrt(averages))
    shared = np.clip((left + 1e-9 * volatility) / (own + 1e-9 * volatility), 0, 1)
    root = np.sqrt(expected(averages))
    return Loadings(sines, _fitted(shared - 1, own, visits), _fitted(volatility / root - 1, root, visits))
