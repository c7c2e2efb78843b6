"""A market's parameters by label, and the market with some of them moved.

Both functions take a model in years, as `Model._in_years` gives it.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from jddist.errors import InputError
from jddist.parsing.words import plain
from jddist.scenario.market.correlation import Correlation, impossible, repaired
from jddist.scenario.market.curves import VOLATILITY, Curve
from jddist.scenario.market.equation import Equation
from jddist.scenario.market.knots import ResolvedCurve, ResolvedSurface
from jddist.scenario.market.resolved import ResolvedModel
from jddist.scenario.times import DayCounter

Market = TypeVar("Market", bound=ResolvedModel | Equation)

MOST_PAIRED = 10
"""With more assets, the pairs' correlations are one parameter."""


class Parameter(NamedTuple):
    """Something in a market that can move. A field that is None stands for all there are.

    Attributes
    ----------
    kind : str
        ``spot`` and ``cash_dividend`` move by a share of themselves. ``volatility``, ``correlation``,
        ``rate``, ``dividend``, ``jump_intensity`` and ``fx_correlation`` have their move added.
    asset, other : int, optional
        An asset's index, and for a correlation that of the second.
    bucket : float, optional
        A knot's time in years, or a jump source's index.
    """

    kind: str
    asset: int | None = None
    other: int | None = None
    bucket: float | None = None

    def covers(self, asset: int | None = None, bucket: float | None = None) -> bool:
        return self.asset in (None, asset) and self.bucket in (None, bucket)


def parameters(model: ResolvedModel | Equation) -> list[Parameter]:
    """List each single parameter. Of an `Equation`, only the spots are known."""
    assets = range(model.assets)
    found = [Parameter("spot", asset) for asset in assets]
    return [*found, *_of_model(model)] if isinstance(model, ResolvedModel) else found


def _of_model(model: ResolvedModel) -> Iterator[Parameter]:
    assets = range(model.assets)
    for asset, volatility in enumerate(by_asset(model.volatility, model)):
        yield from (Parameter("volatility", asset, bucket=time) for time in _knots(volatility))
    if model.assets > MOST_PAIRED:
        yield Parameter("correlation")
    else:
        yield from (Parameter("correlation", *pair) for pair in itertools.combinations(assets, 2))
    yield from (Parameter("rate", bucket=time) for time in _knots(model.rate))
    yield from (Parameter("dividend", asset) for asset in assets)
    payers = {paid.asset for paid in model.discrete_dividends if getattr(paid, paid._size)}
    yield from (Parameter("cash_dividend", asset) for asset in assets if payers & {None, asset})
    yield from (Parameter("jump_intensity", bucket=source) for source in range(len(model.jumps)))
    if model.quanto:
        abroad = enumerate(by_asset(model.quanto.fx_volatility, model))
        yield from (Parameter("fx_correlation", asset) for asset, volatility in abroad if volatility)


def moved(model: Market, moves: Mapping[Parameter, float]) -> Market:
    """Return a copy with each parameter moved by its amount. Raise `InputError` if that is no market."""
    for parameter, amount in moves.items():
        if amount and parameter.kind != "spot" and not isinstance(model, ResolvedModel):
            raise InputError(f"an Equation has no {parameter.kind} to move, as its functions are your own")
        if amount:
            model = _MOVERS[parameter.kind](model, parameter, amount)
    return model


def by_asset(value: Any, model: ResolvedModel | Equation) -> tuple[Any, ...]:
    """Return a per-asset field with an entry for each asset."""
    return tuple(value) if isinstance(value, tuple) else (value,) * model.assets


def correlations(model: ResolvedModel) -> list[list[float]]:
    """Return the correlations as a full matrix."""
    given, assets = model.correlation, range(model.assets)
    if isinstance(given, tuple):
        return [list(row) for row in given]
    return [[1.0 if i == j else given for j in assets] for i in assets]


def _knots(term: Any) -> tuple[float | None, ...]:
    return getattr(term, "times", None) or (None,)


def _each(
    value: Any, model: ResolvedModel, parameter: Parameter, change: Callable[[Any], Any]
) -> tuple[Any, ...]:
    listed = enumerate(by_asset(value, model))
    return tuple(change(own) if parameter.asset in (None, asset) else own for asset, own in listed)


def _shifted(term: Any, bucket: float | None, amount: float) -> Any:
    """A number, or the knots of a curve or the rows of a surface that lie at `bucket`."""
    if not isinstance(term, ResolvedCurve | ResolvedSurface):
        return term + amount
    shifts = [amount * (bucket in (None, time)) for time in term.times or ()]
    if isinstance(term, ResolvedCurve):
        return term._with(values=tuple(map(sum, zip(term.values or (), shifts, strict=True))))
    rows = zip(term.local, shifts, strict=True)
    return term._with(local=tuple(tuple(value + shift for value in row) for row, shift in rows))


def _within(name: str, value: float, low: float, high: float = float("inf")) -> float:
    if not low <= value <= high:
        side = f"below {plain(low)}" if value < low else f"above {plain(high)}"
        raise InputError(f"{name} would be {value:.4g}, which is {side}")
    return value


def _spot(model: ResolvedModel, parameter: Parameter, amount: float) -> ResolvedModel:
    if amount <= -1:
        raise InputError("a spot would not be positive")
    return model._with(spot=_each(model.spot, model, parameter, lambda spot: spot * (1 + amount)))


def _volatility(model: ResolvedModel, parameter: Parameter, amount: float) -> ResolvedModel:
    """Under Heston's model it is today's volatility, the root of `v0`, that moves."""

    def today(variance: float) -> float:
        return _within("today's volatility", variance**0.5 + amount, 0.0) ** 2

    def term(given: Any) -> Any:
        new = _shifted(given, parameter.bucket, amount)
        if isinstance(new, ResolvedSurface):
            if (least := min(map(min, new.local))) <= 0:
                raise InputError(f"a local volatility would be {least:.4g}, which is not positive")
        elif isinstance(new, ResolvedCurve):
            _within("a volatility", min(new.values or ()), 0.0)
            for _, fault in VOLATILITY.check(Curve.model_construct(**vars(new)), DayCounter()):
                raise InputError(fault.partition(";")[0])
        else:
            _within("a volatility", new, 0.0)
        return new

    if model.heston:
        return model._with(heston=model.heston._with(v0=_each(model.heston.v0, model, parameter, today)))
    return model._with(volatility=_each(model.volatility, model, parameter, term))


def _correlation(model: ResolvedModel, parameter: Parameter, amount: float) -> ResolvedModel:
    new: Correlation
    if parameter.asset is None and not isinstance(model.correlation, tuple):
        new = _within("a correlation", model.correlation + amount, -1.0, 1.0)
    else:
        rows = correlations(model)
        for i, j in itertools.combinations(range(model.assets), 2):
            if parameter.asset is None or {i, j} == {parameter.asset, parameter.other}:
                rows[i][j] = rows[j][i] = _within("a correlation", rows[i][j] + amount, -1.0, 1.0)
        new = tuple(map(tuple, rows))
    if impossible(new, model.assets, True) or repaired(new) is not new:
        raise InputError("the correlations would contradict each other")
    return model._with(correlation=new)


def _rate(model: ResolvedModel, parameter: Parameter, amount: float) -> ResolvedModel:
    return model._with(rate=_shifted(model.rate, parameter.bucket, amount))


def _dividend(model: ResolvedModel, parameter: Parameter, amount: float) -> ResolvedModel:
    yields = _each(model.dividend, model, parameter, lambda term: _shifted(term, parameter.bucket, amount))
    return model._with(dividend=yields)


def _cash_dividend(model: ResolvedModel, parameter: Parameter, amount: float) -> ResolvedModel:
    """A dividend that all assets pay is first dealt out among them."""
    dividends = []
    for paid in model.discrete_dividends:
        most = 1.0 if paid.amount is None else float("inf")
        for asset in range(model.assets) if paid.asset is None else [int(paid.asset)]:
            size = getattr(paid, paid._size) * (1 + amount * parameter.covers(asset))
            dividends.append(paid._with(asset=asset, **{paid._size: _within("a dividend", size, 0.0, most)}))
    return model._with(discrete_dividends=tuple(dividends))


def _jump_intensity(model: ResolvedModel, parameter: Parameter, amount: float) -> ResolvedModel:
    def raised(intensity: float) -> float:
        return _within("a jump intensity", intensity + amount, 0.0)

    sources = list(model.jumps)
    for index, source in enumerate(sources):
        if parameter.bucket not in (None, index):
            continue
        if parameter.asset is not None and source.clock == "shared" and model.assets > 1:
            raise InputError("the assets share a clock of jumps, which has one intensity for all")
        sources[index] = source._with(intensity=_each(source.intensity, model, parameter, raised))
    return model._with(jumps=tuple(sources))


def _fx_correlation(model: ResolvedModel, parameter: Parameter, amount: float) -> ResolvedModel:
    def raised(correlation: float) -> float:
        return _within("an fx_correlation", correlation + amount, -1.0, 1.0)

    if not (quanto := model.quanto):
        return model
    return model._with(
        quanto=quanto._with(fx_correlation=_each(quanto.fx_correlation, model, parameter, raised))
    )


_MOVERS: dict[str, Callable[[Any, Parameter, float], Any]] = {
    "spot": _spot,
    "volatility": _volatility,
    "correlation": _correlation,
    "rate": _rate,
    "dividend": _dividend,
    "cash_dividend": _cash_dividend,
    "jump_intensity": _jump_intensity,
    "fx_correlation": _fx_correlation,
}
