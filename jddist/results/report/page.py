"""Fill the report's template."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from jddist.results import standing, tables
from jddist.results.destination import head
from jddist.results.listing import Listing, leading
from jddist.results.plots.fitted import DrawablePolicy
from jddist.results.report import fits, overview, pictures, risk
from jddist.results.report.sections import section
from jddist.results.text import counted, printable
from jddist.results.totals import totals
from jddist.scenario.wording.phrases import series

_SIGNATURE = '<meta name="generator" content="jddist">'

# What a browser opens without a wait. One trade is listed whatever its size.
_MOST_TRADES = 1_000
_MOST_ROWS_OF_GREEKS = 10_000
_MOST_PAYMENTS = 2_000  # in tables, shared evenly among the trades
_MOST_NOTICES = 20  # kinds, at the head of the page
_MOST_INPUT_BYTES = 10_000_000


def is_report(path: Path) -> bool:
    """Whether the file is a page that `render` made."""
    return _SIGNATURE in head(path)[:500]


def render(listing: Listing, load_policy: Callable[[str], DrawablePolicy] | None = None) -> str:
    """The page for a finished or a partial run. `load_policy` gives a trade's policy, by its name."""
    places = _listed(listing)
    facts = _answer(listing) | {
        "signature": Markup(_SIGNATURE),
        "style": Markup(_resource("page.css")),
        "versions": listing.attrs.get("versions", {}),
        "command": listing.attrs.get("command"),
        "listed": len(places),
    }
    if places:
        facts |= _trades(listing, places, load_policy)
    jinja = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    jinja.filters |= {"printable": printable, "counted": counted}
    jinja.globals |= {
        "zip": zip,
        "written": tables.written,
        "interval": tables.interval,
        "flag": overview.flag,
    }
    return jinja.from_string(_resource("page.html")).render(facts)


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _answer(listing: Listing) -> dict[str, Any]:
    """What the page opens with. It speaks of every trade, listed or not."""
    trades = listing.trades

    def count(test: Callable[[Any], Any]) -> int:
        return sum(any(map(test, rows)) for rows in listing.by_trade)

    noun = "scenario" if listing.swept or not listing.booked else "trade"
    sums = totals(listing) if listing.booked or len(trades) > 1 else []
    subject = trades[0].name if len(trades) == 1 else counted(len(trades), noun)
    inputs = listing.attrs.get("input_files")
    valued = sorted({trade.valuation_date for trade in trades if trade.valuation_date})
    return {
        "title": series(inputs) if inputs else subject,
        "subject": subject if inputs else "",
        "noun": noun,
        "count": len(trades),
        "valued": " to ".join(dict.fromkeys(valued[:1] + valued[-1:])),
        "priced": listing.attrs.get("date"),
        "today": dt.date.today().isoformat(),
        "unfinished": tables.shortfall(listing),
        "only": leading(listing.rows) if len(trades) == 1 else None,
        "sure": tables.level(trade.confidence for trade in trades),
        "quotes": sum(trade.quote is not None for trade in trades),
        "wrong": count(lambda row: row.disagrees),
        "undecided": len(listing.undecided),
        "very_wide": count(lambda row: row.very_wide),
        "missed": count(lambda row: not row["converged"]),
        "warned": count(lambda row: row["notices"]),
        "notices": list(map(tables.counted_notice, tables.notices_of(listing).values()))[:_MOST_NOTICES],
        "ended": count(lambda row: row["status"] == "ended"),
        "coming": standing.coming_dates(listing),
        "held": "quantity" in listing.keys,
        "total": sums[0] if sums else None,
        "amounts": tables.amounts(sums[0]) if sums else None,
        "book": list(filter(None, (tables.book(sums), tables.book_greeks(sums)))) if sums else [],
    }


def _listed(listing: Listing) -> list[int]:
    """The trades that there is room for, in input order. Wrong quotes get it first, and then warnings."""

    def urgency(place: int) -> tuple[bool, bool]:
        rows = listing.by_trade[place]
        return not any(row.disagrees for row in rows), not any(map(overview.flag, rows))

    places: list[int] = []
    size = greeks = 0
    for place in sorted(range(len(listing.trades)), key=urgency)[:_MOST_TRADES]:
        size += len(json.dumps(listing.trades[place].given))
        for row in listing.by_trade[place]:
            greeks += len(row["delta"] or ()) + len(row["cross_gamma"] or ()) ** 2 // 2
        if places and (size > _MOST_INPUT_BYTES or greeks > _MOST_ROWS_OF_GREEKS):
            break
        places.append(place)
    return sorted(places)


def _trades(
    listing: Listing, places: list[int], load_policy: Callable[[str], DrawablePolicy] | None
) -> dict[str, Any]:
    """The tables, sections, pictures and scenario file of the trades that are listed."""
    part, drawn = listing.part(places), pictures.possible()
    inputs = ",\n".join(json.dumps(trade.given) for trade in part.trades)
    return {
        "anchors": {trade.name: f"trade-{k}" for k, trade in enumerate(part.trades, 1)},
        "disagreements": overview.disagreements(part),
        "prices": overview.prices(part),
        "standings": standing.standings(part),
        "sections": [section(listing.part([place]), _MOST_PAYMENTS // len(places)) for place in places],
        "plots": pictures.of_prices(listing) if drawn else [],
        "policies": pictures.of_policies(part, load_policy) if drawn and load_policy else {},
        "quoted": fits.of_quotes(part.trades, drawn),
        "risk": risk.facts(listing, [trade.name for trade in part.trades], drawn),
        "from_store": load_policy is not None,
        "greeks": "delta" in listing.keys,
        "stepped": listing.shows("step_error"),
        "seeds": sorted({trade.seed for trade in part.trades}),
        "scenario_file": pictures.data_url("application/json", f"[\n{inputs}\n]\n".encode()),
    }
