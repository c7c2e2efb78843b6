"""A trade's past closes against its levels, as a small line chart. It needs no library."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator

from markupsafe import Markup

from jddist.results.plots.canvas import COLOURS
from jddist.results.text import printable
from jddist.results.trade import Trade
from jddist.scenario.wording.stored import listed

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 420, 170, 40, 96, 8, 20  # pixels
_LINE = 11  # pixels from one label to the next
_NAME = 14  # characters of an asset's name that there is room for
# Closes that stop longer ago than this are those of a trade that has ended.
_RECENT_DAYS = 7
_CAPTION = "Past closes as shares of the initial prices, against the levels. Not every close is drawn"


def closes_chart(trade: Trade) -> Iterator[tuple[str, Markup]]:
    """The chart with its caption, if the trade has levels and its stored input has closes."""
    fixings, levels = trade.given.get("fixings") or {}, trade.levels()
    if not (levels and fixings.get("close") and trade.valuation_date):
        return
    lines = dict(_lines(trade))
    if not lines:
        return
    days = [day for line in lines.values() for day, _ in line]
    values = [value for line in lines.values() for _, value in line]
    levels = {name: level for name, level in levels.items() if level < 2 * max(values)}
    first, last = min(days), max(days)
    low, high = min(*values, *levels.values()), max(*values, *levels.values())

    def x(day: int) -> float:
        return _LEFT + (day - first) / (last - first or 1) * (_WIDTH - _LEFT - _RIGHT)

    def y(value: float) -> float:
        return _HEIGHT - _BOTTOM - (value - low) / (high - low or 1.0) * (_HEIGHT - _BOTTOM - _TOP)

    parts = [
        Markup('<path class="level" d="M{} {:.1f}H{}"/>').format(_LEFT, y(level), _WIDTH - _RIGHT)
        for level in levels.values()
    ]
    labels = [(y(level), f"{name} {level:.0%}", "currentColor") for name, level in levels.items()]
    for number, (name, line) in enumerate(lines.items()):
        colour = COLOURS[number % len(COLOURS)]
        points = " ".join(f"{x(day):.0f},{y(value):.0f}" for day, value in line)
        parts.append(Markup('<polyline fill="none" stroke="{}" points="{}"/>').format(colour, points))
        labels += [(y(line[-1][1]), printable(name)[:_NAME], colour)] * (number < len(COLOURS))
    for place, text, colour in _parted(labels):
        label = Markup('<text x="{}" y="{:.0f}" style="fill:{}">{}</text>')
        parts.append(label.format(_WIDTH - _RIGHT + 4, place + 3, colour, text))
    axis = Markup('<text x="{}" y="{:.0f}" text-anchor="{}">{}</text>')
    parts += [axis.format(_LEFT - 4, y(value) + 4, "end", f"{value:.0%}") for value in (low, high)]
    for day, anchor in ((first, "start"), (last, "end")):
        parts.append(axis.format(round(x(day)), _HEIGHT - 4, anchor, dt.date.fromordinal(day)))
    frame = Markup('<svg class="bars" viewBox="0 0 {} {}" role="img" aria-label="{}">{}</svg>')
    yield _CAPTION, frame.format(_WIDTH, _HEIGHT, _CAPTION, Markup().join(parts))


def _lines(trade: Trade) -> Iterator[tuple[str, list[tuple[int, float]]]]:
    """Each asset's days and closes over its initial price, and today's spot if they reach that far."""
    fixings, today = trade.given["fixings"], dt.date.fromisoformat(trade.valuation_date or "").toordinal()
    for asset, (name, closes) in enumerate(fixings["close"].items()):
        asset = trade.labels.index(name) if name in trade.labels else asset
        dated = {date: close for date, close in zip(fixings["dates"], closes, strict=True) if close}
        initial = listed(trade.terms.get("initial"), trade.assets)[asset] or dated.get(
            trade.terms.get("start_date")
        )
        if initial and dated:
            line = [
                (dt.date.fromisoformat(date).toordinal(), close / initial) for date, close in dated.items()
            ]
            spot = listed(trade.model["spot"], trade.assets)[asset]
            yield name, line + [(today, spot / initial)] * (today - line[-1][0] <= _RECENT_DAYS)


def _parted(labels: list[tuple[float, str, str]]) -> list[tuple[float, str, str]]:
    """Move labels apart so that none covers another, and keep them within the chart."""
    placed: list[tuple[float, str, str]] = []
    for place, text, colour in sorted(labels):
        placed.append((max(place, placed[-1][0] + _LINE) if placed else place, text, colour))
    room = ((_HEIGHT - _BOTTOM - _LINE * below) for below in reversed(range(len(placed))))
    return [
        (min(place, most), text, colour) for (place, text, colour), most in zip(placed, room, strict=True)
    ]
