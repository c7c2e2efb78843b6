"""From a method to a row of the result, in money."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from jddist.errors import InputError, RunError
from jddist.methods import METHODS, heavy_tails
from jddist.methods.estimates import (
    Bounds,
    Demand,
    Estimate,
    budget,
    is_worthless,
    tolerance,
    with_today,
    z_score,
)
from jddist.methods.greeks import greeks, least_effort
from jddist.methods.one_step import step_error
from jddist.methods.problem import Problem
from jddist.runtime.pool import Pool

_PLANNED = "one-step"  # the method that chooses its sizes to meet a tolerance, and that samples heavy tails
_LOWER_ONLY = "longstaff-schwartz"
_VERY_WIDE = 0.25  # of the price, beyond which the midpoint says little
_OVERRUN = 2.0  # A trade whose smallest run takes this many times max_effort is refused,
_SHORT_WAIT, _SHORT_WAIT_FOR_GREEKS = 10.0, 30.0  # unless that is within these counted seconds.


def demand(problem: Problem, method: str) -> Demand:
    heavy_tails.refuse_unbounded(problem)
    return METHODS[method].demand(problem) if problem.dates else Demand(0, 0, 0, 0)


def check_effort(problem: Problem, demands: Iterable[Demand], with_greeks: bool) -> None:
    """Refuse a trade whose smallest run would go far past `max_effort`."""
    allowed, for_price = budget(problem), sum(found.unavoidable for found in demands)
    for_greeks = least_effort(problem) if with_greeks else 0.0
    if for_price > max(_OVERRUN * allowed, _SHORT_WAIT):
        remedy = "give it fewer dates, assets, rights or monitoring dates"
    elif for_greeks > max(_OVERRUN * allowed, _SHORT_WAIT_FOR_GREEKS):
        remedy = "price it without the Greeks"
    else:
        return
    least = math.ceil(for_price + for_greeks)
    raise InputError(
        f"it is so large that its smallest run takes about {least:,} CPU seconds, and run.max_effort is "
        f"{allowed:g}. Raise that, as with --set max_effort={least}, or {remedy}."
    )


def bounds(pool: Pool, problem: Problem, method: str) -> Bounds:
    """A method's bounds without exercise today. If today is the only date, waiting is worth nothing."""
    heavy_tails.refuse_unbounded(problem)
    if problem.dates:
        found = METHODS[method].bounds(pool, problem)
        if found.step_error is None and not problem.is_exact:
            found = found._replace(step_error=step_error.beside(pool, problem, method, found.lower))
        return heavy_tails.guarded(problem, found, method == _PLANNED)
    nothing = Estimate(0.0, 0.0)
    upper, policy = None if method == _LOWER_ONLY else nothing, {"kind": "regression", "coefficients": []}
    return Bounds(nothing, upper, policy, {}, figures=problem.contract.figures(dict))


def row(pool: Pool, problem: Problem, method: str, with_greeks: bool) -> dict[str, Any]:
    """Run a method, leave its policy in the store, and return its figures."""
    started = pool.clock()
    found = bounds(pool, problem, method)
    figures, notices = interval(problem, found) | dict(found.figures), list(found.notices)
    if with_greeks:
        figures |= greeks(pool, problem, found)
        notices += figures.pop("notices", [])
    refuse_overflow(method, figures)
    pool.folder.write(f"{method}.policy", found.policy)

    scale, run = problem.payoff.scale, problem.scenario.run
    width = figures.get("ci_high", np.inf) - figures["ci_low"]
    size = figures["price"] if found.gross is None else found.gross * scale
    figures["tolerance"] = scale * tolerance(problem, size / scale)
    met = bool(width <= figures["tolerance"])
    if met and width > 0 and is_worthless(problem, size / scale):
        notices.append(
            "it is worth less than a millionth of its size, where rtol alone cannot be met, so the interval "
            f"is held to an atol of {figures['tolerance']:.3g} instead; give atol for another"
        )
    if not met and _VERY_WIDE * size < width < np.inf:
        notices.append(
            "the interval is very wide, so its midpoint is no estimate of the price; quote the interval"
        )
    return {
        "method": method,
        **figures,
        "converged": met or (method != _PLANNED and run.rtol is None and run.atol is None),
        "notices": notices,
        "cpu_seconds": pool.clock() - started,
        "sizes": found.sizes,
    }


def refuse_overflow(method: str, figures: dict[str, Any]) -> None:
    if not _finite(figures):
        raise RunError(
            f"{method} overflowed, so it gives no figure. Check the volatility, jump sizes and maturity."
        )


def _finite(value: Any) -> bool:
    if isinstance(value, dict | list):
        return all(map(_finite, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, float) or math.isfinite(value)


def interval(problem: Problem, found: Bounds) -> dict[str, Any]:
    """In money. Nothing is shown below 0 for a contract that cannot be worth less."""
    z, stepped = z_score(problem), (found.step_error or 0) * problem.payoff.scale
    lower, lower_se = _in_money(problem, found.lower)
    figures = {"lower": lower, "lower_se": lower_se, "price": lower}
    figures["ci_low"] = max(_least(problem), lower - z * lower_se - stepped)
    if found.upper:
        upper, upper_se = _in_money(problem, found.upper)
        figures |= {"upper": upper, "upper_se": upper_se, "price": (lower + upper) / 2}
        figures["ci_high"] = upper + z * upper_se + stepped
    return figures if found.step_error is None else figures | {"step_error": stepped}


def _least(problem: Problem) -> float:
    return 0.0 if problem.nonnegative else -math.inf


def _in_money(problem: Problem, bound: Estimate) -> tuple[float, float]:
    (value, error), payoff = with_today(problem, bound), problem.payoff
    exact = (
        float(payoff.in_money(problem.process.start(1))[0]) * problem.settlement
        if value == problem.today
        else None
    )
    return max(value * payoff.scale, _least(problem)) if exact is None else exact, error * payoff.scale
