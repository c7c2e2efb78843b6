"""The plot of a fit maturity by maturity, with the local volatility surface that it gave."""

from __future__ import annotations

import math
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from jddist.errors import InputError
from jddist.results.plots.canvas import COLOURS, axes, label
from jddist.results.plots.smiles import chosen_assets

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jddist.calibration.outcome import Calibration, Compared
    from jddist.scenario import LocalVolatility

# Panels for maturities: across the page, and at most in all. Of more maturities, a spread is shown.
_ACROSS, _MOST_MATURITIES = 4, 20
_WIDTH, _PANEL_HEIGHT, _SURFACE_HEIGHT = 11.0, 1.9, 3.4  # inches
_PRICES_DRAWN = 200
_LEVELS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 1, 1.5, 2, 3)


def surface(fit: Calibration, asset: str | int | None = None, ax: Figure | None = None) -> Figure:
    """Draw the quotes and the fitted smile of each maturity, and below them any local volatility surface.

    Quotes are dots, hollow if they have no weight, with a grey bar from the bid to the ask.

    Parameters
    ----------
    fit : Calibration
        What ``calibrate`` returned.
    asset : str or int, optional
        A name or an index. By default each asset is drawn; of more than three, those that fit worst are.
    ax : matplotlib Figure, optional
        An empty one to draw on.
    """
    from jddist.calibration.outcome import summary
    from jddist.calibration.quotes import asset_label

    if ax is not None and not hasattr(ax, "subfigures"):
        raise InputError("This plot has many panels. Give an empty Figure as ax.")
    chosen, groups, surfaces = chosen_assets(fit, asset), fit._by_asset(), fit.model._surfaces()
    slices = {n: _slices(groups[n]) for n in chosen}
    rows = {
        n: [_PANEL_HEIGHT] * math.ceil(len(slices[n]) / _ACROSS) + [_SURFACE_HEIGHT] * (n in surfaces)
        for n in chosen
    }
    heights = [sum(rows[n]) + 0.5 for n in chosen]
    figure, _ = axes(ax, (_WIDTH, sum(heights)))
    figure.clear()
    parts = figure.subfigures(len(chosen), 1, squeeze=False, height_ratios=heights)[:, 0]
    for n, part in zip(chosen, parts, strict=True):
        name = f"{label(asset_label(fit.model, n), 24, 1)}: " * bool(fit.model.names or fit.model.assets > 1)
        part.suptitle(name + summary(groups[n]), x=0.01, ha="left")
        grid = part.add_gridspec(len(rows[n]), _ACROSS, height_ratios=rows[n])
        for number, compared in enumerate(slices[n]):
            _draw_maturity(part.add_subplot(grid[divmod(number, _ACROSS)]), compared)
        if n in surfaces:
            _draw_surface(part.add_subplot(grid[-1, :]), surfaces[n], groups[n])
    return figure


def _slices(compared: list[Compared]) -> list[list[Compared]]:
    ordered = sorted(compared, key=lambda pair: (pair[0].maturity, pair[0].strike))
    slices = [list(group) for _, group in groupby(ordered, key=lambda pair: pair[0].maturity)]
    shown = np.linspace(0, len(slices) - 1, min(len(slices), _MOST_MATURITIES)).round().astype(int)
    return [slices[n] for n in shown]


def _per_cent(value: float, _: Any = None) -> str:
    return f"{100 * value:.4g}%"


def _draw_maturity(panel: Axes, compared: list[Compared]) -> None:
    from jddist.calibration.outcome import rmse

    quotes, fitted = zip(*compared, strict=True)
    strikes = [quote.strike for quote in quotes]
    if spreads := [(quote.strike, *quote.spread) for quote in quotes if quote.spread]:
        panel.vlines(*zip(*spreads, strict=True), color="0.7", linewidth=1.5, zorder=0)
    faces = [COLOURS[0] if quote.weight else "white" for quote in quotes]
    size = min(14, max(2, 300 / len(quotes)))
    panel.scatter(
        strikes, [q.implied_volatility for q in quotes], size, facecolors=faces, edgecolors=[COLOURS[0]]
    )
    panel.plot(strikes, fitted, color=COLOURS[1], linewidth=1.1, marker="_" * (len(quotes) == 1))
    panel.set_title(f"{quotes[0].term}: rmse {100 * rmse(compared):.2f} points", loc="left", fontsize="small")
    # Errors that no quote can show must not fill the panel.
    low, high = panel.get_ylim()
    panel.set_ylim(min(low, high - 0.01), max(high, low + 0.01))
    panel.yaxis.set_major_formatter(_per_cent)
    panel.locator_params(nbins=4)
    panel.tick_params(labelsize="x-small")
    panel.spines[["top", "right"]].set_visible(False)


def _draw_surface(panel: Axes, fitted: LocalVolatility, compared: list[Compared]) -> None:
    from matplotlib.colors import LogNorm

    strikes, maturities = np.array([(quote.strike, quote.maturity) for quote, _ in compared]).T
    edges = np.linspace(0.98 * strikes.min(), 1.02 * strikes.max(), _PRICES_DRAWN + 1)
    logs = np.log((edges[1:] + edges[:-1]) / 2)
    rows = zip(fitted._knots(), fitted.local, strict=True)
    local = np.array([np.interp(logs, np.log(prices), row) for prices, row in rows])
    scale = LogNorm(local.min() / 1.05, local.max() * 1.05)
    mesh = panel.pcolormesh(edges, [0, *(fitted.times or ())], local, norm=scale, rasterized=True)
    panel.scatter(strikes, maturities, 2, color="white", linewidths=0, clip_on=False)
    levels = [level for level in _LEVELS if local.min() <= level <= local.max()]
    bar = panel.figure.colorbar(mesh, ax=panel, label="Local volatility", pad=0.01)
    ticks = levels if len(levels) > 1 else np.unique(np.round([local.min(), local.max()], 3)).tolist()
    bar.set_ticks(ticks, labels=list(map(_per_cent, ticks)))
    bar.minorticks_off()
    panel.set(xlabel="Price; white dots are quotes", ylabel="Years")
