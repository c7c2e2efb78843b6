"""What the command and the Python package both call. Each name loads its module on first use."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jddist.api.auditing import Audit as Audit
    from jddist.api.auditing import audit as audit
    from jddist.api.needs import estimate as estimate
    from jddist.api.policy import Policy as Policy
    from jddist.api.policy import load_policy as load_policy
    from jddist.api.pricing import price as price
    from jddist.api.pricing import price_entries as price_entries
    from jddist.api.risking import risk as risk
    from jddist.api.solving import solve as solve
    from jddist.api.starting import check_run as check_run
    from jddist.api.stored import drop_increments as drop_increments
    from jddist.api.stored import load_entries as load_entries
    from jddist.api.stored import load_increments as load_increments
    from jddist.api.stored import load_result as load_result

_HOMES = {
    "auditing": ("Audit", "audit"),
    "needs": ("estimate",),
    "policy": ("Policy", "load_policy"),
    "pricing": ("price", "price_entries"),
    "risking": ("risk",),
    "solving": ("solve",),
    "starting": ("check_run",),
    "stored": ("drop_increments", "load_entries", "load_increments", "load_result"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jddist.api.{home}"), name)
    raise AttributeError(f"module 'jddist.api' has no attribute {name!r}")
