"""The implied volatilities of a scenario's model, taken as it is written."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from jddist.calibration import cumulants
from jddist.calibration.black import Array
from jddist.calibration.forwards import integral, of_asset, smile_of
from jddist.calibration.parameters import JUMPS
from jddist.calibration.quotes import Quote, by_asset
from jddist.calibration.smile import ModelSmile
from jddist.scenario.market.knots import ResolvedSurface
from jddist.scenario.market.resolved import ResolvedModel


def volatilities(model: ResolvedModel, quotes: Sequence[Quote]) -> Array:
    """Return the implied volatility that a model, with times in years, gives the option of each quote."""
    found = {}
    for asset, group in by_asset(quotes).items():
        if isinstance(surface := of_asset(model.volatility, asset), ResolvedSurface):
            from jddist.calibration.local import asset as local  # It loads the compiler.

            found[asset] = iter(local.volatilities(model, asset, group, surface))
            continue
        smile, cash = smile_of(model, asset, group)
        parts = _parts(model, asset, smile.maturity.max())
        found[asset] = iter(ModelSmile(parts, replace(smile, offset=cash.offsets(parts, smile))).volatility)
    return np.array([next(found[quote.asset]) for quote in quotes])


def _parts(model: ResolvedModel, asset: int, longest: float) -> list[cumulants.Part]:
    jumps = [_part(JUMPS[source.law].part, source, asset) for source in model.jumps]
    if model.heston is not None:
        return [_part(cumulants.Heston, model.heston, asset), *jumps]
    volatility = of_asset(model.volatility, asset)
    times = np.unique([0, *getattr(volatility, "times", ()), longest])
    return [cumulants.Diffusion(times, integral(volatility, times, power=2)), *jumps]


def _part(kind: Any, table: Any, asset: int) -> cumulants.Part:
    return kind(*(of_asset(getattr(table, field.name), asset) for field in fields(kind)))
