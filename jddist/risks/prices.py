"""One more price of a trade, as a stress or a search needs it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

from jddist.contracts.contract import Contract
from jddist.contracts.standstill import AfterStandstill
from jddist.errors import InputError
from jddist.methods import rows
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


def price_of(pool: Pool, scenario: Scenario, still: Standstill = Standstill(), **run: Any) -> Price:
    """With other values for these fields of its `Run`."""
    problem = Problem(scenario._with(run=scenario.run._with(**run)), amend=still)
    paid = cast(AfterStandstill, problem.contract).paid
    return Price.of_row(rows.row(pool, problem, METHOD, False))._replace(paid=paid)
