"""A run's store: a zarr group that belongs to one input, with a folder or a part of a pack for each scenario.

It needs no lock. Whatever is written follows from the input, and is written whole or not at all, so two
runs of the same input can only replace a file by an equal one. ``docs/store.md`` gives the layout.
"""

from __future__ import annotations

import atexit
import errno
import functools
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jddist.errors import InputError
from jddist.runtime.files import SCRATCH, LocalFiles, LooseFiles, StoreError
from jddist.runtime.locating import locate
from jddist.runtime.packs import PackedFiles
from jddist.runtime.records import FORMAT, Folder, attributes_of, group
from jddist.runtime.slabs import INCREMENTS

_ROOT, _SPARE = "zarr.json", "scenarios/zarr.json"  # Each holds the header, from format 2.
_OWN = {_ROOT, "scenarios", "packs", "result"}
# What file systems and file managers leave in any folder.
_LITTER = (SCRATCH, "lost+found", ".DS_Store", "._", "Thumbs.db", "desktop.ini", ".directory", ".nfs")

Header = dict[str, Any]


def _header_in(content: bytes | None) -> Header | None:
    header = attributes_of(content).get("jddist")
    whole = isinstance(header, dict) and {"format", "run", "scenarios", "versions"} <= header.keys()
    return header if whole else None


def _is_json(content: bytes | None) -> bool:
    with suppress(ValueError):
        return bool(json.loads(content or b""))
    return False


class _NoHeader(InputError):
    """A folder that is laid out like a store, and has lost both copies of its header."""


@dataclass(frozen=True)
class Store:
    files: LooseFiles

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> Store:
        return cls(locate(location))

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.files,)

    def _header(self) -> Header | None:
        """The run's description, or None where there is room for a new store."""
        try:
            # Listed first: a run that claims the folder meanwhile writes its header before all else.
            names = {name for name in self.files.names() if not name.startswith(_LITTER)}
            root = self.files.read(_ROOT)
            header = _header_in(root)
            if "scenarios" in names and not _is_json(root):
                header = _header_in(self.files.read(_SPARE))
        except StoreError as error:
            if error.errno == errno.ENOTDIR:
                raise InputError(f"{self.files} is a file, or is inside one. A store is a folder.") from None
            raise InputError(
                f"Cannot read the store {self.files}: {error.strerror}. Check the path and its permissions, "
                "or for S3 the endpoint and the credentials in the environment."
            ) from error
        if not header:
            if "scenarios" in names and names <= _OWN and not _is_json(root):
                raise _NoHeader(
                    f"{self.files} is not a jddist store, or has lost its header, and was left as it is. "
                    "If it is a finished run's, repeat that run to mend it. Otherwise choose another store."
                )
            if names:
                raise InputError(
                    f"{self.files} is not a jddist store, and was left as it is. "
                    "Name a store, or for a new run a folder that is empty or does not exist yet."
                )
            return None
        if header["format"] not in range(1, FORMAT + 1):
            raise InputError(
                f"{self.files} has store format {header['format']}, and this jddist reads up to {FORMAT}. "
                "Upgrade jddist."
            )
        return header

    def header(self) -> Header:
        """The description of the run in an existing store."""
        if (header := self._header()) is None:
            raise InputError(f"There is no store at {self.files}. Give the path that was given to --store.")
        return header

    def check(self, run: str, holds_run: Callable[[], bool] = bool) -> bool:
        """Refuse a folder that holds anything but this run, and say whether the run has begun.

        Without a header, `holds_run` must prove from the contents that they are this run's.
        """
        try:
            header = self._header()
        except _NoHeader:
            if holds_run():
                return True
            raise
        if header and header["run"] != run:
            raise InputError(
                f"{self.files} holds another run, and was left as it is: its scenarios, methods, seed or "
                "tolerance differ from these. Repeat the command that made it, or choose another store."
            )
        return header is not None

    def claim(self, run: str, facts: Mapping[str, Any], holds_run: Callable[[], bool] = bool) -> Header:
        """Make the store this run's, unless another gets there first, and mend its header if need be."""
        new = group({"jddist": {"format": FORMAT, "run": run, **facts}})
        if not self.check(run, holds_run):
            self.files.create(_ROOT, new)
        elif not any(_header_in(self.files.read(key)) for key in (_ROOT, _SPARE)):
            self.files.write(_ROOT, new)
        self.check(run)
        header = self.header()
        self.describe(header)
        return header

    def describe(self, header: Header) -> None:
        """Write each copy of the header that differs from this."""
        for key in (_ROOT, _SPARE) if header["format"] > 1 else (_ROOT,):
            if _header_in(self.files.read(key)) != header:
                self.files.write(key, group({"jddist": header}))

    @contextmanager
    def marked(self, run: str) -> Iterator[Callable[[], None]]:
        """Give a probe, which raises in any process that does not see this very store or cannot write to it.

        Inside the block it finds a mark, and later the run's header. So a run claims the store only once it
        is sure to start, and never has to take back a claim that an equal run relies on.
        """
        mark = SCRATCH + uuid.uuid4().hex
        self.files.write(mark, b"")
        try:
            yield functools.partial(self._probe, mark, run)
        finally:
            with suppress(StoreError):
                self.files.remove(mark)

    def _probe(self, mark: str, run: str) -> None:
        if self.files.read(mark) is None and (_header_in(self.files.read(_ROOT)) or {}).get("run") != run:
            raise OSError(f"it does not see {self.files}")
        name = SCRATCH + uuid.uuid4().hex
        self.files.write(name, b"")
        self.files.remove(name)

    @functools.cached_property
    def _view(self) -> PackedFiles:
        return PackedFiles(self.files)

    def folder(self, index: int, view: PackedFiles | None = None) -> Folder:
        """A scenario's folder. The store's own view of the packs serves one thread, and one moment."""
        return Folder(view or self._view, f"scenarios/{index}")

    def begun(self) -> list[int]:
        """The scenarios that may have something stored, in input order."""
        loose = {int(name) for name in self.files.names("scenarios") if name.isdecimal()}
        return sorted(loose | self._view.spanned())

    def drop_increments(self, indices: Collection[int]) -> None:
        """Delete these scenarios' training paths, loose or packed."""
        for name in self.files.names("scenarios"):
            if name.isdecimal() and int(name) in indices:
                drop_loose_increments(self.folder(int(name)))
        PackedFiles(self.files).strip(lambda index, key: index in indices and f"/{INCREMENTS}" in key)

    def drop_groups(self, index: int, names: Collection[str]) -> None:
        """Delete some of one scenario's groups of training paths, loose or packed."""
        paths = tuple(f"{self.folder(index).path}/{name}/" for name in names)
        for path in paths:
            self.files.remove(path.rstrip("/"))
        PackedFiles(self.files).strip(lambda _, key: key.startswith(paths), index)


def drop_loose_increments(folder: Folder) -> None:
    for name in folder.files.loose.names(folder.path):
        if name.startswith(INCREMENTS):
            folder.files.loose.remove(f"{folder.path}/{name}")


@contextmanager
def temporary() -> Iterator[Store]:
    """A store that is removed afterwards."""
    try:
        root = tempfile.mkdtemp(prefix="jddist-")
    except OSError as error:
        raise InputError(f"Cannot make a temporary store: {error}. Set TMPDIR, or give a store.") from error
    try:
        yield Store(LocalFiles(Path(root)))
    except BaseException:
        atexit.register(shutil.rmtree, root, ignore_errors=True)  # Tasks that still run may write again.
        raise
    finally:
        shutil.rmtree(root, ignore_errors=True)
