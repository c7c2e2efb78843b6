"""Fitting a model to quotes of implied volatility."""

from __future__ import annotations

import datetime as dt
import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from jddist.calibration import european
from jddist.calibration.fit import fit_own_fields, unquoted
from jddist.calibration.fitted import with_values
from jddist.calibration.guess import Asked, Guess, guess_of
from jddist.calibration.market import Fitter, calibration_of, quotes_of
from jddist.calibration.outcome import Calibration
from jddist.calibration.unknowns import Key
from jddist.runtime.process import one_blas_thread
from jddist.scenario.market.fitted import REPLACED

logger = logging.getLogger("jddist")

_MOST_NOTICES = 20


def calibrate(
    model: Any,
    quotes: Any = None,
    *,
    valuation_date: dt.date | str | None = None,
    day_count: str | None = None,
    keep: str | Iterable[str] = (),
    fit: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Calibration:
    """Fit a model to the implied volatilities of European options.

    The fit minimises the weighted squares of the errors in implied volatility.
    Spots, rates, dividends and correlations stay as they are, and so does an asset with no quotes.

    Parameters
    ----------
    model : Model, Scenario or path
        Without `fit`, its volatilities or Heston table, and its jumps, are fitted. A path is that of a
        scenario or a market file.
    quotes : path, open file, DataFrame or sequence of dict, optional
        A sheet with the columns ``maturity`` (or ``expiry``), ``strike`` and ``implied_volatility``, and
        optionally ``asset`` and ``weight``; or a vendor's chain or grid. By default the model's own.
    valuation_date, day_count : optional
        Today's date and how dates become years, for a Model, which has neither.
    keep : str or iterable of str
        The titles of other columns, which are passed on as text.
    fit : {"local", "curve", "heston", "bates"}, optional
        What to fit, as in a market, with no first guess.
    columns : mapping of str to str, optional
        The keys that the sheet's own titles stand for: ``{"Mid": "implied_volatility"}``.

    Returns
    -------
    Calibration

    Raises
    ------
    InputError
        If a quote cannot be read or cannot be a price, or an asset has fewer quotes than parameters.
    """
    asked = Asked(quotes, fit, columns, keep)
    return calibrated(guess_of(model, asked, valuation_date=valuation_date, day_count=day_count))


def calibrated(guess: Guess) -> Calibration:
    """Fit. The errors are those of the model as it is written, after rounding."""
    # The matrices are small, so more threads would only spin.
    with one_blas_thread():
        found, keys = _by_kind(guess) if guess.model.fit else _by_own_fields(guess)
    notices = [*found.notices, *guess.overridden(keys)]
    for notice in notices[:_MOST_NOTICES]:
        logger.warning("%s", notice)
    if len(notices) > _MOST_NOTICES:
        logger.warning("%d more such notices are not shown", len(notices) - _MOST_NOTICES)
    return replace(found, scenario=guess.scenario(found.model), notices=tuple(notices))


def _by_kind(guess: Guess) -> tuple[Calibration, Iterable[Key]]:
    """Fit as a market with these quotes is fitted."""
    model = Fitter()(guess.model, guess.day_counter)
    found = calibration_of(model, guess.day_counter)
    notices = (*unquoted(model._in_years(guess.day_counter), found._by_asset()), *found.notices)
    return replace(found, notices=notices), [(key,) for key in REPLACED if getattr(model.fitted, key)]


def _by_own_fields(guess: Guess) -> tuple[Calibration, Iterable[Key]]:
    """Fit the volatilities or the Heston table that the model has, and its jumps."""
    quotes, start = quotes_of(guess.model, guess.day_counter), guess.model._unquoted()
    plain = start._in_years(guess.day_counter)
    values, notices = fit_own_fields(plain, quotes)
    model = with_values(start, values)
    found = european.volatilities(model._in_years(guess.day_counter), quotes)
    return Calibration(model, None, tuple(notices), list(zip(quotes, found.tolist(), strict=True))), values
