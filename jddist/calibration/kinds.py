"""The kinds of fit that a market can ask for: where each starts, and how it fits some assets' quotes."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from jddist.calibration import fit
from jddist.calibration.black import Array
from jddist.calibration.diagnosis import Finding
from jddist.calibration.fitted import Values
from jddist.calibration.forwards import forwards_of, of_asset, smile_of
from jddist.calibration.quotes import Quote, asset_label
from jddist.errors import InputError
from jddist.scenario import Curve, Heston, Merton, Model
from jddist.scenario.market.resolved import ResolvedModel

# The searches start from many points of their own, so these only fill the fields.
_VOLATILITY = 0.2
_HESTON = {"v0": 0.04, "kappa": 2.0, "theta": 0.04, "sigma": 0.5, "rho": -0.5}
_MERTON = {"intensity": 0.5, "mean": -0.1, "stdev": 0.1}


class QuoteGroup(NamedTuple):
    """The quotes of assets that must be fitted together, which is mostly one, in a model in years."""

    model: ResolvedModel
    quotes: Sequence[Quote]

    @property
    def asset(self) -> int:
        return self.quotes[0].asset


class FitKind:
    """What all kinds share: a model with a characteristic function is searched for by `fit.searched`."""

    fits_jumps = False

    def start(self, model: Model, quotes: dict[int, list[Quote]]) -> Model:
        """Return the model in the form of this kind. The assets without `quotes` keep their laws."""
        own = [_VOLATILITY if n in quotes else _own_volatility(model, n) for n in range(model.assets)]
        return model._with(volatility=_per_asset(own), heston=None)

    def is_joint(self, model: ResolvedModel) -> bool:
        """Tell whether the assets have a fitted parameter in common."""
        return self.fits_jumps and model.assets > 1 and any(s.clock == "shared" for s in model.jumps)

    def weighed(self, group: QuoteGroup) -> Sequence[Quote]:
        """Return the quotes with the weights that they have in the fit."""
        return group.quotes

    def fitted(self, group: QuoteGroup) -> tuple[Values, list[Finding]]:
        """Return the best values, and what the user should know."""
        return fit.searched(group.model, self._targets(group), self.fits_jumps)

    def again(self, group: QuoteGroup) -> Any:
        """Return what fits a moved market, for a group whose model is the fitted one."""
        return _Again(self, group)

    def _targets(self, group: QuoteGroup) -> Sequence[Quote]:
        return group.quotes


class _Again(NamedTuple):
    kind: FitKind
    group: QuoteGroup

    def moved(self, model: ResolvedModel | None, quoted: Array, linear: bool) -> Values:
        quotes = [
            replace(q, implied_volatility=v) for q, v in zip(self.group.quotes, quoted.tolist(), strict=True)
        ]
        group = QuoteGroup(model or self.group.model, quotes)
        return fit.polished(group.model, self.kind._targets(group), self.kind.fits_jumps)


class _Local(FitKind):
    """Its modules load the compiler, so they are imported on first use."""

    def weighed(self, group: QuoteGroup) -> Sequence[Quote]:
        from jddist.calibration.local.asset import weights

        found = weights(group.model, group.asset, group.quotes).tolist()
        return [
            q if q.weight == w else replace(q, weight=w) for q, w in zip(group.quotes, found, strict=True)
        ]

    def fitted(self, group: QuoteGroup) -> tuple[Values, list[Finding]]:
        from jddist.calibration.local.asset import LocalFit

        found = LocalFit(group.model, group.asset, group.quotes)
        return {("volatility",): {group.asset: found.surface()}}, [(group.asset, n) for n in found.notices()]

    def again(self, group: QuoteGroup) -> Any:
        from jddist.calibration.local.asset import LocalFit

        found = LocalFit(group.model, group.asset, group.quotes)
        found.start_from(of_asset(group.model.volatility, group.asset))
        return _LocalAgain(group.asset, found)


class _LocalAgain(NamedTuple):
    asset: int
    first: Any

    def moved(self, model: ResolvedModel | None, quoted: Array, linear: bool) -> Values:
        return {("volatility",): {self.asset: self.first.moved(model, quoted, linear)}}


class _Curve(FitKind):
    def start(self, model: Model, quotes: dict[int, list[Quote]]) -> Model:
        own = [None if n in quotes else _own_volatility(model, n) for n in range(model.assets)]
        for asset, group in quotes.items():
            times = sorted({quote.maturity for quote in group if quote.weight})
            own[asset] = Curve(times=tuple(times), values=(_VOLATILITY,) * len(times))
        return model._with(volatility=_per_asset(own), heston=None)

    def _targets(self, group: QuoteGroup) -> Sequence[Quote]:
        """Return one quote at each maturity's forward, on a monotone cubic through that maturity's quotes."""
        counted = [quote for quote in group.quotes if quote.weight]
        smile, targets = smile_of(group.model, group.asset, counted)[0], []
        for part in smile.slices():
            places, same = np.unique(smile.moneyness[part], return_inverse=True)
            means = np.bincount(same, (smile.weight * smile.volatility)[part]) / np.bincount(
                same, smile.weight[part]
            )
            level = (
                PchipInterpolator(places, means)(np.clip(0, *places[[0, -1]]))
                if len(places) > 1
                else means[0]
            )
            first = counted[part[0]]
            forward = forwards_of(group.model, group.asset, np.array([first.maturity])).item()
            targets.append(
                Quote(group.asset, first.maturity, forward, float(level), place=f"at {first.term}")
            )
        return targets


class _Heston(FitKind):
    def start(self, model: Model, quotes: dict[int, list[Quote]]) -> Model:
        own = [_HESTON if n in quotes else _own_heston(model, n) for n in range(model.assets)]
        heston = Heston(**{key: _per_asset([values[key] for values in own]) for key in _HESTON})
        return model._with(volatility=None, heston=heston)


class _Bates(_Heston):
    """The model's own jumps are fitted. If it has none, each quoted asset gets Merton's, on its own clock."""

    fits_jumps = True

    def start(self, model: Model, quotes: dict[int, list[Quote]]) -> Model:
        rates = _per_asset([_MERTON["intensity"] * (n in quotes) for n in range(model.assets)])
        jumps = model.jumps or (Merton._of(_MERTON | {"intensity": rates, "clock": "per-asset"}),)
        return super().start(model, quotes)._with(jumps=jumps)


def _per_asset(values: Collection[Any]) -> Any:
    return tuple(values) if len(values) > 1 else next(iter(values))


def _own_volatility(model: Model, asset: int) -> Any:
    if model.heston:
        raise InputError(
            f"{asset_label(model, asset)} has no quotes, and its Heston table cannot stand beside this fit; "
            'quote it, give it a volatility, or use fit = "heston"'
        )
    return of_asset(model.volatility, asset)


def _own_heston(model: Model, asset: int) -> dict[str, float]:
    """Return the parameters that leave an asset without quotes as it is."""
    if model.heston:
        return {key: of_asset(getattr(model.heston, key), asset) for key in _HESTON}
    if not isinstance(own := of_asset(model.volatility, asset), float):
        raise InputError(
            f"{asset_label(model, asset)} has no quotes, and only a flat volatility can stand beside "
            "Heston's model; quote it, give it one number, or use another fit"
        )
    return {"v0": own**2, "kappa": 1.0, "theta": own**2, "sigma": 0.0, "rho": 0.0}


KINDS = {"local": _Local(), "curve": _Curve(), "heston": _Heston(), "bates": _Bates()}
