"""A trade's cash flows and chances by date, as small bar charts. They need no library."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from markupsafe import Markup

from jddist.results.listing import Row
from jddist.results.schedules import Entry
from jddist.results.text import moment, percent, printable

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 420, 120, 62, 12, 8, 20  # pixels
_WIDEST_BAR = 14  # pixels
_MOST_MARKS = 6


def charts(row: Row) -> Iterator[tuple[str, Markup]]:
    """Each chart with its caption. All have the same axis of time, from today to the row's last date."""
    marks = [(words, entries) for words, entries in (row["marks"] or {}).items() if entries]
    chances = [("Chance of an end, by date", row["end_probability"])]
    chances += [
        (f"Chance of \u201c{printable(words)}\u201d, by date", own) for words, own in marks[:_MOST_MARKS]
    ]
    if len(marks) > _MOST_MARKS:
        caption, own = chances[-1]
        chances[-1] = f"{caption} (the result has {len(marks) - _MOST_MARKS:,} more marks)", own
    lists = [row["cash_flows"], *(own for _, own in chances)]
    if not (entries := [entry for own in lists for entry in own or ()]):
        return
    last = max(entries, key=lambda entry: entry["time"])
    if row["cash_flows"]:
        caption = "Expected cash flows: the present value of each date's cash, per unit"
        yield caption, _chart(caption, row["cash_flows"], "present_value", last, "{:z,.4g}".format)
    for caption, own in chances:
        if own and (len(own) > 1 or own is not row["end_probability"]):
            yield caption, _chart(caption, own, "probability", last, percent)


def _chart(
    caption: str, entries: Sequence[Entry], field: str, last: Entry, write: Callable[[float], str]
) -> Markup:
    """Dates that fall on one pixel share a bar, which reaches to the largest of them on each side."""
    values = [entry[field] for entry in entries]
    low, high = min(0.0, *values), max(0.0, *values)
    span = _WIDTH - _LEFT - _RIGHT - _WIDEST_BAR

    def y(value: float) -> float:
        return _HEIGHT - _BOTTOM - (value - low) / (high - low or 1.0) * (_HEIGHT - _BOTTOM - _TOP)

    bars: dict[tuple[int, bool], float] = {}
    for entry, value in zip(entries, values, strict=True):
        place = (
            _LEFT + _WIDEST_BAR // 2 + round(span * max(entry["time"], 0) / (last["time"] or 1)),
            value < 0,
        )
        bars[place] = max(bars.get(place, 0.0), abs(value))
    places = sorted({x for x, _ in bars})
    gap = min((after - before for before, after in pairwise(places)), default=math.inf)
    thickness = max(1.0, min(0.7 * gap, _WIDEST_BAR))

    def strokes(below: bool) -> str:
        ends = (
            (x, y(-size if below else size)) for (x, side), size in bars.items() if side == below and size
        )
        return "".join(f"M{x} {y(0):.1f}V{end:.1f}" for x, end in ends)

    labels = Markup().join(
        Markup('<text x="{}" y="{:.1f}" text-anchor="end">{}</text>').format(
            _LEFT - 4, y(value) + 4, write(value)
        )
        for value in dict.fromkeys((high, low))
    )
    return Markup(
        '<svg class="bars" viewBox="0 0 {width} {height}" role="img" aria-label="{caption}">'
        '<path class="axis" d="M{left} {zero:.1f}H{right}"/>'
        '<path class="above" stroke-width="{thickness:.1f}" d="{above}"/>'
        '<path class="below" stroke-width="{thickness:.1f}" d="{below}"/>{labels}'
        '<text x="{left}" y="{foot}">today</text>'
        '<text x="{right}" y="{foot}" text-anchor="end">{end}</text></svg>'
    ).format(
        width=_WIDTH,
        height=_HEIGHT,
        caption=caption,
        left=_LEFT,
        right=_WIDTH - _RIGHT,
        zero=y(0),
        foot=_HEIGHT - 4,
        thickness=thickness,
        above=strokes(False),
        below=strokes(True),
        labels=labels,
        end=moment(last.get("date") or last["time"], digits=3),
    )
