"""What delta and gamma gain when the quotes stay at their strikes, and the model is fitted again.

Let Q be the price after a move of the spots with the model fitted again, less that with the model held.
Q is 0 today, and its derivatives are added to the Greeks of the held model.
"""

from __future__ import annotations

import itertools

import numpy as np

from jddist.methods.greeks.steps import BumpSizes
from jddist.methods.problem import Problem
from jddist.numerics.moments import Moments
from jddist.risks.bumps import BumpedMarket, common_length
from jddist.risks.markets import Mover
from jddist.risks.parts import DOUBT, ESTIMATE, Revaluations, RiskPart
from jddist.scenario.market.parameters import MOST_PAIRED, Parameter

SPOT_STEP = 0.01
"""Of a spot: the desk's step for delta and gamma."""
_FRACTION = 0.5  # of the length over which today's value is smooth
_LONGEST = 0.03  # of a spot. The fit follows a longer move less and less linearly.
_BENT = 0.03  # of a gain may be bias from that length, as measured against bumps of a quarter of it
_POLICY_SHARE = 0.35  # of a change in the gap between the bounds is the policy's; the rest is the dual's

Label = tuple[str, int, int | None]


class Sticky:
    """Plans the `parts` for the quoted assets, and reads their moments.

    Attributes
    ----------
    labels : list
        Each entry's Greek, its asset, and the other asset of a cross-gamma.
    """

    def __init__(self, problem: Problem, mover: Mover) -> None:
        sizes, self._mover = problem.once(BumpSizes.of), mover
        lengths = [min(common_length(h), _LONGEST) for h in sizes.sized(_FRACTION).tolist()]
        # Beside a barrier that is monitored continuously, a spot may only move away from it.
        self._moves = [
            (away * h, 2 * away * h) if away else (-h, h)
            for h, away in zip(lengths, sizes.away.tolist(), strict=True)
        ]
        self.labels: list[Label] = []
        self.parts: list[RiskPart] = []
        pairs = itertools.combinations(range(problem.assets), 2) if problem.assets <= MOST_PAIRED else ()
        quoted: list[dict[Label, dict[BumpedMarket, float]]]
        quoted = [{(g, k, None): w for g, w in self._own(k).items()} for k in mover.maturities]
        crossed: dict[Label, dict[BumpedMarket, float]] = {
            ("cross_gamma", i, j): self._cross(i, j) for i, j in pairs if {i, j} & {*mover.maturities}
        }
        if crossed:  # The pairs use the assets' own markets too.
            quoted = [{label: w for entries in quoted for label, w in entries.items()} | crossed]
        for entries in quoted:
            markets = tuple(dict.fromkeys(market for weights in entries.values() for market in weights))
            weights = np.array([[own.get(market, 0.0) for market in markets] for own in entries.values()])
            self.labels += entries
            self.parts.append(Revaluations(markets, weights))

    def _gain(self, side: int, weight: float, *assets: int) -> dict[BumpedMarket, float]:
        """`weight` times Q, with these spots at the first or the second of their moves."""
        if not self._mover.maturities.keys() & assets:
            return {}
        moves = {Parameter("spot", asset): self._moves[asset][side] for asset in assets}
        refitted, held = (BumpedMarket.after(self._mover, moves, again) for again in (True, False))
        return {refitted: weight, held: -weight}

    def _own(self, asset: int) -> dict[str, dict[BumpedMarket, float]]:
        """From the parabola through Q at today's spot and at the two moves."""
        a, b = (move / SPOT_STEP for move in self._moves[asset])
        first, second = 1 / (a * (a - b)), 1 / (b * (b - a))
        return {
            "delta": self._gain(0, -b * first, asset) | self._gain(1, -a * second, asset),
            "gamma": self._gain(0, 2 * first, asset) | self._gain(1, 2 * second, asset),
        }

    def _cross(self, first: int, second: int) -> dict[BumpedMarket, float]:
        weights: dict[BumpedMarket, float] = {}
        for side in (0, 1):
            weight = SPOT_STEP**2 / (2 * self._moves[first][side] * self._moves[second][side])
            weights |= self._gain(side, weight, first, second)
            weights |= self._gain(side, -weight, first) | self._gain(side, -weight, second)
        return weights

    def figures(self, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """The gains (entries,), and their standard errors with all that they may be biased by."""
        values, errors = moments.mean[ESTIMATE], moments.cautious_error
        gaps = np.maximum(np.abs(moments.mean[DOUBT]) - errors[DOUBT], 0)
        return values, np.linalg.norm([errors[ESTIMATE], _BENT * values, _POLICY_SHARE * gaps], axis=0)
