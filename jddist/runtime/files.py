"""A folder on disk or on S3, in which every write is atomic."""

from __future__ import annotations

import errno
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from zarr.abc.store import Store

SCRATCH = ".jddist-"
"""Starts the name of a file that is not part of the store."""


class StoreError(OSError):
    """The store cannot be reached or written, as opposed to any other file, and to damage in it."""

    def __str__(self) -> str:
        return str(self.strerror)


@contextmanager
def store_errors() -> Iterator[None]:
    """Raise every failure as a `StoreError`. Those of S3's client are not even OSErrors."""
    try:
        yield
    except (StoreError, MemoryError):
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise StoreError(getattr(error, "errno", None), reason) from error


class Files(ABC):
    """Keys are paths with forward slashes, below the folder. Failures raise `StoreError`."""

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """The file's content, or None if there is none."""

    @abstractmethod
    def write(self, key: str, content: bytes) -> None:
        """Write a whole file."""

    @abstractmethod
    def names(self, key: str = "") -> list[str]:
        """What a folder holds; nothing if it does not exist."""

    @abstractmethod
    def zarr(self, key: str) -> Store:
        """A folder as a zarr store, for reading."""

    def copies(self, key: str) -> list[bytes]:
        """Every content that is kept under this key."""
        return [] if (content := self.read(key)) is None else [content]

    @property
    @abstractmethod
    def loose(self) -> LooseFiles:
        """The same folder without its packs: each key is a file of its own."""


class LooseFiles(Files):
    @property
    def loose(self) -> LooseFiles:
        return self

    @abstractmethod
    def create(self, key: str, content: bytes) -> None:
        """Write a whole file, unless it exists."""

    @abstractmethod
    def read_part(self, key: str, start: int, length: int) -> bytes:
        """Some bytes of a file: fewer if it is too short, and none if it is missing."""

    @abstractmethod
    def open(self, key: str) -> IO[bytes] | None:
        """The file, to read parts of, or None if there is none."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Delete a file or a folder, if it exists."""

    def has_room(self, size: float) -> bool:
        """Whether the folder can grow to this many bytes, as far as can be known."""
        return True


@dataclass(frozen=True)
class LocalFiles(LooseFiles):
    root: Path

    def __str__(self) -> str:
        return str(self.root)

    def read(self, key: str) -> bytes | None:
        with store_errors(), suppress(FileNotFoundError, NotADirectoryError):
            return (self.root / key).read_bytes()
        return None

    def read_part(self, key: str, start: int, length: int) -> bytes:
        with store_errors(), suppress(FileNotFoundError), open(os.path.join(self.root, key), "rb") as file:
            file.seek(start)
            return file.read(length)
        return b""

    def open(self, key: str) -> IO[bytes] | None:
        with store_errors(), suppress(FileNotFoundError):
            return (self.root / key).open("rb")
        return None

    @contextmanager
    def _beside(self, key: str, content: bytes) -> Iterator[tuple[Path, Path]]:
        """A scratch file with the content, and the file that it is to become."""
        target = self.root / key
        scratch = target.with_name(SCRATCH + uuid.uuid4().hex)
        with store_errors():
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                scratch.write_bytes(content)
                yield scratch, target
            finally:
                scratch.unlink(missing_ok=True)

    def write(self, key: str, content: bytes) -> None:
        with self._beside(key, content) as (scratch, target):
            scratch.replace(target)

    def create(self, key: str, content: bytes) -> None:
        with self._beside(key, content) as (scratch, target):
            with suppress(OSError):  # It exists, or the file system has no links.
                os.link(scratch, target)
            if not target.exists():
                scratch.replace(target)

    def names(self, key: str = "") -> list[str]:
        with store_errors(), suppress(FileNotFoundError):
            return sorted(os.listdir(self.root / key))
        return []

    def remove(self, key: str) -> None:
        target = self.root / key
        with store_errors():
            if not target.is_dir() or target.is_symlink():
                target.unlink(missing_ok=True)
                return
            shutil.rmtree(target, ignore_errors=True)
            try:
                shutil.rmtree(target)  # Raises for whatever the first pass could not delete.
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.ENOTEMPTY):  # Or an equal run is at work there.
                    raise

    def zarr(self, key: str) -> Store:
        from zarr.storage import LocalStore

        return LocalStore(self.root / key, read_only=True)

    def has_room(self, size: float) -> bool:
        free = shutil.disk_usage(next(path for path in (self.root, *self.root.parents) if path.exists())).free
        return size <= free or size <= free + sum(path.lstat().st_size for path in self.root.rglob("*"))
