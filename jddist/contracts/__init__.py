"""What is paid, and who chooses. A new kind of contract is one class, and one line here."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from jddist.contracts.american import American
from jddist.contracts.contract import Contract
from jddist.contracts.note import WorstOfNote
from jddist.contracts.option import Bermudan
from jddist.processes.process import Process

CONTRACTS: dict[str, Callable[[Any, Process, Process, int], Contract]] = {
    "bermudan": Bermudan,
    "american": American,
    "note": WorstOfNote,
}


def resolve_contract(terms: Any, process: Process, base: Process, dates: int) -> Contract:
    """The contract of terms that are given in years. An American option gets about this many `dates`.

    `base` sets the units of its payoff. It is the `process` itself, unless that is of a moved market.
    """
    return CONTRACTS[getattr(terms, "style", terms._key)](terms, process, base, dates)
