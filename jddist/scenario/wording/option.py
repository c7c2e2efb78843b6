"""An option, in the words of a term sheet."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from jddist.parsing.words import counted
from jddist.scenario.wording.phrases import (
    amount,
    last_day,
    moments,
    per_asset,
    touched,
    underlying_assets,
    watched,
)
from jddist.scenario.wording.stored import Part, Stored

_UNDERLYING = {
    "": "{}",
    "min": "the lowest price of {}",
    "max": "the highest price of {}",
    "basket": "a basket of {}",
    "geometric": "a geometric basket of {}",
}


def sentences(trade: Stored) -> Iterator[str]:
    """What the option pays, and when."""
    if trade.terms["payoff"] == "stock":
        yield f"a holding of {underlying_assets(trade)}, each unit of which is worth the spot"
        return
    for part in (_option, _exercise, _barrier):
        yield from part(trade, trade.terms)


def _option(trade: Stored, terms: Part) -> Iterator[str]:
    style = terms.get("style", "bermudan")
    if style == "bermudan" and len(terms.get("exercise_times") or terms.get("exercise_dates") or ()) == 1:
        style = "european"
    kind = f"{'an' if style == 'american' else 'a'} {style.title()}{' swing' * (terms.get('rights', 1) > 1)}"
    if isinstance(terms["payoff"], Mapping):
        yield f"{kind} option on {underlying_assets(trade)}"
        yield f"exercise pays what the Python function {terms['payoff']['function']} gives"
        return
    combination, _, side = terms["payoff"].rpartition("-")
    underlying = _UNDERLYING[combination].format(underlying_assets(trade))
    yield f"{kind} {side} on {underlying}, with strike {amount(terms['strike'])}"
    if combination in ("basket", "geometric"):
        weights = per_asset(terms["weights"], trade) if "weights" in terms else f"1/{trade.assets}"
        how = "sum of the prices, each times" if combination == "basket" else "product of the prices, each to"
        yield f"the basket is the {how} its weight: {weights}"
    price = (
        "the basket"
        if combination in ("basket", "geometric")
        else "that price"
        if combination
        else "the price"
    )
    yield f"exercise pays {f'the strike less {price}' if side == 'put' else f'{price} less the strike'}"


def _exercise(trade: Stored, terms: Part) -> Iterator[str]:
    if terms.get("style") == "american":
        yield f"it may be exercised at any moment up to {last_day(terms)}"
    elif "periods" in terms:
        dates = counted(terms["periods"], "evenly spaced date")
        yield f"it may be exercised today and on {dates} up to {last_day(terms)}"
    else:
        given = terms.get("exercise_times") or terms.get("exercise_dates")
        times = given or [terms.get("expiry") or terms["maturity"]]
        left = [time for time in times if trade.years(time) >= 0]
        yield f"it may be exercised {moments(left)}" if left else f"its last date was {times[-1]}"
    if payments := terms.get("payment_dates"):
        yield f"an exercise on each of its dates is paid {moments(payments)}"
    if (rights := terms.get("rights", 1)) > 1:
        yield f"the holder has {rights} rights, and may use one on a date"


def _barrier(trade: Stored, terms: Part) -> Iterator[str]:
    if not (barrier := terms.get("barrier")):
        return
    side, _, effect = barrier["kind"].split("-")
    watch = "continuous" if terms.get("style") == "american" else barrier["watch"]
    yield (
        f"its {barrier['kind']} barrier is {per_asset(barrier['level'], trade)}, "
        f"watched {watched(watch, terms)}: "
        f"the option {'ends, with no rebate,' if effect == 'out' else 'comes to life'} when "
        f"{'the' if trade.assets == 1 else 'any'} price is at or {'above' if side == 'up' else 'below'} it"
    )
    if "touched" in barrier:
        yield f"the barrier has {touched(barrier)}"
