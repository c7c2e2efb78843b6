"""A contract's states, as users name them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from jddist.contracts.day import FLAG
from jddist.errors import InputError
from jddist.methods.offers import State
from jddist.methods.timeline import Timeline
from jddist.parsing.words import counted

GivenState = str | Mapping[str, Any] | None

_LISTED = 8
_WORDS = {
    "touched": lambda touched: "touched" if touched else "untouched",
    "rights": lambda rights: f"{counted(rights, 'right')} left",
    "missed_coupons": lambda missed: f"{counted(missed, 'coupon')} missed",
}
_USUAL = {"touched": False, "rights": 1, "missed_coupons": 0}  # in a contract that has no such state


class States:
    """Every state of the flags, and every count, in which a contract can go on.

    Attributes
    ----------
    labels : tuple of str
        Today's is the first.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._first = timeline, int(timeline.today(1).counted[0])
        counts = sorted(range(timeline.outputs), key=lambda count: count != self._first)
        self._pairs = [(k, count) for k in range(timeline.flag_states) if self.pays(k) for count in counts]
        keyed = self._finite(*np.array(self._pairs).T)
        self.labels = tuple(
            ", ".join(_label(key, values[k].item()) for key, values in keyed.items()) or "live"
            for k in range(len(self._pairs))
        )
        self._indices = np.full((timeline.flag_states, timeline.outputs), -1)
        self._indices[*np.array(self._pairs).T] = np.arange(len(self._pairs))

    def _finite(self, flags: np.ndarray, counts: np.ndarray) -> dict[str, np.ndarray]:
        """The flags and the count by name."""
        numbers = self._timeline.today(len(flags)).numbers
        named = self._timeline.values(State(flags, counts, numbers))
        return dict(list(named.items())[: len(named) - len(numbers)])

    def pays(self, flags: int) -> bool:
        """Whether these are today's flags, or ones with which something can be paid: not so a knock-out's."""
        return not flags or flags in self._timeline.paying[0]

    def index(self, flags: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Where each state is among the labels."""
        return self._indices[flags, np.minimum(count, self._timeline.outputs - 1)]

    def on_paths(self, state: GivenState, shape: tuple[int, ...]) -> State:
        """The state of each set of prices, flat.

        `state` is a label, or the keys in which it differs from today's, each with a value or an array.
        """
        timeline, numbers = self._timeline, self._timeline.today(int(np.prod(shape))).numbers
        if state is None or isinstance(state, Mapping):
            given = {key: _broadcast(key, value, shape) for key, value in (state or {}).items()}
            for row, number in zip(numbers, timeline.numbers, strict=True):
                row[:] = given.pop(number.name, row)
            codes = self._codes(given, numbers.shape[1])
        elif isinstance(state, str) and state in self.labels:
            flags, count = self._pairs[self.labels.index(state)]
            codes = np.full(numbers.shape[1], flags * timeline.outputs + count)
        else:
            raise self._unknown(repr(state))
        return State(*np.divmod(codes, timeline.outputs), numbers)

    def _codes(self, state: Mapping[str, np.ndarray], paths: int) -> np.ndarray:
        timeline = self._timeline
        flags, count = np.divmod(np.arange(timeline.flag_states * timeline.outputs), timeline.outputs)
        fixed = _USUAL | {v.name: v.today for v in timeline.contract.variables if v.kind == FLAG}
        every = {
            key: np.broadcast_to(v, len(flags)) for key, v in (fixed | self._finite(flags, count)).items()
        }
        codes = np.full(paths, self._first)
        for key, values in state.items():
            if key not in every:
                keys = [*every, *(number.name for number in timeline.numbers)]
                raise InputError(f"{key!r} is no key of a state. Use: {', '.join(keys)}.")
            known, first = np.unique(every[key], return_index=True)
            if not (valid := np.isin(values, known)).all():
                raise self._unknown(f"{key} = {values[~valid][0]:g}")
            # Each key moves either one flag or the count, so their moves from today's state add up.
            moves = first - first[known == every[key][self._first]]
            codes = codes + moves[np.searchsorted(known, values)]
        return codes

    def _unknown(self, given: str) -> InputError:
        listed = "; ".join(self.labels[:_LISTED]) + "; ..." * (len(self.labels) > _LISTED)
        return InputError(f"{given} is not a state in which the contract goes on. Give one of: {listed}.")


def _label(key: str, value: Any) -> str:
    if key in _WORDS and isinstance(value, bool) == (key == "touched"):
        return _WORDS[key](value)
    return (key if value else f"not {key}") if isinstance(value, bool) else f"{key} = {value}"


def _broadcast(key: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        values = np.broadcast_to(np.asarray(given, float), shape).ravel()
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise InputError(
            f"The state's {key} does not fit the prices. Give a number for each, or one for all."
        )
    return values
