"""From a price's value functions to a row of Greeks."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jddist.contracts.payoff import FEW_ASSETS
from jddist.methods import heavy_tails, one_step
from jddist.methods.estimates import Bounds, Record, budget, tolerance
from jddist.methods.greeks import markets, pathwise, today
from jddist.methods.greeks.errors import Judge
from jddist.methods.greeks.figures import Figure, Figures, to_row
from jddist.methods.greeks.markets import Markets
from jddist.methods.greeks.parts import DATE_EFFORT, ESTIMATE, Advantages, FirstPeriod, Part, sampling
from jddist.methods.greeks.scores import Diffusion, Scores
from jddist.methods.greeks.sharpening import sharpened
from jddist.methods.greeks.sizing import FEWEST_REPLICATES, Sizer
from jddist.methods.greeks.stencils import MOST_CROSSED, Curvatures, Pairs, Spots, Stencil, Theta, Variances
from jddist.methods.greeks.steps import BumpSizes
from jddist.methods.one_step import planner
from jddist.methods.one_step.paths import RunSize
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.problem import Problem
from jddist.numerics.simd import LANES
from jddist.runtime.pool import Pool


class _Wish(NamedTuple):
    """What is asked of a Greek at the default tolerance.

    Attributes
    ----------
    aim, trusted : float
        Standard errors over its largest entry: the one to plan for, and the one from which a notice is due.
    share, effort : float
        It may take this share of the price's effort, or this effort over the square of the number of
        assets if that is more. Few assets are cheap to price, and their Greeks are expected to be sharp.
    """

    aim: float
    trusted: float
    share: float
    effort: float


_WISHES = {
    "delta": _Wish(0.002, 0.02, 0.9, 4.0),
    "gamma": _Wish(0.008, 0.08, 0.0, 0.0),  # It comes with delta.
    "vega": _Wish(0.0025, 0.08, 0.25, 2.0),
    "rho": _Wish(0.0025, 0.03, 0.1, 1.0),
    "theta": _Wish(0.007, 0.08, 0.12, 1.5),
    "cross_gamma": _Wish(0.01, 0.25, 0.1, 4.0),
}
_USUAL_RTOL = 1e-3
_EFFORT_FACTORS = (0.1, 1e4)  # the least and the most by which a tolerance multiplies the effort
_AMONG_RISKS = 0.35  # of the effort, where they are rows of a table of risks whose others are rougher still
_MARKS_FACTOR = 10  # that of a basis point
_LEAST_SHARE = 0.25  # of max_effort is allowed even if the price has left less
_REFIT_SHARE = 0.6  # of the effort that is left, at most, goes to value functions for vega and rho
_FIRST_POINTS = 256  # They cost little beside placing a bump, and their noise falls fast.
_SCORE_POINTS = 128  # or the price's own, if fewer. More would lower the noise less than more paths do.
_FIRST_STEP, _ADVANTAGE_STEP = 0.25, 1.0  # of the length over which today's value is smooth
_OTHER_BUMPS = 10  # about, for theta and rho
_CAUSES = (  # in the order of `Errors`
    "too few paths could be afforded; tighten rtol, or raise max_effort",
    "the value bends too sharply near today's prices, as at a kink or beside a barrier",
    "the price itself is not known well enough; tighten rtol, or raise max_effort",
)


def greeks(pool: Pool, problem: Problem, found: Bounds, in_markets: bool = True) -> dict[str, Any]:
    """Each Greek with its standard error, and notices. Another method's policy is too rough to be used.

    Vega and rho, which are taken `in_markets` other than today's, may be left out.
    """
    if problem.dates and found.policy["kind"] != "surfaces":
        found = heavy_tails.guarded(problem, one_step.bounds(pool, problem), True)
    if not problem.dates or today.surely_exercised(problem, found):
        return to_row(problem, *today.of_payoff(problem, _entries(problem, in_markets)))
    policy = FittedPolicy(problem, found.policy)
    waiting, causes = _simulate(pool, policy, found, in_markets)
    figures, notices = today.decided(policy, found, waiting)
    if not (problem.today and problem.today >= found.lower.value):
        notices += [f"{_listed(rough)} rough: {cause}" for cause, rough in causes.items()]
    return to_row(problem, figures, notices)


def _listed(names: list[str]) -> str:
    *others, last = (name.replace("_", "-") for name in names)
    return f"{', '.join(others)} and {last} are" if others else f"{last} is"


def _entries(problem: Problem, in_markets: bool) -> dict[str, int]:
    """The Greeks that a problem has, and how many entries each."""
    n, shifts = problem.assets, problem.once(markets.shifts) if in_markets else {}
    entries = {"delta": n, "gamma": n, "theta": 1} | {greek: len(some) for greek, some in shifts.items()}
    entries |= {"vega": n} if in_markets and len(problem.process.variances) else {}
    return entries | ({"cross_gamma": n * (n - 1) // 2} if n <= MOST_CROSSED else {})


def _jobs(policy: FittedPolicy, sizes: dict[str, Any], refitted: bool, in_markets: bool) -> list[list[Part]]:
    """Lists of parts that add up to the same entries."""
    problem, (points, share) = policy.problem, sampling(policy, sizes["units"])
    # With no diffusion to smooth a value function, its errors cancel only between bumps that stand alike.
    step = _ADVANTAGE_STEP if problem.once(BumpSizes.of).smooth.all() else _FIRST_STEP

    def bumps(kind: type[Stencil], first_points: int = _FIRST_POINTS) -> list[Part]:
        return [
            FirstPeriod(first_points, 1, kind, _FIRST_STEP),
            Advantages(points, share, kind, step),
        ]

    if problem.once(Diffusion.of):
        jobs = [
            [
                FirstPeriod(_FIRST_POINTS, 1, Curvatures, _FIRST_STEP),
                Scores(min(sizes["points"], _SCORE_POINTS), share),
            ]
        ]
    else:
        jobs = [bumps(Spots), bumps(Pairs)] if 1 < problem.assets <= MOST_CROSSED else [bumps(Spots)]
    jobs.append(bumps(Theta, LANES))
    if not in_markets:
        return jobs
    for greek in problem.once(markets.shifts):
        by_path = greek == "vega" and pathwise.serves(problem)
        jobs.append([pathwise.Pathwise(0, 1) if by_path else Markets(LANES, share, greek, refitted)])
    return [*jobs, bumps(Variances)] if len(problem.process.variances) else jobs


def least_effort(problem: Problem) -> float:
    """About the counted seconds of the fewest paths, for all the bumps that `_jobs` has."""
    if not problem.dates:
        return 0.0
    n, stretches = problem.assets, 2 if problem.assets <= FEW_ASSETS else 1
    for_spots = 3 if problem.once(Diffusion.of) else 2 * n * stretches
    has_vega = "vega" in problem.once(markets.shifts) or len(problem.process.variances) > 0
    for_vega = 2 if pathwise.serves(problem) else 2 * n * has_vega
    each = RunSize(FEWEST_REPLICATES, LANES).effort(problem, planner.fit_sizes(problem)[0].units)
    return (for_spots + for_vega + _OTHER_BUMPS) * (each + problem.dates * DATE_EFFORT)


def effort_factor_of(problem: Problem, price: float) -> float:
    """How many times the usual effort the tolerance asks for."""
    run = problem.scenario.run
    if run.rtol is None and run.atol is None:
        return 1.0
    return float(np.clip(_USUAL_RTOL * price / max(tolerance(problem, price), 1e-300), *_EFFORT_FACTORS))


def effort_among_risks(problem: Problem, price: float) -> float:
    """The same for a table of risks. Its rows' biases hardly fall down to the tolerance of a desk's marks."""
    factor = effort_factor_of(problem, price)
    return min(factor, max(1, factor / _MARKS_FACTOR))


def _efforts(
    problem: Problem, found: Bounds, effort_factor: float, greeks: list[str], left: float
) -> np.ndarray:
    wishes = [_WISHES[greek] for greek in greeks]
    efforts = np.array(
        [max(w.share * found.effort, w.effort * effort_factor / problem.assets**2) for w in wishes]
    )
    return efforts * min(1, left / efforts.sum())


def _refits(
    pool: Pool, problem: Problem, found: Bounds, left: float
) -> tuple[dict[str, list[Record]], float]:
    """The fits of vega's and rho's bumps, if they can be afforded, and the effort that is `left` then."""
    size, shifts = markets.refit_size(problem, found), problem.once(markets.shifts)
    if (
        not size
        or (effort := sum(markets.refit_effort(problem, g, size) for g in shifts)) > _REFIT_SHARE * left
    ):
        return {}, left
    return {greek: markets.refitted(pool, problem, greek, size) for greek in shifts}, left - effort


def _simulate(
    pool: Pool, policy: FittedPolicy, found: Bounds, in_markets: bool
) -> tuple[Figures, dict[str, list[str]]]:
    """The Greeks of waiting, and those that cannot be trusted under the cause."""
    problem = policy.problem
    left = max(budget(problem) - found.effort, _LEAST_SHARE * budget(problem))
    bumps, left = _refits(pool, problem, found, left) if in_markets else ({}, left)
    jobs, judge = _jobs(policy, found.sizes, bool(bumps), in_markets), Judge(problem, found)
    price = max(found.size, problem.today or 0)
    effort_factor = (
        effort_factor_of(problem, price) if in_markets else _AMONG_RISKS * effort_among_risks(problem, price)
    )
    figures = {greek: Figure(np.zeros(0), np.zeros(0)) for greek in _entries(problem, in_markets)}
    causes: dict[str, list[str]] = {}
    fractions: dict[str, float] = {}
    leading = [parts[0].entries(problem)[0] for parts in jobs]
    for parts, first, effort in zip(
        jobs, leading, _efforts(problem, found, effort_factor, leading, left), strict=True
    ):
        record = found.policy | {"bumps": bumps[first]} if first in bumps else found.policy
        sizer = Sizer(pool, policy, found._replace(policy=record), effort_factor)
        names = np.array(parts[0].entries(problem))
        pilots = sizer.pilots(parts, effort)
        rough = np.sum([pilot.mean[ESTIMATE] for pilot in pilots], axis=0)
        if first == "delta":
            judge.note_delta(rough[: problem.assets])
        sizes = judge.sizes(names, rough)
        done = sizer.finish(
            pilots, sizes * [_WISHES[name].aim / effort_factor**0.5 for name in names], effort
        )
        values, errors = np.sum([part.mean[ESTIMATE] for part in done], axis=0), judge.errors(names, done)
        for greek in dict.fromkeys(names.tolist()):
            mine = names == greek
            figures[greek] = Figure(values[mine], errors.total[mine])
            fractions[greek] = getattr(done[0].part, "fraction", 0.0)
            shares = [(part / judge.sizes(names, values))[mine].max() for part in errors]
            if np.linalg.norm(shares) > _WISHES[greek].trusted:
                causes.setdefault(_CAUSES[np.argmax(shares)], []).append(greek)
    return sharpened(problem, figures, fractions), causes
