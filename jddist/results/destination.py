"""Write a file or folder whole or not at all, and never over something that would be missed."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from jddist.errors import InputError, RunError


@dataclass(frozen=True)
class Destination:
    """Where a result goes. Construction raises InputError if it may not be written there.

    Attributes
    ----------
    path : path
        As the user gave it. A symbolic link is followed.
    ours : callable
        Says whether what is at a path is an earlier result of this kind, which may be replaced.
    keep : sequence of path
        The run's inputs and store, which are never written over or into.
    overwrite : bool
        Replace anything else too.
    folder : bool
        Whether the result is a folder.
    """

    path: str | os.PathLike[str]
    ours: Callable[[Path], bool]
    keep: Sequence[str | os.PathLike[str]] = ()
    overwrite: bool = False
    folder: bool = False

    def __post_init__(self) -> None:
        try:
            with _scratch(self._target()):
                pass
        except OSError as error:
            raise InputError(f"{self._cannot(error)} Choose a file in a folder you can write to.") from None

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Give a path to write to, and move it into place afterwards. Raises RunError on failure."""
        try:
            target = self._target()  # Checked again, since a run can take hours.
            with _scratch(target) as scratch:
                new, old = Path(scratch, "new"), Path(scratch, "old")
                yield new
                if target.exists() and target.is_dir() == self.folder:
                    shutil.copymode(target, new)
                try:
                    if self.folder and target.exists():
                        target.rename(old)  # A folder cannot be renamed over another.
                    new.replace(target)
                finally:
                    if old.exists() and not target.exists():
                        old.rename(target)
        except InputError as error:
            raise RunError(str(error)) from None
        except OSError as error:
            raise RunError(f"{self._cannot(error)} Make room, or choose another file.") from None

    def _cannot(self, error: OSError) -> str:
        return f"{self.path}: cannot be written ({error.strerror or error})."

    def _target(self) -> Path:
        if "://" in str(self.path):
            raise InputError("The output must be a local path, not a URL. Only the store can be remote.")
        target = _real(self.path)
        for kept in self.keep:
            other = _real(str(kept).removeprefix("file://"))
            same = target.exists() and other.exists() and target.samefile(other)
            if same or target.is_relative_to(other) or other.is_relative_to(target):
                raise InputError(
                    f"{self.path}: the output would write over or into {kept}, which this run reads. "
                    "Choose another path."
                )
        if not target.parent.is_dir():
            raise InputError(f"{self.path}: there is no folder {target.parent}. Create it first.")
        if target.exists():
            self._check_replaceable(target)
        return target

    def _check_replaceable(self, target: Path) -> None:
        if not (target.is_file() or (self.folder and target.is_dir())):
            raise InputError(f"{self.path}: this is not a file. Give the name of a file to write.")
        if not os.access(target, os.W_OK):
            raise InputError(f"{self.path}: this is read-only. Make it writable, or choose another name.")
        empty = not (any(target.iterdir()) if target.is_dir() else target.stat().st_size)
        if not (self.overwrite or empty or self._recognised(target)):
            raise InputError(
                f"{self.path}: this exists, and is not a result as jddist wrote it. "
                "Choose another name, or replace it with --overwrite."
            )

    def _recognised(self, target: Path) -> bool:
        try:
            return target.is_dir() == self.folder and self.ours(target)
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return False


def _real(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _scratch(target: Path) -> tempfile.TemporaryDirectory[str]:
    # Beside the target, because a rename is atomic only within one file system.
    return tempfile.TemporaryDirectory(prefix=".jddist-", dir=target.parent, ignore_cleanup_errors=True)


def head(path: Path) -> str:
    """The first megabyte of a UTF-8 file, for telling what it is."""
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(2**20)


def write_text(path: Path, write: Callable[..., object]) -> None:
    """Call ``write(file)`` on a new UTF-8 file, and see it onto the disk."""
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        write(file)
        file.flush()
        os.fsync(file.fileno())
