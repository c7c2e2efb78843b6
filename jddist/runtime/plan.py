"""Which scenarios run whole, several to a task, and which are spread over the workers.

The choice is made before a scenario starts, from its expected effort. It changes no figure.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from jddist.runtime.packs import SHELF

BATCH_SECONDS = 5.0
"""A task of whole scenarios: long beside the 5 ms that it costs the scheduler, and short enough to lose."""
_SHORTEST_BATCH = 0.25  # seconds, at the end of a run
# Seconds between the ends of two tasks, on any threads. Were they closer, the scheduler would fall behind.
_TASK_INTERVAL = 0.01
_LONGEST_WHOLE = 60.0  # seconds; a worker that joins later could not help with more
_SHORT_BOOK = 8  # Up to here every scenario is spread: an estimate may be far off, and little hides that.
_LAST_FEW = 16  # The most scenarios that are spread only because workers would idle beside them.
_WORTH_SPREADING = 1.0  # seconds; a shorter scenario is a chain of stages that are one task each
_TRUST_SECONDS = 0.25  # The weight of the estimates against the times that batches have taken.


class Piece(NamedTuple):
    """Scenarios for one task, or one scenario to be `spread`."""

    indices: list[int]
    spread: bool = False


class Handout:
    """Hands out a book in input order, in pieces that follow the workers and shrink towards the end.

    Parameters
    ----------
    efforts : sequence of float
        Each scenario's expected seconds.
    divisible : sequence of bool
        Whether it has stages to spread.
    """

    def __init__(self, efforts: Sequence[float], divisible: Sequence[bool]) -> None:
        self._efforts, self._divisible = efforts, divisible
        self._waiting, self._left = deque(range(len(efforts))), sum(efforts)
        self._expected = self._taken = _TRUST_SECONDS
        self._apart: set[int] = set()
        self._last_pieces = self._last_threads = 0

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def learn(self, indices: Sequence[int], seconds: float) -> None:
        """Correct the estimates by the time that some scenarios took."""
        self._expected += sum(self._efforts[index] for index in indices)
        self._taken += seconds

    def put_back(self, indices: Sequence[int], apart: bool = False) -> None:
        """Hand these out again, next. With `apart`, each in a task of its own."""
        self._waiting.extendleft(reversed(indices))
        self._left += sum(self._efforts[index] for index in indices)
        self._apart.update(indices if apart else ())

    def take(self, threads: int) -> Piece:
        pace = self._taken / self._expected
        share = pace * self._left / threads  # The seconds of work that are left for each thread.
        first = self._waiting[0]
        if self._spreads(first, pace, share, threads):
            return Piece([self._pop()], spread=True)
        least, wanted, most = (
            s / pace for s in (_SHORTEST_BATCH, self._length(share, threads), BATCH_SECONDS)
        )
        indices, effort = [self._pop()], self._efforts[first]
        while self._waiting and first not in self._apart:
            index = self._waiting[0]
            effort += self._efforts[index]
            fits = effort <= min(most, max(least, wanted + self._efforts[index] / 2))
            joins = index // SHELF == first // SHELF and index not in self._apart
            if not (fits and joins) or self._spreads(index, pace, share, threads):
                break
            indices.append(self._pop())
        return Piece(indices)

    def _length(self, share: float, threads: int) -> float:
        """The next task's seconds. Where they can shrink no further, each thread gets equally many more."""
        shortest = min(_TASK_INTERVAL * threads, BATCH_SECONDS)
        # Several tasks a thread are under way, so a larger part of the share would outlast the others.
        if share / 3 > shortest:
            self._last_pieces = 0
            return share / 3
        if not self._last_pieces or threads != self._last_threads:
            self._last_pieces, self._last_threads = threads * max(1, int(share / shortest)), threads
        self._last_pieces -= 1
        return share * threads / (self._last_pieces + 1)

    def _pop(self) -> int:
        self._left -= self._efforts[self._waiting[0]]
        return self._waiting.popleft()

    def _spreads(self, index: int, pace: float, share: float, threads: int) -> bool:
        seconds = pace * self._efforts[index]
        return self._divisible[index] and (
            len(self._efforts) <= max(_SHORT_BOOK, min(threads, _LAST_FEW))
            or (seconds > _WORTH_SPREADING and len(self._waiting) <= min(threads, _LAST_FEW))
            or seconds > min(_LONGEST_WHOLE, max(BATCH_SECONDS, share / 2))
        )
