"""Model risk: a trade's price under another kind of fit to the same quotes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from jddist.calibration.market import Fitter
from jddist.methods import rows
from jddist.methods.problem import Problem
from jddist.risks.markets import fitted_again
from jddist.risks.prices import METHOD, Pools, Standstill
from jddist.scenario import Scenario

_OF_PRICE = ("price", "ci_low", "ci_high", "converged")
NO_PRICE = dict.fromkeys((*_OF_PRICE, "rmse")) | {"converged": False}


def with_fit(scenario: Scenario, kind: str, fitter: Fitter) -> Scenario:
    """The trade under one kind of fit. The `fitter` remembers each asset's for the other trades."""
    return fitted_again(scenario.with_values({"model.fit": kind, "run.method": METHOD}), fitter)


def priced_by_fit(pools: Pools, scenario: Scenario) -> dict[str, Any]:
    return of_row(scenario, rows.row(pools("price"), Problem(scenario, amend=Standstill()), METHOD, False))


def of_row(scenario: Scenario, row: Mapping[str, Any]) -> dict[str, Any]:
    """The row of a scenario's own fit, given that of its price."""
    rmse = scenario.model.fitted.rmse  # type: ignore[union-attr]
    return {key: row.get(key) for key in (*_OF_PRICE, "tolerance")} | {"rmse": rmse, "notices": []}
