"""What ``jddist risk`` and ``jddist solve`` do with their flags."""

from __future__ import annotations

import functools
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jddist.cli.pricing import Request, describe, resumable
from jddist.cli.printing import print_tables, tell_outcome
from jddist.cli.terminal import BAD_INPUT, DONE, FAILED, TOO_WIDE, emit, on_screen, tell, width
from jddist.errors import LateInputError, RunError
from jddist.results import risk_files as files
from jddist.results.files import json_lines
from jddist.results.risk import tables
from jddist.results.risk.rows import BookRisk
from jddist.results.text import counted
from jddist.runtime.clusters import connect

_MOST_NAMED = 10  # messages of one kind on stderr. The results hold them all.


def risk(asked: Request, stress_file: str | None, fits: bool, greeks: bool) -> int:
    """Run, save and print; return the exit status. Whatever fails, the other rows are printed."""
    from jddist.reading.market import read_market
    from jddist.reading.stresses import read_stresses

    stresses = [] if stress_file is None else read_stresses(stress_file)
    read = [*asked.read, *filter(None, [stress_file])]
    save = asked.output and files.saver(files.RISK_FORMATS, asked.output, read, asked.overwrite)
    if asked.dry_run:
        describe(asked)
        tell("That is for the prices. Sensitivities cost about twenty prices, and a stress or a fit two.")
        return _ending([f"stress '{one.name}': {one.fault}" for one in stresses if one.fault], [], DONE)
    from jddist.api.risking import risk_entries

    named = asked.market and any(one.stress and one.stress.assets for one in stresses)
    flags = (
        (["--stress", Path(stress_file).name] if stress_file else [])
        + ["--fits"] * fits
        + ["--greeks"] * greeks
    )
    command = " ".join([asked.origin["command"].replace("price", "risk", 1), *map(shlex.quote, flags)])
    with resumable(asked.store) as shown:
        listing, refusals, failures, only_bad_input = risk_entries(
            asked.book,
            stresses,
            fits,
            connect=functools.partial(connect, **vars(asked.where)),
            market_assets=(read_market(asked.market).model.names or ()) if named else (),
            greeks=greeks,
            store=asked.store,
            keep_increments=asked.keep_increments,
            progress=shown,
            timeout=asked.where.timeout,
            origin=asked.origin | {"command": command},
        )
    if not listing.entries:
        raise (LateInputError if only_bad_input else RunError)("\n".join(failures))
    if only_bad_input:
        refusals, failures = [*failures, *refusals], []
    failures += _saved(save, listing)
    book = BookRisk(listing)
    if asked.as_json:
        emit(files.risk_lines(listing))
    else:
        own = tables.sensitivities(book), tables.stresses(book), tables.fits(book)
        print_tables(listing, *own, *tables.totals(book))
    status = tell_outcome(listing, asked.as_json)
    if asked.as_json or not on_screen():
        _tell_some([f"{name}: {text}" for name, text in book.notices + book.row_notices])
    wide = [row for row in (*book.stresses, *book.fits) if row["ci_low"] is not None and not row["converged"]]
    if wide:
        tell(
            f"The tolerance was not met for {counted(len(wide), 'row')} of stresses or fits. The intervals "
            "are valid. To narrow them, raise run.max_effort; or loosen --rtol or --atol."
        )
    return _ending(refusals, failures, status or TOO_WIDE * bool(wide))


def solve(asked: Request, key: str, target: str | None) -> int:
    """Solve, save and print; return the exit status."""
    from jddist.scenario.unknown import check_question

    check_question(asked.book, key, target)
    save = asked.output and files.saver(files.SOLVED_FORMATS, asked.output, asked.read, asked.overwrite)
    if asked.dry_run:
        describe(asked)
        tell("That is for one price of each. Solving costs a few.")
        return DONE
    from jddist.api.solving import solutions

    with resumable(asked.store) as shown:
        cluster, timeout = functools.partial(connect, **vars(asked.where)), asked.where.timeout
        rows, refusals, failures = solutions(
            asked.book, key, target, connect=cluster, store=asked.store, progress=shown, timeout=timeout
        )
    if any(row["value"] is not None for row in rows):
        failures += _saved(save, rows)
        confidences = (scenario.run.confidence for scenario in asked.book)
        emit(json_lines(rows) if asked.as_json else tables.solutions(rows, confidences).lines(width()))
    _tell_some([f"{r['scenario']}: {text}" for r in rows if r["value"] is not None for text in r["notices"]])
    return _ending(refusals, failures, TOO_WIDE * any(row["notices"] for row in rows))


def _saved(save: Callable[[Any], None] | str | None, result: Any) -> list[str]:
    """Save first, since printing can wait on a pager. A failure is told after the rows."""
    try:
        if callable(save):
            save(result)
    except RunError as error:
        return [str(error)]
    return []


def _tell_some(messages: Sequence[str]) -> None:
    for message in messages[:_MOST_NAMED]:
        tell(message)
    if len(messages) > _MOST_NAMED:
        tell(f"The results hold {len(messages) - _MOST_NAMED:,} more such messages.")


def _ending(refusals: Sequence[str], failures: Sequence[str], status: int) -> int:
    _tell_some([f"Error: {message}" for message in (*failures, *refusals)])
    return FAILED if failures else BAD_INPUT if refusals else status
