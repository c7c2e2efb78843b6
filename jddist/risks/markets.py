"""One trade in moved markets. Its terms and its past stay as they are today."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jddist.calibration.market import Fitter
from jddist.calibration.refit import Refit
from jddist.runtime.process import one_blas_thread
from jddist.scenario import Model, Scenario
from jddist.scenario.market.fitted import REPLACED
from jddist.scenario.market.parameters import Parameter, by_asset, moved, parameters

CREDIT_SPREAD = Parameter("credit_spread")
_SKEW_LENGTH = 0.1  # of log-strike, over which a move of the skew moves a quote by its full amount
_NOT_FITTED = ("times", "prices", "size_correlation")
_OF_QUOTES = ("volatility", "skew")


class Mover:
    """Moves a trade's market. Where that has quotes, they move or stay, and the model is fitted again.

    Attributes
    ----------
    plain : Scenario
        The trade in years and in today's market, with any fitted model written out.
    maturities : dict
        The quoted maturities of each asset that has some.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.plain: Any = scenario._in_years()
        self._refit = Refit(scenario) if has_quotes(scenario) else None
        quoted = sorted({(q.asset, q.maturity) for q in self._refit.quotes} if self._refit else ())
        self.maturities: dict[int, list[float]] = {}
        for asset, maturity in quoted:
            self.maturities.setdefault(asset, []).append(maturity)

    def parameters(self) -> list[Parameter]:
        """Each one but the spots. A quoted asset's volatilities are those of its quotes."""
        listed = [p for p in parameters(self.plain.model) if p.kind != "spot" and not self.is_quoted(p)]
        for asset, maturities in self.maturities.items():
            listed += [
                *(Parameter("volatility", asset, bucket=t) for t in maturities),
                Parameter("skew", asset),
            ]
        return listed + [CREDIT_SPREAD] * hasattr(self.plain._terms, "credit_spread")

    def is_quoted(self, parameter: Parameter) -> bool:
        return parameter.kind in _OF_QUOTES and any(parameter.asset in (None, k) for k in self.maturities)

    def moved(
        self, moves: Mapping[Parameter, float], refitted: bool = True, linear: bool = False
    ) -> Scenario:
        """The trade after these moves, in years. Raises `InputError` if they leave no market.

        Unless it is `refitted`, a fitted model is held. A `linear` fit is right to first order only.
        """
        scenario, model, terms = self.plain, self.plain.model, self.plain._terms
        if (widening := moves.get(CREDIT_SPREAD)) and hasattr(terms, "credit_spread"):
            terms = terms._with(credit_spread=terms.credit_spread + widening)
            scenario = scenario._with(**{terms._key: terms})
        if not (own := {p: amount for p, amount in moves.items() if amount and p != CREDIT_SPREAD}):
            return scenario
        of_quotes = {p: own.pop(p) for p in list(own) if self.is_quoted(p)}
        for parameter, amount in of_quotes.items():
            if parameter.asset is None and parameter.kind == "volatility":
                unquoted = (asset for asset in range(model.assets) if asset not in self.maturities)
                own |= {parameter._replace(asset=asset): amount for asset in unquoted}
        model = moved(model, own)
        if self._refit and refitted:
            model = self._refit.moved(model, self._volatilities(self._refit, of_quotes), linear)
        return scenario._with(model=model)

    def _volatilities(self, refit: Refit, moves: Mapping[Parameter, float]) -> np.ndarray:
        spots, found = by_asset(self.plain.model.spot, self.plain.model), []
        for quote in refit.quotes:
            tilt = math.log(spots[quote.asset] / quote.strike) / _SKEW_LENGTH
            own = (
                amount * (tilt if parameter.kind == "skew" else 1)
                for parameter, amount in moves.items()
                if parameter.covers(quote.asset, quote.maturity)
            )
            found.append(quote.implied_volatility + sum(own))
        return np.array(found)


def has_quotes(scenario: Scenario) -> bool:
    return bool(getattr(scenario.model, "quotes", None))


def fitted_again(scenario: Scenario, fitter: Fitter | None = None) -> Scenario:
    """The scenario with the fit to its quotes brought up to date, after a change of its input."""
    if not (isinstance(scenario.model, Model) and scenario.model.quotes):
        return scenario
    with one_blas_thread():
        return scenario._with(model=(fitter or Fitter())(scenario.model, scenario._terms._day_counter))


def fitted_values(scenario: Scenario) -> np.ndarray:
    """All the numbers of a model in years that a fit may set."""
    return np.array([*_numbers(tuple(getattr(scenario.model, key) for key in REPLACED))])


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, float):
        yield value
    elif isinstance(value, tuple):
        yield from (number for inner in value for number in _numbers(inner))
    elif hasattr(value, "_with"):
        yield from _numbers(tuple(inner for key, inner in vars(value).items() if key not in _NOT_FITTED))
