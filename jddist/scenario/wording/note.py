"""A note, in the words of a term sheet."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from jddist.parsing.numerals import to_number
from jddist.parsing.words import counted
from jddist.scenario.wording.phrases import (
    amount,
    last_day,
    moments,
    per_asset,
    per_date,
    series,
    share,
    touched,
    underlying_assets,
    varies,
    watched,
)
from jddist.scenario.wording.stored import Part, Stored, listed

_NOTES = {
    "none": "a reverse convertible",
    "auto": "an autocallable note",
    "issuer": "an issuer-callable note",
}


def sentences(trade: Stored) -> Iterator[str]:
    """What the note pays, when, and who may call it."""
    for part in (_note, _coupons, _call, _redemption):
        yield from part(trade, trade.terms)


def _note(trade: Stored, terms: Part) -> Iterator[str]:
    underlying = f"{'the worst of ' * (trade.assets > 1)}{underlying_assets(trade)}"
    yield f"{_NOTES[terms['call']]} on {underlying}, with notional {amount(terms['notional'])}"
    fixings = per_asset(terms["initial"], trade) if "initial" in terms else "today's spot"
    if "start_date" in terms and "initial" not in terms:
        fixings = f"the close on {terms['start_date']}"
    lowest = "the lowest ratio of a price to its fixing" if trade.assets > 1 else "the price over its fixing"
    yield f"its level is {lowest}; the fixing is {fixings}"
    times = trade.observations
    if "periods" in terms:
        yield f"it is observed on {counted(len(times), 'evenly spaced date')} up to {last_day(terms)}"
    else:
        past = sum(trade.years(time) <= 0 for time in times)
        gone = f", of which {past} {'is' if past == 1 else 'are'} past" * bool(past)
        yield f"it is observed {moments(times)}{gone}"
    if payments := terms.get("payment_dates") or terms.get("payment_times"):
        yield f"the observations' cash is paid {moments(payments)}"


def _any(value: Any) -> bool:
    return any(map(to_number, listed(value)))


def _coupons(trade: Stored, terms: Part) -> Iterator[str]:
    if not _any(terms["coupon_per_period"]):
        yield "it pays no coupon"
        return
    barrier = terms["coupon_barrier"]
    condition = f"if the level is at least {per_date(barrier)}" if _any(barrier) else "whatever the level"
    coupon = per_date(terms["coupon_per_period"])
    yield f"each observation pays a coupon of {coupon} of the notional, {condition}"
    if terms["memory"]:
        owed = counted(terms["missed_coupons"], "coupon") if terms.get("missed_coupons") else "none"
        today = f", and today it owes {owed}" * ("missed_coupons" in terms)
        yield f"it has memory: a paid coupon also pays those missed since the last{today}"


def _call(trade: Stored, terms: Part) -> Iterator[str]:
    if terms["call"] == "none":
        yield "it cannot be called"
        return
    gap = "each observation" if terms["call_every"] == 1 else f"one observation in {terms['call_every']}"
    when = f"on {gap} from number {terms['first_call']}, except the last"
    if terms["call"] == "issuer":
        yield f"{when}, the issuer may call it and repay the notional"
    else:
        level = _call_levels(trade, terms)
        yield f"{when}, it is called and repays the notional if the level is at least {level}"


def _call_levels(trade: Stored, terms: Part) -> str:
    """The levels that count, with the numbers of their observations."""
    levels = _by_call(trade)
    if not (varies(terms["call_level"]) and levels):
        return share(listed(terms["call_level"])[0])
    return series(f"{share(level)} on number {number}" for number, level in levels.items())


def _by_call(trade: Stored) -> dict[int, Any]:
    """The level of each observation with a call, by its number from 1."""
    terms, count = trade.terms, len(trade.observations)
    levels, numbers = (
        listed(terms["call_level"], count),
        range(terms["first_call"], count, terms["call_every"]),
    )
    return {number: levels[number - 1 if len(levels) == count else k] for k, number in enumerate(numbers)}


def levels(trade: Stored) -> dict[str, float]:
    """The barrier, and the levels of the next coupon and the next call, or else of the last."""
    terms, times = trade.terms, trade.observations
    passed = min(sum(trade.years(time) <= 0 for time in times), len(times) - 1)
    calls = _by_call(trade) if terms["call"] == "auto" else {}
    found = {
        "call": next((level for number, level in calls.items() if number > passed), [0, *calls.values()][-1]),
        "coupon": listed(terms["coupon_barrier"], len(times))[passed],
        "barrier": terms.get("barrier", 0),
    }
    return {name: to_number(level) for name, level in found.items() if to_number(level)} or {
        "strike": to_number(terms["strike"])
    }


def _redemption(trade: Stored, terms: Part) -> Iterator[str]:
    strike = share(terms["strike"])
    loss = (
        f"the level is below the strike of {strike}, it repays the notional times the level over the strike"
    )
    if "barrier" in terms:
        yield (
            f"its knock-in barrier is at a level of {share(terms['barrier'])}, "
            f"watched {watched(terms['watch'], terms)}"
            + (f", and has {touched(terms)}" if "touched" in terms else "")
        )
        loss = f"the barrier was touched and {loss}"
    yield f"at maturity, if {loss}; otherwise the whole notional"
    if _any(terms["credit_spread"]):
        yield f"its cash is discounted with a credit spread of {share(terms['credit_spread'])}"
