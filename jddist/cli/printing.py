"""Print a result, and say which exit status it earns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from jddist.cli.terminal import DISAGREES, DONE, TOO_WIDE, emit, on_screen, tell, told, width
from jddist.results import tables
from jddist.results.files import json_lines
from jddist.results.layout import TextTable
from jddist.results.listing import Listing, Row
from jddist.results.standing import standings
from jddist.results.text import counted, printable
from jddist.results.totals import totals

_MOST_NAMED = 10  # Quotes or notices on stderr. The results hold them all.


def print_result(listing: Listing, as_json: bool) -> int:
    """Print the rows as JSON or as tables; return DONE, TOO_WIDE or DISAGREES."""
    if as_json:
        emit(json_lines(listing.records()))
    elif listing.rows:
        print_tables(listing)
    return tell_outcome(listing, as_json)


def print_tables(listing: Listing, *more: TextTable | None) -> None:
    for k, table in enumerate(filter(None, (*_tables(listing), *more))):
        emit([*[""] * bool(k), *table.lines(width())])


def tell_outcome(listing: Listing, as_json: bool) -> int:
    """Say on stderr what needs attention, and return the exit status."""
    if as_json or not on_screen():
        _tell_notices(listing)
    wide = [row for row in listing.rows if not row["converged"]]
    if wide:
        tell(_too_wide(wide))
    if listing.undecided:
        tell(_undecided(listing))
    wrong = [row for row in listing.rows if row.disagrees]
    if wrong:
        tell("\n".join(_disagreements(wrong, listing)))
    return DISAGREES if wrong else TOO_WIDE if wide else DONE


def _tables(listing: Listing) -> Iterator[TextTable | None]:
    for make in (
        tables.bounds,
        standings,
        tables.redemptions,
        tables.marks,
        tables.greeks,
        tables.cross_gammas,
    ):
        yield make(listing)
    if listing.booked and (sums := totals(listing)):
        yield tables.book(sums)
        yield tables.book_greeks(sums)


def _tell_notices(listing: Listing) -> None:
    """Repeat the rows' notices for someone who does not see the table, except those told while reading."""
    fresh = [group for group in tables.notices_of(listing).values() if not told(group.notice)]
    for group in fresh[:_MOST_NAMED]:
        tell(printable(str(group)))
    if len(fresh) > _MOST_NAMED:
        tell("The results hold more notices.")


def _too_wide(rows: Sequence[Row]) -> str:
    first = min(rows, key=lambda row: row["method"] != "one-step")
    if first["ci_high"] is None:
        other = "; one-step gives both bounds" * (first["method"] != "one-step")
        advice = f"{first['method']} gives it no upper bound, and so no width{other}."
    else:
        sizes = "run.max_effort or any sizes fixed in [one_step]"
        more = sizes if first["method"] == "one-step" else "the method's paths, or use one-step"
        advice = f"To narrow them, raise {more}; or loosen --rtol or --atol."
    count = counted(len({row["scenario"] for row in rows}), "scenario")
    return (
        f"The tolerance was not met for {count}, such as '{printable(first['scenario'])}'. "
        f"The bounds are valid. {advice}"
    )


def _undecided(listing: Listing) -> str:
    rows = listing.undecided
    quotes = counted(sum(trade.quote is not None for trade in listing.trades), "quote")
    return (
        f"The verdict is undecided for {len(rows):,} of {quotes}, such as that of "
        f"'{printable(listing.called(rows[0].trade))}': its interval, {tables.interval(rows[0])}, is too "
        "wide to judge it. Price with one-step and a smaller --rtol or a larger run.max_effort, or give a "
        "larger quote_tolerance."
    )


def _disagreements(rows: Sequence[Row], listing: Listing) -> Iterator[str]:
    first = list({row["scenario"]: row for row in rows}.values())
    quotes = counted(sum(trade.quote is not None for trade in listing.trades), "quote")
    yield f"{len(first):,} of {quotes} {'does' if len(first) == 1 else 'do'} not agree:"
    for row in first[:_MOST_NAMED]:
        name = printable(listing.called(row.trade))
        yield f"  {name}: {tables.quoted(row)} is {row['verdict']}; the price is {tables.interval(row)}"
    if len(first) > _MOST_NAMED:
        yield f"  and {len(first) - _MOST_NAMED:,} more"
