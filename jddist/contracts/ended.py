"""A trade that has ended. It is worth the cash that is decided and still to be paid."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

from jddist.contracts import barriers
from jddist.contracts.contract import Contract
from jddist.contracts.day import Day, Payment
from jddist.contracts.payoff import Aggregator
from jddist.contracts.payoffs import Aggregate
from jddist.processes.process import Process


class Ended(Contract):
    """Its one period, if it has any, runs to its last payment."""

    named_levels = (1.0,)

    def __init__(self, unpaid: Sequence[Payment], credit_spread: float, base: Process) -> None:
        self.unpaid, self.credit_spread = unpaid, credit_spread
        self.periods = barriers.periods_to([max((payment.when for payment in unpaid), default=0.0)])
        money = math.fsum(abs(cast(float, payment.amount)) for payment in unpaid) or 1.0
        self.payoff = Aggregate(Aggregator("extreme", 1 / base.spot, -1), money, True, base)

    def act(self, day: Day, date: int) -> None:
        day.end()

    def figures(self, expected: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        return {"cash_flows": expected()["cash_flows"] if self.periods else []}
