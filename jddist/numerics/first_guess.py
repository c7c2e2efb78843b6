"""Where the fit of a value function starts, and the coordinates in which it takes its steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jddist.numerics.value_function import Inputs, Kink, ValueFunction

_FAINTEST_FEATURE = 1e-6  # A feature that varies by less than this share of itself is float32 rounding.
_FAINTEST_DIRECTION, _WHITENING_FLOOR = 1e-7, 1e-5  # likewise, as eigenvalues of the features' correlation
# A fresh unit bends over a third to the whole of a standard deviation, or over about the kink's width.
_SLOPES, _KINK_SLOPES = (1, 3), (0.4, 1.2)
_AT_KINKS = 2 / 3  # The share of the units that start at a kink, scattered by this many widths:
_KINK_SCATTER = 1.5
# Units that start alike would stay alike, so each keeps this much of a random direction.
_TREND_NOISE, _KINK_NOISE = 0.15, 0.05


class Sample(NamedTuple):
    """Training states with their targets (outputs, paths) and weights (paths,).

    `payoff` (paths,) says where the targets may start to bend, if no kink is known. `carried` (k, paths)
    are the last features as the later function would see them, if they change from date to date.
    """

    inputs: Inputs
    target: np.ndarray
    payoff: np.ndarray
    weight: np.ndarray
    carried: np.ndarray | None = None


class Frame(NamedTuple):
    """The coordinates of a fit.

    Attributes
    ----------
    whiten : ndarray (k + 1, features + 1)
        Whitens the centred features and 1.
    scales : ndarray (outputs,)
        How much each output varies, over their mean's variation.
    """

    whiten: np.ndarray
    scales: np.ndarray


def first_guess(
    sample: Sample, later: ValueFunction | None, units: int, pooling: np.ndarray, kink: Kink
) -> tuple[ValueFunction, Frame]:
    """From a `later` date's value function if there is one, else from the kink and from random units."""
    features = sample.inputs(pooling if later is None else later.pooling)[0].astype(float)
    share = sample.weight.astype(float) ** 2 / np.sum(sample.weight.astype(float) ** 2)
    centre = (features @ share).astype(np.float32).astype(float)
    centred = features - centre[:, None]
    whiten = _whitening((centred * share) @ centred.T, centre)
    varied = np.sqrt((sample.target - (sample.target @ share)[:, None]) ** 2 @ share) + 1e-30
    frame = Frame(whiten, varied / varied.mean())
    if later is not None:
        if sample.carried is None:
            return later.widened(kink).recentred(centre), frame
        z = whiten @ np.vstack([centred, np.ones(len(share))])
        fit = np.linalg.lstsq((z * share) @ z.T, (z * share) @ sample.carried.T, rcond=1e-9)[0]
        return later.composed(centre, fit.T @ whiten), frame
    inner = _fresh_units(sample, whiten[:-1, :-1] @ centred, share, units) @ whiten
    rng, places = np.random.default_rng(1), len(kink.places)
    for unit in range(round(units * _AT_KINKS) if kink.features else 0):
        turn, place = divmod(unit, places)
        feature, slope = (turn + 1) % kink.features, rng.uniform(*_KINK_SLOPES) / kink.width
        scatter = (
            _KINK_SCATTER * kink.width * rng.standard_normal() * (turn >= max(2, kink.features) / places)
        )
        inner[unit] *= _KINK_NOISE
        inner[unit, [feature, -1]] += slope, slope * (centre[feature] - kink.places[place] - scatter)
    return ValueFunction(
        centre, inner, np.zeros((len(sample.target), units + len(centre) + 1)), pooling
    ), frame


def _fresh_units(sample: Sample, z: np.ndarray, share: np.ndarray, units: int) -> np.ndarray:
    """Half bend along the target's trend, two of them where the payoff starts; the others anywhere."""
    rng, trend = np.random.default_rng(0), z @ (share * sample.target.mean(0))
    slopes = rng.standard_normal((units, len(z)))
    slopes[::2] = _TREND_NOISE * slopes[::2] + trend / (np.linalg.norm(trend) + 1e-300)
    slopes *= rng.uniform(*_SLOPES, (units, 1)) / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
    through = rng.choice(len(share), units, p=share)
    if sample.payoff.any():
        through[:4:2] = np.argmin(np.where(sample.payoff > 0, sample.payoff, np.inf))
    return np.column_stack([slopes, -np.einsum("uk,ku->u", slopes, z[:, through])])


def _whitening(covariance: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Directions in which the features hardly vary are left out, and so are never fitted."""
    stdev = np.sqrt(np.diag(covariance))
    varies = stdev > _FAINTEST_FEATURE * np.abs(centre) + 1e-12
    inverse = np.divide(1, stdev, np.zeros_like(stdev), where=varies)
    values, vectors = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    kept = values > _FAINTEST_DIRECTION
    whiten = np.zeros((kept.sum() + 1, len(centre) + 1))
    whiten[:-1, :-1], whiten[-1, -1] = (
        (vectors[:, kept] / np.sqrt(values[kept] + _WHITENING_FLOOR)).T * inverse,
        1,
    )
    return whiten
