"""Replaying a book's past before any work, so that a missing fixing is found at once."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jddist import reading
from jddist.errors import InputError
from jddist.scenario import Scenario, notices
from jddist.scenario.book import MOST_FAULTS, refuse
from jddist.scenario.fixings import Fixings

if TYPE_CHECKING:
    from jddist.contracts.replay import Replay


def standing(scenario: Scenario) -> Replay:
    """Where a trade stands today."""
    from jddist.contracts.standing import standing  # A book with no past needs no arrays to be read.

    return standing(scenario._resolved_terms())


def standing_of(scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """A result's keys on where a trade stands, and the notices of its replay."""
    replay = standing(scenario)
    row = replay.row()
    is_plain = scenario.valuation_date is None and not (replay.history or any(replay.figures.values()))
    return {"status": row["status"]} if is_plain else row, replay.notices


def replayed(book: Sequence[Scenario], again: bool = False) -> list[Scenario]:
    """The scenarios, each with only the fixings that its replay needs. Raises `InputError` for every fault.

    With `again`, those that have been replayed before are replayed too, and the notices are announced.
    """
    scenarios, faults, found, over = list[Scenario](), [], [], 0
    for scenario in book:
        fixings, terms = scenario.fixings, scenario._terms
        is_cut = fixings is None or fixings.watched is not None
        if not terms._has_past():
            fixings = fixings if is_cut or not fixings else Fixings({}, fixings.before, {}, fixings.sheet)
        elif again or not is_cut or (over == len(scenarios) and not terms.times[-1:] > (0.0,)):
            try:
                replay = standing(scenario)
                fixings, over = replay.closes.extract(), over + replay.over
                found += [(scenario.name, notice) for notice in replay.notices]
            except InputError as error:
                faults.append(f"{scenario.name}: {error}")
        scenarios.append(scenario if is_cut else scenario._with(fixings=fixings))
        if len(faults) >= MOST_FAULTS:
            break
    refuse(faults)
    if book and over == len(book):
        raise InputError(_nothing_left(book))
    if again:
        notices.announce(found)
    return scenarios


def _nothing_left(book: Sequence[Scenario]) -> str:
    terms = book[0]._terms
    key, last = terms._last_date() or ("", f"{terms._last_time():g}")
    today = f"the valuation date {terms.valuation_date}" if terms.valuation_date else "today"
    place = f"{book[0].name}: {terms._key}{'.' * bool(key)}{key}"
    cause = f"{place}: no {terms._date_noun} is left: the last, {last}, is not after {today}"
    others = f". So it is with all {len(book):,} trades" * (len(book) > 1)
    return f"{cause}{others}; correct the dates, or remove what has expired or matured"


@functools.wraps(reading.load, assigned=("__name__", "__doc__"))
def load(*arguments: Any, **options: Any) -> list[Scenario]:
    with notices.together():
        return replayed(reading.load(*arguments, **options), again=True)
