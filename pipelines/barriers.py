"""Whether barrier options hold their prices and deltas, from far away to a cent from the barrier.

python -m pipelines.barriers [SEED] [EVERY]    all 144 trades, or one in EVERY; about five CPU minutes for all

Each kind of barrier meets each style of exercise, each form of `watch` and each distance. The seed draws the
markets and the other terms. The exit status is 1 if a price or a delta is missed.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import jddist
from pipelines.barrier_prices import Trade, exact
from pipelines.measuring import one_core, table

KINDS = ("up-and-out", "down-and-out", "up-and-in", "down-and-in")
STYLES = (
    *itertools.product(("european", "bermudan"), ("exercise", "maturity", "count", "continuous")),
    ("american", "continuous"),
)
DISTANCES = (1.0, 0.2, 0.02, 0.0)  # standard deviations to maturity, and a cent more
RUN = {"rtol": 0.01, "atol": 0.002, "max_effort": 0.5}
_MOST_ERRORS = 4.5


def trades(seed: int) -> list[Trade]:
    rng, drawn = np.random.default_rng(seed), []
    for distance, (style, watch), kind in itertools.product(DISTANCES, STYLES, KINDS):
        maturity, volatility = round(rng.uniform(0.15, 1.5), 2), round(rng.uniform(0.15, 0.45), 2)
        stdev, side = volatility * maturity**0.5, 1 if kind.startswith("up") else -1
        level = round(100 * math.exp(side * distance * stdev) + side * 0.01, 2)
        # A strike beyond a knock-out would leave nothing to price.
        payoff = str(rng.choice(["call", "put"]))
        towards = (payoff == "call") == (side > 0) and kind.endswith("out")
        strike = level * math.exp(-side * stdev * rng.uniform(0.5, 1.5)) if towards else rng.uniform(85, 115)
        periods = {"european": 1, "bermudan": int(rng.integers(2, 9)), "american": 0}[style]
        count = int(rng.choice([1, 4, 12, 52]))
        rate, dividend = rng.uniform([-0.01, 0], [0.07, 0.05]).round(3).tolist()
        terms = payoff, round(strike), kind, level, count if watch == "count" else watch, periods, maturity
        drawn.append(Trade(*terms, 100.0, rate, dividend, volatility))
    return drawn


class Outcome(NamedTuple):
    """Whether the interval holds the price, and by how many standard errors the bounds and delta miss."""

    covered: bool
    price_miss: float
    delta_miss: float

    @property
    def holds(self) -> bool:
        return max(self.price_miss, self.delta_miss) <= _MOST_ERRORS


def judged(trade: Trade, row: Mapping[str, Any]) -> Outcome:
    (price, delta), (price_error, delta_error) = exact(trade)
    below = (row["lower"] - price - price_error) / (row["lower_se"] + 1e-12)
    above = (price - price_error - row["upper"]) / (row["upper_se"] + 1e-12)
    apart = (abs(np.ravel(row["delta"])[0] - delta) - delta_error) / (np.ravel(row["delta_se"])[0] + 1e-12)
    covered = row["ci_low"] - price_error <= price <= row["ci_high"] + price_error
    return Outcome(bool(covered), float(max(below, above, 0)), float(max(apart, 0)))


def main(seed: int = 0, every: int = 1) -> int:
    chosen = trades(seed)[::every]
    run = RUN | {"seed": seed}
    book = [
        jddist.Scenario.from_dict(t.document() | {"name": str(k), "run": run}) for k, t in enumerate(chosen)
    ]
    with one_core() as client:
        result = jddist.price(book, greeks=True, client=client).isel(method=0)
    keys = ("lower", "lower_se", "upper", "upper_se", "ci_low", "ci_high", "delta", "delta_se")
    outcomes = [judged(t, {key: result[key].values[k] for key in keys}) for k, t in enumerate(chosen)]
    rows = []
    for style, periods in (("European", {1}), ("Bermudan", set(range(2, 9))), ("American", {0})):
        if own := [found for t, found in zip(chosen, outcomes, strict=True) if t.periods in periods]:
            covered, prices, deltas = np.array(own).T
            counts = len(own), int(covered.sum()), int((deltas <= 2).sum())
            rows.append([style, *counts, f"{prices.max():.1f}", f"{deltas.max():.1f}"])
    header = [
        "Style",
        "Trades",
        "Price in the interval",
        "Delta within 2 se",
        "Worst price, se",
        "Worst delta, se",
    ]
    table("Barrier options against closed forms and a lattice", header, rows)
    for trade, outcome in zip(chosen, outcomes, strict=True):
        if not outcome.holds:
            print("Missed:", trade, outcome)
    return int(not all(outcome.holds for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
