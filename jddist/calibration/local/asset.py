"""One asset's local volatility: its first fit with what to say of it, and further fits to moved markets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from jddist.calibration import arbitrage
from jddist.calibration.black import Array
from jddist.calibration.forwards import smile_of
from jddist.calibration.local.equation import ForwardEquation, Row
from jddist.calibration.local.fit import FARTHEST, HIGHEST, LOWEST, SurfaceFit, reach
from jddist.calibration.parameters import rounded
from jddist.calibration.quotes import Quote
from jddist.errors import InputError
from jddist.parsing.words import counted
from jddist.scenario import LocalVolatility
from jddist.scenario.limits import MAX_FITTED_MATURITIES, MAX_FITTED_QUOTES
from jddist.scenario.market.knots import ResolvedSurface
from jddist.scenario.market.resolved import ResolvedModel

# A level, a skew and a curvature.
_FEWEST_QUOTES = 3
# The errors that are reported come from a mesh and steps this many times finer than the fit's.
_REPORTED_FINENESS = 2
# A local volatility within this factor of a bound is said to press against it.
_PRESSED = 1.1


def volatilities(
    model: ResolvedModel, asset: int, quotes: Sequence[Quote], surface: ResolvedSurface
) -> Array:
    """Return the implied volatility that a surface, in a model in years, gives the option of each quote."""
    ends = np.array(surface.times)
    equation = ForwardEquation(model, asset, *smile_of(model, asset, quotes), ends, _REPORTED_FINENESS)
    return equation.volatilities(list(map(Row, map(np.log, surface.prices), map(np.array, surface.local))))


def weights(model: ResolvedModel, asset: int, quotes: Sequence[Quote]) -> Array:
    """Return the weights that the quotes have in the fit of a surface."""
    smile, _ = smile_of(model, asset, quotes)
    return smile.weight * reach(smile)


class LocalFit:
    """The fit of a surface to one asset's quotes, in a model in years.

    Raises
    ------
    InputError
        If too few or too many quotes count.
    """

    def __init__(self, model: ResolvedModel, asset: int, quotes: Sequence[Quote]) -> None:
        self._model, self._asset = model, asset
        self._counted = np.flatnonzero(weights(model, asset, quotes))
        self._quotes = [quotes[n] for n in self._counted.tolist()]
        counts = set(self._counted.tolist())
        self._far = [quote for n, quote in enumerate(quotes) if quote.weight and n not in counts]
        _check_size(self._quotes)
        self._smile, cash = smile_of(model, asset, self._quotes)
        self._fit = SurfaceFit(self._smile, np.array([quote.strike for quote in self._quotes]))
        self._equation = ForwardEquation(model, asset, self._smile, cash, self._fit.ends)
        self._start = self._fit.guess

    @cached_property
    def _point(self) -> Array:
        return self._fit.solved(self._equation, self._smile, self._start)

    @cached_property
    def _response(self) -> Array:
        return self._fit.response(self._equation, self._smile, self._point)

    @cached_property
    def _found(self) -> Array:
        return self._equation.linearised(self._fit.rows(self._point), with_slopes=False)[0]

    def start_from(self, surface: ResolvedSurface) -> None:
        """Take the surface that an earlier fit to the same quotes gave, which leaves little to do."""
        if sum(map(len, surface.local)) == len(self._start):
            self._start = self._fit.point_of(surface)

    def surface(self) -> LocalVolatility:
        """Return the best surface, in the digits that a fit can mean."""
        best = self._fit.surface(self._point)
        prices, local = ([list(map(rounded, row)) for row in rows] for rows in (best.prices, best.local))
        return LocalVolatility._of({"times": best.times, "prices": prices, "local": local})

    def moved(self, model: ResolvedModel | None, quoted: Array, linear: bool) -> ResolvedSurface:
        """Return the best surface on the same knots, for other `quoted` volatilities and another model.

        If `linear`, the first fit's derivatives predict it, and one step corrects that for the curvature
        which they leave out, and which is up to 2% of a small move.
        """
        smile, equation, quoted = self._smile, self._equation, quoted[self._counted]
        if model is not None:
            smile, cash = smile_of(model, self._asset, self._quotes)
            equation = ForwardEquation(model, self._asset, smile, cash, self._fit.ends)
        if not linear:
            return self._fit.surface(
                self._fit.solved(equation, replace(smile, volatility=quoted), self._point)
            )
        change = quoted - smile.volatility
        if model is not None:
            change -= equation.linearised(self._fit.rows(self._point), with_slopes=False)[0] - self._found
        predicted = self._point + self._response @ change
        return self._fit.surface(self._fit.corrected(equation, replace(smile, volatility=quoted), predicted))

    def notices(self) -> Iterator[str]:
        """Yield what to know before using the surface."""
        yield from arbitrage.notices(self._smile, self._quotes)
        if self._far:
            far = arbitrage.named([[quote] for quote in self._far])
            yield (
                f"{counted(len(self._far), 'quote')} got no weight ({far}), as an option over {FARTHEST:g} "
                "standard deviations from the forward is worth next to nothing"
            )
        rows = self._fit.rows(self._point)
        if all(len(row.knots) == 1 for row in rows):
            yield "only one strike is quoted, so the surface has no skew; quote more strikes"
        lows = [
            end for end, row in zip(self._fit.ends, rows, strict=True) if row.local.min() < LOWEST * _PRESSED
        ]
        highs = [
            end for end, row in zip(self._fit.ends, rows, strict=True) if row.local.max() > HIGHEST / _PRESSED
        ]
        too_low = "the given jumps or the earlier quotes leave no variance for it"
        for ends, bound, cause in ((lows, LOWEST, too_low), (highs, HIGHEST, "the quotes ask for more")):
            if ends:
                more = f" and {len(ends) - 1:,} more" * (len(ends) > 1)
                yield (
                    f"the local volatility reaches its bound of {bound:.0%} in the row that ends at "
                    f"{ends[0]:.3g} years{more}, as {cause}; check the errors there"
                )


def _check_size(quotes: Sequence[Quote]) -> None:
    if (count := len({(quote.maturity, quote.strike) for quote in quotes})) < _FEWEST_QUOTES:
        raise InputError(
            f"too few quotes: a surface needs at least {_FEWEST_QUOTES} with a weight, with different "
            f"maturities or strikes and within {FARTHEST:g} standard deviations of the forward, and "
            f'there {"is" if count == 1 else "are"} {count}; add quotes, or use fit = "curve"'
        )
    sizes = (
        (len(quotes), MAX_FITTED_QUOTES, "quotes"),
        (len({q.maturity for q in quotes}), MAX_FITTED_MATURITIES, "maturities"),
    )
    for size, most, what in sizes:
        if size > most:
            raise InputError(
                f"{size:,} {what} are past the limit of {most:,} for one surface; leave some out"
            )
