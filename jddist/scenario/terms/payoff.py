"""What exercise pays: a payoff by name, or a user's own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Annotated, Any

from jddist.parsing.fields import field, function
from jddist.parsing.table import Table
from jddist.parsing.words import folded, one_of
from jddist.scenario.market.equation import Function

PAYOFFS = tuple(
    prefix + side for prefix in ("", "min-", "max-", "basket-", "geometric-") for side in ("put", "call")
)
STOCK = "stock"
"""The payoff of the asset itself, which a book may hold beside its options."""
_to_payoff_name = one_of(*PAYOFFS, STOCK)


class Payoff(Table):
    """A payoff written in NumPy.

    Parameters
    ----------
    function : callable
        Maps prices (paths, assets) to what exercise pays (paths,).
    features : callable, optional
        Maps prices (paths, assets) to regression features (paths, k) that suit the payoff.
    """

    function: Function
    features: Annotated[Callable[..., Any] | None, field(function)] = None


def is_stock(terms: Any) -> bool:
    """Tell whether an option's table, before it is checked, is that of a holding of shares."""
    return isinstance(terms, Mapping) and any(
        folded(str(key)) == "payoff" and isinstance(value, str) and folded(value) == STOCK
        for key, value in terms.items()
    )


def to_payoff(value: Any) -> str | Payoff:
    """Read a payoff's name, or take a user's function."""
    if isinstance(value, Payoff | Mapping):
        return Payoff._of(value)
    return Payoff(function=value) if callable(value) else _to_payoff_name(value)
