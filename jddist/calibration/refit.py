"""Fitting again to a moved market, from the fit that a scenario has. The result moves smoothly with it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jddist.calibration.fitted import with_unchecked
from jddist.calibration.kinds import KINDS, QuoteGroup
from jddist.calibration.market import groups_of, quotes_of, setting
from jddist.calibration.quotes import asset_label
from jddist.errors import InputError
from jddist.runtime.process import one_blas_thread
from jddist.scenario import Model, Scenario


class Refit:
    """Fits the model of a fitted scenario again. A surface keeps its knots and its penalty.

    Attributes
    ----------
    quotes : list of Quote
        Those that count today. They keep their strikes in money when the spot moves.
    """

    def __init__(self, scenario: Scenario) -> None:
        model, self._day_counter = scenario.model, scenario._terms._day_counter
        assert isinstance(model, Model)
        self.quotes = quotes_of(model, self._day_counter)
        self._kind, self._plain = KINDS[model._fit], model._plain()
        self._base = model._in_years(self._day_counter)
        self._quoted = np.array([quote.implied_volatility for quote in self.quotes])
        self._groups = groups_of(self._kind, self._base, self.quotes)
        self._fits: dict[int, Any] = {}

    def moved(self, model: Any = None, volatilities: ArrayLike | None = None, linear: bool = False) -> Any:
        """Return a model without quotes, in which the assets that anything has moved are fitted again.

        Parameters
        ----------
        model : Model, optional
            The fitted model without its quotes, as given or in years, with another spot, rate, dividend or
            jumps. The result is in the same form.
        volatilities : array_like, shape (quotes,), optional
            In place of the quoted ones.
        linear : bool
            Whether the first order in the move will do, which for a surface costs next to nothing.
        """
        model = self._plain if model is None else model
        plain = model._in_years(self._day_counter)
        quoted = self._quoted if volatilities is None else np.asarray(volatilities, float)
        if not (quoted > 0).all():
            asset = asset_label(plain, self.quotes[int(quoted.argmin())].asset)
            raise InputError(
                f"a quoted volatility of {asset} falls to {quoted.min():.2%}; use a smaller move"
            )
        with one_blas_thread():
            for number, group in enumerate(self._groups):
                assets = {self.quotes[n].asset for n in group}
                has_moved = any(setting(plain, asset) != setting(self._base, asset) for asset in assets)
                if has_moved or (quoted[group] != self._quoted[group]).any():
                    if number not in self._fits:
                        self._fits[number] = self._kind.again(
                            QuoteGroup(self._base, [self.quotes[n] for n in group])
                        )
                    model = with_unchecked(
                        model, self._fits[number].moved(plain if has_moved else None, quoted[group], linear)
                    )
        return model
