"""The contract's value by the fitted value functions: at given states, and as a mean over inner points.

Outer and inner points go through the same arithmetic, so that its errors cancel in the martingale. Features
are always those of the problem's `base`, so a value function means the same in a moved market.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jddist.contracts import expressions as ex
from jddist.methods import inference
from jddist.methods.offers import CONTINUATION, Offer, State
from jddist.methods.one_step.features import saturation
from jddist.methods.one_step.value_kernels import ridge_values
from jddist.methods.problem import Problem
from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import padded
from jddist.numerics.value_function import Extended, Inputs, Kink, ValueFunction
from jddist.processes.moves import NUMBERS_AT_A_TIME
from jddist.processes.outcomes import Extremes
from jddist.processes.periods import Period

SATURATION = 2.0
"""Features level off from this many times the strike or today's level, whichever is higher."""

_LARGEST_FEATURE = 2.0**30


@dataclass(eq=False)
class FittedDate:
    """A date's number, the period before it, the years after it, and a function for each state of the flags.

    A function is None where nothing more can be paid. `packed` is for the valuer's own use.
    """

    number: int
    period: Period
    remaining: float
    functions: tuple[ValueFunction | None, ...]
    packed: Any = None

    @classmethod
    def of(cls, problem: Problem, date: int, functions: Sequence[ValueFunction | None]) -> FittedDate:
        return cls(date, problem.periods[date - 1], problem.remaining(date), tuple(functions))


class Origin(NamedTuple):
    """Where paths stand as a period begins.

    Attributes
    ----------
    guess : ndarray (rows, paths)
        About what the mean will be, for each output from the path's own upwards. It lowers the noise only.
    """

    x: np.ndarray
    state: State
    guess: np.ndarray


class Arrival(NamedTuple):
    """Paths on a date.

    Attributes
    ----------
    state : State
        As the date leaves it.
    alive : bool or ndarray (paths,)
        Whether the terms let the contract go on.
    continuation : ndarray (outputs, paths)
    evaluate : callable
        Computes any other `Formulas` of the date on these paths.
    """

    offer: Offer
    state: State
    alive: Any
    continuation: np.ndarray
    evaluate: Callable[[ex.Formulas], list[Any]]


def state_features(problem: Problem) -> inference.StateFeatures:
    base = problem.base
    return inference.StateFeatures(
        base.timeline, base.process, inference.needs_own_prices(base.timeline, base.process)
    )


class Valuer(ABC):
    """Evaluates value functions.

    Attributes
    ----------
    pooling : ndarray
        The features' parameters before fitting.
    features, further : int
        How many there are, and how many of the last of them are `StateFeatures`.
    shares : bool
        Whether several paths can use one set of inner points.
    """

    pooling: np.ndarray
    features: int
    shares = False

    def __init__(self, problem: Problem) -> None:
        self._problem, self._further = problem, problem.base.once(state_features)
        self.further, self._least = self._further.count, 0.0 if problem.base.nonnegative else -np.inf
        self._further_formulas = functools.cache(self._formulas_of_further)

    def _formulas_of_further(self, date: int) -> ex.Formulas:
        numbers = [ex.unknown("number", k) for k in range(len(self._problem.timeline.numbers))]
        return ex.Formulas(self._further.of(date, numbers))

    def further_features(self, x: np.ndarray, numbers: np.ndarray, date: int) -> np.ndarray:
        """Float32 (further, paths)."""
        out = np.empty((self.further, x.shape[1]))
        if self.further:
            values = self._further_formulas(date)(lambda key: (x if key[0] == "price" else numbers)[key[1]])
            for row, value in zip(out, values, strict=True):
                row[:] = value
            out = np.fmin(np.fmax(out, -_LARGEST_FEATURE), _LARGEST_FEATURE)
        return out.astype(np.float32)

    def inputs(self, x: np.ndarray, numbers: np.ndarray, date: int) -> Inputs:
        """The features of training states."""
        inputs = self._market_inputs(x, self._problem.remaining(date))
        return Extended(inputs, self.further_features(x, numbers, date)) if self.further else inputs

    @abstractmethod
    def _market_inputs(self, x: np.ndarray, remaining: float) -> Inputs: ...

    def pooling_for(self, units: int) -> np.ndarray:
        """`pooling` for a value function of this size. Each further row is one more feature."""
        return self.pooling

    def features_for(self, units: int) -> int:
        return self.features + len(self.pooling_for(units)) - len(self.pooling)

    def kink(self, remaining: float, later_remaining: float) -> Kink:
        """What is known of the value's kinks, on a date and the one after it."""
        return Kink()

    @abstractmethod
    def outputs(self, x: np.ndarray, numbers: np.ndarray, date: FittedDate, flags: int) -> np.ndarray:
        """Those (outputs, paths) of one value function, held at 0 or above if the contract's value is."""

    def continuation(self, x: np.ndarray, state: State, date: FittedDate) -> np.ndarray:
        """The value (outputs, paths) of going on, with each path's own flags."""
        values = np.zeros((self._problem.timeline.outputs, x.shape[1]))
        for flags, function in enumerate(date.functions):
            if function is None or not (there := state.flags == flags).any():
                continue
            if there.all():
                return self.outputs(x, state.numbers, date, flags).astype(float)
            values[:, there] = self.outputs(
                x.compress(there, axis=1), state.numbers.compress(there, axis=1), date, flags
            )
        return values

    def arrive(self, x: np.ndarray, extremes: Extremes, date: FittedDate, state: State, rows: int) -> Arrival:
        """What the date does to paths that come to it in this state."""
        problem, known = self._problem, dict[Any, Any]()
        given: dict[tuple, Any] = {}
        read = problem.reader(x, extremes, date.number, state, rows, given)
        after, alive = problem.logic(date.number).moved_on(read, known, state)
        given[(CONTINUATION,)] = continuation = self.continuation(x, after, date)
        offer = problem.logic(date.number).offer(read, known, (rows, x.shape[1]))
        return Arrival(offer, after, alive, continuation, lambda formulas: formulas(read, known))

    def guess(self, x: np.ndarray, date: FittedDate, state: State, rows: int) -> np.ndarray:
        """For `Origin`: the date's value if the market stood still until then."""
        return np.nan_to_num(self.arrive(x, Extremes(), date, state, rows).offer.value, posinf=0, neginf=0)

    def law(self, period: Period) -> Hashable:
        """Equal for periods that `means` can take together."""
        return period

    @abstractmethod
    def means(
        self,
        rng: np.random.Generator,
        origins: Sequence[Origin],
        dates: Sequence[FittedDate],
        points: int,
        share: int = 1,
    ) -> np.ndarray:
        """Unbiased estimates (dates, rows, paths) of each date's mean value, from a period before.

        The paths come in independent runs of ``share * GROUP``.
        """

    @abstractmethod
    def point_cost(self, units: int, rows: int) -> float:
        """Rough nanoseconds for valuing one inner point."""

    @abstractmethod
    def move_cost(self, period: Period) -> float:
        """Rough nanoseconds for drawing one."""


class Plain(Valuer):
    """For users' own functions, and a process with no `moves`: inner points and features are NumPy arrays."""

    pooling = np.zeros((0, 0))

    def __init__(self, problem: Problem, saturates: bool) -> None:
        super().__init__(problem)
        self._saturation_level = SATURATION if saturates and problem.base.payoff.bounded else np.inf
        probe = problem.base.process.start(67) * np.linspace(0.7, 1.4, 67)
        # Users' features may have any size.
        sizes = np.abs(self._raw(probe)).max(1, keepdims=True)
        self._sizes, self.features = np.where(sizes > 0, sizes, 1), len(sizes) + self.further

    def _raw(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([self._problem.base.payoff.features(x), x[self._problem.assets :]])

    def _features(self, x: np.ndarray) -> np.ndarray:
        features = np.clip(self._raw(x) / self._sizes, -1e9, 1e9)
        return features * saturation(np.abs(features), self._saturation_level)

    def _market_inputs(self, x: np.ndarray, remaining: float) -> Inputs:
        return Inputs(self._features(x).astype(np.float32))

    def outputs(self, x: np.ndarray, numbers: np.ndarray, date: FittedDate, flags: int) -> np.ndarray:
        date.packed = date.packed or [function and function.packed() for function in date.functions]
        inner, outer = date.packed[flags]
        features = padded(np.concatenate([self._features(x), self.further_features(x, numbers, date.number)]))
        return ridge_values(features, inner[None], outer[None], self._least)[:, : x.shape[1]]

    def means(
        self,
        rng: np.random.Generator,
        origins: Sequence[Origin],
        dates: Sequence[FittedDate],
        points: int,
        share: int = 1,
    ) -> np.ndarray:
        means = np.array([origin.guess for origin in origins], float)
        size = max(len(origins[0].x), self._problem.timeline.outputs)
        batch = GROUP * max(1, NUMBERS_AT_A_TIME // (4 * GROUP * points * size))
        for mean, origin, date in zip(means, origins, dates, strict=True):
            ahead = self._problem.process.inner_points(date.period, points)
            for first in range(0, mean.shape[1], batch):
                here = slice(first, first + batch)
                ends, weights, extremes = ahead(rng, origin.x[:, here])
                state = State(
                    *(np.repeat(field[..., here], weights.shape[1], axis=-1) for field in origin.state)
                )
                extremes = extremes.each(lambda prices: prices.reshape(len(prices), -1))
                offer = self.arrive(ends.reshape(len(ends), -1), extremes, date, state, len(mean)).offer
                changes = offer.value.reshape(-1, *weights.shape) - origin.guess[:, here, None]
                mean[:, here] += np.where(
                    origin.state.flags[here] >= 0, np.einsum("rpk,pk->rp", changes, weights), 0
                )
        return means

    def point_cost(self, units: int, rows: int) -> float:
        return 15 + 8 * self._problem.assets + self.features * (4 + 0.012 * units) + 6 * rows

    def move_cost(self, period: Period) -> float:
        return self._problem.process.cost(period)
