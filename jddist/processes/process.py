"""What every model offers the methods: its state, a step, and inner points."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import normals
from jddist.processes.clocks import ShockRule
from jddist.processes.curves import Curves
from jddist.processes.moves import MoveSource
from jddist.processes.outcomes import Ahead, InnerPoints, Step, Trial
from jddist.processes.periods import Period
from jddist.processes.shocks import CovarianceProxy, Jump, Shocks, Source
from jddist.processes.tails import Numeraire, Tails


class Process(ABC):
    """A Markov model that can be simulated from any state over any period.

    A new one needs only `advance`, `cost` and `motion`. The other methods make it faster, or say more of it.

    Attributes
    ----------
    spot, scales : ndarray (assets,)
        Today's prices, and a positive typical size of each.
    variances : ndarray (assets or 0,)
        Today's, if they are stochastic. They are the rest of the state.
    positive : bool
        Whether the model has no negative prices.
    curves : Curves
        What is known today of the rates, the forwards and the dividends.
    drivers, hedged : int
        The rows of `Shocks.wiener`, and of `Step.wiener`.
    directions : ndarray (k, drivers)
        Unit vectors along which the drivers lead to rare states.
    step_order : float
        The power of the time step with which its error falls.
    walks : bool
        Whether each path must walk its own inner points, step by step.
    weighs_touches : bool
        Whether they take the chance of touching a continuous barrier as a weight, which keeps a mean smooth.
    reports_landings : bool
        Whether it can answer `Monitor.landings`, which tells a touch by a jump from one by diffusion.
    """

    spot: np.ndarray
    scales: np.ndarray
    variances: np.ndarray = np.zeros(0)
    positive = True
    curves: Curves
    sources: Sequence[Source] = ()
    proxy: CovarianceProxy
    drivers: int
    hedged: int
    directions: np.ndarray
    step_order = 1.0
    walks = False
    weighs_touches = False
    reports_landings = False

    def start(self, paths: int) -> np.ndarray:
        return np.repeat(np.concatenate([self.spot, self.variances])[:, None], paths, axis=1)

    def shocks(
        self, rng: np.random.Generator, paths: int, period: Period, stretch: float = 1, boost: float = 1
    ) -> Shocks:
        """Draw a period's shocks. Training paths may `stretch` the Wiener part and `boost` rare jumps."""
        years, wiener = period.years, normals(rng, self.drivers, paths)
        wiener *= np.float32(stretch * years**0.5)
        return Shocks(wiener, [s.draw(rng, paths, years * (boost if s.counted else 1)) for s in self.sources])

    @abstractmethod
    def advance(self, rng: np.random.Generator, x: np.ndarray, period: Period, shocks: Shocks) -> Step:
        """Move the states over a period, given its shocks, and observe what its monitor asks for."""

    def step(self, rng: np.random.Generator, x: np.ndarray, period: Period) -> Step:
        return self.advance(rng, x, period, self.shocks(rng, x.shape[1], period))

    @abstractmethod
    def cost(self, period: Period) -> float:
        """Rough nanoseconds for one path over the period."""

    @abstractmethod
    def motion(self) -> tuple[np.ndarray, np.ndarray]:
        """Today's drift (rows,) between jumps, and a root (rows, k) of the diffusion's covariance, a year."""

    def moves(
        self, lead: np.ndarray | None = None, only_lead: bool = False, numeraire: Numeraire | None = None
    ) -> MoveSource | None:
        """Inner points for the compiled kernel, if the model has them.

        `lead` (assets,) is the combination of log-prices that matters most, or all that does. Half of the
        points are drawn under the `numeraire`, which comes from `tails`.
        """
        return None

    def inner_points(self, period: Period, points: int) -> Ahead:
        if moves := self.moves():
            return functools.partial(moves.points, period, points)
        rule = ShockRule(self.sources, self.proxy, self.drivers, period.years, points)

        def ahead(rng: np.random.Generator, x: np.ndarray) -> InnerPoints:
            shocks, weights = rule.draw(rng, x.shape[1] // GROUP)
            step = self.advance(rng, np.repeat(x, points, axis=1), period, shocks)
            extremes = step.extremes.each(lambda prices: prices.reshape(-1, *weights.shape))
            return InnerPoints(step.x.reshape(*x.shape, points), weights, extremes)

        return ahead

    def steps_a_year(self, period: Period) -> float:
        """The time steps that it really takes; 0 if the period is sampled from the model's very law."""
        return 0

    def trial(self, rng: np.random.Generator, x: np.ndarray, period: Period) -> Trial | None:
        """What shows the error of those steps."""
        return None

    def tails(self) -> Tails | None:
        """What is known in closed form of the prices' moments."""
        return None

    def missed_by_bumps(self, first: Period, kept: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | None:
        """What bumps of the spots miss (2, assets) of a value's slope and curvature, per unit of curvature.

        It is None unless the volatility has ripples in the price. `kept` takes wave numbers in the log-prices
        (assets, waves), and gives the share (2, assets, waves) of each that the bumps see.
        """
        return None

    def loadings(self, period: Period) -> np.ndarray | None:
        """The log-prices' (assets, drivers) on `Step.wiener`, if growth does not depend on the state."""
        return None


class Hedgeable(Process):
    """A process that the paper's three methods take. Its martingale hedges in sub-steps."""

    def substeps(self, period: Period, wanted: int) -> list[Period]:
        """Equal parts in which the period can be simulated with its law unchanged."""
        return period.split(wanted)

    def substep(self, rng: np.random.Generator, x: np.ndarray, part: Period) -> Step:
        """Simulate one of those parts."""
        return self.step(rng, x, part)

    @abstractmethod
    def exposure(self, period: Period, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Turn a function's gradient (assets, paths), in prices, into its loadings on `Step.wiener`."""

    @abstractmethod
    def jumper(self, jumps: Sequence[Jump]) -> Callable[[float, np.ndarray], np.ndarray]:
        """A map from a time and prices to (assets, 1 + jumps, paths): unmoved, then after each jump."""

    def as_released(self) -> Process:
        """The same law, with the very paths by which stores of release 0.1.0 know a user's functions."""
        return self
