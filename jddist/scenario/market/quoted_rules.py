"""What must hold between a model's quotes and its other fields."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

from jddist.parsing.labels import Labelled
from jddist.parsing.table import Fault, under
from jddist.parsing.words import listed
from jddist.scenario.assets import position
from jddist.scenario.market.curves import FROM_QUOTES
from jddist.scenario.market.fitted import FITS

Model: TypeAlias = Any
"""A model while it is checked, which lacks any field that could not be read."""

_REMEDY = "a number such as 0.2, a curve, a surface, quotes, or [model.heston]"


def check_volatility(model: Model) -> Iterator[Fault]:
    """Check that one field says how the assets diffuse. Beside quotes, none need."""
    if not model._has("quotes") or model._has("volatility"):
        yield from model._one_of("volatility", "heston", _REMEDY)


def complete_volatility(model: Model) -> Iterator[Fault]:
    """Let a table of volatilities by name leave out the assets that have quotes."""
    given, names = model.volatility, model.names or getattr(model.spot, "labels", None)
    if model._has("quotes") and isinstance(given, Labelled) and names and len(given) < len(names):
        try:
            own = {
                position(str(label), list(map(str, names))): value
                for label, value in zip(given.labels, given, strict=True)
            }
            model.__dict__["volatility"] = tuple(own.get(n, FROM_QUOTES) for n in range(len(names)))
        except ValueError as error:
            del model.__dict__["volatility"]
            yield "volatility", str(error)


def _owners(model: Model) -> set[int]:
    """Return the assets that have a volatility of their own."""
    given = model.volatility if isinstance(model.volatility, tuple) else (model.volatility,) * model.assets
    return {n for n, value in enumerate(given) if model.heston or value not in (None, FROM_QUOTES)}


def _labels(model: Model, assets: set[int]) -> str:
    return listed([model.names[n] if model.names else n for n in sorted(assets)])


def settle_quotes(model: Model) -> Iterator[Fault]:
    """Find each quote's asset, and check that every asset has quotes or a volatility."""
    quoted: set[int] = set()
    if model.names and len(model.names) != model.assets:
        return
    if model.quotes:
        try:
            model.__dict__["quotes"] = model.quotes.settled(model.names, model.assets)
        except ValueError as error:
            del model.__dict__["quotes"]
            yield from under("quotes", error)
            return
        quoted = set(model.quotes.by_asset(model.names, model.assets))
    is_listed = isinstance(model.volatility, tuple) and len(model.volatility) == model.assets
    if (quoted or is_listed) and (bare := set(range(model.assets)) - quoted - _owners(model)):
        yield "volatility", f"missing for {_labels(model, bare)}, without quotes; give quotes or a volatility"


def notices(model: Model) -> Iterator[str]:
    """Say where a field has no effect."""
    if not model.quotes:
        if model.fit:
            yield "model.fit has no effect, as there are no quotes"
    elif len(model.quotes.by_asset(model.names, model.assets)) == model.assets and _owners(model):
        key = "heston" if model.heston else "volatility"
        yield f"model.{key} has no effect, as {FITS[model._fit]} is fitted to the quotes in its place"
