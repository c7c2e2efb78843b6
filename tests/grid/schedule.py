"""The moments at which anything happens, and the extra ones that stand for continuous time."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tests.grid.market import SAME_TIME

# -zeta(1/2) / sqrt(2 pi). A barrier moved inwards by this many of a step's deviations, and watched once a
# step, is touched about as often as one that is watched always (Broadie, Glasserman and Kou, 1997).
OVERSHOOT = 0.5825971579390107
FEWEST_STEPS = {1: 48, 2: 16}  # Up to the horizon, by the number of axes.
MULTIPLES = (1, 2, 4, 8)


@dataclass(frozen=True)
class Moment:
    """A time, with the index of the contract's date that falls on it, and whether the barrier is watched.

    The barrier is moved `inwards` in log-price. A time with dividends has two moments: one before the
    price has `fallen`, and one after.
    """

    time: float
    date: int | None = None
    watched: bool = False
    inwards: float | np.ndarray = 0.0
    fallen: bool = True
    dividend: bool = False


def schedules(contract, market, refine):
    """Return pairs of a weight and a schedule. The price is the weighted sum of those on the schedules."""
    fixed, continuous = _fixed(contract, market), contract.watch == "continuous"
    if not (continuous or contract.american):
        return [(1.0, _filled(fixed, market, 0, 1, False))]
    # A holder who is not `warned` of a knock-out exercises too early, by about the root of the step.
    powers = (0, 0.5, 1, 1.5) if continuous and contract.american and market.sources else (0, 1, 1.5, 2)
    weights = np.linalg.solve([[m**-power for m in MULTIPLES] for power in map(float, powers)], [1, 0, 0, 0])
    steps = refine * FEWEST_STEPS[market.axes]
    return [
        (w, _filled(fixed, market, steps, m, continuous)) for w, m in zip(weights, MULTIPLES, strict=True)
    ]


def _fixed(contract, market):
    """Return the moments after today that the contract and the dividends name."""
    dates, watch = contract.times, contract.watch
    named = {None: [], "continuous": [], "exercise": dates, "observations": dates, "maturity": dates[-1:]}
    if watch not in named:  # A count a year, and the last date.
        named[watch] = [*np.arange(1, int(dates[-1] * watch + 1e-9) + 1) / watch, dates[-1]]
    watched = named[watch]
    marks = [(time, {"date": index}) for index, time in enumerate(dates)]
    marks += [(time, {"watched": True}) for time in watched]
    marks += [(time, {"dividend": True}) for time, _, _ in market.dividends]
    marks += [
        (time, {}) for times, _ in market.surfaces.values() for time in times[:-1] if 0 < time < dates[-1]
    ]
    moments = [Moment(0.0)]
    for time, mark in sorted(marks, key=lambda pair: pair[0]):
        if time > moments[-1].time + SAME_TIME:
            moments.append(Moment(time))
        moments[-1] = replace(moments[-1], **mark)
    return moments


def _filled(fixed, market, steps, multiple, continuous):
    """Return the moments after today, with about `steps` times `multiple` steps in all."""
    moments = []
    for earlier, moment in pairwise(fixed):
        length = moment.time - earlier.time
        # Short first steps serve a spot that lies beside a barrier or the exercise boundary.
        grading = 2 if earlier.time == 0 and market.axes == 1 else 1
        share = (length / market.horizon) ** (1 / grading**2)
        count = multiple * max(1, int(np.ceil(steps * share - 1e-9)))
        times = earlier.time + length * np.linspace(0, 1, count + 1) ** grading
        for start, end in pairwise(times):
            inwards = OVERSHOOT * market.deviation(start, end) if continuous else 0.0
            moments.append(Moment(end, watched=continuous, inwards=inwards))
        last = replace(moments.pop(), time=moment.time)
        if moment.dividend:
            moments += [replace(last, fallen=False), replace(moment, watched=moment.watched or continuous)]
        else:
            moments.append(replace(moment, watched=moment.watched or continuous, inwards=last.inwards))
    return moments
