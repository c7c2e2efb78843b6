"""What options and notes share: a last date, the keys of a schedule, and how dates become years."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import PrivateAttr

from jddist.parsing.dates import to_date
from jddist.parsing.fields import field
from jddist.parsing.table import Fault, Faults, Table
from jddist.parsing.words import one_of
from jddist.scenario.calendars import Holidays, to_calendars, to_closed_days, to_holidays, to_roll
from jddist.scenario.limits import MAX_YEARS
from jddist.scenario.schedule import to_frequency, to_lag, to_start
from jddist.scenario.terms import dating
from jddist.scenario.terms.past import Past
from jddist.scenario.times import DAYS_A_YEAR, DayCounter, to_maturity
from jddist.scenario.values import PerAsset
from jddist.scenario.wording.stored import Stored, listed

# Figures that should be alike, and differ by this factor, are more likely in other units.
FAR_OFF = 5

Maturity = Annotated[float | None, field(to_maturity)]
Date = Annotated[dt.date | None, field(to_date)]
DayCount = Annotated[str, field(one_of(*DAYS_A_YEAR))]
StartDate = Annotated[dt.date | None, field(to_start)]
Every = Annotated[str | None, field(to_frequency)]
Calendars = Annotated[tuple[str, ...] | None, field(to_calendars)]
Roll = Annotated[str | None, field(to_roll)]
Lag = Annotated[int | None, field(to_lag)]
OwnHolidays = Annotated[Holidays | None, field(to_holidays)]
ClosedDays = Annotated[tuple[dt.date, ...] | None, field(to_closed_days)]


def one_each(value: PerAsset, count: int) -> tuple[float, ...]:
    """Return one number for each of `count` assets or dates."""
    return value if isinstance(value, tuple) else (value,) * count


class Terms(Table):
    """A contract. Each kind declares its own fields, whose order is that of its positional arguments."""

    _key: ClassVar[str]
    """The scenario's field that holds this kind."""
    _schedule: ClassVar[tuple[str, str]]
    """The fields that list the contract's times, and its dates."""
    _action: ClassVar[tuple[str, str]] = ("exercise", "exercise happens")
    """What ends the contract early: as a noun, and as a clause."""
    _date_noun: ClassVar[str] = "date"
    _stated: dating.Stated = PrivateAttr(default=dating.UNSTATED)

    if TYPE_CHECKING:
        maturity: float | None = None
        expiry: dt.date | None = None
        periods: int | None = None
        valuation_date: dt.date | None = None
        day_count: str = "ACT/365F"

    @property
    def _day_counter(self) -> DayCounter:
        return DayCounter(self.valuation_date, self.day_count)

    def _given(self) -> dict[str, Any]:
        """Return the fields with the rules that gave the dates, for a changed copy to work out again."""
        stated = self._stated
        if any(self.__dict__.get(key) is not value for key, value in stated.settled.items()):
            return super()._given()
        return {
            key: value for key, value in {**super()._given(), **stated.given}.items() if value is not None
        }

    def _settle_dates(self) -> Iterator[Fault]:
        """Put the dates that come out in place of the rules and the plain keys that give them."""
        fields = self.__dict__
        if not dating.is_needed(fields, self._schedule[1]):
            return
        try:
            self._stated = dating.settled(self)
            fields.update(self._stated.settled)
        except (Faults, AttributeError) as error:
            # The checks that follow would only mislead, and stop at a field that cannot be read.
            fields.update(dict.fromkeys(("maturity", "periods", "expiry", "payment_dates", *self._schedule)))
            del fields[self._schedule[1] if fields.get("style", "bermudan") == "bermudan" else "expiry"]
            if not isinstance(error, Faults):
                raise
            yield from error.faults

    @classmethod
    def _sentences(cls, stored: Stored) -> Iterator[str]:
        """Say what a stored contract of this kind pays, in sentences without a capital or a full stop."""
        return (f"{key} is {value}" for key, value in stored.terms.items())

    @classmethod
    def _source(cls, stored: Stored) -> str:
        """Return the code that a stored contract is written in, if it is not a built-in one."""
        return ""

    @classmethod
    def _size(cls, stored: Stored) -> float:
        """Return the amount of money of which a stored contract's default `atol` is a share."""
        return max(listed(stored.model["spot"]))

    @classmethod
    def _levels(cls, stored: Stored) -> dict[str, float]:
        """Return a stored contract's levels by name, as shares of the initial prices, if it has such."""
        return {}

    def _resolved(self, past: Past) -> Any:
        """Return the terms in the form that is ready to price."""
        raise NotImplementedError

    def _has_past(self) -> bool:
        """Tell whether the trade has a date that is today's or earlier, and so something to replay."""
        dates = (getattr(self, "start_date", None), *(getattr(self, self._schedule[1]) or [self.expiry])[:1])
        return bool(self.valuation_date and any(date and date <= self.valuation_date for date in dates))

    def _past_notices(self, spot: PerAsset, assets: int, with_fixings: bool) -> Iterator[str]:
        """Yield what the user should know about how the trade's past is read."""
        return iter(())

    def _ageing_notices(self, under_way: bool) -> Iterator[str]:
        if under_way and self.expiry and self.periods and self._last_time() > 0:
            yield (
                "expiry with periods spreads the dates from today, so a trade that is under way ages "
                "wrongly; give its start_date"
            )

    @property
    def _has_functions(self) -> bool:
        """Whether some of the terms are Python code, which no file or store can hold."""
        return False

    def _on_assets(self, assets: int, names: tuple[str, ...] | None) -> Self:
        """Return the contract once it has been checked against the model's assets. Raise `InputError`."""
        return self

    def _last_date(self) -> tuple[str, dt.date] | None:
        """Return the field that gives the contract's end as a date, with that date."""
        if dates := getattr(self, self._schedule[1]):
            return self._schedule[1], dates[-1]
        return ("expiry", self.expiry) if self.expiry else None

    def _last_time(self) -> float:
        """Return the years to the contract's end; 0 while its dates have no valuation date."""
        if last := self._last_date():
            return self._day_counter.years(last[1]) if self.valuation_date else 0.0
        times: Sequence[float] | None = getattr(self, self._schedule[0])
        return times[-1] if times else self.maturity or 0.0

    def _equal_periods(self) -> tuple[float, ...]:
        """Return the ends of the equal periods up to the maturity or the expiry."""
        end, count = (
            self._day_counter.years(self.expiry) if self.expiry else self.maturity or 0.0,
            self.periods or 1,
        )
        return (*(j * end / count for j in range(1, count)), end)

    def _check_form(self, remedy: str, nothing: str, needs_periods: bool = True) -> Iterator[Fault]:
        """Check that the dates are given in exactly one form."""
        ends = [key for key in ("maturity", "expiry") if self._has(key)]
        regular = ends or ["periods"] * self._has("periods")
        used = regular + [key for key in self._schedule if self._has(key)]
        if len(used) != 1:
            yield (
                "",
                f"{' and '.join(used)} are different forms of dates; {remedy}"
                if used
                else f"{nothing}; {remedy}",
            )
        elif regular and not ends:
            yield "maturity", f"missing, and periods needs it; {remedy}"
        elif ends and needs_periods and not self._has("periods"):
            yield "periods", f"missing, and {ends[0]} needs it; {remedy}"

    def _day_count_notices(self) -> Iterator[str]:
        """Say what ACT/360 does, since it is mostly given for the rate's sake alone."""
        if self.day_count != "ACT/360":
            return
        if self._last_date():
            yield (
                "day_count ACT/360 makes each date days / 360 years away, for volatility, yields and jumps "
                "as well as for the rate. If only the rate is quoted so, leave day_count out and multiply "
                "the rate by 365 / 360. Tenors such as 90D ignore the day count"
            )
        else:
            yield (
                "day_count ACT/360 applies to calendar dates alone: times in years stay as they are, and a "
                "tenor such as 90D is 90 / 365 years. For days / 360, give the date"
            )

    def _check_span(self) -> Iterator[Fault]:
        if (last := self._last_date()) and self._last_time() > MAX_YEARS:
            yield last[0], f"{last[1]} is over {MAX_YEARS:g} years after {self.valuation_date}; correct it"
