"""Where a trade stands today. A new kind of contract with a past adds one line here."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from jddist.contracts.closes import MissingFixing
from jddist.contracts.note_logic import replay_note
from jddist.contracts.option_logic import replay_option
from jddist.contracts.replay import Replay
from jddist.contracts.script_past import replay_script
from jddist.errors import InputError
from jddist.scenario.times import SAME_TIME

_REPLAYS: dict[str, Callable[[Any, Replay], None]] = {
    "note": replay_note,
    "option": replay_option,
    "script": replay_script,
}
_known: WeakKeyDictionary[Any, Replay] = WeakKeyDictionary()


def standing(terms: Any) -> Replay:
    """Replay resolved terms up to today, once for all the markets that share them."""
    terms = terms.original or terms
    if (replay := _known.get(terms)) is None:
        replay = _known[terms] = _replayed(terms)
    return replay


def _replayed(terms: Any) -> Replay:
    replay, (first, last, paid) = Replay(terms.past), terms.span
    try:
        _REPLAYS[terms._key](terms, replay)
    except InputError as error:
        if paid >= -SAME_TIME:
            raise
        # Nothing is left to price, so what its past lacks must not stop a book.
        if not replay.ended:
            replay.lapse(last, "ended" + ", with fixings missing" * isinstance(error, MissingFixing))
    replay.over |= paid < -SAME_TIME
    if not replay.over:
        replay.notices += replay.closes.notices(first, min(last, replay.ended_at or last))
    return replay
