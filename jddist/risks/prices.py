"""More prices of a trade, as stresses and a search need them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, cast

from jddist.contracts.contract import Contract
from jddist.contracts.standstill import AfterStandstill
from jddist.errors import InputError
from jddist.methods import rows
from jddist.methods.estimates import Bounds, tolerance
from jddist.methods.one_step.fused import resolve_valuer
from jddist.methods.problem import Problem
from jddist.processes import resolve_process
from jddist.processes.periods import Horizon
from jddist.processes.process import Process
from jddist.runtime.pool import Pool
from jddist.scenario import Scenario
from jddist.scenario.market.ageing import aged

Pools = Callable[[str], Pool]
"""Gives a pool with a folder of its own for each name."""

METHOD = "one-step"


class Price(NamedTuple):
    """The one-step method's bounds and interval, in money, and the cash that was `paid` before it."""

    lower: float
    lower_se: float
    upper: float
    upper_se: float
    step_error: float
    ci_low: float
    ci_high: float
    converged: bool
    paid: float = 0.0

    @classmethod
    def of_row(cls, row: Mapping[str, Any]) -> Price:
        if row.get("upper") is None:
            raise InputError("it has no upper bound, and so no interval; give it exercise dates instead")
        return cls._make([*(row.get(key) or 0.0 for key in cls._fields[:-2]), row["converged"], 0.0])

    @classmethod
    def of_bounds(cls, problem: Problem, found: Bounds) -> Price:
        figures = rows.interval(problem, found)
        rows.refuse_overflow(METHOD, figures)
        price, scale = cls.of_row(figures | {"converged": False}), problem.payoff.scale
        allowed = scale * tolerance(problem, price.middle / scale if found.gross is None else found.gross)
        return price._replace(
            converged=price.width <= allowed, paid=cast(AfterStandstill, problem.contract).paid
        )

    @property
    def middle(self) -> float:
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> float:
        return self.ci_high - self.ci_low


@dataclass(frozen=True)
class Standstill:
    """Amends a problem: these `years` pass with prices unchanged, after they have perhaps `gapped`."""

    years: float = 0.0
    gapped: bool = False

    def __call__(
        self, plain: Scenario, process: Process, contract: Contract, horizon: Horizon
    ) -> tuple[Process, Contract]:
        left = AfterStandstill(contract, process.spot, self.years, self.gapped)
        if self.years and left.periods:
            horizon = horizon._replace(years=left.periods[-1].end)
            process = resolve_process(aged(cast(Any, plain.model), self.years), horizon)
        return process, left


def problem_of(scenario: Scenario, still: Standstill = Standstill(), **run: Any) -> Problem:
    """With other values for these fields of its `Run`."""
    return Problem(scenario._with(run=scenario.run._with(**run)), amend=still)


def price_of(pool: Pool, problem: Problem) -> Price:
    return Price.of_bounds(problem, rows.bounds(pool, problem, METHOD))


def layout(problem: Problem) -> Hashable:
    """Equal for problems whose fitted records have the same shape."""
    timeline, valuer = problem.timeline, problem.once(resolve_valuer, True)
    fitted = tuple(timeline.goes_on(*key) for key in product(timeline.dates, range(timeline.flag_states)))
    return problem.dates, fitted, timeline.outputs, valuer.features, valuer.pooling.shape
