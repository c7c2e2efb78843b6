"""The fit: asset by asset, and then all together where they have parameters in common."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from jddist.calibration import arbitrage, diagnosis
from jddist.calibration.black import Array
from jddist.calibration.cash import Cash
from jddist.calibration.fitted import Values
from jddist.calibration.forwards import smile_of
from jddist.calibration.objective import Candidate, Objective
from jddist.calibration.quotes import Quote, asset_label, by_asset
from jddist.calibration.search import FINE, search
from jddist.calibration.unknowns import Unknowns, dotted
from jddist.errors import InputError
from jddist.scenario.market.resolved import ResolvedModel

# Of the assets' own opinions of a common parameter, these quantiles start a joint descent.
_OPINIONS = (0.5, 0, 1)
# Each round shrinks the change in the offsets about tenfold. A thousandth of a point is past any quote.
_CASH_ROUNDS, _SETTLED = 5, 1e-5
# A fit to a moved market: its rounds with cash dividends, and its most steps with the gain at which to stop.
_POLISHING_ROUNDS, _POLISHING = 2, (200, 1e-14)


def fit_own_fields(model: ResolvedModel, quotes: Sequence[Quote]) -> tuple[Values, list[str]]:
    """Fit a model's own fields. Its times are in years. Return the values, and what to know of them.

    Raises
    ------
    InputError
        If an asset has too few quotes, or they cannot be its options.
    """
    values, said = searched(model, quotes, fits_jumps=True)
    quoted = {quote.asset for quote in quotes if quote.weight}
    return values, [*unquoted(model, quoted), *(_about(model, asset, text) for asset, text in said)]


def _problem(
    model: ResolvedModel, quotes: Sequence[Quote], fits_jumps: bool
) -> tuple[dict[int, list[Quote]], Unknowns, dict[int, Cash]]:
    groups = by_asset([quote for quote in quotes if quote.weight])
    if not groups:
        raise InputError("too few quotes: none has a weight above 0; give some a weight")
    markets = {asset: smile_of(model, asset, group) for asset, group in groups.items()}
    unknowns = Unknowns(model, {asset: smile for asset, (smile, _) in markets.items()}, fits_jumps)
    return groups, unknowns, {asset: cash for asset, (_, cash) in markets.items()}


def polished(model: ResolvedModel, quotes: Sequence[Quote], fits_jumps: bool) -> Values:
    """Go downhill from a model that nearly fits, to the last digit, so that the end moves smoothly."""
    _, unknowns, dividends = _problem(model, quotes, fits_jumps)
    point = unknowns.guess
    for _ in range(_POLISHING_ROUNDS if any(len(cash.times) for cash in dividends.values()) else 1):
        for asset, cash in dividends.items():
            _measured(unknowns, asset, cash, point)
        point = _whole(unknowns).descend(point, *_POLISHING).point
    return unknowns.values(point, float)


def searched(
    model: ResolvedModel, quotes: Sequence[Quote], fits_jumps: bool
) -> tuple[Values, list[diagnosis.Finding]]:
    """Search from many starts. Return the best values, and what to know of the quoted assets."""
    groups, unknowns, dividends = _problem(model, quotes, fits_jumps)
    if faults := list(_faults(model, unknowns)):
        raise InputError("\n".join(faults))

    common = unknowns.common()
    point = _together(unknowns) if len(common) else _one_by_one(unknowns, unknowns.guess)
    point = _with_cash(unknowns, dividends, point)
    said: list[diagnosis.Finding] = [*((None, text) for text in _held(unknowns)), *unknowns.notices]
    if len(common):
        point, pressed = diagnosis.on_bounds(_whole(unknowns), point, common)
        said += diagnosis.described(unknowns, None, pressed, [])
    for asset, group in groups.items():
        alone = _alone(unknowns, asset)
        point, pressed = diagnosis.on_bounds(alone, point, alone.free)
        said += diagnosis.described(unknowns, asset, pressed, diagnosis.loose(alone, point, pressed))
        said += [(asset, text) for text in arbitrage.notices(unknowns.assets[asset].smile, group)]
    return unknowns.values(point), said


def _whole(unknowns: Unknowns) -> Objective:
    return Objective(list(unknowns.assets.values()), unknowns.parameters, np.arange(len(unknowns.guess)))


def _alone(unknowns: Unknowns, asset: int, also: Sequence[int] = ()) -> Objective:
    free = np.array([*unknowns.own(asset), *also], int)
    return Objective([unknowns.assets[asset]], unknowns.parameters, free)


def _one_by_one(unknowns: Unknowns, point: Array) -> Array:
    """Fit each asset's own coordinates, with the common ones as they are in `point`."""
    for asset in unknowns.assets:
        point = search(_alone(unknowns, asset), point).point
    return point


def _together(unknowns: Unknowns) -> Array:
    """Ask each asset what the common coordinates should be, and fit all assets from some of the answers."""
    common, whole = unknowns.common(), _whole(unknowns)
    opinions = [search(_alone(unknowns, a, common.tolist()), unknowns.guess).point for a in unknowns.assets]
    start = unknowns.guess.copy()
    for asset, opinion in zip(unknowns.assets, opinions, strict=True):
        start[unknowns.own(asset)] = opinion[unknowns.own(asset)]
    ranked = sorted((opinion[common] for opinion in opinions), key=lambda values: values[0])
    trials: list[Candidate] = []
    for rank in dict.fromkeys(round(quantile * (len(ranked) - 1)) for quantile in _OPINIONS):
        start[common] = ranked[rank]
        trials.append(whole.descend(_one_by_one(unknowns, start), *FINE))
    return min(trials, key=lambda trial: trial.rmse).point


def _with_cash(unknowns: Unknowns, dividends: Mapping[int, Cash], point: Array) -> Array:
    """Measure what the stand-in for cash dividends misses and fit again, until the two agree."""
    moving = list(dividends)
    for _ in range(_CASH_ROUNDS):
        moving = [asset for asset in moving if _measured(unknowns, asset, dividends[asset], point)]
        joint = moving and len(unknowns.common())
        for objective in [_whole(unknowns)] if joint else [_alone(unknowns, asset) for asset in moving]:
            point = objective.descend(point, *FINE).point
    return point


def _measured(unknowns: Unknowns, asset: int, cash: Cash, point: Array) -> bool:
    """Renew an asset's offsets, and tell whether they moved."""
    old = unknowns.assets[asset]
    offset = cash.offsets(old.parts(point), old.smile)
    unknowns.assets[asset] = replace(old, smile=replace(old.smile, offset=offset))
    return bool(np.abs(offset - old.smile.offset).max() > _SETTLED)


def _faults(model: ResolvedModel, unknowns: Unknowns) -> Iterator[str]:
    counts = {}
    for asset, fitted in unknowns.assets.items():
        smile, needed = fitted.smile, len(unknowns.own(asset))
        counts[asset] = len(set(zip(smile.maturity, smile.moneyness, strict=True)))
        if counts[asset] < needed:
            yield _about(model, asset, _too_few(counts[asset], needed))
        if arbitrage.worthless(smile).all():
            yield _about(
                model,
                asset,
                f"every strike is over {arbitrage.FARTHEST} standard deviations from the forward, where an "
                "option is worth nothing; give strikes in the units of the spot",
            )
    spare = [counts[asset] - len(unknowns.own(asset)) for asset in counts]
    if min(spare) >= 0 and sum(spare) < len(unknowns.common()):
        yield _too_few(sum(counts.values()), len(unknowns.guess))


def _too_few(count: int, needed: int) -> str:
    return (
        f"too few quotes: {needed} parameters need at least {needed} with a weight and with different "
        f"maturities or strikes, and there {'is' if count == 1 else 'are'} {count}; add quotes, or fit a "
        "simpler model"
    )


def unquoted(model: ResolvedModel, quoted: Collection[int]) -> Iterator[str]:
    """Say which assets are left as they were."""
    if idle := [asset_label(model, asset) for asset in range(model.assets) if asset not in quoted]:
        more = f" and {len(idle) - 5:,} more" * (len(idle) > 5)
        yield f"not fitted, for lack of quotes: {', '.join(idle[:5])}{more}"


def _held(unknowns: Unknowns) -> Iterator[str]:
    if held := sorted(map(dotted, unknowns.held)):
        yield (
            f"not fitted, as the assets without quotes share it: {', '.join(held)}; quote every asset, or "
            'set clock = "per-asset"'
        )


def _about(model: ResolvedModel, asset: int | None, text: str) -> str:
    return text if asset is None or model.assets == 1 else f"{asset_label(model, asset)}: {text}"
