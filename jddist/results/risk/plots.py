"""The pictures of risk. Each takes rows as `rows.BookRisk` has them, and returns its figure."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jddist.results.plots.canvas import COLOURS, axes, label, legend
from jddist.results.risk.rows import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = len(COLOURS)
_MOST_CELLS = 12  # along one side of the matrix, beyond which its numbers cannot be read
_GREY = "#8795a3"


def _largest(groups: Mapping[Any, list[Row]], most: int) -> list[Any]:
    """The keys of the groups with the largest values, in their own order."""
    kept = sorted(groups, key=lambda key: -sum(abs(row["value"]) for row in groups[key]))[:most]
    return [key for key in groups if key in kept]


def _title(text: str, subject: str, shown: int, count: int) -> str:
    return f"{text}: {label(subject, 50, 1)}" + f" (the largest {shown} of {count})" * (shown < count)


def vega_by_maturity(rows: Sequence[Row], subject: str, ax: Any = None) -> Figure:
    """Bars of each asset's vega in each bucket, with two standard errors either way."""
    by_asset: dict[Any, list[Row]] = defaultdict(list)
    for row in rows:
        by_asset[row["asset"]].append(row)
    assets = _largest(by_asset, _MOST_LINES)
    buckets = sorted({row["bucket"] or np.inf for asset in assets for row in by_asset[asset]})
    figure, (panel,) = axes(ax, (7.5, 3.4))
    width, bars = 0.8 / len(assets), []
    for k, asset in enumerate(assets):
        own = by_asset[asset]
        places = [buckets.index(row["bucket"] or np.inf) + (k + 0.5) * width - 0.4 for row in own]
        values, errors = [row["value"] for row in own], [2 * row["se"] for row in own]
        bars.append(panel.bar(places, values, width, yerr=errors, color=COLOURS[k], ecolor=_GREY))
    ticks = ["all" if bucket == np.inf else f"{bucket:.3g}" for bucket in buckets]
    panel.set_xticks(range(len(buckets)), ticks, rotation=90 * (len(buckets) > 12))
    panel.axhline(0, color="black", linewidth=0.8)
    panel.set(xlabel="maturity (years)", ylabel="for one point of volatility")
    panel.set_title(_title("Vega by maturity", subject, len(assets), len(by_asset)), loc="left")
    legend(panel, bars, [label(str(asset), 20) for asset in assets])
    return figure


def correlation_matrix(rows: Sequence[Row], subject: str, ax: Any = None) -> Figure:
    """The change for 0.01 of each pair's correlation, as a coloured matrix."""
    by_asset: dict[Any, list[Row]] = defaultdict(list)
    for row in rows:
        by_asset[row["asset"]].append(row)
        by_asset[row["other"]].append(row)
    assets = _largest(by_asset, _MOST_CELLS)
    matrix = np.full((len(assets), len(assets)), np.nan)
    for row in rows:
        if row["asset"] in assets and row["other"] in assets:
            i, j = assets.index(row["asset"]), assets.index(row["other"])
            matrix[i, j] = matrix[j, i] = row["value"]
    side, reach = 2.4 + 0.45 * len(assets), max(abs(row["value"]) for row in rows) or 1.0
    figure, (panel,) = axes(ax, (max(side + 1.5, 5.5), side))
    image = panel.imshow(matrix, cmap="RdBu", vmin=-reach, vmax=reach)
    for i, j in np.argwhere(np.isfinite(matrix)):
        value = matrix[i, j]
        colour, text = (
            "white" if abs(value) > 0.6 * reach else "black",
            f"{value:,.0f}" if reach > 100 else f"{value:.2g}",
        )
        panel.text(j, i, text, ha="center", va="center", color=colour, fontsize="x-small")
    names = [label(str(asset), 14, 1) for asset in assets]
    panel.set_xticks(range(len(assets)), names, rotation=45, ha="right")
    panel.set_yticks(range(len(assets)), names)
    figure.colorbar(image, ax=panel, label="for 0.01 of correlation", shrink=0.8)
    figure.suptitle(_title("Correlation risk", subject, len(assets), len(by_asset)), x=0.02, ha="left")
    return figure


def ladder(rows: Sequence[Row], subject: str, ax: Any = None) -> Figure:
    """The change along the ladder's first key, with a line for each combination of the others."""
    across, lines = next(iter(rows[0]["rung"])), defaultdict(list)
    rows = [row for row in rows if across in row["rung"]]
    ticks = list(dict.fromkeys(row["rung"][across] for row in rows))
    for row in rows:
        lines[", ".join(f"{key} {text}" for key, text in row["rung"].items() if key != across)].append(row)
    figure, (panel,) = axes(ax, (7.5, 3.4))
    handles, names = [], list(lines)[:_MOST_LINES]
    for colour, name in zip(COLOURS, names, strict=False):
        places = [ticks.index(row["rung"][across]) for row in lines[name]]
        change, low, high = ([row[key] for row in lines[name]] for key in ("change", "ci_low", "ci_high"))
        handles += panel.plot(places, change, marker="o", markersize=4, color=colour)
        panel.fill_between(places, low, high, color=colour, alpha=0.25, linewidth=0)
    panel.set_xticks(range(len(ticks)), [label(tick, 16) for tick in ticks], rotation=90 * (len(ticks) > 12))
    panel.axhline(0, color=_GREY, linewidth=0.8)
    panel.set(xlabel=across, ylabel="change in value")
    more = f" (the first {len(names)} of {len(lines)} lines)" * (len(names) < len(lines))
    panel.set_title(f"The ladder: {label(subject, 50, 1)}{more}", loc="left")
    if any(names):
        legend(panel, handles, [label(name, 24) for name in names])
    return figure


def prices_by_fit(rows: Sequence[Row], quote: float | None, subject: str, ax: Any = None) -> Figure:
    """Each fit's interval, beside the quote if there is one."""
    figure, (panel,) = axes(ax, (7.5, 1.1 + 0.32 * len(rows)))
    for place, row in enumerate(rows):
        panel.plot([row["ci_low"], row["ci_high"]], [place, place], color=COLOURS[5], linewidth=6)
        panel.plot(row["price"], place, marker="o", markersize=5, color=COLOURS[0])
    panel.set_yticks(range(len(rows)), [row["fit"] for row in rows])
    panel.set(ylim=(len(rows) - 0.5, -0.5), xlabel="price per unit")
    panel.ticklabel_format(axis="x", useOffset=False)
    if quote is not None:
        legend(panel, [panel.axvline(quote, color=COLOURS[1], linestyle="--")], ["quote"])
    panel.set_title(f"The price by each fit: {label(subject, 50, 1)}", loc="left")
    return figure
