"""What is fitted: each part's parameters, the bounds that hold them, and where a search for them starts."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from jddist.calibration import cumulants
from jddist.calibration.black import Array
from jddist.calibration.smile import Smile

_BEYOND = "the quotes ask for more than this model can give; check them, or try another model"


@dataclass(frozen=True)
class FreeParameter:
    """One number to fit.

    Attributes
    ----------
    name : str
        Its field in the scenario.
    bounds : (float, float)
        Far outside what markets show, and inside what a scenario allows.
    usual : (float, float)
        The range from which starting points are drawn.
    causes : (str, str)
        What it means when the fit ends on the lower and on the upper bound, and the remedy.
    unit : float or None
        A large step in it. None for a positive number, which moves by its logarithm.
    where : str
        Tells it from others of its name, in messages.
    switch : bool
        Whether its lower bound all but switches off a feature of the model, whose other parameters then idle.
    """

    name: str
    bounds: tuple[float, float]
    usual: tuple[float, float]
    causes: tuple[str, str] = (_BEYOND, _BEYOND)
    unit: float | None = None
    where: str = ""
    switch: bool = False

    def coordinate(self, value: float) -> float:
        """Return the optimiser's coordinate for a value, taken at the nearer bound if it lies outside."""
        value = min(max(value, self.bounds[0]), self.bounds[1])
        return math.log(value) if self.unit is None else value / self.unit

    def value(self, coordinate: float) -> float:
        return math.exp(coordinate) if self.unit is None else coordinate * self.unit


@dataclass(frozen=True)
class PartBuilder:
    """One part of an asset's model: ``part(*values)`` builds it from the values of its `parameters`."""

    parameters: tuple[FreeParameter, ...]
    part: Callable[..., cumulants.Part]

    def at(self, coordinates: Array) -> cumulants.Part:
        return self.part(*(p.value(x) for p, x in zip(self.parameters, coordinates, strict=True)))

    def holding(self, values: Mapping[str, float]) -> PartBuilder:
        """Return this block with some parameters, given by name, no longer fitted."""
        left = tuple(p for p in self.parameters if p.name not in values)
        names = [p.name for p in left]
        return PartBuilder(left, lambda *rest: self.part(**values, **dict(zip(names, rest, strict=True))))


def rounded(value: float) -> float:
    """Keep the digits that a fit can mean: the rest move no volatility by a thousandth of a point."""
    return float(f"{value:.7g}")


# From 5 up, a scenario takes a volatility for a percentage that lost its sign.
_VOLATILITY = (1e-3, 4.9)
_VARIANCE = (1e-6, 4.9)

_NO_JUMPS = "the quotes show no sign of these jumps; remove them"
_TOO_STEEP = "the smile is steeper than Heston's model can make it; check the quotes, or add jumps"
_NO_VARIANCE = "the quotes leave no variance for it; check the {} maturities, or fit a simpler model"
_INTENSITY = FreeParameter(
    "intensity",
    (1e-4, 100.0),
    (0.05, 5.0),
    causes=(_NO_JUMPS, "many small jumps stand in for a diffusion; remove them, or try Heston's model"),
    switch=True,
)
_NONE_UP, _NONE_DOWN = (f"the quotes show no sign of jumps {way}" for way in ("up", "down"))

JUMPS = {
    "merton": PartBuilder(
        (
            _INTENSITY,
            FreeParameter("mean", (-3.0, 1.0), (-0.4, 0.2), unit=0.2),
            FreeParameter(
                "stdev",
                (1e-3, 2.0),
                (0.03, 0.4),
                causes=("the quotes are best met by jumps of one size; quote more strikes", _BEYOND),
            ),
        ),
        cumulants.Merton,
    ),
    "kou": PartBuilder(
        (
            _INTENSITY,
            FreeParameter("p_up", (0.0, 1.0), (0.1, 0.7), unit=0.5, causes=(_NONE_UP, _NONE_DOWN)),
            FreeParameter("eta_up", (1.1, 500.0), (4.0, 40.0), causes=(_BEYOND, _NONE_UP)),
            FreeParameter("eta_down", (0.2, 500.0), (2.0, 30.0), causes=(_BEYOND, _NONE_DOWN)),
        ),
        cumulants.Kou,
    ),
}
"""The block of each jump law."""


def heston(smile: Smile) -> PartBuilder:
    """Return Heston's block, whose variances start near those of the shortest and the longest quotes."""
    short, long = smile.at_the_money()[1][[0, -1]] ** 2
    reversion = (
        "the quotes show no sign that the variance reverts to a mean; quote longer maturities",
        "the variance would have to revert within days; check the shortest maturities, or add jumps",
    )
    flat = "the quotes show no sign that the variance moves; fit a volatility curve instead"
    parameters = (
        FreeParameter(
            "v0", _VARIANCE, (0.6 * short, 1.2 * short), (_NO_VARIANCE.format("shortest"), _BEYOND)
        ),
        FreeParameter("kappa", (1e-3, 100.0), (0.5, 8.0), reversion),
        FreeParameter(
            "theta", _VARIANCE, (0.6 * long, 1.5 * long), (_NO_VARIANCE.format("longest"), _BEYOND)
        ),
        FreeParameter(
            "sigma", (1e-3, 10.0), (math.sqrt(long), 8 * math.sqrt(long)), (flat, _TOO_STEEP), switch=True
        ),
        FreeParameter("rho", (-0.999, 0.999), (-0.9, 0.4), (_TOO_STEEP, _TOO_STEEP), unit=0.5),
    )
    return PartBuilder(parameters, cumulants.Heston)


def volatility(smile: Smile, knots: Array) -> PartBuilder:
    """Return the block of a volatility that is constant up to each of the `knots`, the last being infinite.

    Fitting these forward volatilities, rather than the quoted ones, keeps the total variance rising.
    """
    times, levels = smile.at_the_money()
    corners = np.unique([0, *knots[:-1], times[-1]])
    spans = overlaps(corners, knots)
    causes = (
        "the quoted total variance does not rise, or jumps explain all of it; check the quotes",
        _BEYOND,
    )
    parameters = tuple(
        FreeParameter("volatility", _VOLATILITY, (0.5 * level, level), causes, where=_stretch(start, end))
        for start, end, level in zip([0, *knots], knots, np.interp(knots, times, levels), strict=False)
    )
    return PartBuilder(
        parameters, lambda *forwards: cumulants.Diffusion(corners, spans @ np.square(forwards))
    )


def overlaps(times: Array, knots: Array) -> Array:
    """Return how long (times, knots) the stretch that ends at each knot lasts before each time."""
    return np.diff(np.minimum(times[:, None], knots), axis=1, prepend=0)


def _stretch(start: float, end: float) -> str:
    if end < math.inf:
        return f" (its forward from {start:.4g} to {end:.4g} years)"
    return f" (its forward after {start:.4g} years)" if start else ""
