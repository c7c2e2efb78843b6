"""What was fitted to a market's quotes. It is kept beside the input, so that nothing is fitted twice."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from jddist.parsing.fields import Number, field
from jddist.parsing.numerals import to_number
from jddist.parsing.table import Table
from jddist.scenario.market.curves import VOLATILITY
from jddist.scenario.market.heston import Heston
from jddist.scenario.market.jumps import Kou, Merton, sources, to_source
from jddist.scenario.market.local import VolatilityPerAsset, to_volatility

FITS = {
    "local": "local volatility",
    "curve": "a volatility curve",
    "heston": "Heston's model",
    "bates": "Bates's model",
}
"""Each kind of fit, with what it is called."""
REPLACED = ("volatility", "heston", "jumps")
"""The fields of a model that a fit may replace."""
WITH_VARIANCES = ("heston", "bates")


def _listed(value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise ValueError("it is no list; remove model.fitted, which is then made again")
    return tuple(value)


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(map(str, _listed(value)))


class Fitted(Table):
    """The fields that take the place of a model's own, and how well they meet its quotes.

    Attributes
    ----------
    volatility, heston, jumps
        As in a `Model`. `jumps` is None where the model's own stay.
    model_volatility : tuple of float
        The fitted model's implied volatility for each quote that is used.
    rmse : float
        The weighted root mean square of the errors; 0.01 is one point.
    errors, notices : tuple of str
        Each asset's errors in words, and what else to know about the fit.
    digest : str
        Of all that the fit depends on. Where that has changed, the fit is made again.
    """

    _percentages: ClassVar[Mapping[str, Number]] = {"volatility": VOLATILITY.number}

    volatility: Annotated[VolatilityPerAsset | None, field(to_volatility)] = None
    heston: Annotated[Heston | None, field(Heston._of)] = None
    jumps: Annotated[tuple[Merton | Kou, ...] | None, field(sources(to_source))] = None
    model_volatility: Annotated[
        tuple[float, ...], field(lambda value: tuple(map(to_number, _listed(value))))
    ] = ()
    rmse: Annotated[float, field(to_number)] = 0.0
    errors: Annotated[tuple[str, ...], field(_texts)] = ()
    notices: Annotated[tuple[str, ...], field(_texts)] = ()
    digest: Annotated[str, field(str)] = ""

    def __repr_args__(self) -> Any:
        return [("rmse", self.rmse)]
