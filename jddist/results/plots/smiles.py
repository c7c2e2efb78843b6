"""The plot of a fitted model against its quotes."""

from __future__ import annotations

from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from jddist.errors import InputError
from jddist.results.plots.canvas import COLOURS, axes, label, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jddist.calibration.outcome import Calibration, Compared

_MOST_ASSETS = 3
_MOST_NAMED = 12


def smile(fit: Calibration, asset: str | int | None = None, ax: Any = None) -> Figure:
    """Draw the quoted implied volatilities as dots, and the fitted model's as a line for each maturity.

    Where each maturity has one quote, they are drawn against the maturity. A quote with no weight is hollow.

    Parameters
    ----------
    fit : Calibration
        What ``calibrate`` returned.
    asset : str or int, optional
        A name or an index. By default each asset gets a panel; of more than three, those that fit worst do.
    ax : matplotlib Axes, one for each panel, or Figure, optional
    """
    from jddist.calibration.outcome import rmse
    from jddist.calibration.quotes import asset_label

    chosen, groups = chosen_assets(fit, asset), fit._by_asset()
    figure, panels = axes(ax, (2.5 + 5 * len(chosen), 4.5), len(chosen))
    for panel, n in zip(panels, chosen, strict=True):
        _draw(panel, sorted(groups[n], key=lambda pair: (pair[0].maturity, pair[0].strike)))
        name = f"{label(asset_label(fit.model, n), 24, 1)}: " * bool(fit.model.names or fit.model.assets > 1)
        panel.set_title(f"{name}rmse {100 * rmse(groups[n]):.2f} points", loc="left")
        panel.yaxis.set_major_formatter(lambda value, _: f"{100 * value:.4g}%")
    panels[0].set_ylabel("Implied volatility: quoted (dots) and fitted (lines)")
    return figure


def chosen_assets(fit: Calibration, asset: str | int | None) -> list[int]:
    """Return the asset that is asked for, or else those that fit worst."""
    from jddist.calibration.outcome import Calibration, rmse
    from jddist.calibration.quotes import asset_label, asset_position

    if not isinstance(fit, Calibration):
        raise InputError("This plot is of a fitted model. Give it what jddist.calibrate returned.")
    groups = fit._by_asset()
    chosen = sorted(sorted(groups, key=lambda n: -rmse(groups[n]))[:_MOST_ASSETS])
    if asset is not None:
        chosen = [asset_position(asset, fit.model)]
        if chosen[0] not in groups:
            raise InputError(f"{asset_label(fit.model, chosen[0])} has no quotes. Choose another asset.")
    return chosen


def _draw(panel: Axes, compared: list[Compared]) -> None:
    from matplotlib import colormaps

    slices = [list(group) for _, group in groupby(compared, key=lambda pair: pair[0].maturity)]
    if len(slices) == len(compared):
        _line(panel, compared, "maturity", COLOURS[0])
        panel.set_xlabel("Maturity in years")
        return
    # The map's last tenth is a yellow that white hides.
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(slices)))
    lines = [_line(panel, part, "strike", colour) for part, colour in zip(slices, colours, strict=True)]
    named = np.linspace(0, len(slices) - 1, min(len(slices), _MOST_NAMED)).round().astype(int)
    legend(panel, [lines[n] for n in named], [slices[n][0][0].term for n in named])
    panel.set_xlabel("Strike")


def _line(panel: Axes, compared: list[Compared], across: str, colour: Any) -> Any:
    quotes, fitted = zip(*compared, strict=True)
    places = [getattr(quote, across) for quote in quotes]
    faces = [colour if quote.weight else "white" for quote in quotes]
    panel.scatter(places, [q.implied_volatility for q in quotes], 16, facecolors=faces, edgecolors=[colour])
    return panel.plot(places, fitted, color=colour, linewidth=1.2, marker="_" * (len(quotes) == 1))[0]
