"""A result as one flat table: a row for each trade and method, and one figure in each cell.

Lists are spread over columns, because a spreadsheet would work out "-0.3 -0.2" as a subtraction.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import combinations
from typing import Any

from jddist.results.keys import FIGURES, FIRST_GREEKS, LABELS, PER_ASSET, PER_OBSERVATION, PER_PAIR
from jddist.results.listing import Listing, Row
from jddist.results.schedules import SCHEDULES


def titles(listing: Listing) -> list[str]:
    """The columns: labels and kept cells, the figures and first Greeks, swept keys, and then the rest."""
    most = max((len(row["cross_gamma"] or ()) for row in listing.rows), default=0)
    dates = max((len(row["call_probability"] or ()) for row in listing.rows), default=0)
    assets = list(dict.fromkeys(label for trade in listing.trades for label in trade.labels))
    pairs = [ending for ending, _, _ in _pairs(listing, most)]
    observations = [str(k + 1) for k in range(dates)]
    endings = {
        **dict.fromkeys(PER_ASSET, assets),
        **dict.fromkeys(PER_PAIR, pairs),
        **dict.fromkeys(PER_OBSERVATION, observations),
    }
    first = [key for key in listing.keys if key in (*FIGURES, *FIRST_GREEKS)]
    keys = dict.fromkeys([*LABELS, *listing.kept.values(), *first, *listing.swept, *listing.keys])
    named = ["asset_names"] if most > 1 and not listing.shared_names and _any_named(listing) else []
    spread = (([f"{key}_{end}" for end in endings[key]] if key in endings else [key]) for key in keys)
    return [title for group in spread for title in group] + named


def _any_named(listing: Listing) -> bool:
    return any(trade.names for trade in listing.trades)


def _pairs(listing: Listing, count: int) -> Iterator[tuple[str, int, int]]:
    """Pairs go by name only if all trades have the same assets: a market has too many pairs for columns."""
    labels = listing.shared_names or range(count)
    return ((f"{labels[i]}_{labels[j]}", i, j) for i, j in combinations(range(count), 2))


def cells(listing: Listing, row: Row, schedules: bool = True) -> dict[str, Any]:
    """A row's values by column. It lacks the columns of other trades' assets and dates.

    Figures by date are JSON text, if `schedules` asks for them.
    """
    flat = {key: _one_cell(value) for key, value in row.trade.swept.items()} | row
    for key in PER_ASSET:
        flat |= {f"{key}_{label}": x for label, x in zip(row.trade.labels, flat.pop(key) or (), strict=False)}
    for key in PER_PAIR:
        matrix = flat.pop(key) or ()
        flat |= {f"{key}_{ending}": matrix[i][j] for ending, i, j in _pairs(listing, len(matrix))}
    for key in PER_OBSERVATION:
        flat |= {f"{key}_{k}": x for k, x in enumerate(flat.pop(key) or (), 1)}
    flat |= {key: _one_cell(row[key]) for key in (*SCHEDULES, "history")} if schedules else {}
    flat["notices"] = " | ".join(row["notices"])
    flat["asset_names"] = " | ".join(row.trade.names or ())
    return flat | listing.kept_cells(row.trade)


def _one_cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
