"""Every asset's vega from one bump, where two for each would be too dear.

A price's path depends on its own volatility alone, so one bump with all of them raised shows how each path
moves. The dates of exercise stay those of today's market, which loses nothing to first order.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jddist.contracts.payoff import FEW_ASSETS
from jddist.methods import heavy_tails
from jddist.methods.blocks import NANOSECOND
from jddist.methods.estimates import Record
from jddist.methods.greeks import markets
from jddist.methods.greeks.parts import Part
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.problem import Problem
from jddist.processes.rare_paths import RarePaths

_STEP = 2e-4  # It is one-sided, and biases vega by about 0.1%. Float32 blurs a much shorter one.
_PAYOFF_COST = 2  # nanoseconds for each price that a payoff reads


def serves(problem: Problem) -> bool:
    """Nothing may jump with the prices, as a barrier, a coupon or a user's payoff can."""
    plain = problem.contract.exercises_payoff and not problem.timeline.flags and problem.payoff.aggregator
    many = problem.assets > FEW_ASSETS and "vega" in problem.once(markets.shifts)
    return bool(
        plain and many and not problem.contract.pays_later and not problem.once(heavy_tails.numeraire)
    )


@dataclass(frozen=True)
class Pathwise(Part):
    """Vega, as the slope of the policy's cash flow. It needs no inner points."""

    def name(self) -> str:
        return "vega.pathwise"

    def lags(self) -> bool:
        return True

    def entries(self, problem: Problem) -> list[str]:
        return ["vega"] * problem.assets

    def runs(self, problem: Problem) -> int:
        return 1

    def walks(self, problem: Problem) -> float:
        return 1.5

    def effort(self, policy: FittedPolicy, units: int, replicates: float) -> float:
        problem = policy.problem
        payoffs = (
            replicates
            * self.replicate_size(problem)
            * problem.contract.rights
            * problem.assets**2
            * _PAYOFF_COST
        )
        return super().effort(policy, units, replicates) + payoffs * NANOSECOND

    def samples(
        self, policy: FittedPolicy, record: Record, rng: np.random.Generator, paths: int
    ) -> np.ndarray:
        problem, seed = policy.problem, int(rng.integers(2**63))
        here, there = (
            RarePaths(process, np.random.default_rng(seed), paths, float(problem.times[-1]))
            for process in (problem.process, problem.once(markets.more_volatile, _STEP).process)
        )
        rows, primal, bumped = (
            np.zeros((4, problem.assets, paths)),
            policy.primal(paths),
            problem.process.start(paths),
        )
        for visit in policy.visits(here, policy.first_origin(paths)):
            bumped = there.step(bumped, problem.periods[visit.date - 1]).x
            if len(acts := np.flatnonzero(primal.decide(visit))):
                slopes = (
                    _changes(problem, visit.origin.x.take(acts, axis=1), bumped.take(acts, axis=1)) / _STEP
                )
                rows[0][:, acts] += slopes * visit.weights[acts]
        return rows


def _changes(problem: Problem, x: np.ndarray, bumped: np.ndarray) -> np.ndarray:
    """What the payoff gains (assets, paths) when one price at a time is the bump's."""
    paid, changes = problem.payoff(x), np.empty_like(x)
    for asset, price in enumerate(x.copy()):
        x[asset] = bumped[asset]
        changes[asset], x[asset] = problem.payoff(x) - paid, price
    return changes
