"""The paper's general equation, given by Python functions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field

from jddist.parsing.fields import Number, field, function, whole
from jddist.parsing.table import Fault, Table
from jddist.scenario.assets import are_names, labels_of, lists
from jddist.scenario.limits import MAX_ASSETS, MAX_PRICE
from jddist.scenario.market.curves import YIELD
from jddist.scenario.market.jumps import INTENSITY, sources
from jddist.scenario.times import DayCounter
from jddist.scenario.values import PerAsset, per_asset

Function = Annotated[Callable[..., Any], field(function), Field(description="a Python function")]


class EquationJumps(Table):
    """A source of jumps in an `Equation`.

    Parameters
    ----------
    intensity : float
        Jumps a year.
    marks : callable
        The jump law's quantile function: ``marks(u)`` maps uniforms (jumps, dimensions) to marks
        (jumps, ...).
    effect : callable
        ``effect(t, x, y)`` is the change (jumps, assets) of the states `x` (jumps, assets) under marks `y`.
    dimensions : int
        The number of uniforms that one mark needs.
    """

    intensity: Annotated[float, field(INTENSITY), Field(description="the jumps a year")]
    marks: Function
    effect: Function
    dimensions: Annotated[int, field(whole(1, 2 * MAX_ASSETS))] = 1


class Equation(Table):
    """The paper's general equation (2.1), simulated by an Euler scheme.

    Parameters
    ----------
    spot : float or sequence of float
        Today's state, one number for each asset.
    rate : float
        Discount rate a year, continuously compounded.
    drift : callable
        ``drift(t, x)`` has shape (paths, assets), for time `t` in years and `x` (paths, assets).
    diffusion : callable
        ``diffusion(t, x)`` has shape (paths, assets) for one independent driver an asset, or
        (paths, assets, drivers).
    jumps : sequence of EquationJumps
        Independent sources of jumps.
    steps : int
        Euler steps in each period between exercise dates.
    """

    _percentages: ClassVar[Mapping[str, Number]] = {"rate": YIELD.number}
    _per_asset = ("spot",)

    spot: Annotated[
        PerAsset, field(per_asset(Number(-MAX_PRICE, MAX_PRICE))), Field(description="today's state")
    ]
    rate: Annotated[float, field(YIELD.number), Field(description="the discount rate, such as 0.04")]
    drift: Function
    diffusion: Function
    jumps: Annotated[tuple[EquationJumps, ...], field(sources(EquationJumps._of))] = ()
    steps: Annotated[int, field(whole(1, 10_000))] = 10

    @property
    def assets(self) -> int:
        """The number of assets."""
        return len(self.spot) if isinstance(self.spot, tuple) else 1

    @property
    def names(self) -> tuple[str, ...] | None:
        """The assets' names, if `spot` was given with labels that are text."""
        labels = labels_of(lists(self))
        return tuple(map(str, labels)) if labels and are_names(labels) else None

    @property
    def _has_variances(self) -> bool:
        return False

    def _check_dates(self, day_counter: DayCounter) -> Iterator[Fault]:
        return iter(())

    def _yields(self) -> dict[str, Any]:
        return {"rate": self.rate}

    def _in_years(self, day_counter: DayCounter) -> Self:
        return self

    def _notices(self, day_counter: DayCounter) -> Iterator[str]:
        return YIELD.notices("model.rate", self.rate)
