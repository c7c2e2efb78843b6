"""Fitting again to a moved market, from the fit that a scenario has. The result moves smoothly with it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jddist.calibration.fitted import Values, with_unchecked
from jddist.calibration.forwards import of_asset
from jddist.calibration.kinds import KINDS, QuoteGroup
from jddist.calibration.market import groups_of, quotes_of, setting
from jddist.calibration.quotes import Quote, asset_label
from jddist.errors import InputError
from jddist.runtime.process import one_blas_thread
from jddist.scenario import Model, Scenario
from jddist.scenario.market.resolved import ResolvedModel

# For the other trades on an asset, a process keeps so many fits with their derivatives, and so many fits to
# moved markets. With 50 quotes an asset, each of the two comes to about 20 MB.
_KEPT_FITS, _KEPT_MOVES = 128, 4096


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
        kind, self._plain = KINDS[model._fit], model._plain()
        self._base = model._in_years(self._day_counter)
        self._quoted = np.array([quote.implied_volatility for quote in self.quotes])
        self._groups: list[tuple[list[int], int | None, _FirstFit]] = []
        for group in groups_of(kind, self._base, self.quotes):
            quotes = [self.quotes[n] for n in group]
            asset = None if kind.is_joint(self._base) else quotes[0].asset
            self._groups.append((group, asset, _FirstFit.of(model._fit, self._base, asset, quotes)))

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
            label = asset_label(plain, self.quotes[int(quoted.argmin())].asset)
            raise InputError(
                f"a quoted volatility of {label} falls to {quoted.min():.2%}; use a smaller move"
            )
        for group, asset, first in self._groups:
            assets = {self.quotes[n].asset for n in group}
            has_moved = any(setting(plain, each) != setting(self._base, each) for each in assets)
            if has_moved or (quoted[group] != self._quoted[group]).any():
                market = _alone(plain, asset) if has_moved else None
                values = _moved(first, market, quoted[group].tobytes(), linear)
                if asset is not None:
                    values = {key: {asset: value} for key, own in values.items() for value in own.values()}
                model = with_unchecked(model, values)
        return model


class _FirstFit(NamedTuple):
    """All that a fit to a moved market starts from, in a form that trades on the same asset have in common.

    Attributes
    ----------
    quotes : tuple
        The fields of each `Quote`, up to its place.
    """

    fit: str
    model: ResolvedModel
    quotes: tuple[tuple[Any, ...], ...]

    @classmethod
    def of(cls, fit: str, model: ResolvedModel, asset: int | None, quotes: Iterable[Quote]) -> _FirstFit:
        fields = (
            (q.asset - (asset or 0), q.maturity, q.strike, q.implied_volatility, q.weight, q.place)
            for q in quotes
        )
        return cls(fit, _alone(model, asset), tuple(fields))


def _alone(model: ResolvedModel, asset: int | None) -> ResolvedModel:
    """The model of one asset, as its options see it. With None, that of all."""
    if asset is None:
        return model

    def own(table: Any) -> Any:
        keys = (key for key in table._per_asset if key != "size_correlation")
        return table._with(**{key: of_asset(getattr(table, key), asset) for key in keys})

    return model._with(
        assets=1,
        names=model.names and (model.names[asset],),
        spot=of_asset(model.spot, asset),
        rate=model.rate if model.quanto is None else of_asset(model.quanto.rate, asset),
        dividend=of_asset(model.dividend, asset),
        volatility=of_asset(model.volatility, asset),
        heston=model.heston and own(model.heston),
        correlation=0.0,
        jumps=tuple(own(source)._with(size_correlation=None) for source in model.jumps),
        discrete_dividends=tuple(
            d._with(asset=0) for d in model.discrete_dividends if d.asset in (None, asset)
        ),
        quanto=None,
    )


@functools.lru_cache(maxsize=_KEPT_FITS)
def _ready(first: _FirstFit) -> Any:
    return KINDS[first.fit].again(QuoteGroup(first.model, list(itertools.starmap(Quote, first.quotes))))


@functools.lru_cache(maxsize=_KEPT_MOVES)
def _moved(first: _FirstFit, market: ResolvedModel | None, quoted: bytes, linear: bool) -> Values:
    """It follows from its arguments alone, so no figure depends on which trade asked first."""
    with one_blas_thread():
        return _ready(first).moved(market, np.frombuffer(quoted), linear)
