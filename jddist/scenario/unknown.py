"""One input of a scenario, as the unknown of a search."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from jddist.errors import InputError
from jddist.parsing.numerals import as_percent, to_number
from jddist.parsing.table import Faults
from jddist.parsing.words import shown
from jddist.scenario.assets import position
from jddist.scenario.changing import changed
from jddist.scenario.keys import SCRIPT_TERMS, Key, dotted, is_named_spot, resolved, to_changes
from jddist.scenario.scenario import Scenario
from jddist.scenario.terms.base import one_each

_BISECTIONS = 40
_DIGITS = 6  # to which the end of a range is rounded, if the rounded value is allowed
_USUAL_ENDS = (0.0, 1.0, -1.0)  # of a range, which are tried before any bisection
_NO_INPUT = ("run", "quantity", "quote", "quote_tolerance")
_SCALE_AT_ZERO = 0.05  # for an input that is 0 today: most such are rates, shares or correlations


class SolvedInput:
    """A key of ``--set`` that holds one number.

    Attributes
    ----------
    key : str
        As it was asked for.
    given, scale : float
        Its value in the scenario, and a size by which to vary that.
    """

    def __init__(self, scenario: Scenario, key: str) -> None:
        (steps,) = to_changes({key: 0}, scenario._term_names)
        self.key, self._steps = key, resolved(steps, scenario._terms._key)
        if is_named_spot(self._steps):
            scenario, self._steps = _by_position(scenario, self._steps)
        self._scenario, self._of_market = scenario, self._steps[0] == "model"
        value: Any = scenario._value(self._steps)
        if value is None and scenario.script and self._steps[:-1] == SCRIPT_TERMS:
            product = scenario.script._product
            default = product.defaults.get(product.by_form.get(str(self._steps[-1]), ""))
            value = float(default) if type(default) is int else default
        if isinstance(value, tuple) and value and value.count(value[0]) == len(value):
            value = value[0]
        if self._steps[-1] == "correlation" and isinstance(value, tuple) and len(value) == 2:
            value = value[0][1]
        if self._steps[0] in _NO_INPUT:
            raise InputError(f"{key} does not set the price; solve for a term or a value of the market")
        if value is None:
            raise InputError(f"the trade has no {key}; give it a first guess, as with --set {key}=VALUE")
        if type(value) is not float:
            entry = f", or one entry of it, as in {dotted(self._steps)}.0" * isinstance(value, tuple)
            raise InputError(
                f"{key} is {shown(value)}, not one number that can vary freely; solve for another key{entry}"
            )
        self.given, self.scale = value, abs(value) or _SCALE_AT_ZERO
        self.at(value)

    def at(self, value: float) -> Scenario:
        """Return the scenario with this value. Raise `InputError` if it is not allowed."""
        try:
            return Scenario._build(changed(self._scenario, {self._steps: value}))
        except Faults:
            # A value that would be taken for a slip is allowed as far as the trade itself goes.
            if abs(value) > abs(self.given):
                raise
            return Scenario._build(changed(self._scenario, {self._steps: as_percent(value)}))

    def held(self, found: Scenario) -> Scenario:
        """Return a scenario from `at`, once it is fitted, with today's fixings where the market has moved."""
        if not self._of_market:
            return found
        return self._scenario._in_years()._with(model=found._in_years().model)

    def within(self, value: float) -> float:
        """Return the allowed value that is nearest to this one, on the way from the given."""
        if self._allows(value):
            return value
        inside, hair = self.given, math.copysign(self.scale * 10.0**-_DIGITS, value - self.given)
        for end in (end for end in _USUAL_ENDS if min(inside, value) <= end <= max(inside, value)):
            if self._allows(end) and not self._allows(end + hair):
                return end
            if not self._allows(end) and self._allows(end - hair):
                nearly = end + (self.given - end) * 10.0 ** (3 - _DIGITS)
                return nearly if self._allows(nearly) else end - hair
        for _ in range(_BISECTIONS):
            middle = (inside + value) / 2
            inside, value = (middle, value) if self._allows(middle) else (inside, middle)
        end = round(inside / self.scale, _DIGITS + 3) * self.scale
        end = float(f"{end:.{_DIGITS}g}") + 0.0
        nearly = end + (self.given - end) * 10.0 ** (3 - _DIGITS)
        return next((candidate for candidate in (end, nearly) if self._allows(candidate)), inside)

    def _allows(self, value: float) -> bool:
        try:
            self.at(value)
        except InputError:
            return False
        return True


def check_question(book: Iterable[Scenario], key: Any, target: Any) -> None:
    """Refuse a key or a target that no trade could take."""
    if not isinstance(key, str):
        raise InputError(f'{shown(key)} is not a key; give one as text, such as "coupon_per_period"')
    to_changes({key: 0}, {name for scenario in book for name in scenario._term_names or ()} or None)
    try:
        if target is not None:
            to_number(target)
    except ValueError as error:
        raise InputError(f"target: {error}") from None


class Target(NamedTuple):
    """A price to reach, which leaves out the accrued coupon if it `is_clean`."""

    price: float
    is_clean: bool


def target_of(scenario: Scenario, target: Any) -> Target:
    """Return the price to reach. A target is read as a quote is, and by default is the trade's own."""
    try:
        quote = (
            scenario.quote
            if target is None
            else Scenario._build(changed(scenario, {("quote",): target})).quote
        )
    except Faults as error:
        raise InputError(f"target: {error.faults[0][1]}") from None
    if quote is None:
        raise InputError(
            "there is no target; give one with --target (target= in Python), or give the trade a quote"
        )
    return Target(quote, target is None and scenario.quote_basis == "clean")


def _by_position(scenario: Scenario, steps: Key) -> tuple[Scenario, Key]:
    """The scenario with a list of spots, and the key of the entry that ``spot.NAME`` names."""
    model = scenario.model
    if not (names := getattr(model, "names", None)):
        raise InputError("the model's assets have no names; give names, or a position as in spot.0")
    try:
        index = position(str(steps[2]), names)
    except ValueError as error:
        raise InputError(f"{dotted(steps)}: {error}") from None
    listed = model._with(spot=one_each(model.spot, model.assets))
    return scenario._with(model=listed), (*steps[:2], index) if len(names) > 1 else steps[:2]
