"""How the market moves over a given period. A new kind of model is one class, and one line here."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from jddist.processes.euler import Euler
from jddist.processes.heston import Heston
from jddist.processes.levy import Levy
from jddist.processes.local import Local
from jddist.processes.periods import Horizon
from jddist.processes.process import Process
from jddist.scenario import Equation
from jddist.scenario.market.resolved import ResolvedModel

Builder = Callable[[Any, Horizon, Any], Process]


def _fills(field: str) -> Callable[[Any], bool]:
    return lambda model: getattr(model, field, None) is not None


PROCESSES: list[tuple[Callable[[Any], bool], Builder]] = [
    (_fills("diffusion"), Euler),
    (_fills("heston"), Heston),
    (lambda model: bool(model._surfaces()), Local),
    (_fills("volatility"), Levy),
]
"""Each process, after a test for the models that it simulates. The first that fits is taken."""


def resolve_process(
    model: ResolvedModel | Equation, horizon: Horizon, base: Process | None = None
) -> Process:
    """The process of a model that is given in years.

    A moved market has the process of its `base`, whose use of the random numbers it follows where it can.
    """
    return next(build for fits, build in PROCESSES if fits(model))(model, horizon, base)
