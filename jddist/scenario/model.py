"""How the assets move: an exponential jump-diffusion, or the paper's general equation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import Field

from jddist.scenario.fields import (
    Correlation,
    Number,
    PerAsset,
    field,
    function,
    per_asset,
    to_correlation,
    too_negative,
    whole,
)
from jddist.scenario.jumps import INTENSITY, Kou, Merton, sources, to_source
from jddist.scenario.limits import MAX_ASSETS, MAX_PRICE
from jddist.scenario.table import Fault, Table

_YIELD = Number(-10, 10, doubt=1)
_VOLATILITY = Number(0, 100, doubt=5)
_SPOT = Number(1 / MAX_PRICE, MAX_PRICE, note=", as a price is positive")

Rate = Annotated[float, field(_YIELD), Field(description="the continuously compounded rate, such as 0.04")]
Function = Annotated[Callable[..., Any], field(function), Field(description="a Python function")]


class Model(Table):
    """Assets that follow a risk-neutral jump-diffusion with constant parameters.

    A per-asset value is one number for all assets, or a sequence with one for each.

    Parameters
    ----------
    spot : float or sequence of float
        Today's prices, per asset.
    rate : float
        Risk-free rate a year, continuously compounded.
    volatility : float or sequence of float
        Volatility of the diffusion over a year, per asset.
    dividend : float or sequence of float
        Continuous yield a year, per asset.
    correlation : float or matrix
        Of the Wiener processes: one number for all pairs, or shape (assets, assets).
    assets : int, optional
        The number of assets. By default the length of the lists, or 1 if there is none.
    jumps : sequence of Merton or Kou
        Independent sources of jumps.
    """

    _place = "[model]"
    _percentages: ClassVar[Mapping[str, Number]] = {
        "rate": _YIELD,
        "volatility": _VOLATILITY,
        "dividend": _YIELD,
    }

    spot: Annotated[PerAsset, field(per_asset(_SPOT)), Field(description="today's price")]
    rate: Rate
    volatility: Annotated[PerAsset, field(per_asset(_VOLATILITY)), Field(description="a number such as 0.2")]
    dividend: Annotated[PerAsset, field(per_asset(_YIELD))] = 0.0
    correlation: Annotated[Correlation, field(to_correlation)] = 0.0
    assets: Annotated[int, field(whole(1, MAX_ASSETS, "assets"))] = 0
    jumps: Annotated[tuple[Merton | Kou, ...], field(sources(to_source))] = ()

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return cls._count_assets, cls._check_correlation, cls._check_jump_sizes

    def _lengths(self) -> dict[str, int]:
        """Return the length of every per-asset list, by its key."""
        lengths = {k: len(v) for k, v in self.__dict__.items() if isinstance(v, tuple) and k != "jumps"}
        for index, source in enumerate(self.__dict__.get("jumps", ())):
            for key, value in getattr(source, "__dict__", {}).items():
                if isinstance(value, tuple):
                    lengths[f"jumps.{index}.{key}"] = len(value)
        return lengths

    def _count_assets(self) -> Iterator[Fault]:
        """Settle the number of assets, and find the lists of another length."""
        lengths, origin = self._lengths(), f"assets is {self.assets}"
        if not self.assets:
            if not lengths and len(self.__dict__) < len(Model.model_fields):
                del self.__dict__["assets"]  # a field that could not be read may have been a list
                return
            key, self.__dict__["assets"] = next(iter(lengths.items()), ("", 1))
            origin = f"{key} has length {self.assets}"
        for key, length in lengths.items():
            if length != self.assets:
                yield (
                    key,
                    f"has length {length}, but {origin}; give one number for all assets, or one for each",
                )

    def _check_correlation(self) -> Iterator[Fault]:
        if fault := too_negative(self.correlation, self.assets):
            yield "correlation", fault

    def _check_jump_sizes(self) -> Iterator[Fault]:
        for index, source in enumerate(self.jumps):
            if self.assets > 1 and getattr(source, "clock", None) == "shared":
                for key, fault in source._check_sizes(self.assets):
                    yield f"jumps.{index}.{key}", fault

    def _notices(self) -> Iterator[str]:
        for index, source in enumerate(self.jumps):
            if source.clock == "per-asset" and source.size_correlation and self.assets > 1:
                yield f"model.jumps.{index}.size_correlation has no effect, as the clocks are per asset"
            mean = source.mean if isinstance(source, Merton) else 0.0
            if (min(mean) if isinstance(mean, tuple) else mean) <= -5:
                yield f"model.jumps.{index}.mean is a logarithm, not a percentage: these jumps go to almost 0"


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

    _percentages: ClassVar[Mapping[str, Number]] = {"rate": _YIELD}

    spot: Annotated[
        PerAsset, field(per_asset(Number(-MAX_PRICE, MAX_PRICE))), Field(description="today's state")
    ]
    rate: Rate
    drift: Function
    diffusion: Function
    jumps: Annotated[tuple[EquationJumps, ...], field(sources(EquationJumps._of))] = ()
    steps: Annotated[int, field(whole(1, 10_000))] = 10

    @property
    def assets(self) -> int:
        """The number of assets."""
        return len(self.spot) if isinstance(self.spot, tuple) else 1


def to_model(value: Any) -> Model | Equation:
    """Build the kind of model that a table describes."""
    if isinstance(value, Equation) or (
        isinstance(value, Mapping) and "diffusion" in value and "drift" in value
    ):
        return Equation._of(value)
    return Model._of(value)
