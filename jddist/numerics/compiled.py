"""How kernels are compiled: without the GIL, on first use, and cached between runs where possible."""

from __future__ import annotations

import functools
import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

logger = logging.getLogger("jddist")

_OTHER_FOLDER = "To keep them, set NUMBA_CACHE_DIR to a folder that can be written and has room."


@functools.cache
def _source_digest(package: Path = Path(__file__).parents[1]) -> str:
    """Of all the package's source, since a kernel holds the code and the constants of other files."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        with suppress(OSError):  # An editor's lock file may have that ending.
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


class _Files(caching.IndexDataCacheFile):
    """Each file of machine code names what it was compiled for, and serves nothing else.

    numba writes the index first and reuses the files' names, so after a failed or a concurrent write an
    index can point to other code.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        return found[2] if found and found[:2] == (self._source_stamp, key) else None


class _Cache(caching.FunctionCache):
    """Only saves time. A file that is damaged, or that finds no room, means compiling again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _source_digest()
        self._cache_file = _Files(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own method first loads its whole compiler, which takes 0.3 s. Finished code needs only
            # the runtime.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # What a damaged pickle raises depends on where it is cut.
            with suppress(OSError):
                self.flush()  # Else a damaged index would also stop the new code from being saved.
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            try:
                super().save_overload(sig, data)
            except OSError as error:
                _notice.unsaved(self._cache_path, error)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point."""
    compiled: Any = numba.njit(function, nogil=True, error_model="numpy")
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):  # The package and the home folder are both read-only, or full.
        _notice.has_no_folder = True
    return compiled


def piece(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel, which the compiler copies into its callers."""
    bare: dict[str, Any] = {"no_cpython_wrapper": True, "_nrt": False}
    return numba.njit(function, error_model="numpy", forceinline=True, **bare)


class _Notice(event.Listener):
    """Says once why a run is slow, and once why the next will be too."""

    said = said_unsaved = has_no_folder = False

    def on_start(self, started: event.Event) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("jddist."):
            self.said = True
            logger.warning(
                "Compiling kernels for this CPU. It takes a few seconds, on %s",
                f"every run, since no folder for their cache can be written. {_OTHER_FOLDER}"
                if self.has_no_folder
                else "the first run only.",
            )

    def unsaved(self, folder: str, error: OSError) -> None:
        if not self.said_unsaved:
            self.said_unsaved = True
            logger.warning(
                "The kernels' cache cannot be written in %s (%s), so the next run compiles them again. %s",
                *(folder, error.strerror or error, _OTHER_FOLDER),
            )

    def on_end(self, ended: event.Event) -> None:
        """The listener's other half has nothing to say."""


_notice = _Notice()
event.register("numba:compile", _notice)
