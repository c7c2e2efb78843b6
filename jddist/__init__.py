"""Lower and upper bounds on Bermudan option prices under jump-diffusions.

The names in ``__all__`` are public; every module below is private. They load on first use, so that the
command starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jddist.api import (
        Audit,
        Policy,
        audit,
        drop_increments,
        load_increments,
        load_policy,
        load_result,
        price,
        risk,
        solve,
    )
    from jddist.api.calibrating import Calibration, calibrate
    from jddist.api.replaying import load
    from jddist.api.reporting import report
    from jddist.errors import InputError, RunError
    from jddist.results import plots as plot
    from jddist.scenario import (
        AndersenBroadie,
        Barrier,
        Curve,
        Dividend,
        Equation,
        EquationJumps,
        Heston,
        Kou,
        LocalVolatility,
        LongstaffSchwartz,
        Merton,
        Model,
        Note,
        OneStep,
        Option,
        Payoff,
        Quanto,
        Run,
        Scenario,
        Script,
        TrueMartingale,
    )

__all__ = [
    "AndersenBroadie",
    "Audit",
    "Barrier",
    "Calibration",
    "Curve",
    "Dividend",
    "Equation",
    "EquationJumps",
    "Heston",
    "InputError",
    "Kou",
    "LocalVolatility",
    "LongstaffSchwartz",
    "Merton",
    "Model",
    "Note",
    "OneStep",
    "Option",
    "Payoff",
    "Policy",
    "Quanto",
    "Run",
    "RunError",
    "Scenario",
    "Script",
    "TrueMartingale",
    "audit",
    "calibrate",
    "drop_increments",
    "load",
    "load_increments",
    "load_policy",
    "load_result",
    "plot",
    "price",
    "report",
    "risk",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("jddist")
    if name == "plot":
        return importlib.import_module("jddist.results.plots")
    if name == "load":
        return importlib.import_module("jddist.api.replaying").load
    if name in __all__:
        # The readers load before the scenario classes, which may name files.
        for home in ("errors", "reading", "scenario", "api", "api.reporting", "api.calibrating"):
            if hasattr(module := importlib.import_module(f"jddist.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'jddist' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
