"""Starting a run: its store, its workers and its plan, each checked before any work."""

from __future__ import annotations

import errno
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from jddist.api import needs, preparing, stored
from jddist.api.needs import Need
from jddist.api.preparing import Location
from jddist.errors import RunError
from jddist.runtime.dispatch import Dispatcher, SpreadPool
from jddist.runtime.files import StoreError
from jddist.runtime.packs import SHELF
from jddist.runtime.pool import Task
from jddist.runtime.process import old_objects_frozen
from jddist.runtime.store import Header, Store, temporary
from jddist.runtime.workers import Threads
from jddist.scenario import Scenario

if TYPE_CHECKING:
    from distributed import Client

Connect = Callable[..., AbstractContextManager["Client | None"]]
"""``connect(small=...)`` gives a client, or for a small run perhaps none."""
_LONG_BOOK = 1000  # scenarios, whose results are enough new objects to set off a full collection
_SURVEYED_A_TASK = 3  # scenarios take about as long to resolve as one task does to send and fetch


class Options(NamedTuple):
    """What a run is asked for, beside its scenarios.

    Attributes
    ----------
    keep_increments : bool
        Whether finished scenarios' training paths stay in `store`.
    repeats : float
        About how many times the work of pricing them the whole run is.
    """

    store: Location | None = None
    greeks: bool = False
    keep_increments: bool = False
    timeout: float | None = None
    repeats: float = 1.0


class Started(NamedTuple):
    dispatcher: Dispatcher
    store: Store
    header: Header
    needs: list[Need]
    resumed: bool


def check_run(book: Sequence[Scenario], store: Location | None) -> None:
    """Refuse a store that is not this run's, as `started` would."""
    if store is not None:
        place = Store.at(store)
        place.check(preparing.identity(book), functools.partial(stored.holds_run, place, book))


@contextmanager
def started(
    book: Sequence[Scenario], connect: Connect, options: Options, facts: Mapping[str, Any]
) -> Iterator[Started]:
    """Refuse what cannot be run, claim the store with these `facts`, and explain the store's faults."""
    given = None if options.store is None else Store.at(options.store)
    run = preparing.identity(book) if given else "temporary"
    holds_run = functools.partial(stored.holds_run, given, book) if given else bool
    resumed = given if given and given.check(run, holds_run) else None
    with ExitStack() as stack:
        if len(book) >= _LONG_BOOK:
            stack.enter_context(old_objects_frozen())
        surveyed = len(book) <= needs.SURVEYED_HERE
        found = needs.survey(book, 0, resumed, options.greeks) if surveyed else []
        client = stack.enter_context(connect(small=surveyed and needs.is_small(found, options.repeats)))
        store = given or stack.enter_context(temporary())  # A job queue chooses where temporary files go.
        stack.enter_context(_explained(store, given is None))
        with ExitStack() as checking:
            if client is None:
                dispatcher = stack.enter_context(closing(Dispatcher(Threads())))
            else:
                from jddist.runtime.dask_workers import DaskWorkers

                workers = DaskWorkers(client, checking.enter_context(store.marked(run)), options.timeout)
                dispatcher = stack.enter_context(closing(Dispatcher(workers)))
                found = found or dispatcher.insist(_survey, dispatcher, book, store, resumed, options.greeks)
                needs.check_memory(book, found, workers.memory_per_thread)
                workers.require(max(need.memory for need in found))
            needs.check_disk(found, store, len(book) if options.keep_increments else dispatcher.slots)
            header = store.claim(run, {"scenarios": len(book), **facts}, holds_run)
        yield Started(dispatcher, store, header, found, bool(resumed))


def _survey(
    dispatcher: Dispatcher, book: Sequence[Scenario], store: Store, resumed: Store | None, greeks: bool
) -> list[Need]:
    """Resolving a scenario takes milliseconds, which the client cannot spare for each of a long book.

    The tasks' size balances the time to send them all against the time to do one, so that it suits whatever
    workers join meanwhile.
    """
    size = min(SHELF, max(needs.SURVEYED_HERE, math.isqrt(_SURVEYED_A_TASK * len(book))))
    tasks = (Task(needs.survey, book[k : k + size], k, resumed, greeks) for k in range(0, len(book), size))
    return [need for part in SpreadPool(dispatcher, store.folder(0)).map(tasks) for need in part]


@contextmanager
def _explained(store: Store, is_temporary: bool) -> Iterator[None]:
    try:
        yield
    except StoreError as error:
        remedy = "Make room" if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else "Put that right"
        then = (
            "set TMPDIR or give a store" if is_temporary else "repeat the run, which continues from the store"
        )
        raise RunError(f"Cannot use {store.files}: {error.strerror}. {remedy}, and {then}.") from error
