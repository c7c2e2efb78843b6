"""The change of a price under a stress, with an interval that holds the true change.

The stressed price is at least its lower bound, and today's is at most its upper: so the change is at least
their difference. The other end is found likewise. Their paths are independent, so their noises add as
squares. Common paths would gain little: most of the noise is that of inner points beside a kink or a barrier,
and a stress moves other points there.

Stresses that differ only in the spots share one fit, since a value function does not depend on them.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from jddist.methods import heavy_tails
from jddist.methods.blocks import batches
from jddist.methods.estimates import z_score
from jddist.methods.one_step.sharing import can_share, shared_bounds
from jddist.methods.problem import Comparison, Problem
from jddist.risks.markets import Mover
from jddist.risks.prices import Pools, Price, Standstill, layout, price_of, problem_of
from jddist.scenario import Scenario
from jddist.scenario.stress import Stress
from jddist.scenario.stressing import correlated, idle_moves, market_moves, with_barrier_moved
from jddist.scenario.times import DAYS_A_YEAR

NARROW_ENOUGH = 0.6
"""Of the tolerance. Today's price is taken as it is up to this width, and beyond it is found again."""
# It is then held to this share for one stress, and less for more, which about makes the whole effort least.
_BASE_SHARE, _BASE_ORDER, _LEAST_BASE_SHARE = 0.5, 0.15, 0.3
_LEAST_SHARE = 0.4  # is left to the stressed price, even where today's took more
_MOST_SHARING = 12  # stresses on one fit. They are one job, so more would leave workers idle.
_SEEDS = 2**32


def base_width(tolerance: float, stresses: int) -> float:
    """What today's price is held to, where it serves this many stresses."""
    return tolerance * max(_BASE_SHARE / stresses**_BASE_ORDER, _LEAST_BASE_SHARE)


def narrow_price(pools: Pools, scenario: Scenario, width: float) -> Price:
    return price_of(pools("price"), problem_of(scenario, rtol=0.0, atol=width))


def moves(scenario: Scenario, stress: Stress) -> bool:
    """Whether a stress may move a trade: one that names only other trades' assets does not."""
    return bool(market_moves(stress, scenario.model)) or not all(
        isinstance(move, tuple) for move in stress.moves.values()
    )


def families(stresses: Sequence[Stress]) -> Iterator[list[int]]:
    """The places of stresses that differ only in the spots."""
    alike = defaultdict(list)
    for place, stress in enumerate(stresses):
        alike[tuple(item for item in stress.moves.items() if item[0] != "spot")].append(place)
    for places in alike.values():
        ends = np.cumsum(batches(len(places), _MOST_SHARING))
        yield from (part.tolist() for part in np.split(places, ends[:-1]))


class _Stressed(NamedTuple):
    """A trade under a stress, and what has been noticed on the way. It has no problem if nothing moved."""

    problem: Problem | None
    still: Standstill
    notices: list[str]


def changes(
    pools: Pools, scenario: Scenario, stresses: Sequence[Stress], base: Price, tolerance: float
) -> list[dict[str, Any]]:
    """The rows of one of the `families`."""
    mover = Mover(scenario)
    stressed = [_stressed(scenario, mover, stress, base, tolerance) for stress in stresses]
    found: dict[int, dict[str, Any]] = {}
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for place, (problem, _, _) in enumerate(stressed):
        if problem and problem.dates and len(stressed) > 1:
            alike[layout(problem), *problem.times, *problem.contract.variables].append(place)
    for places in alike.values():
        if len(places) == 1 or not can_share(cast(Problem, stressed[places[0]].problem)):
            continue
        for place, price in zip(places, _on_one_fit(pools, stressed, places), strict=True):
            found[place] = _row(stressed[place], price, base, tolerance)
    for place, one in enumerate(stressed):
        if not one.problem:
            found[place] = unchanged(one.notices)
        elif place not in found or not (found[place]["converged"] or _is_hopeless(base, tolerance)):
            found[place] = _row(one, price_of(pools(f"alone.{place}"), one.problem), base, tolerance)
    return [found[place] for place in range(len(stressed))]


def _room(base: Price, tolerance: float) -> float:
    """What the base's gap and time step leave of the tolerance."""
    return tolerance - max(base.upper - base.lower, 0) - 2 * base.step_error


def _is_hopeless(base: Price, tolerance: float) -> bool:
    return base.width > (1 - _LEAST_SHARE) * tolerance * (1 + 1e-9)


def _stressed(scenario: Scenario, mover: Mover, stress: Stress, base: Price, tolerance: float) -> _Stressed:
    moved, notices = correlated(mover.moved(market_moves(stress, mover.plain.model)), stress.correlation)
    moved, notices = with_barrier_moved(moved, stress.barrier), [*notices, *idle_moves(moved, stress)]
    year = DAYS_A_YEAR[scenario._terms._day_counter.day_count]
    still = Standstill(stress.days / year, gapped=bool(stress.spot or stress.barrier))
    if moved is mover.plain and not stress.days:
        return _Stressed(None, still, notices)
    atol, comparison = _room(base, tolerance), Comparison(errors=(base.lower_se, base.upper_se))
    if _is_hopeless(base, tolerance):
        atol, comparison = _LEAST_SHARE * tolerance, Comparison()
    run = moved.run._with(rtol=0.0, atol=atol, seed=(scenario.run.seed + 1) % _SEEDS)
    return _Stressed(Problem(moved._with(run=run), amend=still, comparison=comparison), still, notices)


def _on_one_fit(pools: Pools, stressed: Sequence[_Stressed], places: Sequence[int]) -> Iterator[Price]:
    """The fit is made in the market whose spots are most central."""
    own = [(one.problem, one.still) for place in places if (one := stressed[place]).problem]
    spots = np.array([problem.process.spot for problem, _ in own])
    for problem, _ in own:
        heavy_tails.refuse_unbounded(problem)
    central, still = own[np.abs((spots - spots.mean(0)) / own[0][0].process.scales).sum(1).argmin()]
    comparison = central.comparison._replace(spots=tuple(map(tuple, spots.tolist())))
    base = Problem(central.scenario, amend=still, comparison=comparison)
    moved = [Problem(p.scenario, base=base, amend=still, comparison=p.comparison) for p, still in own]
    named = [(pools(f"shared.{place}"), problem) for place, problem in zip(places, moved, strict=True)]
    model: Any = base.scenario.model
    only_spots = not still.years and all(p.scenario.model._with(spot=model.spot) == model for p in moved)
    bounds = shared_bounds(pools(f"fit.{places[0]}"), base, named, only_spots)
    for problem, found in zip(moved, bounds, strict=True):
        yield Price.of_bounds(problem, heavy_tails.guarded(problem, found, tilted=True))


def _row(stressed: _Stressed, new: Price, base: Price, tolerance: float) -> dict[str, Any]:
    assert stressed.problem
    z, steps, notices = z_score(stressed.problem), base.step_error + new.step_error, list(stressed.notices)
    low = new.lower - base.upper - z * math.hypot(new.lower_se, base.upper_se) - steps
    high = new.upper - base.lower + z * math.hypot(new.upper_se, base.lower_se) + steps
    if new.paid:
        notices.append(f"the change leaves out {new.paid:.6g} of cash that is paid within these days")
    row = {"change": new.middle - base.middle, "ci_low": low, "ci_high": high}
    return row | {"converged": high - low <= tolerance, "notices": notices}


def unchanged(notices: list[str]) -> dict[str, Any]:
    """The row of a stress that moves nothing on which the trade depends."""
    return {"change": 0.0, "ci_low": 0.0, "ci_high": 0.0, "converged": True, "notices": notices}
