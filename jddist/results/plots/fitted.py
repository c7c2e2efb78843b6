"""What the plots of a policy share: what they ask of it, its paths, and its words."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from jddist.scenario import Scenario

ACT, WAIT = "#f0a860", "#dde6ee"
MOST_DATES = 60  # That can be told apart along an axis.
_TIME_DIGITS = 10  # Decimals of a year, past which two times differ by rounding alone.
_MOST_PRICES = 20_000_000  # Simulated at once: 160 MB.


class PolicyPaths(Protocol):
    """Fresh paths on a policy's times: `prices` (times, paths, assets), and the others (times, paths)."""

    @property
    def prices(self) -> np.ndarray: ...

    @property
    def states(self) -> np.ndarray: ...

    @property
    def chosen(self) -> np.ndarray: ...


class DrawablePolicy(Protocol):
    """A ``jddist.Policy``."""

    @property
    def scenario(self) -> Scenario: ...

    @property
    def method(self) -> str: ...

    @property
    def times(self) -> tuple[float, ...]: ...

    @property
    def choice_times(self) -> tuple[float, ...]: ...

    @property
    def states(self) -> tuple[str, ...]: ...

    def exercise(self, time: float, prices: ArrayLike, *, state: Any, variance: Any) -> np.ndarray: ...

    def _walk(self, paths: int, seed: int = 0) -> PolicyPaths: ...


def walk(policy: DrawablePolicy, paths: int, seed: int) -> PolicyPaths:
    """Follow the policy on up to `paths` paths: fewer where they would not fit in memory."""
    return policy._walk(min(paths, _MOST_PRICES // (len(policy.times) * policy.scenario.model.assets)), seed)


def action(policy: DrawablePolicy) -> str:
    """What ends the contract early."""
    return policy.scenario._terms._action[0]


def action_dates(policy: DrawablePolicy) -> np.ndarray:
    """The places in ``policy.times`` on which it can be exercised or called, by choice or by its terms."""
    automatic = policy.scenario._resolved_terms().automatic_ends
    times = np.array([*policy.choice_times, *automatic])
    return np.flatnonzero(np.isin(np.round(policy.times, _TIME_DIGITS), times.round(_TIME_DIGITS)))


def thickness(times: np.ndarray) -> float:
    """A width for bars at these times: clear of each other if they can be, and never too thin to see."""
    horizon = float(times.max()) or 1.0
    gaps = np.diff(np.unique(times))
    gap = np.median(gaps) if len(gaps) > MOST_DATES / 2 else gaps.min(initial=horizon / 8)
    return max(0.8 * float(gap), horizon / 150)
