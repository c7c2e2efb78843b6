"""A run's store: a zarr group that belongs to one input, with a folder for each scenario.

It needs no lock. Whatever is written follows from the input, and is written whole or not at all, so two
runs of the same input can only replace a file by an equal one. ``docs/store.md`` gives the layout.
"""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jddist.errors import InputError
from jddist.runtime.files import SCRATCH, Files, LocalFiles, locate
from jddist.runtime.records import Folder, attributes_of, group

FORMAT = 1
INCREMENTS = "increments."
"""Starts the name of each group of training paths."""


@dataclass(frozen=True)
class Store:
    files: Files

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> Store:
        return cls(locate(location))

    def _header(self) -> dict[str, Any] | None:
        """The run's description, or None where there is room for a new store."""
        try:
            # Listed first: a run that claims the folder meanwhile writes its header before all else.
            names = [name for name in self.files.names() if not name.startswith((SCRATCH, "lost+found"))]
            header = attributes_of(self.files.read("zarr.json")).get("jddist")
        except NotADirectoryError:
            raise InputError(f"{self.files} is a file, or is inside one. A store is a folder.") from None
        except Exception as error:  # S3's client raises its own kinds.
            raise InputError(
                f"Cannot read the store {self.files}: {error}. Check the path and its permissions, "
                "or for S3 the endpoint and the credentials in the environment."
            ) from error
        if not isinstance(header, dict) or not {"format", "run", "scenarios", "versions"} <= header.keys():
            if names:
                raise InputError(
                    f"{self.files} is not a jddist store, and was left as it is. "
                    "Name a store, or for a new run a folder that is empty or does not exist yet."
                )
            return None
        if header["format"] != FORMAT:
            raise InputError(
                f"{self.files} has store format {header['format']}, and this jddist reads {FORMAT}. "
                "Upgrade jddist."
            )
        return header

    def header(self) -> dict[str, Any]:
        """The description of the run in an existing store."""
        if (header := self._header()) is None:
            raise InputError(f"There is no store at {self.files}. Give the path that was given to --store.")
        return header

    def check(self, run: str) -> bool:
        """Refuse a folder that holds anything but this run, and say whether the run has begun."""
        header = self._header()
        if header and header["run"] != run:
            raise InputError(
                f"{self.files} holds another run, and was left as it is: its scenarios, methods, seed or "
                "tolerance differ from these. Repeat the command that made it, or choose another store."
            )
        return header is not None

    def claim(self, run: str, scenarios: int, versions: Mapping[str, str]) -> None:
        """Make the store this run's, unless another gets there first."""
        if not self.check(run):
            header = {"format": FORMAT, "run": run, "scenarios": scenarios, "versions": dict(versions)}
            self.files.write("zarr.json", group({"jddist": header}), replace=False)
            self.check(run)
        self.files.write("scenarios/zarr.json", group({}))

    def release(self) -> None:
        """Undo a claim on which no work was done, so that a corrected run can have the folder."""
        if not self.begun():
            self.files.remove("scenarios")
            self.files.remove("zarr.json")

    def probe(self) -> None:
        """Raise unless this process sees the store, and can write to it."""
        if self.files.read("zarr.json") is None:
            raise OSError(f"it does not see {self.files}")
        name = SCRATCH + uuid.uuid4().hex
        self.files.write(name, b"")
        self.files.remove(name)

    def folder(self, index: int) -> Folder:
        return Folder(self.files, f"scenarios/{index}")

    def begin(self, index: int, name: str) -> Folder:
        """Make a scenario's folder. It goes by number, so that any name is safe."""
        folder = self.folder(index)
        self.files.write(f"{folder.path}/zarr.json", group({"name": name}))
        return folder

    def begun(self) -> list[int]:
        """The scenarios that have a folder, in input order."""
        return sorted(int(name) for name in self.files.names("scenarios") if name.isdecimal())

    def drop_increments(self, index: int) -> None:
        path = self.folder(index).path
        for name in self.files.names(path):
            if name.startswith(INCREMENTS):
                self.files.remove(f"{path}/{name}")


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
