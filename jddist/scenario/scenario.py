"""A scenario: one contract under one model, with the settings to price it."""

from __future__ import annotations

import datetime as dt
import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr

from jddist.parsing.fields import Number, field
from jddist.parsing.table import Fault, Table, folded_keys, jsonable
from jddist.parsing.words import folded, one_of, plain
from jddist.scenario import scenario_rules
from jddist.scenario.arranging import arranged
from jddist.scenario.assets import position
from jddist.scenario.changing import changed
from jddist.scenario.fixings import to_fixings
from jddist.scenario.kept import Kept, to_kept
from jddist.scenario.keys import TABLES, Key, dotted, resolved, to_changes
from jddist.scenario.limits import MAX_PRICE
from jddist.scenario.market.equation import Equation
from jddist.scenario.market.model import Model
from jddist.scenario.settings import AndersenBroadie, LongstaffSchwartz, OneStep, Run, TrueMartingale
from jddist.scenario.spots import named_spots, with_spots
from jddist.scenario.terms.base import FAR_OFF, Terms, one_each
from jddist.scenario.terms.note import Note
from jddist.scenario.terms.option import Option
from jddist.scenario.terms.past import Past
from jddist.scenario.terms.script import Script
from jddist.scenario.values import price, to_name, to_names

logger = logging.getLogger("jddist")

_SIGNED = Number(-MAX_PRICE, MAX_PRICE)
_NO_TERMS = {"name", "quantity", "quote", "kept", *TABLES} - {"model", "option", "note", "script"}


def _to_model(value: Any) -> Model | Equation:
    """Build the kind of model that a table describes."""
    if isinstance(value, Equation) or (
        isinstance(value, Mapping) and "diffusion" in value and "drift" in value
    ):
        return Equation._of(value)
    return Model._of(value)


class Scenario(Table):
    """One option, note or script under one model, with the settings to price it.

    Parameters
    ----------
    model : Model or Equation
        How the assets move.
    option : Option, optional
        The contract. A `Note` or a `Script` may stand in this place too.
    name : str
        The label in results, unique within a run.
    run : Run
        Methods, seed and tolerance.
    longstaff_schwartz, true_martingale, andersen_broadie, one_step : optional
        Each method's sizes.
    note : Note, optional
        The contract, in place of `option`.
    underlyings : sequence of str, optional
        The contract's assets by name. The scenario's model is that part of `model`, in that order.
    quantity : float
        The position, negative when short. Prices stay per unit.
    quote : float, optional
        A price to check, per unit.
    quote_tolerance : float, optional
        How far from the interval the quote may lie. By default the run's tolerance.
    kept : mapping of str to str
        Text that is no input, by title. It goes into every output.
    script : Script, optional
        The contract, in place of `option`.
    quote_basis : {"dirty", "clean"}
        Whether the quote holds the accrued coupon, as the price does, or leaves it out.
    fixings : optional
        The past closes that the contract needs, as `jddist.load` finds them and `to_dict` writes them.
    valuation_date, day_count : optional
        Today's date and how dates become years, unless the contract gives them.
    holidays : mapping of str to sequence of datetime.date, optional
        Dates to add to a calendar, or those of a new one.
    """

    _place = "the top of the file"
    _leading = ("model", "option")
    _unwritten = ("quantity", "kept", "quote_basis")
    _keywords = ("valuation_date", "day_count", "holidays")
    _swept: tuple[tuple[str, Any], ...] = PrivateAttr(default=())

    name: Annotated[str, field(to_name)] = "scenario"
    model: Annotated[Model | Equation, field(_to_model), Field(description="spot, rate and volatility in it")]
    option: Annotated[Option | None, field(Option._of)] = None
    run: Annotated[Run, field(Run._of)] = Run()
    longstaff_schwartz: Annotated[LongstaffSchwartz, field(LongstaffSchwartz._of)] = LongstaffSchwartz()
    true_martingale: Annotated[TrueMartingale, field(TrueMartingale._of)] = TrueMartingale()
    andersen_broadie: Annotated[AndersenBroadie, field(AndersenBroadie._of)] = AndersenBroadie()
    one_step: Annotated[OneStep, field(OneStep._of)] = OneStep()
    note: Annotated[Note | None, field(Note._of)] = None
    underlyings: Annotated[tuple[str, ...] | None, field(to_names)] = None
    quantity: Annotated[float, field(price(_SIGNED, "the number of units"))] = 1.0
    quote: Annotated[float | None, field(price(_SIGNED, "the quote as a price per unit"))] = None
    quote_tolerance: Annotated[float | None, field(price(Number(0, MAX_PRICE), "an amount per unit"))] = None
    kept: Annotated[dict[str, str], field(to_kept)] = Kept()
    script: Annotated[Script | None, field(Script._of)] = None
    quote_basis: Annotated[str, field(one_of("dirty", "clean"))] = "dirty"
    fixings: Annotated[Any, field(to_fixings)] = None

    def __init__(self, /, *args: Any, **values: Any) -> None:
        super().__init__(*args, **values)
        self._announce()

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        """Build a scenario from a dict in the shape of a scenario file, without a sweep."""
        scenario = cls._build(folded_keys(document))
        scenario._announce()
        return scenario

    def to_dict(self) -> dict[str, Any]:
        """Return the scenario in the shape of a file, in JSON's types. Functions appear as their names."""
        document = jsonable(self)
        if self.fixings is not None or getattr(self._terms, "start_date", None):
            # Written out, a default would say that nothing has happened, which the fixings may contradict.
            terms = document[self._terms._key]
            for table in (terms, terms["barrier"]) if isinstance(terms.get("barrier"), dict) else (terms,):
                for key in [key for key in ("touched", "missed_coupons") if key in table and not table[key]]:
                    del table[key]
        return document

    @property
    def swept(self) -> dict[str, Any]:
        """The swept keys and the values that made this scenario; empty if no sweep did."""
        return {key: jsonable(value) for key, value in self._swept}

    @property
    def valuation_date(self) -> dt.date | None:
        """Today's date, wherever it was given."""
        return self._terms.valuation_date

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return a checked copy with other values, given by dotted keys as in ``{"model.spot": 36}``.

        None puts a field back to its default.
        """
        changes = to_changes(values, self._term_names)
        spots = named_spots(changes)
        document = changed(self, {key: value for key, value in changes.items() if key not in spots})
        if self.fixings and self.fixings.sheet and any(key[0] not in _NO_TERMS for key in changes):
            document["fixings"] = self.fixings.sheet  # other terms may need other closes
        copy = self._build(with_spots(document, spots, lenient=False) if spots else document)
        if self._swept:
            keys = [resolved(key, copy._terms._key) for key in changes]
            fresh = {dotted(key): copy._value(key) for key in keys}
            kept = ((key, fresh.get(key, value)) for key, value in self._swept)
            copy._swept = tuple((key, value) for key, value in kept if value is not None)
        if copy.model is not self.model or copy._terms is not self._terms:
            copy._announce(known=self._notices())
        return copy

    @classmethod
    def _build(cls, document: dict[str, Any]) -> Self:
        """Build from tables with folded keys, and log nothing."""
        scenario = cls.__new__(cls)
        Table.__init__(scenario, **document)
        return scenario

    def _value(self, key: Key) -> Any:
        node: Any = self
        if named_spots({key: None}):
            return one_each(self.model.spot, self.model.assets)[position(str(key[2]), self.model.names or ())]
        for step in key:
            if isinstance(node, Mapping):
                node = next((value for name, value in node.items() if folded(name) == step), None)
            elif isinstance(step, str):
                # A date that was given under a key for years is found under the key for dates.
                dated = getattr(node, "_dated", {})
                other_key = dated.get(step) or next((years for years in dated if dated[years] == step), step)
                # A rule is found as it was given, and not as the dates that came out.
                stated = node._stated.given if isinstance(node, Terms) else {}
                value, other = (stated.get(name, getattr(node, name, None)) for name in (step, other_key))
                node = other if value is None else value
            elif isinstance(node, tuple):
                node = node[step] if step < len(node) else None
        return node

    @classmethod
    def _arranged(cls, values: dict[str, Any]) -> dict[str, Any]:
        return arranged(values)

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return scenario_rules.CHECKS

    @property
    def _terms(self) -> Option | Note | Script:
        """The contract."""
        terms = self.option or self.note or self.script
        if terms is None:
            raise AttributeError("_terms")  # only while the faults of a scenario without one are listed
        return terms

    @property
    def _term_names(self) -> Collection[str] | None:
        """A script's terms, in the form in which keys are compared; None for any other contract."""
        return self.script._product.by_form if self.script else None

    def _resolved_terms(self) -> Any:
        """Return the contract in the form that is ready to price, with today's prices fixed in it."""
        model, terms = self.model, self._terms
        names = getattr(model, "names", None)
        return terms._resolved(
            Past(one_each(model.spot, model.assets), terms._day_counter, names, self.fixings)
        )

    def _in_years(self) -> Self:
        """Return the same scenario in the plain form that the numerical code reads.

        It has no calendar dates. Curves have times above 0 and values. Correlation matrices are positive
        semi-definite. Dividends lie after today and are in time order,
        each with one number and an index or no asset. The contract is of a resolved type, and holds
        today's prices, so a copy with another model has the same past.
        """
        terms = self._terms
        model = self.model._in_years(terms._day_counter)
        return self._with(model=model, **{terms._key: self._resolved_terms()})

    def _notices(self) -> list[str]:
        """List what the user should know about how the input was read."""
        model, terms = self.model, self._terms
        notices = [*model._notices(terms._day_counter), *terms._notices(model.spot, model.assets)]
        notices += [*terms._stated.notices, *terms._day_count_notices()]
        notices += terms._past_notices(model.spot, model.assets, self.fixings is not None)
        if isinstance(model, Model) and model.quotes:
            notices += model._horizon_notices(terms._last_time(), terms._day_counter)
        if self.note and self.quote and not 1 / FAR_OFF < self.quote / self.note.notional < FAR_OFF:
            notices.append(
                f"the quote of {plain(self.quote)} is read as the price of one note of "
                f"{plain(self.note.notional)}; "
                f'if it is in per cent of that, write "{plain(self.quote)}%"'
            )
        return notices

    def _announce(self, known: Iterable[str] = ()) -> None:
        for notice in self._notices():
            if notice not in known:
                logger.warning("%s: %s", self.name, notice)
