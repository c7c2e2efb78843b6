"""What finite differences miss where the volatility depends on the price.

The pricing equation keeps ``(sigma S)**2`` times gamma smooth. So gamma has every kink and ripple of
``1 / sigma**2``, and bumps, like time steps, average over those that are shorter than they are.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from jddist.methods.greeks.figures import Figure, Figures
from jddist.methods.greeks.steps import BumpSizes
from jddist.methods.problem import Problem

_UNSURE = 0.25  # of a correction joins the error, since it holds only to first order in the ripples


def _kept(steps: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """The share (2, assets, waves) of a wave in a slope and in a curvature that extrapolated bumps see."""
    turns = steps[:, None] * waves / np.pi
    slope = 4 * np.sinc(turns) - np.sinc(2 * turns)
    return np.array([slope, 4 * np.sinc(turns / 2) ** 2 - np.sinc(turns) ** 2]) / 3


def sharpened(problem: Problem, figures: Figures, fractions: Mapping[str, float]) -> Figures:
    """Correct delta, gamma and theta, whose bumps were these `fractions` of the usual length."""
    process, sizes = problem.process, problem.once(BumpSizes.of)
    missed = {
        greek: process.missed_by_bumps(
            problem.periods[0], functools.partial(_kept, sizes.sized(fractions[greek]))
        )
        for greek in ("gamma", "theta")
    }
    if missed["gamma"] is None or missed["theta"] is None:
        return figures
    root = process.motion()[1]
    covariance, curvatures = root @ root.T, np.diag(figures["gamma"].value)
    if "cross_gamma" in figures:
        i, j = np.triu_indices(problem.assets, 1)
        curvatures[i, j] = curvatures[j, i] = figures["cross_gamma"].value
    variances = np.diag(covariance)
    # The part of the equation that ripples with each asset's volatility, as a curvature in its price.
    rippling = (covariance * curvatures).sum(1) / np.maximum(variances, 1e-300)
    rippling /= np.maximum(1 - missed["gamma"][1], _UNSURE)
    changes = {
        "delta": rippling * missed["gamma"][0] * process.spot,
        "gamma": rippling * missed["gamma"][1],
        "theta": -variances * rippling * missed["theta"][1] / 2,
    }
    figures = dict(figures)
    for (
        greek,
        change,
    ) in changes.items():  # One-sided bumps see other ripples, so those only add to the error.
        added, unsure = np.where(sizes.away, 0, change), np.where(sizes.away, 1, _UNSURE) * change
        if greek == "theta":
            added, unsure = added.sum(), np.linalg.norm(unsure)
        figures[greek] = Figure(figures[greek].value + added, np.hypot(figures[greek].error, unsure))
    return figures
