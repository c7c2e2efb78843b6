"""A script that is ready to price."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from jddist.language import reader
from jddist.language.dated import DatedScript, dated_script
from jddist.language.interpreter import Variables
from jddist.scenario.terms.resolved import Resolved


@dataclass(frozen=True, eq=False)
class ResolvedScript(Resolved):
    """Its `schedule` has the dates on which more happens than monitoring.

    Attributes
    ----------
    terms : tuple of (str, value)
        All of the product's, as the script reads them.
    """

    _key = "script"

    text: str
    product: str
    terms: tuple[tuple[str, Any], ...]
    credit_spread: float

    @property
    def times(self) -> tuple[float, ...]:
        """The dates to come; with none left, the last payment, or today."""
        return self.schedule[self.passed :] or (max(*self.payments, 0.0),)

    def dated(self, today: Variables | None = None) -> DatedScript:
        """Return all its dates, or with the variables after today those to come."""
        product, assets = reader.product_in(self.text, self.product), len(self.past.spot)
        return dated_script(product, self.terms, assets, None if today is None else tuple(today.items()))
