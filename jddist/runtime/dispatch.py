"""Keeps the workers fed with a book, with a bounded number of tasks in flight."""

from __future__ import annotations

import itertools
import queue
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Protocol

from jddist.errors import RunError
from jddist.runtime.files import StoreError
from jddist.runtime.plan import BATCH_SECONDS, Handout, Piece
from jddist.runtime.pool import Pool
from jddist.runtime.preflight import UnfitWorker
from jddist.runtime.process import one_blas_thread, prepare_thread
from jddist.runtime.records import Folder, Timed
from jddist.runtime.tasks import Held, Task
from jddist.runtime.workers import CLOSING_SECONDS, Common, Workers

_MOST_SPREAD = 256  # scenarios at once, each of which is a thread of the client
_OVERTAKING = 8  # windows of values that may wait for an earlier task of the same map
_RESENDS = 10  # of one scenario after lost connections
# Every wait ends this often, to see new workers and failures. On Windows only that lets Ctrl-C through.
_WAKE_SECONDS = 0.25
_KEEPS_BREAKING = (
    "The connection to the scheduler keeps breaking, or its tasks are being cancelled. "
    "With a store, the same run continues where it stopped."
)


class Work(Protocol):
    """The two ways to do the scenarios of a book."""

    def whole(self, indices: list[int], seconds: float) -> Task:
        """A task that lists their outcomes, and begins none but the first after so many seconds."""

    def spread(self, index: int) -> Any:
        """Direct one from the calling thread, through a `SpreadPool`, and return its outcome."""


class Dispatcher:
    """Sends small scenarios in batches, and directs each large one from a thread that mostly waits."""

    def __init__(self, workers: Workers) -> None:
        self.workers, self.stopped = workers, threading.Event()
        self._flying: dict[Future[Any], Piece] = {}
        self._directors: list[threading.Thread] = []
        self._undo = ExitStack()
        self._undo.enter_context(one_blas_thread())  # Directors do sums too.

    @property
    def slots(self) -> int:
        """The tasks to have in flight: each thread's present one, and its next."""
        return 2 * self.workers.threads + 1

    @property
    def window(self) -> int:
        """The tasks that one spread scenario may have in flight."""
        return max(2, -(-self.slots // max(1, len(self._flying))))

    def check(self) -> None:
        """Raise if the run cannot go on."""
        if self.stopped.is_set():
            raise CancelledError
        if failure := self.workers.failure:
            raise failure

    def close(self) -> None:
        """End whatever is still under way."""
        with self._undo:
            self.stopped.set()
            self.workers.close()
            deadline = time.monotonic() + CLOSING_SECONDS
            for thread in self._directors:
                thread.join(max(0, deadline - time.monotonic()))

    def insist(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function that sends tasks, again if a broken connection loses them."""
        for _ in range(_RESENDS):
            try:
                return function(*arguments)
            except Exception as error:
                self.check()
                if not self.workers.was_lost(error):
                    raise
        raise RunError(_KEEPS_BREAKING)

    def each(self, plan: Handout, work: Work) -> Iterator[tuple[int, Any]]:
        """Yield each scenario's index as it ends, with its outcome, which may be an exception."""
        ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        resent: Counter[int] = Counter()
        while plan or self._flying:
            while plan and self._has_room():
                self._begin(plan.take(self.workers.threads), work).add_done_callback(ended.put)
            try:
                future = ended.get(timeout=_WAKE_SECONDS)
            except queue.Empty:
                self.check()
            else:
                self.check()
                yield from self._outcomes(future, plan, resent)

    def _has_room(self) -> bool:
        self._directors = [thread for thread in self._directors if thread.is_alive()]
        return len(self._flying) < self.slots and len(self._directors) < _MOST_SPREAD

    def _begin(self, piece: Piece, work: Work) -> Future[Any]:
        future: Future[Any] = Future()
        if piece.spread:
            self._flying[future] = piece
            director = threading.Thread(target=_direct, args=(future, work, *piece.indices), daemon=True)
            director.start()
            self._directors.append(director)
            return future
        task = work.whole(piece.indices, 2 * BATCH_SECONDS)
        try:
            future = self.workers.fetch([self.workers.submit(Task(_clocked, task.function, *task.arguments))])
        except Exception as error:  # A scenario cannot be pickled, or the client has just closed.
            future.set_exception(error)
        self._flying[future] = piece
        return future

    def _outcomes(
        self, future: Future[Any], plan: Handout, resent: Counter[int]
    ) -> Iterable[tuple[int, Any]]:
        indices, spread = self._flying.pop(future)
        error = CancelledError() if future.cancelled() else future.exception()
        if error is None and spread:
            return [(indices[0], future.result())]
        if error is None:
            batch = future.result()[0].value
            plan.learn(indices[: len(batch.outcomes)], batch.seconds)
            plan.put_back(indices[len(batch.outcomes) :])
            return zip(indices, batch.outcomes, strict=False)
        if isinstance(error, StoreError | UnfitWorker):  # Every other scenario would fail too.
            raise error
        if self.workers.was_lost(error):
            resent.update(indices)
            if resent[indices[0]] > _RESENDS:
                raise RunError(_KEEPS_BREAKING) from error
            plan.put_back(indices)
            return []
        if len(indices) > 1:  # One of them kills its worker, perhaps, and the others need not fail with it.
            plan.put_back(indices, apart=True)
            return []
        return [(indices[0], error)]


def _direct(future: Future[Any], work: Work, index: int) -> None:
    try:
        prepare_thread()
        future.set_result(work.spread(index))
    except BaseException as error:
        future.set_exception(error)


@dataclass
class _Batch:
    """Not a tuple, which dask would walk through twice to measure its size."""

    outcomes: list[Any]
    seconds: float


def _clocked(function: Callable[..., Any], *arguments: Any) -> _Batch:
    started = time.monotonic()
    return _Batch(function(*arguments), time.monotonic() - started)


class SpreadPool(Pool):
    """Sends one scenario's tasks to the workers.

    Parameters
    ----------
    common : type, optional
        The kind of argument that many tasks have, and that never changes.
    announce : callable, optional
        Is told each stage's key, and the width so far or None.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        folder: Folder,
        common: type | None = None,
        announce: Callable[[str, float | None], None] | None = None,
    ) -> None:
        super().__init__(folder)
        self._dispatcher, self._workers, self._announce = dispatcher, dispatcher.workers, announce
        self._common = None if common is None else Common(common)

    def announce(self, key: str, width: float | None = None) -> None:
        if self._announce:
            self._announce(key, width)

    def _run_length(self, left: int) -> int:
        return -(-left // self._dispatcher.slots)

    def hold(self, task: Task) -> Held:
        self._dispatcher.check()
        arguments = (self.hold(a) if isinstance(a, Task) else a for a in task.arguments)
        return self._workers.submit(Task(task.function, *arguments), self._common)

    def map(self, tasks: Iterable[Task]) -> Iterator[Any]:
        if isinstance(tasks, list | tuple) and len(tasks) <= self._dispatcher.window:
            fetched = self._workers.fetch([self.hold(task) for task in tasks])  # A round takes one trip.
            while not fetched.done():
                self._wait([fetched])
            return self._values(fetched)
        return self._streamed(iter(tasks))

    def _streamed(self, tasks: Iterator[Task]) -> Iterator[Any]:
        """Send another task whenever any one ends."""
        ordered: deque[Future[list[Timed]]] = deque()
        flying: set[Future[list[Timed]]] = set()
        while True:
            while ordered and ordered[0].done():
                yield from self._values(ordered.popleft())
            flying, window = {fetched for fetched in flying if not fetched.done()}, self._dispatcher.window
            room = min(window - len(flying), _OVERTAKING * window - len(ordered))
            for task in itertools.islice(tasks, max(0, room)):
                ordered.append(self._workers.fetch([self.hold(task)]))
                flying.add(ordered[-1])
            if not ordered:
                return
            self._wait(flying)

    def _wait(self, flying: Iterable[Future[Any]]) -> None:
        futures.wait(flying, _WAKE_SECONDS, futures.FIRST_COMPLETED)
        self._dispatcher.check()

    def _values(self, fetched: Future[list[Timed]]) -> Iterator[Any]:
        self.seconds += sum(seconds for _, seconds in fetched.result())
        return (value for value, _ in fetched.result())
