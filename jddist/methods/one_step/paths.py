"""The one-step martingale along fresh paths, and the two bounds that it gives.

Its increment is the value at the path's next state, less the value's mean over inner points drawn from
the present one. That has mean 0 whatever the value function, so a poor value function only widens the
interval.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np

from jddist.errors import InputError
from jddist.methods.blocks import BATCH, NANOSECOND, Blocks, batches
from jddist.methods.estimates import Estimate, Record, unseen
from jddist.methods.offers import State
from jddist.methods.one_step.fused import resolve_valuer
from jddist.methods.one_step.ledgers import Ledgers, Primal, Visit
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.one_step.valuers import Origin
from jddist.methods.problem import Problem
from jddist.numerics.moments import Moments, block_moments, merge
from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.processes.outcomes import Sampler

LOWER, UPPER, GAP, BRACKET, PAYING, SIZE, RULE = range(7)
"""A sample's rows: both bounds; what parts them, and how much of that only more dates would close; whether
the policy paid; what a relative tolerance is taken of; and an audited rule's value."""

AuditedRule = Callable[[int, np.ndarray, State], np.ndarray]
"""Says where (paths,) it acts, given the date, the market's state and the contract's."""

_SHARES = (1, 2, 4, 8, 16)
_DRAWING_SHARE = 0.12  # Sharing adds noise, and cannot pay once drawing costs this little of valuing.
_TYPICAL_UNITS = 16
_BATCH_GROUPS = (4, 256)  # Fewer would be mostly Python, and more would leave the cache.
_VISIT_EFFORT, _PYTHON_SHARE = 3e-4, 0.25  # the counted seconds of Python on a date, and their largest share
_MONITORING_EFFORT = 4e-5  # those on a monitoring date, where no kernel walks through them
_FLOAT32 = 2.0**-22  # the relative error of a value, as the kernels compute it


class RunSize(NamedTuple):
    """Groups of fresh paths, inner points on each of their dates, and the groups that `share` their sets.

    Those that share form one independent *replicate*.
    """

    groups: int
    points: int
    share: int = 1

    def effort(self, problem: Problem, units: int) -> float:
        """The counted seconds, with value functions of this many units."""
        valuer, rights = problem.once(resolve_valuer, True), problem.contract.rights
        point = valuer.point_cost(units, rights) + problem.once(_drawing_cost) / self.share
        outer = problem.step_cost + 100 + 10 * problem.assets + 15 * (problem.timeline.outputs - 1)
        return self.groups * GROUP * problem.dates * (outer + self.points * point) * NANOSECOND

    def blocks(self, problem: Problem, units: int) -> Blocks:
        effort = self.effort(problem, units)
        return Blocks(-(-self.groups // self.share), effort, most_blocks(problem, effort))


def python_effort(problem: Problem) -> float:
    """The counted seconds of Python for one batch of paths, however few they are."""
    monitored = sum(len(period.monitor.times or ()) for period in problem.periods if period.monitor)
    return _VISIT_EFFORT * problem.dates + _MONITORING_EFFORT * monitored * (not problem.process.walks)


def most_blocks(problem: Problem, effort: float) -> int:
    """Each block passes through every date in Python, so on many dates it must be long to pay for that."""
    return max(1, int(_PYTHON_SHARE * effort / problem.once(python_effort)))


def _windows(problem: Problem) -> list[list[list[int]]]:
    """Runs of dates whose states are held together, each in lists that can use the same sets of points."""
    valuer, windows = problem.once(resolve_valuer, True), []
    for first, last in itertools.pairwise(itertools.accumulate([1, *batches(problem.dates, GROUP)])):
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for date in range(first, last):
            alike[valuer.law(problem.periods[date - 1])].append(date)
        windows.append(list(alike.values()))
    return windows


def dates_a_set(problem: Problem) -> float:
    """How many dates one set of inner points serves, on average."""
    return problem.dates / sum(map(len, problem.once(_windows)))


def _drawing_cost(problem: Problem) -> float:
    """Rough nanoseconds for each point that is valued, if no two paths share a set on one date."""
    valuer, lists = problem.once(resolve_valuer, True), itertools.chain(*problem.once(_windows))
    return sum(valuer.move_cost(problem.periods[dates[0] - 1]) for dates in lists) / problem.dates


def shares(problem: Problem) -> list[int]:
    """The numbers of groups to a replicate that are worth a thought."""
    if problem.dates == 1:  # Every path starts from the spot, so a shared set would only be valued again.
        return [1]
    valuer = problem.once(resolve_valuer, True)
    ratio = problem.once(_drawing_cost) / valuer.point_cost(_TYPICAL_UNITS, problem.contract.rights)
    return [share for share in _SHARES if share == 1 or (valuer.shares and ratio / share > _DRAWING_SHARE)]


def martingale(
    policy: FittedPolicy,
    sampler: Sampler,
    origin: Origin,
    inner: np.random.Generator,
    points: int,
    share: int,
) -> Iterator[tuple[np.ndarray, Visit]]:
    """Yield each date's means (rights, paths), with the weights of the date before, and then its visit."""
    problem, visits = policy.problem, policy.visits(sampler, origin)
    origins, weights = {0: origin}, np.ones(origin.x.shape[1])
    for window in problem.once(_windows):
        held = list(itertools.islice(visits, sum(map(len, window))))
        origins |= {visit.date: visit.origin for visit in held}
        means: dict[int, np.ndarray] = {}
        for dates in window:
            starts, ends = [origins.pop(date - 1) for date in dates], [policy.dates[date] for date in dates]
            means.update(zip(dates, policy.valuer.means(inner, starts, ends, points, share), strict=True))
        for visit in held:
            if problem.timeline.has_checks and not np.isfinite(means[visit.date]).all():
                raise InputError(_not_finite(problem, visit.date))
            yield (
                means[visit.date]
                * (weights * (problem.discounts[visit.date] / problem.discounts[visit.date - 1])),
                visit,
            )
            weights = visit.weights


def _not_finite(problem: Problem, date: int) -> str:
    """Only an inner point met it, so any of the date's checks may be the one."""
    messages = dict.fromkeys(check.message for check in problem.logic(date).checks)
    return " Or: ".join(messages) or "A payment is too large on some paths. Cap it, or check its terms."


def path_samples(
    policy: FittedPolicy,
    sampler: Sampler,
    origin: Origin,
    inner: np.random.Generator,
    points: int,
    share: int,
    rule: AuditedRule | None = None,
) -> np.ndarray:
    """The rows (RULE + 1, paths) of paths that start today from `origin`."""
    problem, paths = policy.problem, origin.x.shape[1]
    ledgers, ruled = Ledgers(problem.timeline, paths), Primal(paths, problem.contract.rights)
    if problem.contract.acts_today and problem.contract.rights > 1:
        _use_today(policy, origin, ledgers, ruled, rule)
    before = origin.state
    for gains, visit in martingale(policy, sampler, origin, inner, points, share):
        ledgers.expect(gains)
        ledgers.decide(visit)
        if rule:
            ruled.expect(gains)
            ruled.decide(visit, _ruled_wishes(problem, visit, before, ruled, rule))
            before = visit.state
    (lower, upper), fitted = ledgers.bounds, ledgers.primal
    size = lower if problem.nonnegative else fitted.gross
    gap = upper - lower - fitted.raised
    return np.array([lower, upper, gap, fitted.raised, fitted.gross > 0, size, ruled.total])


def _ruled_wishes(
    problem: Problem, visit: Visit, before: State, ruled: Primal, rule: AuditedRule
) -> list[np.ndarray]:
    """The rule is the first chooser's, up to the last date but one. It sees numbers as a date begins."""
    wishes, side = ruled.wishes(visit), problem.timeline.choosers[:1]
    own = [k for k, chance in enumerate(visit.chances) if (chance.side,) == side and np.any(chance.allowed)]
    if own and visit.date < problem.dates:
        counted = visit.state.counted + np.minimum(ruled.used, problem.contract.rights - 1)
        acts = rule(visit.date, visit.origin.x, State(visit.state.flags, counted, before.numbers))
        for k in own:  # Of two choices on one date, it takes the one that is better for its side.
            chance = visit.chances[k]
            passed = (visit.chances[j] for j in own if j > k)
            wishes[k] = acts & chance.allowed
            for later in passed:
                wishes[k] = wishes[k] & ~(later.allowed & (chance.side * (later.lower - chance.lower) > 0))
    return wishes


def _use_today(
    policy: FittedPolicy, origin: Origin, ledgers: Ledgers, ruled: Primal, rule: AuditedRule | None
) -> None:
    """One of several rights may be used today, and the contract goes on."""
    pay = float(policy.problem.pays_today(origin.x[:, :1])[0])
    for dual in ledgers.duals.values():
        dual.use_today(pay)
    if policy.used_today:
        ledgers.primal.use_today(pay)
    if rule and rule(0, origin.x, origin.state)[0]:
        ruled.use_today(pay)


def replicate_samples(
    problem: Problem,
    block: int,
    replicates: int,
    record: Record,
    purpose: str,
    share: int,
    points: int,
    rule: AuditedRule | None = None,
) -> Iterator[np.ndarray]:
    """Samples (rows, replicates), a batch at a time. Outer paths do not depend on the number of `points`."""
    policy, outer = FittedPolicy(problem, record), stream(problem.seed, purpose, block)
    inner, together = stream(problem.seed, f"{purpose}.points", block, points), GROUP * share
    groups = np.clip(BATCH // (2 * GROUP * max(problem.assets, problem.timeline.outputs)), *_BATCH_GROUPS)
    for size in batches(replicates, int(groups) // share):
        sampler, origin = policy.sampler(outer, size * together), policy.first_origin(size * together)
        yield (
            path_samples(policy, sampler, origin, inner, points, share, rule)
            .reshape(-1, size, together)
            .mean(2)
        )


def sample(
    problem: Problem, block: int, replicates: int, record: Record, purpose: str, share: int, *points: int
) -> np.ndarray:
    """A block's moments: the rows before `RULE`, for each number of inner points in turn."""
    runs = (replicate_samples(problem, block, replicates, record, purpose, share, count) for count in points)
    return np.concatenate([merge([block_moments(rows[:RULE]) for rows in run]) for run in runs], axis=1)


def rounding(problem: Problem, price: float, paying: float) -> float:
    """An allowance for what float32 may bias, which no standard error would show."""
    return _FLOAT32 * math.sqrt(problem.dates) * (abs(price) + paying * problem.contract.rights)


def estimates(problem: Problem, moments: Moments, share: int) -> tuple[Estimate, Estimate]:
    """The lower and the upper bound. With no choice to make they are one, and rounding joins its error."""
    paths, paying = GROUP * share * moments.samples[0], moments.mean[PAYING]
    errors = np.hypot(moments.cautious_error[[LOWER, UPPER]], unseen(problem, paths, paths * paying))
    margin = rounding(problem, moments.mean[UPPER], paying)
    if not problem.timeline.choosers:
        errors, margin = errors + margin / 2, 0
    lower, upper = float(moments.mean[LOWER] - margin), float(moments.mean[UPPER] + margin)
    return Estimate(lower, float(errors[0])), Estimate(upper, float(errors[1]))
