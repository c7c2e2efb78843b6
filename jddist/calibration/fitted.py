"""Writing fitted values into a model, which otherwise stays as its author gave it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from jddist.calibration.forwards import of_asset
from jddist.calibration.unknowns import Key
from jddist.scenario import Curve, LocalVolatility, Model
from jddist.scenario.market.knots import ResolvedCurve, ResolvedSurface

Values = Mapping[Key, Mapping[int | None, Any]]
"""Each fitted field's values by asset; the asset is None for a value common to all."""


def with_values(model: Model, values: Values) -> Model:
    """Return the model, checked again, with these values. A curve keeps its own times or dates."""
    return Model(**with_unchecked(model, values)._given())


def with_unchecked(model: Any, values: Values) -> Any:
    """Return a model, as given or in years, with these values."""
    for key, by_asset in values.items():
        model = _put(model, key, by_asset, model.assets)
    return model


def _put(node: Any, key: Key, by_asset: Mapping[int | None, Any], assets: int) -> Any:
    if not key:
        return _field(node, by_asset, assets)
    step, rest = key[0], key[1:]
    if isinstance(step, int):
        return (*node[:step], _put(node[step], rest, by_asset, assets), *node[step + 1 :])
    return node._with(**{step: _put(getattr(node, step), rest, by_asset, assets)})


def _field(given: Any, by_asset: Mapping[int | None, Any], assets: int) -> Any:
    if None in by_asset:
        return by_asset[None]
    entries = [of_asset(given, asset) for asset in range(assets)]
    merged = tuple(_like(old, by_asset[n]) if n in by_asset else old for n, old in enumerate(entries))
    return merged if assets > 1 or isinstance(given, tuple) else merged[0]


def _like(given: Any, value: Any) -> Any:
    if isinstance(value, ResolvedSurface) and isinstance(given, LocalVolatility):
        return LocalVolatility.model_construct(**vars(value))
    if not isinstance(value, list):
        return value
    if isinstance(given, ResolvedCurve):
        return given._with(values=tuple(value))
    # A knot of today says nothing and was not fitted, so it repeats the next.
    today = value[:1] * (len(given.values or ()) - len(value))
    return Curve(times=given.times, dates=given.dates, values=(*today, *value))
