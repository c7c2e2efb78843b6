"""A scenario as `Scenario.to_dict` wrote it. It is not built again: its Python functions are names."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from typing import Any

from jddist.scenario.market.fitted import REPLACED
from jddist.scenario.times import DAYS_A_YEAR

Part = Mapping[str, Any]


class Stored:
    """Reads a scenario's tables, which are `given`, and whose contract stands under the key `contract`."""

    def __init__(self, given: Part, contract: str) -> None:
        self.given, self.terms = given, given[contract]

    @property
    def model(self) -> Mapping[str, Any]:
        """The model that was priced: where it has quotes, with the fitted values in place."""
        model = self.given["model"]
        fitted = {key: value for key, value in model.get("fitted", {}).items() if key in REPLACED}
        if not (fitted and "quotes" in model):
            return model
        return {key: value for key, value in model.items() if key not in ("volatility", "heston")} | fitted

    @property
    def assets(self) -> int:
        return self.model.get("assets") or len(listed(self.model["spot"]))

    @property
    def names(self) -> list[str] | None:
        """The assets' names, if they have any."""
        return list(self.model.get("names") or self.given.get("underlyings") or ()) or None

    @property
    def labels(self) -> list[str]:
        """The assets' names, or else their numbers from 0."""
        return self.names or [str(k) for k in range(self.assets)]

    @property
    def valuation_date(self) -> str | None:
        return self.given.get("valuation_date") or self.terms.get("valuation_date")

    @property
    def observations(self) -> list[str | float]:
        """The observations, past ones included: its dates, or else its times in years."""
        terms = self.terms
        if given := terms.get("observation_dates") or terms.get("observation_times"):
            return list(given)
        end, count = self.years(terms.get("expiry") or terms["maturity"]), terms.get("periods", 1)
        return [j * end / count for j in range(1, count + 1)]

    def years(self, moment: str | float) -> float:
        """The time from the valuation date to a date; a time stays as it is."""
        if not isinstance(moment, str):
            return moment
        days = (dt.date.fromisoformat(moment) - dt.date.fromisoformat(self.valuation_date or moment)).days
        return days / DAYS_A_YEAR[self.terms["day_count"]]


def listed(value: Any, count: int = 1) -> list[Any]:
    """A list as it is; anything else `count` times."""
    return list(value) if isinstance(value, list | tuple) else [value] * count
