"""What reaches stdout and stderr, and the exit status that each kind of ending gives."""

from __future__ import annotations

import io
import logging
import math
import os
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn, TextIO

from jddist.errors import InputError, LateInputError, RunError
from jddist.results.text import printable
from jddist.runtime.deploy.signals import interruptible

DONE, FAILED, BAD_INPUT, TOO_WIDE, DISAGREES, INTERRUPTED = 0, 1, 2, 3, 4, 130
_BAR_COLUMNS = 12  # Leaves room, in 80 columns, for the stage and the width so far.


def _write(stream: TextIO | None, lines: Iterable[str]) -> None:
    if stream is None:  # Closed before the command started.
        return
    if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
        stream.reconfigure(errors="backslashreplace")
    try:
        stream.writelines(line + "\n" for line in lines)
        stream.flush()
    except OSError:
        # Python flushes again at exit, and would report the same error there.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def emit(lines: Iterable[str]) -> None:
    """Print results. A reader that leaves early, as ``head`` does, is no error."""
    try:
        _write(sys.stdout, lines)
    except BrokenPipeError:
        pass
    except OSError as error:
        raise RunError(f"Cannot write to standard output ({error.strerror}). Send it elsewhere.") from None


def tell(message: str) -> None:
    """Print a notice or an error, on stderr."""
    with suppress(OSError):
        _write(sys.stderr, map(printable, message.split("\n")))


def on_screen() -> bool:
    """Whether results go to a terminal."""
    return bool(sys.stdout and sys.stdout.isatty())


def width() -> float:
    """The columns that a table may fill. In a pipe or a file, each row stays on one line."""
    return shutil.get_terminal_size().columns if on_screen() else math.inf


class _Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.told: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self.told.add(message := record.getMessage())
        tell(message)


_NOTICES = _Notices()


def told(notice: str) -> bool:
    """Whether this command has logged the notice already."""
    words = notice.lower().rstrip(".")
    return any(words in message.lower() for message in _NOTICES.told)


@contextmanager
def guarded() -> Iterator[None]:
    """Show jddist's notices and no library's warnings, and turn any error into a message and a status."""
    debug = bool(os.environ.get("JDDIST_DEBUG"))
    logger = logging.getLogger("jddist")
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(_NOTICES)
    try:
        with interruptible(), warnings.catch_warnings():
            if not debug:
                warnings.simplefilter("ignore")
            yield
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            import traceback

            tell(traceback.format_exc())
        _leave(error)
    finally:
        _NOTICES.told.clear()
        logger.removeHandler(_NOTICES)
        logger.setLevel(level)


def _interrupted(error: BaseException | None) -> bool:
    """Look down the chain too: a library that is interrupted may raise something else in its place."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _interrupted(error.__context__))


def _leave(error: BaseException) -> NoReturn:
    if _interrupted(error):
        status, message = INTERRUPTED, "Interrupted."
    elif isinstance(error, InputError | LateInputError):
        status, message = BAD_INPUT, f"Error: {error}"
    elif isinstance(error, RunError | OSError):
        status, message = FAILED, f"Error: {error}"
    elif isinstance(error, MemoryError):
        status, message = FAILED, "Error: out of memory. Price fewer scenarios at a time, or free some."
    else:
        status = FAILED
        message = f"Error: unexpected {type(error).__name__}: {error}\nSet JDDIST_DEBUG=1 to see where."
    tell("\n".join([message, *getattr(error, "__notes__", ())]))
    raise SystemExit(status)


@contextmanager
def progress() -> Iterator[Callable[[int, int, str], None] | None]:
    """Give the `progress` argument of ``price``: a bar if stderr is a terminal, else None."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, soft_wrap=True)
    columns = BarColumn(_BAR_COLUMNS), MofNCompleteColumn(), TimeElapsedColumn()
    stage = TextColumn("{task.description}", markup=False)
    shown = Progress(
        *columns, stage, console=console, transient=True, redirect_stdout=False, refresh_per_second=4
    )
    with shown:
        bar = shown.add_task("starting", total=None)

        def update(done: int, total: int, text: str) -> None:
            room = console.width - _BAR_COLUMNS - len(f" {total}/{total} 0:00:00  ")
            shown.update(bar, completed=done, total=total, description=printable(text)[: max(room, 0)])

        yield update
