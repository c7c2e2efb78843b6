"""A contract that is written as a script, with the values of its terms."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field

from jddist.errors import InputError
from jddist.language import reader
from jddist.language.dated import DatedScript, dated_script
from jddist.language.interpreter import SAME_MOMENT
from jddist.language.product import Product
from jddist.parsing.fields import Number, field
from jddist.parsing.labels import Labelled, order
from jddist.parsing.table import Fault, Faults, folded_keys, under
from jddist.parsing.words import shown, suggestion
from jddist.scenario.limits import MAX_WATCHES
from jddist.scenario.schedule import Schedule
from jddist.scenario.terms import dating
from jddist.scenario.terms.base import Date, DayCount, OwnHolidays, Terms, one_each
from jddist.scenario.terms.past import Past
from jddist.scenario.terms.resolved_script import ResolvedScript
from jddist.scenario.terms.script_source import SOURCES, product_of
from jddist.scenario.terms.script_values import TermValues, in_years, to_schedule, to_value
from jddist.scenario.times import days_notice, out_of_order
from jddist.scenario.values import PerAsset
from jddist.scenario.wording import script as wording
from jddist.scenario.wording.stored import Stored

_SPREAD = Number(-10, 10, doubt=1)
_MOST_UNKNOWN = 20
# A term that its product explains as a fraction, or by a percentage, has likely lost its % sign from these
# sizes on. Far beyond them, it is a way to say "never".
_DOUBTFUL_FRACTION, _DOUBTFUL_SHARE, _MEANS_NEVER = 2, 5, 500


class Script(Terms):
    """A contract in the language of scripts, which is read and never run as Python.

    Parameters
    ----------
    source : str, path or function, optional
        The script's text, its file, or the function itself. It may be given as `text` or `file` too.
    terms : mapping
        The function's arguments by name. Each is a number, a list of numbers, true or false, or a schedule:
        a time in years or a date, a list of them, ``{"maturity": 1, "periods": 12}``, or a rule with
        ``start``, ``end`` and ``every``.
    product : str, optional
        The function's name, if the source has several. With no source, a product that comes with jddist.
    credit_spread : float
        Added to the rate for discounting, and not for the drift.
    valuation_date : datetime.date, optional
        Today's date, which any other date needs. It may be given to the scenario instead.
    day_count : {"ACT/365F", "ACT/360"}
        How dates become years.
    holidays : mapping of str to sequence of datetime.date, optional
        Dates to add to a calendar, or those of a new one.

    Attributes
    ----------
    text : str
        The source, wherever it came from.
    """

    _place = "[script]"
    _key = "script"
    _keywords = ("source", "file")
    _action = ("early end", "the contract is ended by choice")
    _percentages: ClassVar[Mapping[str, Number]] = {"credit_spread": _SPREAD}

    text: Annotated[str, field(str), Field(description="the script")]
    terms: Annotated[dict[str, Any], field(folded_keys)] = TermValues()
    product: Annotated[str | None, field(str)] = None
    credit_spread: Annotated[float, field(_SPREAD)] = 0.0
    valuation_date: Date = None
    day_count: DayCount = "ACT/365F"
    holidays: OwnHolidays = None

    def __init__(self, source: Any = None, /, *args: Any, **values: Any) -> None:
        names = list(type(self).model_fields)[1:]
        leading = dict(zip(names, args, strict=False)) | ({} if source is None else {"source": source})
        if len(args) > len(names) or leading.keys() & values.keys():
            raise InputError(f"Script takes each of these once: source, {', '.join(names)}")
        super().__init__(**leading, **values)

    @property
    def times(self) -> tuple[float, ...]:
        """The times to come on which a block runs, in years. A continuous schedule gives its two ends."""
        times = self._times({block.schedule for block in self._product.blocks})
        return tuple({round(time, 9): time for time in times if time >= SAME_MOMENT}.values())

    @property
    def dates(self) -> tuple[dt.date, ...] | None:
        """The calendar dates that match `times`, if all schedules are lists of dates."""
        values = [self.terms.get(block.schedule, ()) for block in self._product.blocks]
        dates = {date for value in values for date in (value if isinstance(value, tuple) else (value,))}
        if not (self.valuation_date and all(isinstance(date, dt.date) for date in dates)):
            return None
        return tuple(sorted(date for date in dates if date > self.valuation_date))

    @property
    def _product(self) -> Product:
        return reader.product_in(self.text, self.product)

    def _numbers(self) -> dict[str, Any]:
        """Return every term as the script reads it, with times in years. Raise `Faults` for what is wrong."""
        product, counter, numbers = self._product, self._day_counter, {}
        for name in product.terms:
            try:
                numbers[name] = in_years(self.terms.get(name, product.defaults.get(name)), counter)
            except ValueError as error:
                raise Faults(under(f"terms.{name}", error)) from None
        return numbers

    def _times(self, names: Iterable[str]) -> list[float]:
        numbers = self._numbers()
        return sorted({time for name in names for time in one_each(numbers[name], 1)})

    @classmethod
    def _arranged(cls, values: dict[str, Any]) -> dict[str, Any]:
        product = product_of(values)
        others = {key: value for key, value in values.items() if key not in SOURCES}
        if stray := [key for key in others if key in product.by_form and key not in cls.model_fields]:
            raise Faults([(key, "this is a term; move it to [script.terms]") for key in stray])
        return others | {"text": product.text, "product": product.name}

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return (cls._settle_terms,)

    @classmethod
    def _unknown(cls, key: str) -> str:
        remedy = suggestion(key, ("file", *cls.model_fields))
        return f"unknown key, and terms go in [script.terms]; {remedy}"

    def _settle_terms(self) -> Iterator[Fault]:
        """Read each term as what the script uses it for, and put the dates that come out for each rule."""
        product, given, values, faults = self._product, self.terms, {}, []
        unknown = [form for form in given if form not in product.by_form and given[form] is not None]
        for form in unknown[:_MOST_UNKNOWN]:
            faults.append((f"terms.{form if form.isidentifier() else shown(form)}", product.unknown(form)))
        for form, name in product.by_form.items():
            try:
                if given.get(form) is not None:
                    values[name] = (to_schedule if name in product.schedules else to_value)(given[form])
                elif name in product.defaults and name in product.schedules:
                    to_schedule(product.defaults[name])
                elif name not in product.defaults and not any(repr(name) in text for _, text in faults):
                    faults.append((f"terms.{name}", f"missing; give it, as {product.signature}"))
            except ValueError as error:
                faults += under(f"terms.{name}", error)
        for name in dict.fromkeys(block.schedule for block in product.blocks):
            if isinstance(moments := values.get(name, product.defaults.get(name)), tuple):
                faults += out_of_order(
                    f"terms.{name}", [x * 1.0 if type(x) is int else x for x in moments], "date"
                )
        settled, notices = dict(values), list[str]()
        for name, rule in values.items():
            try:
                if isinstance(rule, Schedule):
                    settled[name] = rule.dates(self.holidays, MAX_WATCHES)
                    notices += rule.notices(self.holidays)
            except ValueError as error:
                faults += under(f"terms.{name}", error)
        if faults:
            del self.__dict__["terms"]  # the checks that follow would only mislead
            yield from faults
            return
        fields = {"terms": TermValues(settled), "holidays": None}
        stated = {"terms": TermValues(values), "holidays": self.holidays}
        self._stated = dating.Stated(stated, fields, tuple(dict.fromkeys(notices)))
        self.__dict__.update(fields)

    def _on_assets(self, assets: int, names: tuple[str, ...] | None) -> Self:
        """Return the script with labelled lists in the assets' order, and go through all its dates."""
        script, ordered = self, {}
        for name, value in self.terms.items():
            if isinstance(value, Labelled):
                try:
                    positions = order(value.labels, names or tuple(range(assets)), "the assets'")
                except ValueError as error:
                    raise Faults(under(f"terms.{name}", error)) from None
                ordered[name] = tuple(value[position] for position in positions)
        if ordered:
            script = self._with(terms=TermValues(self.terms | ordered))
            script._stated = dating.Stated(self._stated.given, {"terms": script.terms}, self._stated.notices)
        script._dated_script(assets)
        return script

    def _dated_script(self, assets: int) -> DatedScript:
        """Return all the dates with what each does. Raise `InputError` unless the script can run on them."""
        product, numbers = self._product, self._numbers()
        if all(numbers[block.schedule] == () for block in product.blocks):
            name = product.blocks[-1].schedule
            raise Faults(
                [(f"terms.{name}", "the schedule is empty, so nothing ever happens; give it a date")]
            )
        return dated_script(product, tuple(numbers.items()), assets, None)

    def _last_date(self) -> tuple[str, dt.date] | None:
        moments = ((f"terms.{name}", last) for name, x in self.terms.items() for last in one_each(x, 1)[-1:])
        dated: list[Any] = [pair for pair in moments if isinstance(pair[1], dt.date)]
        return max(dated, key=lambda pair: pair[1], default=None)

    def _last_time(self) -> float:
        try:
            return max(self._times(self._product.schedules), default=0.0)
        except Faults:
            return 0.0  # reported by `_on_assets`

    @classmethod
    def _sentences(cls, stored: Stored) -> Iterator[str]:
        return wording.sentences(stored)

    @classmethod
    def _source(cls, stored: Stored) -> str:
        return reader.product_in(stored.terms["text"], stored.terms.get("product")).own_text.strip("\n")

    @classmethod
    def _size(cls, stored: Stored) -> float:
        product = reader.product_in(stored.terms["text"], stored.terms.get("product"))
        notional = stored.terms.get("terms", {}).get("notional", product.defaults.get("notional"))
        return abs(notional) if notional and isinstance(notional, int | float) else super()._size(stored)

    def _features(self) -> list[str]:
        return ["a script"]

    def _has_past(self) -> bool:
        return self._times({block.schedule for block in self._product.blocks})[0] < SAME_MOMENT

    def _resolved(self, past: Past) -> ResolvedScript:
        dated = self._dated_script(len(past.spot))
        schedule = tuple(step.time for step in dated.steps)
        return ResolvedScript(
            past=past,
            start=self._times({block.schedule for block in self._product.blocks})[0],
            schedule=schedule,
            payments=tuple(max((step.time, *step.date.effects.payments)) for step in dated.steps),
            text=self.text,
            product=dated.product.name,
            terms=tuple(dated.terms.items()),
            credit_spread=self.credit_spread,
        )

    def _notices(self, spot: PerAsset, assets: int) -> Iterator[str]:
        product, numbers = self._product, self._numbers()
        stages = (stage for step in self._dated_script(assets).steps for stage in (step.period, step.date))
        if assets > 1 and 0 < (read := len({asset for stage in stages for asset in stage.assets})) < assets:
            yield f"{product.name} reads only {read} of the {assets} assets; name its own in underlyings"
        for name in sorted(product.schedules):
            if isinstance(last := (one_each(self.terms.get(name, ()), 1) or (None,))[-1], float):
                yield from days_notice(f"the last time of {name}", last)
        for name in sorted(self.terms.keys() - product.schedules):
            words, size = product.explanation(name), max(map(abs, one_each(numbers[name], 1)), default=0)
            least = (
                _DOUBTFUL_FRACTION if "fraction" in words else _DOUBTFUL_SHARE if "%" in words else math.inf
            )
            if least <= size <= _MEANS_NEVER:
                yield f'{name} of {size:g} means {100 * size:g}%; if {size:g}% is meant, write "{size:g}%"'
        for name, counted in sorted(product.per_date):
            items, dates = len(one_each(numbers[name], 1)), len(one_each(numbers[counted], 1))
            if items > dates > 0:
                yield f"{name} has {items} items and {counted} has {dates} dates, so the last may go unread"
