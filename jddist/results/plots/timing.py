"""When a fitted policy exercises, or calls."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jddist.errors import InputError
from jddist.results.plots.canvas import COLOURS, axes, legend
from jddist.results.plots.fitted import ACT, MOST_DATES, DrawablePolicy, action, thickness, walk

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def exercise_times(policy: DrawablePolicy, *, paths: int = 10_000, seed: int = 0, ax: Any = None) -> Figure:
    """Draw the risk-neutral chance that a policy exercises, or a note is called, on and by each date.

    Each path carries the contract's state: its barrier, its rights and its missed coupons. With several
    rights a path counts once for each exercise, so the total can pass 100%.

    Parameters
    ----------
    policy : Policy
        From ``load_policy``.
    paths : int
        Fresh paths to follow. Fewer are used where they would hold over 20 million prices.
    seed : int
        Seed of those paths.
    ax : matplotlib Axes or Figure, optional
    """
    if paths < 1:
        raise InputError(f"paths is {paths}. Give 1 or more.")
    chosen, word = walk(policy, paths, seed).chosen, action(policy)
    shares, never = 100 * chosen.mean(axis=1), 100 * (1 - chosen.any(axis=0).mean())

    figure, (panel,) = axes(ax, (8, 3.2))
    times = np.asarray(policy.times)
    width = thickness(times)
    bars = panel.bar(times, shares, width, color=ACT)
    total = np.cumsum(shares)
    marker = "o" if len(times) <= MOST_DATES else ""
    (line,) = panel.step(times, total, where="post", color=COLOURS[0], marker=marker, ms=3, clip_on=False)
    panel.set(xlim=(-width, times[-1] + width), ylim=(0, 1.08 * total[-1] or 1))
    unit = "exercises, in % of" if chosen.sum(axis=0).max() > 1 else "% of"
    panel.set(xlabel=f"{word} time (years)", ylabel=f"{unit} {chosen.shape[1]:,} paths")
    panel.set_title(f"When {policy.scenario._terms._action[1]} ({never:.1f}% never)")
    legend(panel, [bars, line], ["on this date", "by this date"])
    return figure
