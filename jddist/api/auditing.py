"""Auditing a user's exercise rule."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jddist.api import preparing
from jddist.api.pricing import run_alone
from jddist.errors import InputError
from jddist.methods import rows
from jddist.methods.estimates import Estimate, with_today, z_score
from jddist.methods.one_step import audit as method
from jddist.methods.one_step.audit import UserRule
from jddist.methods.problem import Problem
from jddist.runtime.pool import Pool
from jddist.scenario import Scenario

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Audit:
    """What an exercise rule is worth, and what it leaves on the table, in money today.

    Attributes
    ----------
    value, value_se : float
        The value of following the rule, and its standard error.
    loss_lower, loss_lower_se, loss_upper, loss_upper_se : float
        Bounds on what the rule costs whoever chooses, against the best rule, and their standard errors.
        The upper one is infinite where the price has no upper bound.
    loss_ci_low, loss_ci_high : float
        The interval for the loss, at the scenario's confidence.
    """

    value: float
    value_se: float
    loss_lower: float
    loss_lower_se: float
    loss_upper: float
    loss_upper_se: float
    loss_ci_low: float
    loss_ci_high: float


def audit(
    scenario: Scenario,
    rule: UserRule,
    *,
    seed: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    client: Client | None = None,
) -> Audit:
    """Value an exercise rule, and bound what it loses against the best one.

    Parameters
    ----------
    rule : callable
        ``rule(time, prices)`` gets a time in years and prices (paths, assets), and returns True where it
        exercises, or where the issuer calls. It is not asked at maturity, where whatever is in the money
        is paid. With a parameter ``state``, it also gets a dict of arrays (paths,): ``touched``, ``rights``
        and ``missed_coupons``, as far as they vary, or a script's variables as the date begins. Where both
        sides choose, the rule is the holder's, against the issuer's fitted policy. With ``variance``, it gets
        Heston's (paths, assets).
    seed, rtol, atol, client : optional
        As for `price`. The method is always one-step.
    """
    book = preparing.book(scenario, method="one-step", seed=seed, rtol=rtol, atol=atol)
    if len(book) > 1 or not callable(rule):
        raise InputError("Give audit one scenario, and a function rule(time, prices).")
    with preparing.naming(book[0]):
        problem = Problem(book[0])
        if not (problem.contract.exercises_payoff or problem.timeline.choosers):
            raise InputError(
                "the contract leaves no choice to anyone, so it has no rule to audit; "
                'for a note, set call = "issuer".'
            )
        if dates := set(range(1, problem.dates)) - problem.timeline.auxiliary:
            _asked(problem, rule, min(dates), problem.assets + 2)
    return run_alone(problem, client, _audit, rule)


def _audit(pool: Pool, problem: Problem, rule: UserRule) -> Audit:
    found, today = rows.bounds(pool, problem, "one-step"), problem.today
    upper = found.upper or Estimate(math.inf, 0.0)
    waiting = (found.lower, upper)
    if today is not None and (not problem.dates or _asked(problem, rule, 0, 1)):
        value, losses = (
            Estimate(today, 0.0),
            [_less(with_today(problem, b), Estimate(today, 0.0)) for b in waiting],
        )
    elif not problem.dates:  # It is knocked out.
        value, losses = found.lower, list(waiting)
    else:
        value, *losses = method.audit(pool, problem, found, rule)
        if today is not None:  # Exercising today may be the better choice that the rule has passed over.
            losses = [max(loss, _less(Estimate(today, 0.0), value)) for loss in losses]
        if not upper.error:  # The upper bound was not simulated.
            losses[1] = _less(with_today(problem, upper), value)
    (value_, value_se), (low, low_se), (high, high_se) = (
        [problem.payoff.scale * x for x in e] for e in (value, *losses)
    )
    z = z_score(problem)
    return Audit(value_, value_se, low, low_se, high, high_se, max(0.0, low - z * low_se), high + z * high_se)


def _asked(problem: Problem, rule: UserRule, date: int, paths: int) -> bool:
    """Whether the rule acts on a date in today's state."""
    state = problem.timeline.today(paths)
    return bool(method.decisions(problem, rule, date, problem.process.start(paths), state)[0])


def _less(a: Estimate, b: Estimate) -> Estimate:
    return Estimate(a.value - b.value, math.hypot(a.error, b.error))
