"""How many time steps a model's surfaces need, and how fast their error falls with more."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from jddist.errors import InputError
from jddist.processes.local.surface import Surface

FINER = 4
"""The longest step that a trial takes, over the shortest."""

_FARTHEST_TRIAL = 16  # The error of short steps drowns in noise, so steps about this much longer are tried.
_RATES = 12 * 2 ** (np.arange(-4, 21) / 2)  # steps a year. The last resolves knots 0.2% apart.
_FEWEST = 24  # steps a year, which leave a fitted index surface under a basis point of the spot
_STEADY = 0.8  # of a surface's roughness is left by half the step, at most, once it is resolved
_SMOOTH = 3e-4  # Less roughness changes a correlation by under 1e-4 of itself.
_MOST_VARIANCE = 4.0  # of a step at a surface's peak. The tables of far longer ones would overflow.
_MOST_STEPS = 400_000  # of all assets, over the horizon


class Spacing:
    """A step misses the part of a surface's shape that lies within it, which is its `roughness`.

    While steps are long beside the knots, that part stays the same, and comparing them would show no error.

    Attributes
    ----------
    fewest : float
        Steps a year at which it falls.
    """

    def __init__(self, surfaces: Collection[Surface], years: float, assets: int) -> None:
        self._roughness = np.array([surface.roughness(_RATES) for surface in surfaces])
        longer, shorter = self._roughness[:, :-4], self._roughness[:, 4:]
        steady = (shorter <= np.maximum(_STEADY**2 * longer, _SMOOTH)).all(0) & (_RATES[4:] > 0.99 * _FEWEST)
        steady[-1] = True
        self._steady = _RATES[:-4][steady]
        self.fewest = float(max(FINER * self._steady[0], *(s.most**2 / _MOST_VARIANCE for s in surfaces)))
        if self.fewest * years * assets > _MOST_STEPS:
            raise InputError(
                f"model.volatility: a surface is so rough or so high that it needs {self.fewest:,.0f} time "
                f"steps a year, and over {_MOST_STEPS:,} in all. Smooth it, and check its units: 20% is 0.2."
            )

    def longest_tried(self, rate: float) -> float:
        """The steps a year from which to estimate the error of this many."""
        steady = self._steady[self._steady <= max(rate / _FARTHEST_TRIAL, self._steady[0])]
        return float(max(steady[-1], self.fewest / FINER))

    def error_ratio(self, rate: float, long: float, short: float, order: float) -> float:
        """The error at one `rate` of steps a year, over the difference between the errors at two others.

        It is taken to fall as the step to a power, or as the roughness does if that is slower.
        """
        ratio, rates = 1 / ((rate / long) ** order - (rate / short) ** order), np.log([rate, long, short])
        for roughness in self._roughness:
            logs = np.interp(rates, np.log(_RATES), np.log(roughness + 1e-300))
            own, more, less = np.exp(logs - np.maximum(rates - np.log(_RATES[-1]), 0))
            if less > _SMOOTH:
                ratio = max(ratio, own / max(more - less, less * (1 / _STEADY - 1)))
        return float(ratio)
