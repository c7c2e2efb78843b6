"""Plots of a result: bounds by method, and price over a sweep."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jddist.errors import InputError
from jddist.results.listing import VERY_WIDE, Listing
from jddist.results.plots.canvas import COLOURS, axes, label, legend
from jddist.results.recovery import recovered

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Row = dict[str, Any]

_MOST_SCENARIOS = 24
_MOST_LINES = 14
_MOST_TICKS = 12


def bounds(result: xr.Dataset, ax: Any = None) -> Figure:
    """Draw each method's bounds as a bar, and its confidence interval as whiskers.

    One scenario is drawn in money. Several are each drawn in per cent of their own price, by the method
    with the narrowest interval, so that they share an axis. Of a large book, the 24 widest are drawn.

    Parameters
    ----------
    result : xarray.Dataset
        What ``price`` returned, or a selection from it.
    ax : matplotlib Axes or Figure, optional
    """
    return bounds_of(recovered(result), ax)


def bounds_of(listing: Listing, ax: Any = None) -> Figure:
    """`bounds`, of a listing."""
    by_scenario: dict[str, list[Row]] = {}
    for figures in listing.rows:
        by_scenario.setdefault(figures["scenario"], []).append(figures)
    if not by_scenario:
        raise InputError("The result has no rows to plot. Select at least one scenario that was priced.")
    if len(by_scenario) == 1:
        return _one_scenario(next(iter(by_scenario.values())), ax)

    relative = {name: [_relative(row, group) for row in group] for name, group in by_scenario.items()}
    widest = sorted(relative, key=lambda name: -max(map(_span, relative[name])))[:_MOST_SCENARIOS]
    names = [name for name in relative if name in widest]
    methods = list(dict.fromkeys(row["method"] for name in names for row in relative[name]))
    figure, (panel,) = axes(ax, (9, 1.3 + len(names) * max(0.4, 0.16 * len(methods) + 0.12)))
    handles = {}
    for y, name in enumerate(names):
        if y % 2:
            panel.axhspan(y - 0.5, y + 0.5, color="0.95", linewidth=0, zorder=0)
        for row in relative[name]:
            k = methods.index(row["method"])
            offset = 0.8 * (k + 0.5) / len(methods) - 0.4
            handles[row["method"]] = _interval(panel, row, y + offset, COLOURS[k % len(COLOURS)])
    panel.axvline(0, color="0.6", linewidth=0.8, zorder=1)
    panel.set_yticks(
        range(len(names)), [label(name) + _mark(by_scenario[name]) for name in names], fontsize="small"
    )
    part = f": the {len(names)} widest of {len(relative):,} scenarios" if len(names) < len(relative) else ""
    origin = "the price" if len(methods) == 1 else "the price of the narrowest interval"
    panel.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"distance from {origin} (%)")
    _tame_outliers(panel, [max(map(_span, relative[name])) for name in names])
    panel.set_title(f"Bounds by method{part}")
    legend(panel, list(handles.values()), list(handles))
    return figure


def _mark(rows: list[Row]) -> str:
    return f" ({VERY_WIDE})" * any(VERY_WIDE in notice for row in rows for notice in row["notices"])


def _tame_outliers(panel: Axes, spans: list[float]) -> None:
    """Keep one nearly worthless option, whose interval is huge in per cent, from flattening the rest."""
    usual = float(np.quantile(spans, 0.5, method="lower"))
    if 0 < 50 * usual < max(spans):
        linear = 10.0 ** math.ceil(math.log10(usual))
        panel.set_xscale("symlog", linthresh=linear, linscale=2)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.set_xlabel(f"{panel.get_xlabel()}; logarithmic beyond {linear:g}")


def _one_scenario(group: list[Row], ax: Any) -> Figure:
    figure, (panel,) = axes(ax, (8, 1.5 + 0.45 * len(group)))
    for y, row in enumerate(group):
        _interval(panel, row, y, COLOURS[y % len(COLOURS)])
    panel.set_yticks(range(len(group)), [row["method"] + _mark([row]) for row in group])
    panel.set(ylim=(len(group) - 0.5, -0.5), xlabel="price (bar: the bounds; whiskers: confidence interval)")
    panel.set_title(label(group[0]["scenario"], 55))
    panel.ticklabel_format(axis="x", useOffset=False)
    panel.locator_params(axis="x", nbins=6)
    panel.grid(axis="x", color="0.92")
    return figure


def _ends(row: Row) -> tuple[float, float]:
    return row["ci_low"], row["lower"] if row["ci_high"] is None else row["ci_high"]


def _span(row: Row) -> float:
    low, high = _ends(row)
    return high - low


def _relative(row: Row, group: list[Row]) -> Row:
    best = min(group, key=lambda other: (other["upper"] is None, _span(other)))
    price = best["price"]
    scale = (
        getattr(best, "scale", abs(price)) or max(abs(end) for other in group for end in _ends(other)) or 1.0
    )
    keys = ("price", "lower", "upper", "ci_low", "ci_high")
    return row | {key: 100 * (row[key] - price) / scale for key in keys if row[key] is not None}


def _interval(panel: Axes, row: Row, y: float, colour: str) -> Any:
    """Draw one row; an arrowhead stands for a lower bound that has no upper."""
    panel.plot(_ends(row), (y, y), color=colour, linewidth=1.2, marker="|", markersize=7)
    if row["upper"] is None:
        return panel.plot(row["lower"], y, color=colour, marker=">")[0]
    ends = row["lower"], row["upper"]
    return panel.plot(ends, (y, y), color=colour, linewidth=6, solid_capstyle="butt")[0]


def sweep(result: xr.Dataset, key: str | None = None, ax: Any = None) -> Figure:
    """Draw the price against a swept value, with the confidence interval as a band.

    There is a line for each method and each combination of the other swept values, up to 14.

    Parameters
    ----------
    result : xarray.Dataset
        What ``price`` returned, or a selection from it.
    key : str, optional
        A sweep key, such as ``"model.spot"``. By default, the one with the most values.
    ax : matplotlib Axes or Figure, optional
    """
    return sweep_of(recovered(result), key, ax)


def swept_counts(listing: Listing) -> dict[str, int]:
    """How many values each swept key takes."""
    return {key: len({_short(trade.swept.get(key)) for trade in listing.trades}) for key in listing.swept}


def sweep_of(listing: Listing, key: str | None = None, ax: Any = None) -> Figure:
    """`sweep`, of a listing."""
    keys = listing.swept
    if not keys:
        raise InputError("The result has no swept values to plot. Add a [sweep] table to the scenario file.")
    key = key or max(keys, key=swept_counts(listing).__getitem__)
    if key not in keys:
        raise InputError(f"{key!r} was not swept. Choose one of: {', '.join(keys)}.")
    lines = _lines(listing, key, keys)
    if not lines:
        raise InputError(f"No scenario in this result has a value of {key}. Select some that do.")
    drawn = list(lines.items())[:_MOST_LINES]
    values = list(dict.fromkeys(row[key] for _, line in drawn for row in line))
    places = {value: k for k, value in enumerate(values)} if isinstance(values[0], str) else None

    labels = [label(name, 40, lines=3) for name, _ in drawn]
    legend_rows = sum(text.count("\n") + 1.5 for text in labels)
    figure, (panel,) = axes(ax, (9, max(4.2, 0.8 + 0.15 * legend_rows)))
    handles = []
    for k, (_, line) in enumerate(drawn):
        points = sorted((places[row[key]] if places else row[key], row["price"], *_ends(row)) for row in line)
        x, price, low, high = np.transpose(points)
        colour = COLOURS[k % len(COLOURS)]
        style = "" if places else "-" if k < len(COLOURS) else "--"
        marker = "" if len(x) > 60 and not places else "o" if k < len(COLOURS) else "s"
        handles += panel.plot(x, price, color=colour, linestyle=style, marker=marker, markersize=4)
        if places or len(x) == 1:
            panel.vlines(x, low, high, color=colour, alpha=0.35, linewidth=6)
        else:
            panel.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    if places:
        step = math.ceil(len(values) / _MOST_TICKS)
        ticks = [label(value, 24, lines=1) for value in values[::step]]
        panel.set_xticks(range(0, len(values), step), ticks, rotation=30, horizontalalignment="right")
    part = f"\n(the first {len(drawn)} of {len(lines):,} lines)" if len(drawn) < len(lines) else ""
    panel.set(xlabel=key, ylabel="price", title=f"Price and its confidence interval{part}")
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.grid(color="0.92")
    legend(panel, handles, labels)
    return figure


def _lines(listing: Listing, key: str, keys: list[str]) -> dict[str, list[Row]]:
    """Group the rows that differ only in `key`, under a name that says what sets each group apart."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    numeric = all(isinstance(trade.swept.get(key, 0), int | float) for trade in listing.trades)
    for figures in listing.rows:
        row: Row = figures | {k: figures.trade.swept.get(k) for k in keys}
        row[key] = row[key] if numeric or row[key] is None else _short(row[key])
        if row[key] not in (None, ""):
            others = (f"{k}={_short(row[k])}" if row[k] not in (None, "") else "" for k in keys if k != key)
            groups.setdefault((_origin(row["scenario"]), *others, row["method"]), []).append(row)
    varies = [len(set(column)) > 1 for column in zip(*groups, strict=True)]
    return {
        ", ".join(
            part for part, shown in zip(parts, [*varies[:-1], True], strict=True) if part and shown
        ): line
        for parts, line in groups.items()
    }


def _short(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def _origin(name: str) -> str:
    """The name of the scenario that a sweep was made from."""
    return name.partition("[")[0]
