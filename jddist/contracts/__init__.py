"""What is paid, and who chooses. A new kind of contract is one class, and one line here."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from jddist.contracts.contract import Contract
from jddist.contracts.ended import Ended
from jddist.contracts.knock_out import american
from jddist.contracts.note import WorstOfNote
from jddist.contracts.option import Bermudan
from jddist.contracts.script import Scripted
from jddist.contracts.standing import standing
from jddist.processes.process import Process

CONTRACTS: dict[str, Callable[[Any, Process, Process, int], Contract]] = {
    "bermudan": Bermudan,
    "american": american,
    "note": WorstOfNote,
    "script": Scripted,
}


def resolve_contract(terms: Any, process: Process, base: Process, dates: int) -> Contract:
    """The contract of resolved terms, from today on. An American option gets about this many `dates`.

    `base` sets the units of its payoff. It is the `process` itself, unless that is of a moved market.
    """
    today, kind = standing(terms), getattr(terms, "style", terms._key)
    contract: Contract
    # An option that is worth nothing keeps its payoff and its states, for those who ask its policy.
    if today.ended and (today.unpaid or terms._key != "option"):
        contract = Ended(today.unpaid, getattr(terms, "credit_spread", 0.0), base)
    else:
        contract = CONTRACTS[kind](terms, process, base, dates)
    times = (*terms.schedule, *terms.payments, *(payment.when for payment in today.unpaid))
    contract.dates = contract.dates or terms.past.dates(times)
    return contract
