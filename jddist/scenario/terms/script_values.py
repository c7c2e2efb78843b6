"""The values of a script's terms: numbers, lists, true or false, and schedules in all their forms."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Annotated, Any

from jddist.language.dated import Window
from jddist.language.limits import MAX_ITEMS
from jddist.parsing.dates import is_dated, is_tenor, tenor, to_date, to_date_list
from jddist.parsing.fields import Number, each, field, to_flag, whole
from jddist.parsing.labels import labelled, like
from jddist.parsing.numerals import as_sequence, inline, to_items
from jddist.parsing.table import Fault, Faults, Table, folded_keys
from jddist.parsing.words import folded, shown, suggestion
from jddist.scenario import schedule
from jddist.scenario.frozen import FrozenDict
from jddist.scenario.limits import MAX_PRICE, MAX_YEARS, MIN_YEARS
from jddist.scenario.schedule import Schedule
from jddist.scenario.times import DayCounter, time_list, years

CONTINUOUS = "continuous"
_BUSINESS_DAYS_A_YEAR = 252
_NUMBER = Number(-MAX_PRICE, MAX_PRICE)
_to_time = years(-MAX_YEARS)
_to_times = time_list(-MAX_YEARS, MAX_ITEMS, "time")
_PHRASE = re.compile(
    r"(?:every )?(?:(?P<periods>\d+) (?:periods?|dates?|steps?)|(?P<every>\S+(?: [dwmy][a-z]*)?))"
    r"(?: from (?P<start>.+?))? to (?P<end>.+?)(?: on (?P<calendar>.+?))?"
    r"(?:,? (?:roll )?(?P<roll>(?:modified.)?following|preceding|none))?(?:,? lag (?P<lag>\d+))?",
    re.IGNORECASE,
)
_LONGEST_PHRASE = 200
_FORMS = (
    'give a time or a date, a list of them, or a rule such as "monthly to 1Y", "12 periods to 1Y" or '
    '"3M from 2027-01-15 to 2029-01-15 on XNYS"'
)


class TermValues(FrozenDict[Any]):
    """Values by term."""

    _refusal = "terms are frozen; use scenario.with_values({'script.terms.NAME': ...})"


def _to_moment(value: Any) -> float | dt.date:
    return to_date(value) if is_dated(value) else _to_time(value)


def _to_step(value: Any) -> str:
    is_continuous = isinstance(value, str) and folded(value) in (CONTINUOUS, "continuously")
    return CONTINUOUS if is_continuous else schedule.to_frequency(value)


class Span(Table):
    """A schedule that needs no calendar: equal steps, or every moment, from a start to an end.

    Parameters
    ----------
    start : float or datetime.date, optional
        By default today. It is not one of the steps.
    end, maturity : float or datetime.date
        Either name will do.
    periods : int, optional
    every : str, optional
        A tenor in place of `periods`, where ``"1D"`` is 1/252 of a year, or ``"continuous"``.
    """

    start: Annotated[float | dt.date | None, field(_to_moment)] = None
    end: Annotated[float | dt.date | None, field(_to_moment)] = None
    maturity: Annotated[float | dt.date | None, field(_to_moment)] = None
    periods: Annotated[int | None, field(whole(1, MAX_ITEMS, "dates of a schedule"))] = None
    every: Annotated[str | None, field(_to_step)] = None

    @classmethod
    def _arranged(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Count a tenor at the end from the start, as a rule does."""
        if values.get("end") is None and "expiry" in values:
            values["end"] = values.pop("expiry")
        if folded(str(values.get("every"))).startswith(CONTINUOUS):
            values.pop("calendar", None)  # A book's row may name one for all its schedules.
        start = values.get("start")
        for key in ("end", "maturity"):
            if start is not None and (length := tenor(values.get(key))) is not None:
                first = _to_moment(start)
                if isinstance(first, float):
                    values[key] = first + length
                else:
                    values[key] = schedule.added(schedule.to_start(first), schedule.to_tenor(values[key]))
        return values

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return (cls._check_form,)

    @classmethod
    def _unknown(cls, key: str) -> str:
        if key in Schedule.model_fields:
            return 'it goes with a start date and a step such as every = "3M"; give those, or remove it'
        return f"unknown key; {suggestion(key, cls.model_fields)}"

    def _check_form(self) -> Iterator[Fault]:
        yield from self._one_of("maturity", "end", "the last time or date")
        yield from self._one_of("periods", "every", 'the number of equal steps, or every = "1M"')

    @property
    def _ends(self) -> tuple[Any, Any]:
        return 0.0 if self.start is None else self.start, self.maturity if self.end is None else self.end

    def _times(self, counter: DayCounter) -> Window | tuple[float, ...]:
        start, end = (_in_years(moment, counter) for moment in self._ends)
        if self.every == CONTINUOUS and self.start is None:
            return Window(min(start, end), end)
        if end - start < MIN_YEARS:
            first = "today" if self.start is None else f"its start {self.start}"
            raise ValueError(f"the schedule is empty, as its end is not after {first}; correct start or end")
        if self.every == CONTINUOUS:
            return Window(start, end)
        if self.periods and all(isinstance(moment, dt.date) for moment in self._ends):
            return tuple(map(counter.years, dict.fromkeys(schedule.equal_steps(*self._ends, self.periods))))
        if self.periods:
            return (*(start + j * (end - start) / self.periods for j in range(1, self.periods)), end)
        count, unit = int(str(self.every)[:-1]), str(self.every)[-1]
        in_a_year = {"D": _BUSINESS_DAYS_A_YEAR, "W": 52, "M": 12}[unit]
        if (periods := math.ceil((end - start) * in_a_year / count - 1e-6)) > MAX_ITEMS:
            raise ValueError(f"it has {periods:,} dates, past the limit of {MAX_ITEMS:,}; give a longer step")
        return (*(start + j * count / in_a_year for j in range(1, periods)), end)


def _in_years(moment: float | dt.date, counter: DayCounter) -> float:
    time = counter.years(moment) if isinstance(moment, dt.date) else moment
    if abs(time) > MAX_YEARS:
        raise ValueError(f"{moment} is over {MAX_YEARS:g} years from {counter.today}; correct it")
    return time


@lru_cache(maxsize=64)
def _dates_in_years(dates: tuple[dt.date, ...], counter: DayCounter) -> tuple[float, ...]:
    """Years of daily closes take a millisecond, and each check of a trade asks for them."""
    for date in (min(dates), max(dates)):
        _in_years(date, counter)
    return tuple(map(counter.years, dates))


def in_years(value: Any, counter: DayCounter) -> Any:
    """Return a term as a script reads it: a float, a tuple of them, or a `Window`."""
    if isinstance(value, Span):
        return value._times(counter)
    if isinstance(value, tuple):
        return (
            _dates_in_years(value, counter)
            if value and isinstance(value[0], dt.date)
            else tuple(map(float, value))
        )
    return _in_years(value, counter) if isinstance(value, dt.date) else float(value)


def _phrase(value: Any) -> dict[str, str] | None:
    """Read a rule that is written in words, as in ``3M from 2027-01-15 to 2029-01-15 on XNYS``."""
    if not isinstance(value, str) or len(value) > _LONGEST_PHRASE:
        return None
    match = _PHRASE.fullmatch(" ".join(value.split()))
    return {key: text for key, text in match.groupdict().items() if text} if match else None


def _is_empty(value: Any) -> bool:
    return (
        value.strip().lower() in ("none", "[]") if isinstance(value, str) else as_sequence(value) in ([], ())
    )


def to_schedule(value: Any) -> Any:
    """Read a term that `each` or `when` uses. One time or date stays one, and so serves for every `i`."""
    if isinstance(value, Span | Schedule):
        return value
    if isinstance(table := _phrase(value) or inline(value), Mapping):
        return _to_rule(folded_keys(table))
    if _is_empty(value):
        return ()
    moments: tuple[Any, ...]
    if is_dated(value):
        moments = to_date_list(value, MAX_ITEMS, "dates")
    elif isinstance(value, str) and re.search(r"(?i)^[a-z]|\b(to|from|for|every)\b", value.strip()):
        raise ValueError(f"{shown(value)} cannot be read as a schedule; {_FORMS}")
    else:
        moments = _to_times(value)
    return moments[0] if len(moments) == 1 and as_sequence(value) is None else moments


def _to_rule(table: dict[str, Any]) -> Span | Schedule:
    has_steps = table.get("periods") is None and not folded(str(table.get("every"))).startswith(CONTINUOUS)
    dated = any(is_dated(table.get(key)) for key in ("start", "end", "maturity"))
    if has_steps and ("calendar" in table or (dated and "every" in table)):
        return schedule.to_schedule(table)
    try:
        return Span._of(table)
    except Faults as error:
        raise Faults(error.faults) from None


def _to_item(value: Any) -> float | bool:
    is_word = isinstance(value, str) and value.strip().isalpha()
    if type(value).__name__ in ("bool", "bool_") or (is_word and value.strip().lower() not in ("nan", "inf")):
        try:
            return to_flag(value)
        except ValueError:
            raise ValueError(
                f"{shown(value)} is not a number; give a number, a list, true or false"
            ) from None
    return _NUMBER(value)


def _is_a_schedule(value: Any) -> bool:
    """Tell whether a term holds times, though no block runs on it. A number never counts as a date."""
    if isinstance(value, Mapping):
        return not {"every", "periods"}.isdisjoint(map(str, value))
    if isinstance(value, Span | Schedule) or _phrase(value) or is_tenor(value):
        return True
    first = items[0] if (items := as_sequence(value)) else value
    return is_dated(value) and not re.match(r"[\[\s]*\d{5}", str(first))


def to_value(value: Any) -> Any:
    """Read any other term. A list may carry the assets' names."""
    if _is_a_schedule(value := inline(value)):
        return to_schedule(value)
    if _is_empty(value):
        return ()
    items = to_items(value := labelled(value), MAX_ITEMS, "items")
    return _to_item(value) if items is None else like(value, each(_to_item, items))
