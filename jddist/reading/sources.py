"""What can be read: a path, an open file, or a DataFrame."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias

from jddist.errors import InputError
from jddist.parsing.words import shown
from jddist.scenario.limits import MAX_INPUT_BYTES

if TYPE_CHECKING:
    from pandas import DataFrame

Readable: TypeAlias = "str | os.PathLike[str] | IO[str] | IO[bytes] | DataFrame"


class PastLimit(InputError):
    """Input so large that nothing more of it is read."""


class Room:
    """The bytes of input that a run may still take."""

    def __init__(self) -> None:
        self.left = MAX_INPUT_BYTES

    def take(self, size: int, what: str = "the input") -> None:
        """Count `size` bytes, or raise `PastLimit`."""
        if size > self.left:
            raise PastLimit(
                f"{what} is past the limit of {MAX_INPUT_BYTES // 10**6} MB; split it over several runs"
            )
        self.left -= size


class Source:
    """One input.

    Attributes
    ----------
    label : str
        What messages call it.
    stem, suffix : str
        The parts of its name: the default name of its scenarios, and the ending in lower case.
    folder : str
        Where the paths that it holds start from.
    frame : pandas.DataFrame or None
        The input itself, if it is one.
    """

    def __init__(self, given: Any) -> None:
        self._given, self.frame = given, given if _is_frame(given) else None
        if isinstance(given, str | os.PathLike):
            name = self._given = Path(os.path.expanduser(given))
        elif self.frame is not None:
            name = Path("DataFrame")
        elif hasattr(given, "read"):
            name = Path(given.name if isinstance(getattr(given, "name", None), str) else "input")
        else:
            raise InputError(
                f"{shown(given)} names no file; give a path, an open file or a DataFrame, or a list of them"
            )
        self.label, self.suffix = str(name), name.suffix.lower()
        self.folder = os.path.dirname(name) if os.path.isfile(name) else ""
        self.stem = "trade" if self.frame is not None else name.stem

    def read(self, room: Room) -> bytes:
        """Return the bytes of a file or a pipe, unless there is no room for them. An open file stays open."""
        try:
            if isinstance(self._given, Path):
                with self._given.open("rb") as file:
                    size = os.fstat(file.fileno()).st_size
                    data = file.read(room.left + 1) if size <= room.left else b""
            else:
                size, data = 0, self._given.read(room.left + 1)
        except FileNotFoundError:
            raise InputError("no such file; check the path, or start from `jddist example`") from None
        except IsADirectoryError:
            raise InputError("this is a folder; give the .toml, .json, .csv or .xlsx files in it") from None
        except UnicodeDecodeError:
            raise InputError(
                'it is not text in the encoding that it was opened with; open it with "rb"'
            ) from None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot be read ({cause}); check the path and its permissions") from None
        data = data.encode(errors="replace") if isinstance(data, str) else data
        room.take(max(size, len(data)))
        return data


def to_sources(given: Any) -> list[Source]:
    """Take one input, or several."""
    one = isinstance(given, str | bytes | dict) or _is_frame(given) or hasattr(given, "read")
    items = list(given) if isinstance(given, Iterable) and not one else [given]
    return [Source(item) for item in items or [given]]


def _is_frame(value: Any) -> bool:
    # Whoever holds a DataFrame has imported pandas, which is too slow to import for those who do not.
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)
