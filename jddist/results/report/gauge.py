"""A quote against its interval, as a picture small enough for a table's row. It needs no library."""

from __future__ import annotations

from markupsafe import Markup

from jddist.results.listing import Row
from jddist.results.tables import UNDECIDED

_WIDTH, _HEIGHT, _DOT = 132, 14, 4  # pixels
_BAND_SHARE = 0.5  # Of the picture, for the interval with its tolerance. A far quote makes it narrower.


def gauge(row: Row) -> Markup:
    """The interval as a bar in the middle, its tolerance as a paler one, and the quote as a mark.

    Each row has its own scale. Without an upper bound, the bars run on to the right edge.
    """
    if row["verdict"] is None:
        return Markup()
    low, allowance = row["ci_low"], row.allowance
    high = low if row["ci_high"] is None else row["ci_high"]
    middle = (low + high) / 2
    reach = max((high - middle + allowance) / _BAND_SHARE, abs(row.dirty_quote - middle)) or 1.0

    def place(value: float) -> float:
        return _WIDTH / 2 + (value - middle) / reach * (_WIDTH / 2 - _DOT - 1)

    def bar(kind: str, margin: float) -> str:
        left = place(low - margin)
        length = (_WIDTH if row["ci_high"] is None else place(high + margin)) - left
        return f'<rect class="{kind}" x="{left - 0.5:.1f}" y="2" width="{length + 1:.1f}" height="10"/>'

    x, y = place(row.dirty_quote), _HEIGHT // 2
    # The shape tells them apart on a printer without colour.
    diamond = f'<path class="off" d="M{x - 5:.1f} {y}l5 -5l5 5l-5 5z"/>'
    hollow = ' class="open"' * row.undecided
    mark = diamond if row.disagrees else f'<circle cx="{x:.1f}" cy="{y}" r="{_DOT - 1}"{hollow}/>'
    label = UNDECIDED if row.undecided else row["verdict"]
    return Markup(
        f'<svg class="gauge" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">'
        f'<path class="axis" d="M0 {y}h{_WIDTH}"/>{bar("tolerance", allowance)}{bar("interval", 0)}'
        f"{mark}</svg>"
    )
