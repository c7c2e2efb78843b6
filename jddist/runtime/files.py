"""A folder on disk or on S3, in which every write is atomic."""

from __future__ import annotations

import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from jddist.errors import InputError

if TYPE_CHECKING:
    from zarr.abc.store import Store

SCRATCH = ".jddist-"
"""Starts the name of a file that is not part of the store."""


class Files(ABC):
    """Keys are paths with forward slashes, below the folder."""

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """The file's content, or None if there is none."""

    @abstractmethod
    def write(self, key: str, content: bytes, *, replace: bool = True) -> None:
        """Write a whole file. Without `replace`, one that exists stays as it is."""

    @abstractmethod
    def names(self, key: str = "") -> list[str]:
        """What a folder holds; nothing if it does not exist."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Delete a file or a folder, if it exists."""

    @abstractmethod
    def zarr(self, key: str, read_only: bool = False) -> Store:
        """A folder as a zarr store."""

    def has_room(self, size: float) -> bool:
        """Whether the folder can grow to this many bytes, as far as can be known."""
        return True


@dataclass(frozen=True)
class LocalFiles(Files):
    root: Path

    def __str__(self) -> str:
        return str(self.root)

    def read(self, key: str) -> bytes | None:
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes, *, replace: bool = True) -> None:
        target = self.root / key
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = target.with_name(SCRATCH + uuid.uuid4().hex)
        try:
            scratch.write_bytes(content)
            if not replace:
                with suppress(OSError):  # It exists, or the file system has no links.
                    os.link(scratch, target)
            if replace or not target.exists():
                scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)

    def names(self, key: str = "") -> list[str]:
        try:
            return sorted(os.listdir(self.root / key))
        except FileNotFoundError:
            return []

    def remove(self, key: str) -> None:
        target = self.root / key
        if target.is_dir() and not target.is_symlink():
            shutil.rmtree(target, ignore_errors=True)
        else:
            target.unlink(missing_ok=True)

    def zarr(self, key: str, read_only: bool = False) -> Store:
        from zarr.storage import LocalStore

        return LocalStore(self.root / key, read_only=read_only)

    def has_room(self, size: float) -> bool:
        free = shutil.disk_usage(next(path for path in (self.root, *self.root.parents) if path.exists())).free
        return size <= free or size <= free + sum(path.lstat().st_size for path in self.root.rglob("*"))


@dataclass(frozen=True)
class S3Files(Files):
    """Only the address is kept or sent: each process takes its credentials from its own environment."""

    url: str

    def __str__(self) -> str:
        return self.url

    @property
    def _system(self) -> Any:
        import fsspec

        return fsspec.filesystem("s3", use_listings_cache=False)

    def read(self, key: str) -> bytes | None:
        try:
            return self._system.cat_file(f"{self.url}/{key}")
        except FileNotFoundError:
            return None

    def write(self, key: str, content: bytes, *, replace: bool = True) -> None:
        with suppress(FileExistsError):
            self._system.pipe_file(f"{self.url}/{key}", content, mode="overwrite" if replace else "create")

    def names(self, key: str = "") -> list[str]:
        try:
            found = self._system.ls(f"{self.url}/{key}".rstrip("/"), detail=False)
        except FileNotFoundError:
            return []
        return sorted(name for path in found if (name := path.rpartition("/")[2]))

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._system.rm(f"{self.url}/{key}", recursive=True)

    def zarr(self, key: str, read_only: bool = False) -> Store:
        from zarr.storage import FsspecStore

        return FsspecStore.from_url(f"{self.url}/{key}", {"use_listings_cache": False}, read_only=read_only)


def locate(location: str | os.PathLike[str]) -> Files:
    """The folder that a user's path or URL names. Nothing is touched."""
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"The store must be a path or an s3:// address, not a {type(location).__name__}.")
    text = os.fspath(location)
    if not text.strip() or "\0" in text:
        raise InputError("The store's name is empty or not a path. Give a folder, such as run.zarr.")
    if not (scheme := re.match(r"([A-Za-z][\w+.:-]+)://", text)):
        return LocalFiles(Path(os.path.expanduser(text)).absolute())
    if scheme[1].lower() == "file":
        return LocalFiles(Path(url2pathname(urlsplit(text).path)).absolute())
    # The address is not repeated in these messages, in case it holds a secret.
    if scheme[1].lower() != "s3":
        raise InputError("A store is a folder or an s3:// address. Give one of them.")
    if not re.fullmatch(r"[\w.-]+(/[^@?*\[\]#]*)?", text[scheme.end() :]):
        raise InputError(
            "Give the store as s3://BUCKET/PATH, without any of @ ? * [ ] #. Credentials belong in the "
            "environment of the command and of its workers: AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    if find_spec("s3fs") is None:
        raise InputError('A store on S3 needs s3fs. In a clone of jddist, run: pip install ".[s3]"')
    return S3Files("s3://" + text[scheme.end() :].rstrip("/"))
