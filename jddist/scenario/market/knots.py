"""Curves and surfaces that are ready to price: their knots are times in years, all after today."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Frozen:
    """A resolved value. It has been checked, and a moved market is a changed copy."""

    def _with(self, **values: Any) -> Self:
        return dataclasses.replace(self, **values)


@dataclass(frozen=True)
class ResolvedCurve(Frozen):
    """Zero rates, zero yields or term volatilities, each from today to its time."""

    times: tuple[float, ...]
    values: tuple[float, ...]


@dataclass(frozen=True)
class ResolvedSurface(Frozen):
    """A local volatility. Each of the `times` has its own row of `prices`, and of `local`."""

    times: tuple[float, ...]
    prices: tuple[tuple[float, ...], ...]
    local: tuple[tuple[float, ...], ...]
