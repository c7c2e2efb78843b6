"""What the plots share: axes to draw on, colours, and labels made of users' text."""

from __future__ import annotations

import textwrap
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from jddist.errors import InputError
from jddist.results.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NEEDS_MATPLOTLIB = "Plots need matplotlib, which is jddist's 'plot' extra: run 'pip install matplotlib'."

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


def available() -> bool:
    """Whether matplotlib is installed."""
    return find_spec("matplotlib") is not None


def axes(ax: Any, size: tuple[float, float], count: int = 1) -> tuple[Figure, list[Axes]]:
    """The figure and `count` axes to draw on. `size`, in inches, applies where they are made here."""
    if not available():
        raise ModuleNotFoundError(NEEDS_MATPLOTLIB, name="matplotlib")
    from matplotlib.figure import Figure

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure()
    if isinstance(ax, Figure):
        ax.set_size_inches(size)
        ax.set_layout_engine("constrained")
        ax = ax.subplots(1, count, sharey=True)
    panels = list(np.ravel(ax))
    if len(panels) != count:
        raise InputError(f"ax holds {len(panels)} axes, but the plot has {count} panels. Give one for each.")
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels[0].figure, panels


def label(text: str, width: int = 34, lines: int = 2) -> str:
    """Users' text as a label that fits, with no ``$`` read as mathematics.

    A long one loses its middle, since the names in a sweep differ at their ends.
    """
    from rich.cells import cell_len

    text = printable(text)
    width = max(width * len(text) // max(cell_len(text), 1), 4)  # Some scripts are twice as wide.
    room = width * lines
    if len(text) > room:
        text = text[: room // 3] + "\u2026" + text[room // 3 + 1 - room :]
    wrapped = textwrap.wrap(text, width, break_on_hyphens=False)
    if len(wrapped) > lines:
        wrapped = [text[start : start + width] for start in range(0, len(text), width)]
    return "\n".join(wrapped).replace("$", r"\$")


def legend(panel: Axes, handles: list[Any], labels: list[str]) -> None:
    """A legend to the right of the axes, where it hides nothing."""
    panel.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
