"""What a note does on each of its dates, past or to come, and where that leaves it today."""

from __future__ import annotations

import functools
import itertools
from bisect import bisect_right
from collections.abc import Sequence
from typing import cast

from jddist.contracts import expressions as ex
from jddist.contracts.barriers import TIE
from jddist.contracts.day import ISSUER, NO_PRICES, Day, Observations
from jddist.contracts.expressions import Value
from jddist.contracts.replay import Replay
from jddist.contracts.touches import BarrierPast
from jddist.errors import InputError
from jddist.parsing.words import counted, plain
from jddist.scenario.terms.resolved import ResolvedNote
from jddist.scenario.times import SAME_TIME

LOSS = "loses capital"
# The closes of each asset that a stored note keeps for its picture: a point for every few pixels.
_PICTURED = 60


class NoteLogic:
    """The note's rules. Its state is ``touched``, and ``missed_coupons`` if it has a memory."""

    def __init__(self, note: ResolvedNote) -> None:
        self.note, self.last = note, len(note.schedule) - 1
        self._equal_coupons = len(set(note.coupons)) == 1

    def act(self, day: Day, number: int, worst: Value) -> None:
        """Decide the coupon of an observation, counted from 0, and then the call or the redemption."""
        note, when = self.note, self.note.payments[number]
        self._coupon(day, number, worst)
        if number == self.last:
            at_risk = day.state.get("touched", 1.0)
            if day.time > SAME_TIME:
                day.mark(LOSS, ex.both(at_risk, worst < note.strike * (1 - TIE)))
            self._tell(day, "redeemed")
            share = ex.where(at_risk, ex.minimum(worst * (1 / note.strike), 1.0), 1.0)
            day.pay(share * note.notional, when=when)
            day.end()
        elif number in note.calls and note.call == "issuer":
            day.choose(ISSUER, note.notional, when=when)
        elif number in note.calls:
            called = _reaches(worst, note.call_levels[number])
            self._tell(day, "called", called)
            day.pay(note.notional, when=when, where=called)
            day.end(called)

    def _coupon(self, day: Day, number: int, worst: Value) -> None:
        note = self.note
        due, missed = _reaches(worst, note.coupon_levels[number]), day.state.get("missed_coupons", 0.0)
        if "missed_coupons" in day.state:
            day.state["missed_coupons"] = ex.where(due, 0.0, missed + 1)
        if not ex.is_number(amount := self._with_those_missed(number, missed), 0):
            if day.time <= SAME_TIME:
                day.mark("coupon missed" if ex.is_number(due, 0) else "coupon")
            day.pay(amount, when=note.payments[number], where=due)

    def _with_those_missed(self, number: int, missed: Value) -> Value:
        """An observation's coupon and the last `missed` before it, in money."""
        notional, coupons = self.note.notional, self.note.coupons
        if self._equal_coupons or ex.is_number(missed, 0):
            return (missed + 1) * (coupons[number] * notional)
        sums = itertools.accumulate([*reversed(coupons[: number + 1]), *[0.0] * (self.last - number)])
        return ex.item([total * notional for total in sums], missed)

    def _tell(self, day: Day, words: str, where: Value = 1.0) -> None:
        """Name an event for the history. The dates to come have their own figures."""
        if day.time <= SAME_TIME:
            day.mark(words, where)


def _reaches(worst: Value, level: float) -> Value:
    if not level:
        return 1.0
    reached = worst >= level * (1 - TIE)
    return reached if isinstance(reached, ex.Expr) else float(reached)


def worst_of(prices: Sequence[Value], initial: Sequence[Value]) -> Value:
    """The lowest price over its initial one."""
    ratios = [price / fixing for price, fixing in zip(prices, initial, strict=True)]
    return ex.minimum(*ratios) if ex.Expr in map(type, ratios) else min(cast(list[float], ratios))


def initial_prices(note: ResolvedNote) -> tuple[float, ...] | None:
    """The prices of which the levels are fractions; None until the start date has come."""
    if note.initial is not None or note.start is None:
        return note.initial or note.past.spot
    if note.start > SAME_TIME:
        return None
    if note.start >= -SAME_TIME:
        return note.past.spot
    closes = [
        series and series.on(note.past.day(note.start))
        for series in map(note.past.series, range(len(note.past.spot)))
    ]
    return tuple(close or spot for close, spot in zip(closes, note.past.spot, strict=True))


def replay_note(note: ResolvedNote, replay: Replay) -> None:
    """Run the observations up to today, on the fixings or else from the state that the note gives."""
    logic, by_hand = NoteLogic(note), note.past.fixings is None
    first = note.schedule[0] if note.start is None else note.start
    replay.state = {"touched": float(note.barrier is None)}
    replay.state |= {"missed_coupons": float(by_hand and (note.missed_coupons or 0))} if note.memory else {}
    if first > SAME_TIME and note.barrier and note.barrier.touched and note.start is not None:
        raise InputError(
            f"touched is true, but the note starts on {replay.date(first)}; remove it, or correct start_date"
        )
    initial = _struck(note, replay, by_hand)
    levels = [note.barrier.levels[0] * x * (1 + TIE) for x in initial or ()] if note.barrier else None
    barrier = BarrierPast(replay, note.barrier, levels, note.schedule[-1], by_hand)
    replay.state["touched"] = max(replay.state["touched"], barrier.by_hand)
    times, owed = note.schedule[: note.passed], [0.0]
    for number, time in enumerate(times):
        barrier.advance(time)
        if not by_hand:
            assert initial
            owed = [replay.state.get("missed_coupons", 0.0)]
            prices = replay.prices(time)
            act = functools.partial(logic.act, number=number, worst=worst_of(prices, initial))
            replay.run(time, Observations(prices, 0.0), act, times[number + 1 :])
        elif time >= -SAME_TIME and (note.initial or note.start is not None):
            _today_by_hand(logic, replay, number, worst_of(note.past.spot, initial or note.past.spot))
        else:
            _undecided(note, replay, number)
        if replay.ended:
            break
    if not replay.ended:
        barrier.advance(0.0)
    if not by_hand:
        barrier.check()
        _check_missed(note, replay, owed[0] if times and times[-1] >= -SAME_TIME else None)
        replay.closes.sample(first, min(note.schedule[-1], replay.ended_at or 0.0), _PICTURED)
    replay.figures |= _figures(note, replay, initial)
    if levels and not replay.state["touched"]:
        replay.open_barrier = tuple(level / (1 + TIE) for level in levels)


def _struck(note: ResolvedNote, replay: Replay, by_hand: bool) -> tuple[float, ...] | None:
    """The initial prices. Raise if they are needed from the past, and not known."""
    if note.initial is None and note.start is not None and note.start <= SAME_TIME:
        for asset, close in enumerate(replay.prices(note.start)):
            if isinstance(close, ex.Expr) or not close:
                why = ", the start_date, and the note gives no initial"
                raise replay.closes.missing(asset, [note.past.day(note.start)], why)
    elif note.initial is None and note.start is None and note.passed and not by_hand:
        raise InputError(
            f"the note was observed on {replay.date(note.schedule[0])}, but its initial prices are not "
            "known; give start_date, whose closes they are, or give initial"
        )
    initial = initial_prices(note)
    if initial and note.start is not None and note.start <= SAME_TIME:
        replay.tell(note.start, "started at " + ", ".join(map(plain, initial)))
    return initial


def _today_by_hand(logic: NoteLogic, replay: Replay, number: int, worst: Value) -> None:
    """Decide today's observation on the spots. What the note says it owes stays owed, unless it ends."""
    given = replay.state
    day = Day(0.0, NO_PRICES, given)
    logic.act(day, number, worst)
    if day.alive and "missed_coupons" in given:
        day = Day(0.0, NO_PRICES, given | {"missed_coupons": 0.0})
        logic.act(day, number, worst)
        if bool(day.state["missed_coupons"]) != bool(given["missed_coupons"]):
            fate = "missed" if day.state["missed_coupons"] else "paid"
            replay.notices.append(
                f"today's coupon is {fate} on the spots, yet missed_coupons, which counts those owed "
                f"after today, is {given['missed_coupons']:.0f}; correct it, or pass the fixings"
            )
        day.state = dict(given)
    replay.record(day)


def _undecided(note: ResolvedNote, replay: Replay, number: int) -> None:
    """Pass over an observation whose prices are not known."""
    time = note.schedule[number]
    if note.payments[number] > SAME_TIME:
        replay.notices.append(
            "the cash of a past observation is still to be paid, and is not in the price; pass the fixings"
        )
    if number == len(note.schedule) - 1:
        replay.lapse(time, "matured")
    else:
        replay.tell(time, "observed, with no fixings")["cash"] = None


def _check_missed(note: ResolvedNote, replay: Replay, before_today: float | None) -> None:
    found = replay.state.get("missed_coupons", 0.0)
    if replay.ended or note.missed_coupons in (None, found, before_today):
        return
    if note.start is None and found == note.passed < (note.missed_coupons or 0):
        replay.state["missed_coupons"] = float(note.missed_coupons or 0)  # Its list may lack earlier dates.
        return
    last = note.schedule[note.passed - 1] if note.passed else None
    seen = "no observation has passed"
    if last is not None:
        closes = (
            f"{replay.closes.name(k)} at {plain(x)}"
            for k, x in enumerate(replay.prices(last))
            if isinstance(x, float)
        )
        seen = f"the last observation, on {replay.date(last)}, had {' and '.join(closes) or 'no condition'}"
    raise InputError(
        f"missed_coupons is {note.missed_coupons}, but the fixings leave {counted(int(found), 'coupon')} "
        f"owed: {seen}. Remove missed_coupons, or correct the fixings"
    )


def _figures(note: ResolvedNote, replay: Replay, initial: Sequence[float] | None) -> dict[str, object]:
    """The accrued coupon, the next date, and the distances to the levels."""
    if replay.ended:
        return {"accrued": _accrued(note) if replay.unpaid else 0.0}
    worst = cast(float, worst_of(note.past.spot, initial or note.past.spot))
    call = next((number for number in note.calls if number >= note.passed and note.call == "auto"), None)
    starts = note.start is not None and note.start > SAME_TIME
    return {
        "accrued": _accrued(note),
        "next_date": replay.date(note.start if starts else note.schedule[note.passed]),
        "distance_to_barrier": note.barrier and note.barrier.levels[0] / worst - 1,
        "distance_to_call": None if call is None else note.call_levels[call] / worst - 1,
    }


def _accrued(note: ResolvedNote) -> float | None:
    """The part of the running period's coupon that is earned; None if its beginning is not known."""
    payments = note.payments
    number = bisect_right(payments, SAME_TIME)
    if number == len(payments) or not note.coupons[number]:
        return 0.0
    if (began := payments[number - 1] if number else note.accrues_from) is None:
        return None
    return note.notional * note.coupons[number] * -began / (payments[number] - began) if began < 0 else 0.0
