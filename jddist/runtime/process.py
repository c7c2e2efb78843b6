"""What a process that runs tasks needs from BLAS, the allocator and the garbage collector."""

from __future__ import annotations

import ctypes
import functools
import gc
import os
import platform
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any

from threadpoolctl import ThreadpoolController

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3
_ACCELERATE, _ACCELERATE_SINGLE_THREADED = "/System/Library/Frameworks/Accelerate.framework/Accelerate", 1


@functools.cache
def _keep_freed_memory() -> None:
    """Let glibc use freed arrays again, instead of handing each back to the system.

    Dask starts workers with a setting that makes every temporary array a fresh mapping, whose page faults
    cost more than the arithmetic. This keeps at most 64 MB a thread.
    """
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_TRIM_THRESHOLD, 2**26)
        mallopt(_M_TOP_PAD, 2**24)


class Shared:
    """A change to the whole process that many threads may need at once: the last to leave undoes it."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._users = threading.Lock(), 0
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()


@functools.cache
def _blas_libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)

    return ThreadpoolController()


one_blas_thread = Shared(lambda: _blas_libraries().limit(limits=1, user_api="blas"))
"""More BLAS threads would fight the workers, and change the order of sums."""


@contextmanager
def _frozen() -> Iterator[None]:
    with ExitStack() as stack:
        if not gc.get_freeze_count():  # Else the caller has its own plans.
            gc.freeze()
            stack.callback(gc.unfreeze)
        yield


old_objects_frozen = Shared(_frozen)
"""Each full collection would go through a long book and every library, while workers wait for tasks."""


@functools.cache
def _accelerate_threading() -> Any:
    """Accelerate's switch, where macOS has one (from version 15). threadpoolctl does not know this BLAS."""
    if sys.platform == "darwin":
        with suppress(OSError, AttributeError):
            return ctypes.CDLL(_ACCELERATE).BLASSetThreading
    return None


def prepare_thread() -> None:
    """Set up a thread that is about to run a task. Accelerate's limit belongs to the thread."""
    _keep_freed_memory()
    if switch := _accelerate_threading():
        switch(_ACCELERATE_SINGLE_THREADED)
