"""A contract on the dates that the methods step through, and what its logic says of its state.

Flags choose among a date's value functions, a count or the rights used choose among a function's outputs,
and numbers are among its features. Date 0 is today.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np

from jddist.contracts import expressions as ex
from jddist.contracts.contract import Contract
from jddist.contracts.day import COUNT, FLAG, HOLDER, ISSUER, Check, Day, Variable, unknown_observations
from jddist.contracts.expressions import Value
from jddist.methods.offers import OUTPUT, State, Transition
from jddist.processes.periods import Period

MOST_FLAGS = 3
"""Each one doubles the value functions, so any more are treated as numbers."""


class Timeline:
    """Records each date's logic, and finds the states in which the contract can go on.

    Attributes
    ----------
    periods : list of Period
        The contract's, cut at the auxiliary dates.
    auxiliary : set of int
        The dates that the terms do not have. Nothing is paid or chosen on them.
    flags, numbers : list of Variable
        The flags are those that can change, in the order of their bits.
    counted : Variable or None
    flag_states, outputs : int
        The value functions that a date may have, and the outputs of each.
    """

    def __init__(self, contract: Contract, parts: list[list[Period]], assets: int) -> None:
        self.contract, self.rights, self._assets = contract, contract.rights, assets
        self.periods = list(itertools.chain(*parts))
        self._own = [0, *(date for date, pieces in enumerate(parts, 1) for _ in pieces)]
        self.auxiliary = frozenset(range(len(self.periods))) - {0, *itertools.accumulate(map(len, parts))}
        self._days: dict[tuple[int, int | None], Day] = {}
        self._fixed: dict[str, Value] = {}
        self.counted = next((variable for variable in contract.variables if variable.kind == COUNT), None)
        self.outputs = self.counted.size if self.counted else contract.rights
        self._sort([variable for variable in contract.variables if variable.kind != COUNT])
        unchanged = [flag for flag in contract.variables if flag.kind == FLAG and self._stays(flag)]
        if unchanged:
            self._fixed, self._days = {flag.name: flag.today for flag in unchanged}, {}
            self._sort([v for v in contract.variables if v.kind != COUNT and v not in unchanged])
        self.flag_states = 2 ** len(self.flags)

    def _sort(self, variables: list[Variable]) -> None:
        self.flags = [variable for variable in variables if variable.kind == FLAG][:MOST_FLAGS]
        self.numbers = [variable for variable in variables if variable not in self.flags]

    def _stays(self, flag: Variable) -> bool:
        before = self._inputs(None)[flag.name]
        return all(self.day(date).state[flag.name] is before for date in range(len(self.periods), 0, -1))

    @property
    def dates(self) -> range:
        """Those after today."""
        return range(1, len(self.periods) + 1)

    def _inputs(self, flags: int | None) -> dict[str, Value]:
        state = self._fixed | ({self.counted.name: OUTPUT} if self.counted else {})
        for bit, flag in enumerate(self.flags):
            changed = ex.unknown("changed", bit, boolean=True) if flags is None else float(flags >> bit & 1)
            state[flag.name] = ex.negation(changed) if flag.today else changed
        for k, number in enumerate(self.numbers):
            state[number.name] = ex.unknown("number", k, boolean=number.kind == FLAG)
        return state

    def day(self, date: int, flags: int | None = None) -> Day:
        """What a date does, in any state or with these flags."""
        key = date, flags if self.flags else None
        if key not in self._days:
            period = self.periods[date - 1] if date else Period(0, 0)
            seen = unknown_observations(self._assets, len(period.monitor.barriers) if period.monitor else 0)
            day = Day(period.end, seen, self._inputs(flags))
            if date == 1:
                day.events += self.contract.unpaid
            if period.monitor:
                self.contract.observe(day, self._own[date])
            if date not in self.auxiliary and (date or self.contract.offers_today):
                self.contract.act(day, self._own[date])
            self._days[key] = day
        return self._days[key]

    def transition(self, date: int, flags: int | None = None) -> Transition:
        day = self.day(date, flags)
        after: Value = 0.0
        for bit, flag in enumerate(self.flags):
            value = ex.truth(day.state[flag.name])
            after = ex.add(after, ex.multiply(ex.negation(value) if flag.today else value, 2.0**bit))
        counted = day.state[self.counted.name] if self.counted else 0.0
        return Transition(after, counted, tuple(day.state[number.name] for number in self.numbers), day.alive)

    def today(self, paths: int) -> State:
        numbers = np.array([number.today for number in self.numbers]).reshape(-1, 1).repeat(paths, axis=1)
        return State(
            np.zeros(paths, int), np.full(paths, int(self.counted.today if self.counted else 0)), numbers
        )

    def successors(self, date: int, flags: int) -> list[int]:
        """The flags that a date can leave a path with, if it lives."""
        day, bits = self.day(date, flags), []
        for bit, flag in enumerate(self.flags):
            value = ex.truth(day.state[flag.name])
            bits.append((0, 2**bit) if isinstance(value, ex.Expr) else (int(value != flag.today) << bit,))
        return [] if ex.is_number(day.alive, 0) else list(map(sum, itertools.product(*bits)))

    @functools.cached_property
    def reached(self) -> list[set[int]]:
        """The flags that paths can have after each date. Today's always count."""
        reached = [{0}]
        for date in self.dates:
            following = (self.successors(date, flags) for flags in reached[-1]) if self.flags else ()
            reached.append({0}.union(*following))
        return reached

    @functools.cached_property
    def paying(self) -> list[set[int]]:
        """The flags with which something may still be paid after each date."""
        paying: list[set[int]] = [set()]
        for date in reversed(self.dates):
            later = paying[-1]
            paying.append(
                {0}
                | {
                    flags
                    for flags in range(1, self.flag_states)
                    if self.day(date, flags).events or later.intersection(self.successors(date, flags))
                }
            )
        return paying[::-1]

    def goes_on(self, date: int, flags: int) -> bool:
        """Whether a path can have these flags after the date, with something still to be paid."""
        return flags in self.paying[date] and flags in self.reached[date]

    def observes(self, date: int, flags: int) -> bool:
        """Whether a path with these flags needs the extremes on the way to a date."""
        day = self.day(date, flags)
        names = {key[0] for key in ex.inputs([day.alive, *day.state.values(), *_formulas(day)])}
        return bool(names & {"lowest", "highest", "touched"})

    @functools.cached_property
    def expressions(self) -> list[ex.Expr]:
        """All that the dates compute, the last date's first."""
        days = [self.day(date) for date in reversed(self.dates)]
        return ex.ordered(root for day in days for root in (*_formulas(day), day.alive, *day.state.values()))

    @functools.cached_property
    def remembered(self) -> list[set[int]]:
        """The numbers that a later date reads, after each date."""
        needed: list[set[int]] = [set()]
        for date in reversed(self.dates):
            day = self.day(date) if self.numbers else None
            kept = [*self.flags, *(self.numbers[k] for k in needed[-1])]
            roots = [day.alive, *_formulas(day), *(day.state[v.name] for v in kept)] if day else []
            needed.append({key[1] for key in ex.inputs(roots) if key[0] == "number"})
        return needed[::-1]

    @functools.cached_property
    def choosers(self) -> tuple[int, ...]:
        """The sides that have a choice to get wrong. One on the last date is none, unless it stands in."""
        if self.contract.anytime or self.rights > 1:
            return (HOLDER,)
        sides = {getattr(event, "side", None) for date in self.dates[:-1] for event in self.day(date).events}
        return tuple(side for side in (HOLDER, ISSUER) if side in sides)

    @functools.cached_property
    def ends_early(self) -> bool:
        """Whether the terms can end it before the last date."""
        return any(not ex.is_number(self.day(date).alive, 1) for date in self.dates[:-1])

    @functools.cached_property
    def has_checks(self) -> bool:
        """Whether any value may fail to be finite."""
        return any(isinstance(event, Check) for date in self.dates for event in self.day(date).events)

    @property
    def stateless(self) -> bool:
        return not self.flags and not self.numbers and self.outputs == 1

    def values(self, state: State) -> dict[str, np.ndarray]:
        """The variables that can change, by name."""
        named: dict[str, np.ndarray] = {
            flag.name: (state.flags >> bit & 1) != flag.today for bit, flag in enumerate(self.flags)
        }
        if self.counted:
            named[self.counted.name] = state.counted
        elif self.rights > 1:
            named["rights"] = self.rights - state.counted
        return named | {number.name: row for number, row in zip(self.numbers, state.numbers, strict=True)}


def _formulas(day: Day) -> list[Value]:
    return [field for event in day.events for field in event if isinstance(field, ex.Expr)]
