"""The terms of a note that contradict each other, and those that only deserve a notice."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

from jddist.parsing.numerals import as_percent
from jddist.parsing.table import Fault
from jddist.parsing.words import counted, plain
from jddist.scenario.limits import MAX_STATES, MAX_YEARS
from jddist.scenario.market.curves import YIELD, figures
from jddist.scenario.terms.barrier import too_many_watches
from jddist.scenario.terms.base import FAR_OFF, one_each
from jddist.scenario.times import days_notice, moment, out_of_order
from jddist.scenario.values import PerAsset

Note: TypeAlias = Any
"""A note while it is checked, which lacks any field that could not be read."""

_PER_DATE = ("payment_times", "payment_dates", "coupon_per_period", "coupon_barrier", "call_level")
_CALL_TERMS = ("call_level", "first_call", "call_every")
# No term sheet pays a quarter of the notional a period, or sets a trigger at three times the fixing.
_DOUBTFUL_COUPON = 0.25
_DOUBTFUL_LEVEL = 3
# A payment written to four decimals may fall this many years before the observation that it means.
_PAYMENT_ROUNDING = 1e-4


def _check_schedule(note: Note) -> Iterator[Fault]:
    remedy = "give maturity and periods, or observation_times, or observation_dates"
    remedy += ", or start_date, expiry and every"
    yield from note._check_form(remedy, "no observations")
    if note._has("payment_times") and note._has("payment_dates"):
        yield "payment_dates", "payment_times is given too; keep one of the two"
    for key in note._schedule:
        yield from out_of_order(key, getattr(note, key), "observation")


def _check_lengths(note: Note) -> Iterator[Fault]:
    for key in _PER_DATE:
        if isinstance(value := note.__dict__.get(key), tuple) and note._count not in (0, len(value)):
            calls = len(note._calls()) if key == "call_level" else 0
            if len(value) == calls:
                continue
            remedy = "one for each" if key.startswith("payment") else "one number, or one for each"
            remedy += f", or one for each of the {calls} with a call" * bool(calls)
            yield key, f"has length {len(value)}, but there are {note._count} observations; give {remedy}"


def _is_timed(note: Note) -> bool:
    """Tell whether the note's times are known: it has observations, and a valuation date if it needs one."""
    dated = note.expiry or note.observation_dates or note.payment_dates
    ends = note.maturity or note._last_date() or note.observation_times
    return bool(ends and note._count and (note.valuation_date or not dated))


def _check_times(note: Note) -> Iterator[Fault]:
    if not _is_timed(note):
        return
    key = "payment_dates" if note.payment_dates else "payment_times"
    given = getattr(note, key)
    for number, (seen, paid, when) in enumerate(
        zip(note._observations(), note._payments(), given or (), strict=False), 1
    ):
        if not seen - _PAYMENT_ROUNDING <= paid <= MAX_YEARS:
            cause = "comes before its observation" if paid < seen else f"is over {MAX_YEARS:g} years away"
            yield key, f"payment {number} ({moment(when)}) {cause}; put it on or soon after the observation"
            return


def _check_memory(note: Note) -> Iterator[Fault]:
    if note.missed_coupons and not note.memory:
        yield (
            "missed_coupons",
            "only a note with memory owes missed coupons; set memory = true, or remove them",
        )
    unequal = note.memory and len(set(figures(note.coupon_per_period))) > 1
    if unequal and _is_timed(note) and note.missed_coupons > (past := note._count - len(note.times)):
        yield (
            "missed_coupons",
            f"is {note.missed_coupons}, but the coupons differ and {counted(past, 'observation')} passed, so "
            "what is owed is not known; list the past observations too, with their coupons",
        )
    if note.memory and _is_timed(note):
        states = (note.missed_coupons + len(note.times)) * (1 if note.barrier is None else 2)
        if states > MAX_STATES:
            yield (
                "memory",
                f"the coupons that may be owed make {states:,} states, past the limit of {MAX_STATES:,}; "
                "give fewer observations, or remove memory",
            )


def _check_call(note: Note) -> Iterator[Fault]:
    given = [key for key in _CALL_TERMS if key in note.model_fields_set]
    if given and "call" not in note.model_fields_set:
        yield given[0], 'the note has no call; set call = "auto" or "issuer", or remove it'
    elif note.call == "issuer" and set(figures(note.call_level)) != {1}:
        yield (
            "call_level",
            'an issuer calls when it suits them, at no set level; remove it, or set call = "auto"',
        )
    if note.call != "none" and note.first_call > note._count > 0:
        yield (
            "first_call",
            f"is {note.first_call}, but there are {note._count} observations; count them from 1, "
            'or set call = "none"',
        )


def _check_barrier(note: Note) -> Iterator[Fault]:
    if note._has("barrier") and not note._has("watch"):
        yield (
            "watch",
            'missing, and it moves the price; say when the barrier is looked at: "observations", '
            '"maturity", "continuous", or a count a year such as 252',
        )
    elif note._has("watch") and not note._has("barrier"):
        yield "watch", "there is no barrier to watch; give barrier, or remove watch"
    yield from too_many_watches("watch", note.watch, note._last_time())


CHECKS = (_check_schedule, _check_lengths, _check_times, _check_memory, _check_call, _check_barrier)


def notices(note: Note, spot: PerAsset, assets: int) -> Iterator[str]:
    """Yield what the user should know about how these terms are read."""
    yield from days_notice("note.maturity", note.maturity)
    yield from days_notice("the last of note.observation_times", max(note.observation_times or [0.0]))
    yield from YIELD.notices("note.credit_spread", note.credit_spread)
    if _DOUBTFUL_COUPON <= (coupon := max(figures(note.coupon_per_period))) < 1:
        yield (
            f"note.coupon_per_period of {plain(coupon)} is read as {as_percent(coupon)} of the notional on "
            f'each date; if it is in per cent, write "{plain(coupon)}%"'
        )
    for key in ("coupon_barrier", "call_level"):
        if (level := min(figures(getattr(note, key)))) >= _DOUBTFUL_LEVEL:
            yield f"note.{key} is a fraction of the fixing, not a price: {plain(level)} is out of reach"
    if note.call == "none" and any(set(figures(getattr(note, key))) != {1} for key in _CALL_TERMS):
        yield 'the terms of the call have no effect, as call is "none"'
    if note.call != "none" and note.first_call == note._count:
        yield "the note is never called, as first_call is the last observation, which has no call"
    pairs = list(zip(one_each(spot, assets), one_each(note.initial or spot, assets), strict=True))
    if any(today > FAR_OFF * fixing for today, fixing in pairs):
        yield f"a spot is over {FAR_OFF} times its fixing; note.initial is a price, in the assets' order"


def past_notices(note: Note, spot: PerAsset, assets: int, with_fixings: bool) -> Iterator[str]:
    """Yield what the user should know where the note's past is not read off fixings."""
    pairs = list(zip(one_each(spot, assets), one_each(note.initial or spot, assets), strict=True))
    moved = any(today != fixing for today, fixing in pairs)
    yield from note._ageing_notices(with_fixings or moved or note.touched or note.missed_coupons > 0)
    if note.start_date or not (times := note.times):
        return
    if not (with_fixings and note.observation_dates) and note._count > len(times) and note.initial is None:
        yield "the note is under way, but has no initial fixings: today's spots are taken"
    watched = not note.touched and note.watch != "maturity"
    if note.barrier and watched and any(today <= note.barrier * fixing for today, fixing in pairs):
        yield "a spot is at or below the barrier; if it has been touched, set touched = true"
