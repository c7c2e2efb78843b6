"""What ``jddist price`` does with its flags."""

from __future__ import annotations

import functools
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jddist.cli.terminal import BAD_INPUT, DONE, FAILED, emit, progress, tell, width
from jddist.errors import InputError, LateInputError, RunError
from jddist.results.files import json_lines, saver
from jddist.results.listing import Listing
from jddist.runtime.clusters import Tls, connect

if TYPE_CHECKING:
    from jddist.scenario import Scenario


def overrides(settings: Sequence[str], **run: Any) -> dict[str, Any]:
    """Gather each ``--set``, and then the flags for fields of ``[run]``, under their dotted keys."""
    values: dict[str, Any] = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {setting}: expected KEY=VALUE, as in --set model.spot=36.")
        values[key.strip()] = value
    return values | {f"run.{field}": value for field, value in run.items() if value not in (None, [])}


def columns(pairs: Sequence[str]) -> dict[str, str]:
    """Gather each ``--column``: a book's own title, and the key that it stands for."""
    keys: dict[str, str] = {}
    for pair in pairs:
        title, _, key = map(str.strip, pair.rpartition("="))
        if not (title and key):
            raise InputError(f"--column {pair}: expected TITLE=KEY, as in --column Qty=quantity.")
        if keys.setdefault(title, key) != key:
            raise InputError(f"--column {pair}: this title is given twice. Give it once.")
    return keys


def origin(
    files: Sequence[str],
    market: str | None,
    keep: Sequence[str],
    columns: Mapping[str, str],
    values: Mapping[str, Any],
    products: Sequence[str] = (),
    fixings: Sequence[str] = (),
) -> dict[str, Any]:
    """What the report says of the input: the files' names, and the command that gives these figures.

    Folders and the cluster's flags are left out. They set no figure, and a report is passed around.
    """
    names = [Path(file).name for file in files]
    words = ["jddist", "price", *names, *(["--market", Path(market).name] if market else [])]
    words += [word for file in products for word in ("--products", Path(file).name)]
    words += [word for file in fixings for word in ("--fixings", Path(file).name)]
    words += [word for title in keep for word in ("--keep", title)]
    words += [word for title, key in columns.items() for word in ("--column", f"{title}={key}")]
    for key, value in values.items():
        words += ["--set", f"{key}={','.join(value) if isinstance(value, list) else value}"]
    return {"input_files": names, "command": shlex.join(words)}


@dataclass(frozen=True)
class Cluster:
    """The flags that say where the work runs, named as `connect` names them."""

    workers: int | None
    scheduler: str | None
    scheduler_file: Path | None
    cluster: Path | None
    tls: Tls | None
    timeout: float | None

    def __post_init__(self) -> None:
        places = ("workers", "scheduler", "scheduler_file", "cluster")
        given = ["--" + place.replace("_", "-") for place in places if getattr(self, place) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where the work runs. Give only one.")


@dataclass(frozen=True)
class Request:
    """Checked scenarios, and what the flags that all pricing commands share say of them.

    Attributes
    ----------
    read : sequence of path
        The run's inputs and store, which no output may replace.
    """

    book: Sequence[Scenario]
    market: str | None
    where: Cluster
    store: str | None
    keep_increments: bool
    origin: dict[str, Any]
    read: Sequence[str | Path]
    output: str | None
    overwrite: bool
    as_json: bool
    dry_run: bool


def describe(asked: Request) -> None:
    """Print what a run would need."""
    from jddist.api import check_run, estimate
    from jddist.results.tables import plan

    check_run(asked.book, asked.store)
    estimates = estimate(asked.book)
    emit(json_lines(estimates) if asked.as_json else plan(estimates).lines(width()))


@contextmanager
def resumable(store: str | None) -> Iterator[Callable[[int, int, str], None] | None]:
    """Show a run's progress, and tell whoever interrupts it whether it can go on."""
    try:
        with progress() as shown:
            yield shown
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(
            "Run the same command again to continue from the store."
            if store
            else "Nothing was kept. With --store, a run continues from where it stopped."
        )
        raise


def price(asked: Request, greeks: bool) -> int:
    """Price, save and print; return the exit status. Whatever fails, finished rows are printed."""
    titles = {title for scenario in asked.book for title in scenario.kept}
    save = None if asked.output is None else saver(asked.output, asked.read, asked.overwrite, titles)
    if asked.dry_run:
        describe(asked)
        return DONE
    from jddist.api import price_entries
    from jddist.cli.printing import print_result

    with resumable(asked.store) as shown:
        priced = price_entries(
            book=asked.book,
            connect=functools.partial(connect, **vars(asked.where)),
            greeks=greeks,
            store=asked.store,
            keep_increments=asked.keep_increments,
            progress=shown,
            timeout=asked.where.timeout,
            origin=asked.origin | {"command": asked.origin["command"] + " --greeks" * greeks},
        )
    if priced.failure and not priced.entries:
        raise priced.failure
    failures = [priced.failure] if priced.failure else []
    planned = {"scenarios_planned": len(asked.book)} if priced.failure else {}
    listing = Listing(priced.entries, priced.attrs | planned)
    try:
        if save:
            save(listing)  # First, since printing can wait on a pager.
    except RunError as error:
        failures.append(error)
    finally:
        status = print_result(listing, asked.as_json)
    for failure in failures:
        tell(f"Error: {failure}")
    if not all(isinstance(failure, LateInputError) for failure in failures):
        return FAILED
    return BAD_INPUT if failures else status
