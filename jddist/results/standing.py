"""Where trades stand today, as tables of text: their status, their history and their coming dates."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

from jddist.results.layout import TextTable
from jddist.results.listing import Listing, Row, leading
from jddist.results.text import MISSING, exact, moment, printable

DISTANCES = "A distance is the move of the worst asset that would reach the level. Cash is per unit."
HISTORY_FIELDS = ("date", "time", "event", "cash", "paid_on")

# A desk plans for about a quarter ahead.
_COMING_DAYS = 92
_MOST_COMING = 200


def rows_of(listing: Listing) -> list[Row]:
    """One row for each trade that has a standing. All its methods have the same."""
    return [leading(rows) for rows in listing.by_trade if rows and rows[0]["history"] is not None]


def status(row: Row) -> str:
    """``live``, or ``ended`` with the date."""
    return f"ended {row['ended_on']}" if row["ended_on"] else row["status"]


def _cash(amount: float | None) -> str:
    return MISSING if amount is None else exact(float(f"{amount:.6g}"))


def _move(distance: float | None) -> str:
    return MISSING if distance is None else f"{distance:+z.1%}"


def _cells(row: Row) -> dict[str, str]:
    return {
        "status": status(row),
        "next date": row["next_date"] or MISSING,
        "paid today": _cash(row["paid_today"] or None),
        "accrued": _cash(row["accrued"] or None),
        "to barrier": _move(row["distance_to_barrier"]),
        "to call": _move(row["distance_to_call"]),
    }


def standings(listing: Listing) -> TextTable | None:
    """A line for each trade, if any has a past; without the columns that say nothing."""
    rows = rows_of(listing)
    if not any(row["history"] or row["accrued"] for row in rows):
        return None
    cells = list(map(_cells, rows))
    titles = [title for title in cells[0] if any(own[title] != MISSING for own in cells)]
    body = [
        [printable(row["scenario"]), *map(own.__getitem__, titles)]
        for row, own in zip(rows, cells, strict=True)
    ]
    notes = [DISTANCES] * any(title.startswith("to ") for title in titles)
    return TextTable(["scenario", *titles], body, labels=2, notes=notes)


def facts(row: Row) -> dict[str, str]:
    """What there is to say of one trade's standing, by title."""
    if row["history"] is None:
        return {}
    return {title.capitalize(): cell for title, cell in _cells(row).items() if cell != MISSING}


def _when(event: Mapping[str, Any]) -> str:
    return event["date"] or (MISSING if event["time"] is None else moment(event["time"], digits=3))


def history(row: Row, most: int) -> TextTable | None:
    """What has happened to a trade: its last `most` events."""
    if not (events := row["history"]) or most < 1:
        return None
    body = [
        [_when(event), printable(event["event"]), _cash(event["cash"] or None), event["paid_on"] or ""]
        for event in events[-most:]
    ]
    notes = [f"The result has {len(events) - most:,} earlier events."] * (len(events) > most)
    return TextTable(["date", "what happened", "cash", "paid on"], body, labels=2, words=1, notes=notes)


def coming_dates(listing: Listing) -> TextTable | None:
    """The trades' next dates and the payments that are decided, in the order of the calendar."""
    lines = sorted(line for row in rows_of(listing) for line in _coming(listing, row))
    if not lines:
        return None
    horizon = (dt.date.fromisoformat(lines[0][0]) + dt.timedelta(_COMING_DAYS)).isoformat()
    shown = [line for line in lines if line[0] <= horizon][:_MOST_COMING]
    notes = [DISTANCES] + [f"{len(lines) - len(shown):,} more come later."] * (len(lines) > len(shown))
    return TextTable(
        ["date", "trade", "what is due", "cash", "to barrier", "to call"], shown, labels=3, notes=notes
    )


def _coming(listing: Listing, row: Row) -> Iterator[list[str]]:
    name, today = printable(listing.called(row.trade)), row.trade.valuation_date
    if row["next_date"]:
        starts = row["next_date"] == row.trade.terms.get("start_date")
        distances = map(_move, (row["distance_to_barrier"], row["distance_to_call"]))
        yield [row["next_date"], name, "start" if starts else "next date", MISSING, *distances]
    for event in row["history"]:
        if today and event["paid_on"] and event["paid_on"] >= today:
            what = f"payment: {printable(event['event'])}"
            yield [event["paid_on"], name, what, _cash(event["cash"]), MISSING, MISSING]
