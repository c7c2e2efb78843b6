"""The errors that users see. Each message names the cause and the remedy."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


class InputError(ValueError):
    """Bad input or usage, found before any work starts. The command exits with 2."""


class RunError(RuntimeError):
    """The run failed. The command exits with 1.

    Attributes
    ----------
    result : xarray.Dataset or None
        The scenarios that did finish, when only some of a book failed.
    """

    def __init__(self, message: str, result: xr.Dataset | None = None) -> None:
        super().__init__(message)
        self.result = result
