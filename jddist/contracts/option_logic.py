"""What an option does on each of its dates, past or to come, and where that leaves it today."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jddist.contracts import expressions as ex
from jddist.contracts.barriers import TIE
from jddist.contracts.day import HOLDER, NO_PRICES, Choice, Day
from jddist.contracts.expressions import Value
from jddist.contracts.payoffs import resolve_payoff
from jddist.contracts.replay import Replay
from jddist.contracts.touches import BarrierPast
from jddist.processes import resolve_process
from jddist.processes.periods import Horizon
from jddist.scenario import Model
from jddist.scenario.terms.resolved import ResolvedOption
from jddist.scenario.times import SAME_TIME


class OptionLogic:
    """The option's rules. With a barrier, its state is ``touched``."""

    def __init__(self, option: ResolvedOption) -> None:
        self.option = option

    def act(self, day: Day, amount: Value, when: float) -> None:
        """Offer exercise for this much, unless the barrier forbids it."""
        touched, barrier = day.state.get("touched", 0.0), self.option.barrier
        allowed = touched if barrier and barrier.knocks_in else ex.negation(touched)
        day.choose(HOLDER, amount, when=when, where=allowed)


def replay_option(option: ResolvedOption, replay: Replay) -> None:
    """Run the barrier and the dates up to today. Nobody is taken to have exercised."""
    logic, terms, end = OptionLogic(option), option.barrier, option.schedule[-1]
    by_hand = option.past.fixings is None
    levels = [level * (1 - terms.side * TIE) for level in terms.levels] if terms else None
    if option.start is not None and option.start <= SAME_TIME:
        replay.tell(option.start, "started")
    barrier = BarrierPast(replay, terms, levels, end, by_hand)
    replay.state = {"touched": float(barrier.by_hand)} if terms else {}
    knocks_out = terms is not None and not terms.knocks_in
    if barrier.by_hand and knocks_out:
        return replay.end(None)
    for time in [*(time for time in option.schedule[:-1] if time < -SAME_TIME), min(end, 0.0)]:
        if barrier.advance(time) and knocks_out:
            replay.end(barrier.time, "knocked out")
            break
        if time < min(end, 0.0):
            replay.tell(time, "not exercised")
    if not by_hand:
        barrier.check()
    if not replay.ended and (end < -SAME_TIME or (end <= SAME_TIME and option.settles_today)):
        _expire(logic, replay)
    if not replay.ended:
        replay.figures |= _figures(option, replay)
        replay.open_barrier = terms.levels if terms and not replay.state["touched"] else None
    return None


def _expire(logic: OptionLogic, replay: Replay) -> None:
    option = logic.option
    time, when = option.schedule[-1], option.payments[-1]
    if option.past.fixings is None and time < -SAME_TIME:
        if when > SAME_TIME:
            replay.notices.append(
                "the cash of a past expiry is still to be paid, and is not in the price; pass the fixings"
            )
        return replay.lapse(time, "expired")

    def expire(day: Day) -> None:
        prices = replay.prices(time)
        missing = [price for price in prices if isinstance(price, ex.Expr)]
        logic.act(day, missing[0] if missing else _payoff(option, prices), when)
        offers, day.events = [event for event in day.events if isinstance(event, Choice)], []
        day.mark("expired")
        # On the last date nothing is left to choose, and the holder takes what there is.
        for offer in offers:
            day.pay(offer.amount, when=when)
        day.end()

    return replay.run(time, NO_PRICES, expire)


def _payoff(option: ResolvedOption, prices: Sequence[Value]) -> float:
    """What exercise pays at these prices. A payoff takes its units from a process, and any will do."""
    model = Model(spot=option.past.spot, rate=0.0, volatility=0.1)
    payoff = resolve_payoff(
        option, resolve_process(model._in_years(option.past.day_counter), Horizon(1, 1, 1))
    )
    return float(payoff.in_money(np.array(prices, dtype=float)[:, None])[0])


def _figures(option: ResolvedOption, replay: Replay) -> dict[str, object]:
    later = [time for time in (option.start or 0.0, *option.schedule) if time > SAME_TIME]
    figures: dict[str, object] = {"next_date": replay.date(min(later, default=None))}
    if barrier := option.barrier:
        moves = [level / spot - 1 for level, spot in zip(barrier.levels, option.past.spot, strict=True)]
        figures["distance_to_barrier"] = min(moves) if barrier.side > 0 else max(moves)
    return figures
