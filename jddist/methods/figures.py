"""From a method to a row of the result, in money."""

from __future__ import annotations

import math
from typing import Any

from jddist.errors import RunError
from jddist.methods import METHODS, tails
from jddist.methods.common import Bounds, Demand, Estimate, with_today, z_score
from jddist.methods.greeks import greeks
from jddist.numerics.problem import Problem
from jddist.runtime.pool import Pool


def demand(problem: Problem, method: str) -> Demand:
    return METHODS[method].demand(problem) if problem.dates else Demand(0, 0, 0)


def bounds(pool: Pool, problem: Problem, method: str) -> Bounds:
    """A method's bounds without exercise today. If today is the only date, waiting is worth nothing."""
    if problem.dates:
        return tails.guarded(problem, METHODS[method].bounds(pool, problem), method == "one-step")
    nothing = Estimate(0.0, 0.0)
    return Bounds(
        nothing,
        None if method == "longstaff-schwartz" else nothing,
        {"kind": "regression", "coefficients": []},
        {},
    )


def row(pool: Pool, problem: Problem, method: str, with_greeks: bool) -> dict[str, Any]:
    """Run a method, leave its policy in the store, and return its figures."""
    started, scale, z = pool.clock(), problem.payoff.scale, z_score(problem)
    found = bounds(pool, problem, method)
    lower, lower_se = (scale * part for part in with_today(problem, found.lower))
    figures: dict[str, Any] = {
        "lower": lower,
        "lower_se": lower_se,
        "ci_low": lower - z * lower_se,
        "price": lower,
    }
    if found.upper:
        upper, upper_se = (scale * part for part in with_today(problem, found.upper))
        figures |= {
            "upper": upper,
            "upper_se": upper_se,
            "ci_high": upper + z * upper_se,
            "price": (lower + upper) / 2,
        }
    if with_greeks:
        figures |= greeks(pool, problem, found)
    if not all(
        math.isfinite(x)
        for value in figures.values()
        for x in (value if isinstance(value, list) else [value])
    ):
        raise RunError(
            f"{method} overflowed, so it gives no figure. Check the volatility, jump sizes and maturity."
        )
    pool.folder.write(f"{method}.policy", found.policy)
    return {
        "method": method,
        **figures,
        "converged": found.converged,
        "cpu_seconds": pool.clock() - started,
        "sizes": found.sizes,
    }
