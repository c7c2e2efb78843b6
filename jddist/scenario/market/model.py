"""The market: how the assets move, and the rate that discounts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, InstanceOf, PlainSerializer

from jddist.errors import InputError
from jddist.parsing.fields import Number, field, to_flag, whole
from jddist.parsing.table import Fault, Table, table_list
from jddist.parsing.words import counted, one_of
from jddist.scenario.assets import aligned, are_names, labels_of, lists, mapped, mislabelled, picked, position
from jddist.scenario.limits import MAX_ASSETS, MAX_DATES, MAX_DIVIDENDS, MAX_PRICE
from jddist.scenario.market import quoted_rules
from jddist.scenario.market.correlation import (
    Correlation,
    impossible,
    repair_notices,
    repaired,
    to_correlation,
)
from jddist.scenario.market.curves import (
    FROM_QUOTES,
    VOLATILITY,
    YIELD,
    Quoted,
    Term,
    TermPerAsset,
    curves,
    in_years,
)
from jddist.scenario.market.dividends import Dividend, dividends_in_years
from jddist.scenario.market.fitted import FITS, WITH_VARIANCES, Fitted
from jddist.scenario.market.heston import Heston
from jddist.scenario.market.jumps import Kou, Merton, sources, to_source
from jddist.scenario.market.local import LocalVolatility, VolatilityPerAsset, surfaces, to_volatility
from jddist.scenario.market.quanto import Quanto
from jddist.scenario.market.quotes import Quotes, read_once, to_quotes
from jddist.scenario.market.resolved import ResolvedModel, ResolvedQuanto
from jddist.scenario.times import NO_VALUATION_DATE, SAME_TIME, DayCounter
from jddist.scenario.values import PerAsset, per_asset, to_names

_POOR_FIT = 0.005  # From this rmse, half a point, a fit's errors can turn a verdict and are worth a warning.
SPOT = Number(1 / MAX_PRICE, MAX_PRICE, note=", as a price is positive")
_to_dividends = table_list(Dividend._of, MAX_DIVIDENDS, "dividends")


class Model(Table):
    """Assets that follow a risk-neutral jump-diffusion.

    A per-asset value is one number for all assets, or a sequence with one for each. Series, DataFrames,
    DataArrays and dicts are aligned by their labels.

    Parameters
    ----------
    spot : float or sequence of float
        Today's prices, per asset.
    rate : float, Curve or path
        Risk-free rate a year, continuously compounded.
    volatility : float, Curve, LocalVolatility or sequence of them
        Volatility of the diffusion over a year, per asset. Left out with `heston`, and for an asset that
        has `quotes`.
    dividend : float, Curve or sequence of them
        Continuous yield a year, per asset.
    correlation : float or matrix
        Of the prices' Wiener processes: one number for all pairs, shape (assets, assets), or one triangle.
    assets : int, optional
        The number of assets. By default the length of the lists, or 1 if there is none.
    jumps : sequence of Merton or Kou
        Independent sources of jumps.
    discrete_dividends : sequence of Dividend
        Dividends on known dates, beside the yield.
    quanto : Quanto, optional
        For assets in other currencies than the payout's.
    heston : Heston, optional
        Stochastic volatility, in place of `volatility`.
    names : sequence of str, optional
        The assets' names. By default the labels of the per-asset values, if those are text.
    repair_correlation : bool
        Whether to price with the nearest valid matrix where one is not positive semi-definite. That is done
        anyway, with a notice, if rounding explains the fault. The fields keep the matrices as given.
    quotes : path, DataFrame or sequence of dict, optional
        Implied volatilities of European options, to which each quoted asset is fitted before any pricing.
    fit : {"local", "curve", "heston", "bates"}, optional
        What is fitted to `quotes`; by default a local volatility surface.
    fitted : optional
        What that fit gave, in a scenario that has been priced. It is no input.
    quote_columns : mapping of str to str, optional
        The keys that the titles of the sheet of `quotes` stand for: ``{"Mid": "implied_volatility"}``.
    """

    _place = "[model]"
    _percentages: ClassVar[Mapping[str, Number]] = {
        "rate": YIELD.number,
        "volatility": VOLATILITY.number,
        "dividend": YIELD.number,
    }
    _unwritten = ("discrete_dividends", "repair_correlation")
    _settled = ("assets",)
    _keywords = ("quote_columns",)
    _per_asset = ("names", "spot", "volatility", "dividend", "correlation")
    _nested = ("jumps", "discrete_dividends", "quanto", "heston")

    spot: Annotated[PerAsset, field(per_asset(SPOT)), Field(description="today's price")]
    rate: Annotated[
        Term, field(YIELD.one), Field(description="the continuously compounded rate, such as 0.04")
    ]
    volatility: Annotated[VolatilityPerAsset | None, field(to_volatility)] = None
    dividend: Annotated[TermPerAsset, field(YIELD.per_asset)] = 0.0
    correlation: Annotated[Correlation, field(to_correlation)] = 0.0
    assets: Annotated[int, field(whole(1, MAX_ASSETS, "assets"))] = 0
    jumps: Annotated[tuple[Merton | Kou, ...], field(sources(to_source))] = ()
    discrete_dividends: Annotated[tuple[Dividend, ...], field(_to_dividends)] = ()
    quanto: Annotated[Quanto | None, field(Quanto._of)] = None
    heston: Annotated[Heston | None, field(Heston._of)] = None
    names: Annotated[tuple[str, ...] | None, field(to_names)] = None
    repair_correlation: Annotated[bool, field(to_flag)] = False
    quotes: Annotated[
        InstanceOf[Quotes] | None, field(to_quotes), PlainSerializer(lambda given: given and given.digest)
    ] = None
    fit: Annotated[str | None, field(one_of(*FITS))] = None
    fitted: Annotated[Fitted | None, field(Fitted._of)] = None

    @classmethod
    def _arranged(cls, values: dict[str, Any]) -> dict[str, Any]:
        columns = values.pop("quote_columns", None)
        return (
            values
            if values.get("quotes") is None
            else values | {"quotes": read_once(values["quotes"], columns)}
        )

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return (
            quoted_rules.check_volatility,
            quoted_rules.complete_volatility,
            cls._settle_assets,
            quoted_rules.settle_quotes,
            cls._check_correlation,
            cls._check_jump_sizes,
            cls._check_payers,
        )

    def _settle_assets(self) -> Iterator[Fault]:
        """Put labelled lists in one order, settle the number of assets, and find lists of another length."""
        found, origin = lists(self), f"assets is {self.__dict__.get('assets')}"
        if labels := labels_of(found):
            labels = self.__dict__.get("names") or labels
            if faults := list(mislabelled(found, labels)):
                del self.__dict__["assets"]
                yield from faults
                return
            if all(len(values) == len(labels) for values in found.values()):
                self.__dict__.update(aligned(self, labels).__dict__)
                self.__dict__["names"] = to_names(labels) if are_names(labels) else None
        if not self.assets:
            if not found and len(self.__dict__) < len(Model.model_fields):
                del self.__dict__["assets"]  # a field that could not be read may have been a list
                return
            key, self.__dict__["assets"] = next(((key, len(found[key])) for key in found), ("", 1))
            origin = f"{key} has length {self.assets}"
        for key, values in found.items():
            if len(values) != self.assets:
                remedy = (
                    "one name for each" if key == "names" else "one number for all assets, or one for each"
                )
                yield key, f"has length {len(values)}, but {origin}; give {remedy}"

    def _check_correlation(self) -> Iterator[Fault]:
        if fault := impossible(self.correlation, self.assets, self.repair_correlation):
            yield "correlation", fault

    def _check_jump_sizes(self) -> Iterator[Fault]:
        for index, source in enumerate(self.jumps):
            if self.assets > 1 and getattr(source, "clock", None) == "shared":
                faults = list(source._check_sizes(self.assets))
                if fault := impossible(source.size_correlation, self.assets, self.repair_correlation):
                    faults = faults or [("size_correlation", fault)]
                for key, fault in faults:
                    yield f"jumps.{index}.{key}", fault

    def _check_payers(self) -> Iterator[Fault]:
        for index, dividend in enumerate(self.discrete_dividends):
            try:
                dividend._payer(self.assets, self.names)
            except ValueError as error:
                yield f"discrete_dividends.{index}.asset", str(error)
        if len({dividend.date or dividend.time for dividend in self.discrete_dividends}) > MAX_DATES:
            yield (
                "discrete_dividends",
                f"they are past the limit of {MAX_DATES:,} dates; use a yield for some",
            )

    @property
    def _has_variances(self) -> bool:
        """Whether each asset's variance is part of the state."""
        return self._fit in WITH_VARIANCES if self.quotes else self.heston is not None

    @property
    def _fit(self) -> str:
        return self.fit or "local"

    def _unquoted(self) -> Self:
        """Return the model without its quotes, and so perhaps without a volatility."""
        return self._with(quotes=None, fit=None, fitted=None)

    def _plain(self) -> Self:
        """Return the model that is priced: with the fitted values in place of the quotes."""
        if not self.quotes:
            return self
        if not (fitted := self.fitted):
            raise InputError("the model's quotes have not been fitted; price it, or use jddist.calibrate")
        jumps = self.jumps if fitted.jumps is None else fitted.jumps
        return self._unquoted()._with(volatility=fitted.volatility, heston=fitted.heston, jumps=jumps)

    def _yields(self) -> dict[str, Any]:
        """Return the fields that compound, by their dotted keys."""
        own = {"quanto.rate": self.quanto.rate} if self.quanto else {}
        return {"rate": self.rate, "dividend": self.dividend} | own

    def _quoted(self) -> list[tuple[str, Any, Quoted]]:
        """Return the fields that may hold curves: the dotted key, the value and the kind of each."""
        yields = [(key, value, YIELD) for key, value in self._yields().items()]
        return [*yields, ("volatility", self.volatility, VOLATILITY)]

    def _surfaces(self) -> dict[int, LocalVolatility]:
        """Return the local volatility surface of each asset that has one, by the asset's index."""
        return surfaces(self.volatility, self.assets)

    def _surface_key(self, asset: int) -> str:
        return f"volatility.{asset}" if isinstance(self.volatility, tuple) else "volatility"

    def _check_dates(self, day_counter: DayCounter) -> Iterator[Fault]:
        """Check the curves, surfaces and dividends that are given by dates."""
        if self.quotes:
            yield from self.quotes.check_dates(day_counter)
        for key, surface in {self._surface_key(k): each for k, each in self._surfaces().items()}.items():
            if surface.dates and not day_counter.today:
                yield f"{key}.dates", NO_VALUATION_DATE
            elif surface.dates:
                yield from ((f"{key}.{inner}", text) for inner, text in surface._check_dates(day_counter))
        for name, value, kind in self._quoted():
            for key, curve in curves(name, value):
                if curve.dates and not day_counter.today:
                    yield f"{key}.dates", NO_VALUATION_DATE
                elif curve.dates:
                    yield from ((f"{key}.{inner}", text) for inner, text in kind.check(curve, day_counter))
        for index, dividend in enumerate(() if day_counter.today else self.discrete_dividends):
            if dividend.date:
                yield f"discrete_dividends.{index}.date", NO_VALUATION_DATE
                return

    def _in_years(self, day_counter: DayCounter) -> ResolvedModel:
        """Return the model that is ready to price."""
        if self.quotes:
            return self._plain()._in_years(day_counter)
        jumps = tuple(
            source._with(size_correlation=repaired(source.size_correlation)) for source in self.jumps
        )
        quanto = None
        if given := self.quanto:
            quanto = ResolvedQuanto(
                in_years(given.rate, day_counter), given.fx_volatility, given.fx_correlation
            )
        return ResolvedModel(
            assets=self.assets,
            names=self.names,
            spot=self.spot,
            heston=self.heston,
            correlation=repaired(self.correlation) or 0.0,
            jumps=self.jumps if jumps == self.jumps else jumps,
            rate=in_years(self.rate, day_counter),
            volatility=in_years(self.volatility, day_counter),
            dividend=in_years(self.dividend, day_counter),
            quanto=quanto,
            discrete_dividends=dividends_in_years(
                self.discrete_dividends, self.assets, self.names, day_counter
            ),
        )

    def _part(self, underlyings: Sequence[str]) -> Self:
        """Return the model of the named assets alone, in that order, as one would write it out."""
        names = self.names or ()
        positions = [position(name, names) for name in underlyings]
        if positions == list(range(self.assets)):
            return self
        dividends = []
        for dividend in self.discrete_dividends:
            if (payer := dividend._payer(self.assets, names)) is None:
                dividends.append(dividend)
            elif payer in positions:
                by_name = dividend.asset not in (payer, str(payer))
                dividends.append(dividend._with(asset=names[payer] if by_name else positions.index(payer)))
        part = self._with(discrete_dividends=tuple(dividends), assets=len(positions))
        if self.quotes:
            quotes = self.quotes.part(names, positions)
            part = part._with(quotes=quotes, fit=quotes and self.fit, fitted=None)
        if len(positions) > 1:
            return mapped(part, lambda values: picked(values, positions))
        jumps = tuple(source._with(size_correlation=None) for source in self.jumps)
        part = mapped(part._with(correlation=0.0, jumps=jumps), lambda values: values[positions[0]])
        own = None if part.volatility == FROM_QUOTES else part.volatility
        return part._with(names=(names[positions[0]],), volatility=own)

    def _horizon_notices(self, last: float, day_counter: DayCounter) -> Iterator[str]:
        """Yield what to know about a trade whose `last` time is so many years away."""
        if self.quotes:
            yield from self.quotes.outlasted(self.names, self.assets, last, day_counter)

    def _notices(self, day_counter: DayCounter) -> Iterator[str]:
        for key, value, kind in self._quoted():
            yield from kind.notices(f"model.{key}", value)
        yield from quoted_rules.notices(self)
        if self.quotes:
            yield from self.quotes.notices(day_counter)
        if self.quotes and self.fitted:
            yield from self.fitted.errors * (self.fitted.rmse > _POOR_FIT) + self.fitted.notices
            if self.fitted.heston:
                yield from self.fitted.heston._correlation_notices(self.correlation, self.assets)
        for asset, surface in self._surfaces().items():
            spot = self.spot[asset] if isinstance(self.spot, tuple) else self.spot
            yield from surface._notices(f"model.{self._surface_key(asset)}", spot)
        yield from repair_notices("model.correlation", self.correlation)
        if self.heston:
            yield from self.heston._notices()
            yield from self.heston._correlation_notices(self.correlation, self.assets)
        if past := sum(dividend._years(day_counter) <= SAME_TIME for dividend in self.discrete_dividends):
            yield f"dropped {counted(past, 'dividend')} of today or earlier"
        for index, source in enumerate(self.jumps):
            if source.clock == "per-asset" and source.size_correlation and self.assets > 1:
                yield f"model.jumps.{index}.size_correlation has no effect, as the clocks are per asset"
            elif source.clock == "shared":
                yield from repair_notices(f"model.jumps.{index}.size_correlation", source.size_correlation)
            mean = source.mean if isinstance(source, Merton) else 0.0
            if (min(mean) if isinstance(mean, tuple) else mean) <= -5:
                yield f"model.jumps.{index}.mean is a logarithm, not a percentage: these jumps go to almost 0"
