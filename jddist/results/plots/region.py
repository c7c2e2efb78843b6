"""Where a fitted policy exercises, or calls."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jddist.errors import InputError
from jddist.results.plots.canvas import axes, label, legend
from jddist.results.plots.fitted import (
    ACT,
    MOST_DATES,
    WAIT,
    DrawablePolicy,
    PolicyPaths,
    action,
    action_dates,
    thickness,
    walk,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

Decide = Callable[[float, np.ndarray], np.ndarray]

_PATHS = 2000  # They only mark where prices go.
_PLANES = 3
_BUSY_DATES = 8  # Room for two years of quarterly dividends.


def exercise_region(
    policy: DrawablePolicy,
    times: Sequence[float] | None = None,
    *,
    assets: Sequence[int | str] | None = None,
    others: ArrayLike | None = None,
    state: str | Mapping[str, Any] | None = None,
    variance: ArrayLike | None = None,
    ax: Any = None,
) -> Figure:
    """Draw the prices at which a policy exercises, or at which a note is called.

    One asset is drawn as price against time, and two as a plane for each date. With more assets, the
    picture is a slice through fixed prices of the rest. The policy was fitted where paths go, which is
    marked, and says little far from there.

    Parameters
    ----------
    policy : Policy
        From ``load_policy``.
    times : sequence of float, optional
        Exercise times to draw, in years; each is taken to the nearest one. By default, up to 60 for one
        asset, and three for a plane.
    assets : sequence of int or str, optional
        The one or two assets to vary, by name or counted from 0. By default the first two.
    others : float or array (assets,), optional
        The prices at which the remaining assets are held. By default their spots.
    state : str or dict, optional
        The contract's state, as the policy takes it. By default today's; if no path acts in that, as with
        a knock-in, the one in which most do.
    variance : float or array (assets,), optional
        Heston's variance. By default today's.
    ax : matplotlib Axes, a sequence of them with one for each plane, or a Figure, optional
    """
    model = policy.scenario.model
    chosen = _chosen(assets, model.assets, model.names or ())
    held = np.asarray(model.spot if others is None else others, dtype=float)
    if held.size not in (1, model.assets):
        raise InputError(f"others must be one price, or {model.assets}: one for each asset.")
    held = np.broadcast_to(held.ravel(), model.assets)
    if times is not None and not (np.size(times) and np.isfinite(times).all()):
        raise InputError("times must hold at least one finite number of years, or be left out.")

    paths, every = walk(policy, _PATHS, seed=0), np.asarray(policy.times)
    state = _busiest(policy, paths) if state is None else state
    decide = partial(policy.exercise, state=state, variance=variance)
    possible = action_dates(policy)
    if not possible.size:
        raise InputError("This note cannot be called, so it has no region to draw. Give another policy.")
    if times is not None:
        dates = [int(possible[np.abs(every[possible] - time).argmin()]) for time in np.ravel(times)]
    else:
        planes = _planes(ax) if len(chosen) > 1 else 0
        dates = _default_dates(every, _open(decide, every, possible, held), paths, planes)

    grid, decisions = _decisions(decide, every[dates], chosen, held, paths.prices, dates)
    fixed = "at their spots" if others is None else "held fixed"
    conditions = [f"other assets {fixed}"] * (len(chosen) < model.assets) + _conditions(
        policy, state, variance
    )
    names = [label(model.names[k], 20, 1) if model.names else f"asset {k}" for k in chosen]
    region = _Region(
        every[dates],
        grid,
        decisions,
        paths.prices[dates][:, :, chosen],
        [f"price of {name}" for name in names] if model.names or model.assets > 1 else ["asset price"],
        _barrier(policy, chosen),
        action(policy),
        f"{action(policy).title()} region" + (f"\n({'; '.join(conditions)})" if conditions else ""),
    )
    return region.against_time(ax) if len(chosen) == 1 else region.planes(ax)


def _chosen(assets: Sequence[int | str] | None, count: int, names: Sequence[str]) -> list[int]:
    given = np.ravel(np.array(range(min(count, 2)) if assets is None else assets, dtype=object)).tolist()
    chosen = [names.index(asset) if asset in names else asset for asset in given]
    if len(chosen) not in (1, 2) or len(set(chosen) & set(range(count))) < len(chosen):
        also = ", or names of the model's assets" * bool(names)
        raise InputError(f"assets must be one or two different numbers from 0 to {count - 1}{also}.")
    return chosen


def _busiest(policy: DrawablePolicy, paths: PolicyPaths) -> str:
    counts = np.bincount(paths.states[paths.chosen], minlength=1)
    return policy.states[0 if counts[0] else int(counts.argmax())]


def _conditions(
    policy: DrawablePolicy, state: str | Mapping[str, Any], variance: ArrayLike | None
) -> list[str]:
    words = state if isinstance(state, str) else ", ".join(f"{key} = {value}" for key, value in state.items())
    found = [words] * (len(policy.states) > 1)
    if policy.scenario.model._has_variances:
        level = "today's" if variance is None else ", ".join(f"{v:g}" for v in np.ravel(variance)[:4])
        found.append(f"variance at {level}")
    return found


def _open(decide: Decide, every: np.ndarray, dates: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The last dates, on which the state is possible: a barrier is not touched before it is watched."""
    for k in reversed(range(len(dates) - 1)):
        try:
            decide(every[dates[k]], prices[None])
        except InputError:
            return dates[k + 1 :]
    return dates


def _default_dates(every: np.ndarray, dates: np.ndarray, paths: PolicyPaths, planes: int) -> list[int]:
    """Evenly spaced dates, up to the last.

    Planes leave out today and maturity, which say little. One asset's strips add the dates on which most
    paths act, since an American call may be exercised only before a dividend.
    """
    if planes:
        early = dates[(every[dates] > 0) & (dates < len(every) - 1)]
        dates = early if early.size else dates[-1:]
    count = planes or MOST_DATES - _BUSY_DATES
    places = np.ceil(np.arange(1, count + 1) * len(dates) / count).astype(int) - 1
    if not planes:
        busiest = np.argsort(-paths.chosen[dates].sum(axis=1), kind="stable")[:_BUSY_DATES]
        places = np.append(places, busiest) if len(dates) > MOST_DATES else np.arange(len(dates))
    return dates[np.unique(places)].tolist()


def _planes(ax: Any) -> int:
    return np.size(ax) if isinstance(ax, np.ndarray | Sequence) else 1 if hasattr(ax, "plot") else _PLANES


class _Barrier(NamedTuple):
    """Its price for each chosen asset, and the side (1 above, -1 below) on which the option is gone, or 0."""

    levels: list[float]
    gone: int = 0


def _barrier(policy: DrawablePolicy, chosen: list[int]) -> _Barrier:
    """The barrier that is still to be touched; without levels if there is none."""
    from jddist.contracts.standing import standing  # It loads the compiler, which only a policy needs.

    terms = policy.scenario._resolved_terms()
    if not (levels := standing(terms).open_barrier):
        return _Barrier([])
    return _Barrier([levels[asset] for asset in chosen], terms.knocked_out_side)


def _decisions(
    decide: Decide,
    times: np.ndarray,
    chosen: list[int],
    held: np.ndarray,
    paths: np.ndarray,
    dates: list[int],
) -> tuple[np.ndarray, np.ndarray]:
    """A grid (chosen, points) that spans the paths, and the decisions on it (dates, points[, points]).

    A slice can miss a region that paths do reach, and is then widened until it shows the boundary. Where
    no path exercises it is not, since all that it could find is the fit's extrapolation.
    """
    positive = paths[:, :, chosen].min(axis=(0, 1)) >= 0
    # A dividend can take a price to 0, which a policy is not asked about.
    reached = any(
        decide(time, paths[date][(paths[date] != 0).all(axis=1)]).any()
        for time, date in zip(times, dates, strict=True)
    )
    # Today's continuation value is not a fitted surface, and is slow to work out at each point.
    points = 400 if len(chosen) == 1 else 60 if 0 in times else 200
    low, high = np.quantile(paths[:, :, chosen], [0.005, 0.995], axis=1)
    low, high = low.min(axis=0), high.max(axis=0)
    span = np.maximum(high - low, 0.2 * np.abs(high) + (high == 0))
    tried = []
    for margin in (0.05, 0.5, 2, 8) if reached else (0.05,):
        floor = np.where(positive, np.where(low > 0, low, span / points) / (1 + 8 * margin), -np.inf)
        grid = np.linspace(np.maximum(low - margin * span, floor), high + margin * span, points).T
        prices = np.tile(held, (points ** len(chosen), 1))
        prices[:, chosen] = np.stack(np.meshgrid(*grid), axis=-1).reshape(-1, len(chosen))
        decisions = np.array([decide(time, prices) for time in times])
        tried.append((grid, decisions.reshape(len(dates), *[points] * len(chosen))))
        if 0 < decisions.mean() < 1:
            return tried[-1]
    return tried[0]


@dataclass(frozen=True)
class _Region:
    """Decisions on a grid, with sample `paths` (times, paths, chosen), and a name and a barrier an axis."""

    times: np.ndarray
    grid: np.ndarray
    decisions: np.ndarray
    paths: np.ndarray
    names: list[str]
    barrier: _Barrier
    action: str
    title: str

    def against_time(self, ax: Any) -> Figure:
        (grid,), times = self.grid, self.times
        figure, (panel,) = axes(ax, (8, 3.8))
        width = thickness(times)
        panel.bar(times, grid[-1] - grid[0], width, grid[0], color=WAIT)
        for time, acts in zip(times, self.decisions, strict=True):
            panel.fill_betweenx(grid, time - width / 2, time + width / 2, where=acts, color=ACT, linewidth=0)
        reach = np.quantile(self.paths[:, :, 0], [0.05, 0.95], axis=1).T
        line, _ = panel.plot(times, reach, color="0.25", linestyle=":", linewidth=1, marker="_")
        panel.set(xlabel=f"{self.action} time (years)", ylabel=self.names[0], title=self.title)
        panel.set(xlim=(-width, times.max() + width), ylim=(grid[0], grid[-1]))
        self._legend(panel, {"90% of paths": line} | self._mark_barrier([(panel.axhline, panel.axhspan)]))
        return figure

    def planes(self, ax: Any) -> Figure:
        x, y = self.grid
        figure, panels = axes(ax, (2.2 + 2.5 * max(len(self.times), 1.5), 3.5), len(self.times))
        for panel, time, acts, prices in zip(panels, self.times, self.decisions, self.paths, strict=True):
            panel.contourf(x, y, acts.astype(float), [-0.5, 0.5, 1.5], colors=[WAIT, ACT])
            (dots,) = panel.plot(*prices[:250].T, ".", color="0.25", markersize=2, alpha=0.6)
            rulers: list[Any] = [(panel.axvline, panel.axvspan), (panel.axhline, panel.axhspan)]
            marks = {"sample paths": dots} | self._mark_barrier(rulers)
            panel.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), xlabel=self.names[0])
            years = f"{time:.3g}"
            panel.set_title(f"at {years} year{'s' * (years != '1')}", fontsize="medium")
            panel.locator_params(nbins=5)
        panels[0].set_ylabel(self.names[1])
        if ax is None or ax is figure:
            figure.suptitle(self.title)
        self._legend(panels[-1], marks)
        return figure

    def _mark_barrier(
        self, rulers: Sequence[tuple[Callable[..., Any], Callable[..., Any]]]
    ) -> dict[str, Any]:
        """Draw it with each axis's line and span, and return its entries for the legend."""
        marks, (levels, gone) = {}, self.barrier
        for (line, span), level, grid in zip(rulers, levels, self.grid, strict=False):
            if grid[0] <= level <= grid[-1]:
                marks["barrier"] = line(level, color="#b3261e", linestyle="--", linewidth=1)
                if gone:
                    marks["knocked out"] = span(level, grid[-1 if gone > 0 else 0], color="0.75", linewidth=0)
        return marks

    def _legend(self, panel: Axes, marks: dict[str, Any]) -> None:
        from matplotlib.patches import Patch

        acts = self.action + " (none here)" * (not self.decisions.any())
        key = {acts: Patch(color=ACT), "hold" if self.action == "exercise" else "no call": Patch(color=WAIT)}
        legend(panel, [*key.values(), *marks.values()], [*key, *marks])
