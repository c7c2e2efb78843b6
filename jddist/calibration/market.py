"""Fitting the quotes that a market holds. An asset that many trades share is fitted once."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from jddist.calibration import european
from jddist.calibration.fitted import with_values
from jddist.calibration.forwards import of_asset
from jddist.calibration.kinds import KINDS, FitKind, QuoteGroup
from jddist.calibration.outcome import Calibration, Compared, rmse, summary
from jddist.calibration.quotes import Quote, asset_label, by_asset
from jddist.calibration.selection import selected, unit_notices
from jddist.calibration.unknowns import Key
from jddist.errors import InputError
from jddist.scenario import Model
from jddist.scenario.market.fitted import FITS, Fitted
from jddist.scenario.market.resolved import ResolvedModel
from jddist.scenario.times import DayCounter


class _Outcome(NamedTuple):
    """A group's fit. An asset stands as its place in the group, so that other trades can use it."""

    values: dict[Key, dict[int | None, Any]]
    findings: list[tuple[int | None, str]]
    volatilities: list[float]


def quotes_of(model: Model, day_counter: DayCounter) -> list[Quote]:
    """Return the quotes of a model that count today."""
    assert model.quotes is not None
    return selected(model.quotes, model._unquoted()._in_years(day_counter), day_counter)


def groups_of(kind: FitKind, model: ResolvedModel, quotes: Sequence[Quote]) -> list[list[int]]:
    """Return the positions of the quotes that are fitted together, for each such group."""
    if kind.is_joint(model):
        return [list(range(len(quotes)))]
    assets = sorted({quote.asset for quote in quotes})
    return [[n for n, quote in enumerate(quotes) if quote.asset == asset] for asset in assets]


def setting(model: ResolvedModel, asset: int) -> Hashable:
    """Return all that the options of an asset depend on, beside its volatility, in a model in years."""
    rate = model.rate if model.quanto is None else of_asset(model.quanto.rate, asset)
    paid = tuple((d.time, d.amount, d.fraction) for d in model.discrete_dividends if d.asset in (None, asset))
    sizes = (key for source in model.jumps for key in source._per_asset if key != "size_correlation")
    jumps = tuple(of_asset(getattr(source, key, None), asset) for key in sizes for source in model.jumps)
    return of_asset(model.spot, asset), rate, of_asset(model.dividend, asset), paid, jumps


def _digest(model: Model, day_counter: DayCounter) -> str:
    fields = model.model_dump(exclude={"fitted", "correlation"}, exclude_defaults=True, warnings=False)
    return hashlib.sha256(json.dumps([fields, day_counter], sort_keys=True, default=str).encode()).hexdigest()


class Fitter:
    """Fits models, and remembers each asset's fit for the next model that has it."""

    def __init__(self) -> None:
        self._models: dict[str, Fitted] = {}
        self._groups: dict[Hashable, _Outcome] = {}

    def __call__(self, model: Model, day_counter: DayCounter) -> Model:
        """Return a model that has quotes with its `fitted` filled in, unless that is up to date."""
        digest = _digest(model, day_counter)
        if model.fitted and model.fitted.digest == digest:
            return model
        if digest not in self._models:
            self._models[digest] = self._fitted(model, day_counter)._with(digest=digest)
        return model._with(fitted=self._models[digest])

    def _fitted(self, model: Model, day_counter: DayCounter) -> Fitted:
        kind, quotes = KINDS[model._fit], quotes_of(model, day_counter)
        for asset, quoted in by_asset(quotes).items():
            if not any(quote.weight for quote in quoted):
                raise InputError(
                    _about(model, asset, "too few quotes: none has a weight above 0; give some one")
                )
        start = kind.start(model._unquoted(), by_asset(quotes))
        plain, values = start._in_years(day_counter), dict[Key, dict[int | None, Any]]()
        found, errors, notices = dict[int, Compared](), list[str](), list[str]()
        for numbers in groups_of(kind, plain, quotes):
            group = QuoteGroup(plain, [quotes[n] for n in numbers])
            assets = list(range(model.assets)) if kind.is_joint(plain) else [group.asset]
            outcome = self._outcome(model._fit, start, group, assets, day_counter)
            for key, own in outcome.values.items():
                values.setdefault(key, {}).update(
                    {None if n is None else assets[n]: v for n, v in own.items()}
                )
            compared = list(zip(kind.weighed(group), outcome.volatilities, strict=True))
            found |= dict(zip(numbers, compared, strict=True))
            errors += _summaries(model, compared)
            notices += [_about(model, None if n is None else assets[n], text) for n, text in outcome.findings]
        best = with_values(start, values)
        return Fitted()._with(
            volatility=best.volatility,
            heston=best.heston,
            jumps=best.jumps if kind.fits_jumps else None,
            model_volatility=tuple(found[n][1] for n in range(len(quotes))),
            rmse=rmse(found.values()),
            errors=tuple(errors),
            notices=tuple(notices),
        )

    def _outcome(
        self, name: str, start: Model, group: QuoteGroup, assets: list[int], day_counter: DayCounter
    ) -> _Outcome:
        quoted = tuple(
            (assets.index(q.asset), q.maturity, q.strike, q.implied_volatility, q.weight, q.place)
            for q in group.quotes
        )
        key = name, quoted, start if len(assets) > 1 else setting(group.model, group.asset)
        if key not in self._groups:
            said: list[tuple[int | None, str]] = []
            try:
                for asset, own in by_asset(group.quotes).items():
                    said += [(asset, text) for text in unit_notices(group.model, asset, own)]
                values, findings = KINDS[name].fitted(group)
            except InputError as error:
                label = "" if len(assets) > 1 else _about(start, group.asset, "")
                raise InputError(label + str(error).removeprefix(label)) from None
            found = european.volatilities(with_values(start, values)._in_years(day_counter), group.quotes)
            places: dict[int | None, int | None] = {
                None: None,
                **{asset: n for n, asset in enumerate(assets)},
            }
            self._groups[key] = _Outcome(
                {
                    field: {places[asset]: value for asset, value in own.items()}
                    for field, own in values.items()
                },
                [(places[asset], text) for asset, text in [*said, *findings]],
                found.tolist(),
            )
        return self._groups[key]


def _summaries(model: Model, compared: Sequence[Compared]) -> Iterator[str]:
    for asset in sorted({quote.asset for quote, _ in compared}):
        own = [pair for pair in compared if pair[0].asset == asset]
        miss, worst = max(
            ((found - q.implied_volatility, q) for q, found in own if q.weight), key=lambda pair: abs(pair[0])
        )
        largest = (
            f"the largest error is {100 * miss:+z.2f}, at {worst.term} and a strike of {worst.strike:.6g}"
        )
        yield _about(model, asset, f"fitted {FITS[model._fit]} to {summary(own)}; {largest}")


def _about(model: Model, asset: int | None, text: str) -> str:
    return (
        f"{asset_label(model, asset)}: {text}"
        if asset is not None and (model.names or model.assets > 1)
        else text
    )


def calibration_of(model: Model, day_counter: DayCounter) -> Calibration:
    """Return a fitted model's quotes with their errors. Nothing is fitted for it."""
    assert model.fitted is not None
    kind, quotes, plain = KINDS[model._fit], quotes_of(model, day_counter), model._in_years(day_counter)
    for numbers in groups_of(kind, plain, quotes):
        for n, quote in zip(
            numbers, kind.weighed(QuoteGroup(plain, [quotes[n] for n in numbers])), strict=True
        ):
            quotes[n] = quote
    compared = list(zip(quotes, model.fitted.model_volatility, strict=True))
    return Calibration(model._plain(), None, model.fitted.notices, compared)
