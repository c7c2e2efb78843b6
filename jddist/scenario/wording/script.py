"""A script, in words: its product, what its author says of it, and its terms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from jddist.language import reader
from jddist.parsing.numerals import to_number
from jddist.parsing.words import plain
from jddist.scenario.wording.phrases import underlying_assets
from jddist.scenario.wording.stored import Stored

_MOST_SHOWN = 12


def sentences(trade: Stored) -> Iterator[str]:
    """Name the product, and give each term's value."""
    product = reader.product_in(trade.terms["text"], trade.terms.get("product"))
    yield f"the script {product.name}, on {underlying_assets(trade)}"
    if summary := " ".join(product.description.partition("\n\n")[0].split()):
        yield summary.removesuffix(".")
    given = trade.terms.get("terms", {})
    yield "its terms are " + "; ".join(f"{name}: {_written(given[name])}" for name in given)
    if defaults := [f"{name}: {_written(x)}" for name, x in product.defaults.items() if name not in given]:
        yield "the defaults are " + "; ".join(defaults)
    if spread := trade.terms.get("credit_spread"):
        yield f"its cash is discounted with a credit spread of {100 * to_number(spread):.6g}%"


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_written(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        if len(value) > _MOST_SHOWN:
            return f"{len(value):,} items from {_written(value[0])} to {_written(value[-1])}"
        return ", ".join(map(_written, value)) or "none"
    if isinstance(value, bool):
        return str(value).lower()
    return plain(float(f"{value:.8g}")) if isinstance(value, int | float) else str(value)
