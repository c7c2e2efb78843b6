"""The errors that users see. Each message names the cause and the remedy."""

from __future__ import annotations

from typing import Any


class InputError(ValueError):
    """Bad input or usage, found before any work starts. The command exits with 2."""


class RunError(RuntimeError):
    """The run failed. The command exits with 1.

    Attributes
    ----------
    result : optional
        What the call would have returned for the scenarios that did finish, when only some of a book failed.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class LateInputError(RunError):
    """Scenarios failed only for bad input that the work itself brought out. The command exits with 2."""
