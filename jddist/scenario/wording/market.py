"""A trade's model, in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from jddist.parsing.numerals import to_number
from jddist.parsing.words import counted
from jddist.scenario.wording.phrases import (
    MOST_ITEMS,
    amount,
    assets_of,
    moments,
    pairs,
    per_asset,
    sentence,
    series,
    share,
    term,
)
from jddist.scenario.wording.stored import Part, Stored, listed

_LAWS = {
    "merton": "the log of a jump is normal, with mean {mean} and standard deviation {stdev}",
    "kou": "a jump is upward with probability {p_up}; its log is exponential, with rate {eta_up} upward and "
    "{eta_down} downward",
}


def sentences(trade: Stored) -> list[str]:
    """How the trade's assets move, and what discounts."""
    model = trade.model
    if "drift" in model:
        return list(map(sentence, _equation(trade, model)))
    rate = f"the {'discount ' * ('quanto' in model)}rate is {_flat_or_given(model['rate'])}"
    found = [sentence(_kind(model)), sentence(f"{rate}, continuously compounded"), *_assets(trade, model)]
    if "quotes" in model:
        found.append(
            f"It is fitted to {counted(len(model['quotes']), 'row')} of quotes of implied volatility."
        )
    if trade.assets > 1:
        found.append(f"The correlation is {pairs(model['correlation'], trade)}.")
    return found + [sentence(text) for source in model["jumps"] for text in _jumps(trade, source)]


def _flat_or_given(value: Any) -> str:
    return f"{'given ' * isinstance(value, Mapping)}{term(value)}"


def _is_surface(volatility: Any) -> bool:
    return isinstance(volatility, Mapping) and "local" in volatility


def _surface(surface: Part) -> str:
    values = [to_number(value) for row in surface["local"] for value in row]
    ends = surface.get("times") or surface["dates"]
    return (
        f"a local volatility from {share(min(values))} to {share(max(values))}, "
        f"on {counted(len(values), 'knot')} in {counted(len(ends), 'row')}, "
        f"of which the last ends {moments(ends[-1:])}"
    )


def _kind(model: Part) -> str:
    laws = list(dict.fromkeys(source["law"].title() for source in model["jumps"]))
    jumps = f"{series(laws)} jumps" if laws else "no jumps"
    if any(map(_is_surface, listed(model.get("volatility")))):
        return f"local volatility, risk-neutral, with {jumps}"
    if "heston" not in model:
        return (
            f"a risk-neutral jump-diffusion, with {jumps}"
            if laws
            else "Black-Scholes: risk-neutral, no jumps"
        )
    name = "Bates's model: " * (laws == ["Merton"])
    return f"{name}Heston's stochastic volatility, risk-neutral, with {jumps}"


def _assets(trade: Stored, model: Part) -> Iterator[str]:
    """A sentence for each asset, or one for all where they are alike."""
    names = assets_of(trade)
    facts = ["; ".join(_asset(trade, model, k)) for k in range(trade.assets)]
    if trade.assets > 1 and len(set(facts)) == 1:
        yield f"Each of {series(names) if trade.names else f'the {trade.assets} assets'}: {facts[0]}."
        return
    for name, text in zip(names[:MOST_ITEMS], facts, strict=False):
        yield f"{name if trade.names else name.capitalize()}: {text}."
    if trade.assets > MOST_ITEMS:
        yield f"The scenario file has {counted(trade.assets - MOST_ITEMS, 'more asset')}."


def _asset(trade: Stored, model: Part, k: int) -> Iterator[str]:
    def own(value: Any) -> Any:
        return value[k] if isinstance(value, list) else value

    yield f"spot {amount(own(model['spot']))}"
    if heston := model.get("heston"):
        v0, kappa, theta, sigma, rho = (
            amount(own(heston[key])) for key in ("v0", "kappa", "theta", "sigma", "rho")
        )
        yield (
            f"variance {v0} today (v0), reverting to {theta} (theta) at speed {kappa} (kappa), "
            f"with volatility {sigma} (sigma) and correlation {rho} with the price (rho)"
        )
    elif _is_surface(own(model["volatility"])):
        yield _surface(own(model["volatility"]))
    else:
        yield f"volatility {term(own(model['volatility']))}"
    if own(model["dividend"]):
        yield f"dividend yield {term(own(model['dividend']))}"
    paid = [
        f"{amount(size) if 'amount' in each else f'{share(size)} of the price'} {moments([when])}"
        for each in model.get("discrete_dividends", ())
        if _pays(trade, each, k)
        and to_number(size := own(each.get("amount", each.get("fraction"))))
        and trade.years(when := each.get("date", each.get("time"))) > 0
    ]
    if paid:
        yield f"{'a dividend' if len(paid) == 1 else 'dividends'} of {series(paid)}"
    elif not own(model["dividend"]):
        yield "no dividends"
    if quanto := model.get("quanto"):
        yield (
            f"quanto, with its own currency's rate {term(own(quanto['rate']))}, exchange-rate volatility "
            f"{share(own(quanto['fx_volatility']))} and correlation "
            f"{amount(own(quanto['fx_correlation']))} with it"
        )


def _pays(trade: Stored, dividend: Part, k: int) -> bool:
    """Whether asset `k` pays it. A whole number in range is an index; text is first tried as a name."""
    asset = dividend.get("asset")
    if asset is None or (isinstance(asset, int) and 0 <= asset < trade.assets):
        return asset in (None, k)
    return str(asset) == (trade.labels[k] if str(asset) in trade.labels else str(k))


def _jumps(trade: Stored, source: Part) -> Iterator[str]:
    sizes = {key: per_asset(source[key], trade) for key in source if f"{{{key}}}" in _LAWS[source["law"]]}
    clock = ""
    if trade.assets > 1 and source["clock"] == "shared":
        together = pairs(source["size_correlation"], trade)
        clock = f", to all assets at once; the correlation of their sizes is {together}"
    elif trade.assets > 1:
        clock = ", to each asset independently"
    rate = per_asset(source["intensity"], trade)
    yield f"{source['law'].title()} jumps come at a yearly rate of {rate}{clock}"
    yield _LAWS[source["law"]].format(**sizes)


def _equation(trade: Stored, model: Part) -> Iterator[str]:
    yield f"an equation in Python, with drift {model['drift']} and diffusion {model['diffusion']}"
    yield f"it starts at {series(map(amount, listed(model['spot'])))}, and the rate is {share(model['rate'])}"
    for source in model["jumps"]:
        yield (
            f"jumps come at a yearly rate of {amount(source['intensity'])}, with marks {source['marks']} and "
            f"effect {source['effect']}"
        )
    yield f"the bounds are for its Euler scheme, with {counted(model['steps'], 'step')} a period"
