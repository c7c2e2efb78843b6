"""The change of a price under a stress, with an interval that holds the true change.

The stressed price is at least its lower bound, and today's is at most its upper: so the change is at least
their difference. The other end is found likewise. The two intervals' widths add, and so share the tolerance.
"""

from __future__ import annotations

import math
from typing import Any

from scipy.special import ndtri

from jddist.risks.markets import Mover
from jddist.risks.prices import Pools, Price, Standstill, price_of
from jddist.scenario import Scenario
from jddist.scenario.stress import Stress
from jddist.scenario.stressing import correlated, idle_moves, market_moves, with_barrier_moved
from jddist.scenario.times import DAYS_A_YEAR

BASE_SHARE = 0.3
"""Of the tolerance goes to today's price, which serves every stress."""
_LEAST_SHARE = 0.5  # is left to the stressed price, even where today's took more
_LEAST_NOISE = 0.4  # of a price's width is noise, as a rule, where the rest is a gap or a step error
_SEEDS = 2**32


def narrow_price(pools: Pools, scenario: Scenario, tolerance: float) -> Price:
    """Today's price, to its share of the `tolerance`."""
    return price_of(pools("price"), scenario, rtol=0.0, atol=BASE_SHARE * tolerance)


def moves(scenario: Scenario, stress: Stress) -> bool:
    """Whether a stress may move a trade: one that names only other trades' assets does not."""
    return bool(market_moves(stress, scenario.model)) or not all(
        isinstance(move, tuple) for move in stress.moves.values()
    )


def change(pools: Pools, scenario: Scenario, stress: Stress, base: Price, tolerance: float) -> dict[str, Any]:
    """A stress's row. Its paths are independent of those of the `base`, so the noises add as squares."""
    mover = Mover(scenario)
    moved, notices = correlated(mover.moved(market_moves(stress, mover.plain.model)), stress.correlation)
    moved, notices = with_barrier_moved(moved, stress.barrier), [*notices, *idle_moves(moved, stress)]
    if moved is mover.plain and not stress.days:
        return unchanged(notices)
    year = DAYS_A_YEAR[scenario._terms._day_counter.day_count]
    still = Standstill(stress.days / year, gapped=bool(stress.spot or stress.barrier))
    z, seed = float(ndtri(0.5 + scenario.run.confidence / 2)), (scenario.run.seed + 1) % _SEEDS
    for attempt, width in enumerate(_widths(base, z, tolerance)):
        new = price_of(pools(f"price.{attempt}"), moved, still, rtol=0.0, atol=width, seed=seed)
        steps = base.step_error + new.step_error
        low = new.lower - base.upper - z * math.hypot(new.lower_se, base.upper_se) - steps
        high = new.upper - base.lower + z * math.hypot(new.upper_se, base.lower_se) + steps
        if high - low <= tolerance or not new.converged:
            break
    if new.paid:
        notices.append(f"the change leaves out {new.paid:.6g} of cash that is paid within these days")
    row = {"change": new.middle - base.middle, "ci_low": low, "ci_high": high}
    return row | {"converged": high - low <= tolerance, "notices": notices}


def _widths(base: Price, z: float, tolerance: float) -> list[float]:
    """For the stressed price: a width that is likely to do, and one that surely does."""
    sure, noise = tolerance - base.width, z * (base.lower_se + base.upper_se)
    if sure < _LEAST_SHARE * tolerance:
        return [_LEAST_SHARE * tolerance]
    least_noise = _LEAST_NOISE * sure if base.upper > base.lower or base.step_error else sure
    return [sure + noise + least_noise - math.hypot(noise, least_noise), sure] if noise else [sure]


def unchanged(notices: list[str]) -> dict[str, Any]:
    """The row of a stress that moves nothing on which the trade depends."""
    return {"change": 0.0, "ci_low": 0.0, "ci_high": 0.0, "converged": True, "notices": notices}
