"""The past of an option's or a note's barrier, set against what the trade says of it."""

from __future__ import annotations

from collections.abc import Sequence

from jddist.contracts.barriers import latch
from jddist.contracts.day import NO_PRICES, Day
from jddist.contracts.replay import TOUCHED, Replay, Watched
from jddist.errors import InputError
from jddist.scenario.terms.resolved import ResolvedBarrier
from jddist.scenario.times import SAME_TIME


class BarrierPast:
    """Follows a barrier through the dates of a replay.

    Parameters
    ----------
    levels : sequence of float or None
        The prices that touch it; None if they are not known yet.
    until : float
        The trade's last time.
    no_fixings : bool
        Whether only today's spots are known.

    Attributes
    ----------
    by_hand : bool
        Whether the trade says that it is touched, and is believed, as the fixings cannot tell.
    time : float
        When it was touched, once `advance` has come to that.
    """

    def __init__(
        self,
        replay: Replay,
        barrier: ResolvedBarrier | None,
        levels: Sequence[float] | None,
        until: float,
        no_fixings: bool,
    ) -> None:
        self._replay, self._barrier, self._reached = replay, barrier, False
        self._found, self.by_hand, self.time = Watched(), False, 0.0
        if barrier is None:
            return
        if levels:
            self._found = replay.watched(barrier.watch, levels, barrier.side, until)
        touch, _, gap = self._found
        blind = no_fixings or bool(gap) or replay.closes.lacks_extremes or not barrier.watch.from_the_start
        if barrier.touched and blind and (no_fixings or touch is None or gap):
            self._found, self.by_hand = Watched(), True
            replay.tell(None, "barrier touched, as the trade says")
        elif not (no_fixings or barrier.watch.from_the_start or touch) and barrier.watch.start < 0:
            replay.notices.append(
                "the trade has no start_date, so the fixings cannot show whether its barrier was touched "
                "before its first date; give start_date"
            )

    def advance(self, time: float) -> bool:
        """Record the first touch if it comes by this time, and return whether this call has done so.

        Raise if a fixing is missing before both the touch and the time.
        """
        touch, _, gap = self._found
        if gap and gap[0] <= time + SAME_TIME:
            raise gap[1]
        if self._reached or touch is None or touch.time > time + SAME_TIME:
            return False
        self._reached, self.time = True, touch.time
        self._replay.run(touch.time, NO_PRICES, _touch)
        return True

    def check(self) -> None:
        """Raise if the trade's own `touched` is not what the fixings show."""
        said = self._barrier and self._barrier.touched
        touch, nearest, _ = self._found
        if said is False and touch and self._reached and touch.time < -SAME_TIME:
            raise InputError(
                f"touched is false, but the fixings touch the barrier: {self._replay.describe(touch)}. "
                "Remove touched, or correct the fixings"
            )
        if said and not (self.by_hand or touch):
            seen = (
                f"at its nearest, {self._replay.describe(nearest)}"
                if nearest
                else "it has not been looked at yet"
            )
            raise InputError(
                f"touched is true, but the fixings never touch the barrier: {seen}. "
                "Remove touched, or correct the barrier or the fixings"
            )


def _touch(day: Day) -> None:
    latch(day, 1.0)
    day.mark(TOUCHED)
