"""Fitting a book's markets to their quotes, once and before any pricing."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from jddist.errors import InputError
from jddist.runtime.process import one_blas_thread
from jddist.scenario import Model, Scenario
from jddist.scenario.book import refuse

logger = logging.getLogger("jddist")

_MOST_NOTICES = 40


def fitted(book: Sequence[Scenario]) -> list[Scenario]:
    """Return the scenarios with each model that has quotes fitted, and log each new fit's errors once.

    A fit that is up to date stays. Trades that share an asset and its market share its fit.
    """
    if not any(getattr(scenario.model, "quotes", None) for scenario in book):
        return list(book)
    from jddist.calibration.market import Fitter

    fit, done = Fitter(), list[Scenario]()
    known: dict[tuple[int, object], Model] = {}
    faults: dict[str, str] = {}
    notices: dict[str, None] = {}
    with one_blas_thread():
        for scenario in book:
            if isinstance(model := scenario.model, Model) and model.quotes:
                try:
                    if (key := (id(model), scenario._terms._day_counter)) not in known:
                        known[key] = fit(model, scenario._terms._day_counter)
                except InputError as error:
                    faults.setdefault(str(error), f"{scenario.name}: model.quotes: {error}")
                    continue
                if known[key] is not model and (outcome := known[key].fitted):
                    notices |= dict.fromkeys([*outcome.errors, *outcome.notices])
                scenario = scenario._with(model=known[key])
            done.append(scenario)
    refuse(list(faults.values()))
    for notice in list(notices)[:_MOST_NOTICES]:
        logger.warning("%s", notice)
    if len(notices) > _MOST_NOTICES:
        logger.warning("%d more notices of fits are in the results", len(notices) - _MOST_NOTICES)
    return done
