"""A scenario: one option under one model, with the settings to price it."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr

from jddist.scenario.fields import field
from jddist.scenario.keys import Key, changed, dotted, opened, to_changes
from jddist.scenario.limits import MAX_NAME
from jddist.scenario.model import Equation, Model, to_model
from jddist.scenario.option import Option
from jddist.scenario.settings import AndersenBroadie, LongstaffSchwartz, OneStep, Run, TrueMartingale
from jddist.scenario.table import Fault, Table, folded_keys, jsonable
from jddist.scenario.words import shown

logger = logging.getLogger("jddist")

# exp() of more than this, squared, is not a double.
_LARGEST_EXPONENT = 300


def to_name(value: Any) -> str:
    """Read a scenario's name. A whole number, such as a trade's, counts as text."""
    if type(value) is int and value.bit_length() < 200:
        return str(value)
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{shown(value)} is not a name; give some text in quotes, or leave it out")
    name = str(value).strip()
    if len(name) > MAX_NAME:
        raise ValueError(f"{shown(name)} is too long; use at most {MAX_NAME:,} characters")
    if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]", name):
        raise ValueError(f"{shown(name)} holds a control character; remove it")
    return name.replace("\r\n", "\n").replace("\r", "\n")


class Scenario(Table):
    """One option under one model, with the settings to price it.

    Parameters
    ----------
    model : Model or Equation
        How the assets move.
    option : Option
        The contract.
    name : str
        The label in results, unique within a run.
    run : Run
        Methods, seed and tolerance.
    longstaff_schwartz, true_martingale, andersen_broadie, one_step : optional
        Each method's sizes.
    """

    _place = "the top of the file"
    _swept: tuple[tuple[str, Any], ...] = PrivateAttr(default=())

    name: Annotated[str, field(to_name)] = "scenario"
    model: Annotated[Model | Equation, field(to_model), Field(description="spot, rate and volatility in it")]
    option: Annotated[Option, field(Option._of), Field(description="payoff, strike and exercise dates in it")]
    run: Annotated[Run, field(Run._of)] = Run()
    longstaff_schwartz: Annotated[LongstaffSchwartz, field(LongstaffSchwartz._of)] = LongstaffSchwartz()
    true_martingale: Annotated[TrueMartingale, field(TrueMartingale._of)] = TrueMartingale()
    andersen_broadie: Annotated[AndersenBroadie, field(AndersenBroadie._of)] = AndersenBroadie()
    one_step: Annotated[OneStep, field(OneStep._of)] = OneStep()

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
        return jsonable(self)

    @property
    def swept(self) -> dict[str, Any]:
        """The swept keys and the values that made this scenario; empty if no sweep did."""
        return {key: jsonable(value) for key, value in self._swept}

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return a checked copy with other values, given by dotted keys as in ``{"model.spot": 36}``.

        None puts a field back to its default.
        """
        changes = to_changes(values)
        copy = self._build(changed(self, changes))
        if self._swept:
            fresh = {dotted(key): copy._value(key) for key in changes}
            kept = ((key, fresh.get(key, value)) for key, value in self._swept)
            copy._swept = tuple((key, value) for key, value in kept if value is not None)
        if copy.model is not self.model or copy.option is not self.option:
            copy._announce(known=self._notices())
        return copy

    @classmethod
    def _build(cls, document: dict[str, Any]) -> Self:
        """Build from tables with folded keys, and log nothing."""
        scenario = cls.__new__(cls)
        Table.__init__(scenario, **_counted_by_weights(document))
        return scenario

    def _value(self, key: Key) -> Any:
        node: Any = self
        for step in key:
            node = node[step] if isinstance(step, int) else getattr(node, step, None)
        return node

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return cls._check_payoff, cls._check_weights, cls._check_growth

    def _check_payoff(self) -> Iterator[Fault]:
        if (side := self.option.payoff) in ("put", "call") and self.model.assets > 1:
            yield (
                "option.payoff",
                f"{side!r} is for one asset, and the model has {self.model.assets}; "
                f"use min-{side}, max-{side}, basket-{side} or geometric-{side}",
            )

    def _check_weights(self) -> Iterator[Fault]:
        weights = self.option.weights
        if isinstance(weights, tuple) and len(weights) != self.model.assets:
            yield (
                "option.weights",
                f"has length {len(weights)}, but model.assets is {self.model.assets}; give one per asset",
            )

    def _check_growth(self) -> Iterator[Fault]:
        years = self.option._last_time()
        for key in ("rate", "dividend"):
            value = getattr(self.model, key, 0.0)
            size = max(max(value), -min(value)) if isinstance(value, tuple) else abs(value)
            if size * years > _LARGEST_EXPONENT:
                yield (
                    f"model.{key}",
                    f"compounded over {years:g} years it overflows; check it and the maturity",
                )

    def _notices(self) -> list[str]:
        return [*(self.model._notices() if isinstance(self.model, Model) else ()), *self.option._notices()]

    def _announce(self, known: Iterable[str] = ()) -> None:
        for notice in self._notices():
            if notice not in known:
                logger.warning("%s: %s", self.name, notice)


def stated_assets(document: Mapping[str, Any]) -> int | None:
    """Return the number of assets that a scenario's tables give, outright or by the length of a list."""
    model = _readable(Model, document.get("model"))
    if model is not None and ("assets" in model.model_fields_set or model._lengths()):
        return model.__dict__.get("assets")
    weights = getattr(_readable(Option, document.get("option")), "weights", None)
    return len(weights) if isinstance(weights, tuple) else None


def with_assets(document: dict[str, Any], assets: int | None) -> dict[str, Any]:
    """Return a scenario's tables with the number of assets written in, if there is one."""
    with suppress(ValueError):  # a model that is no table is reported when it is built
        if assets and isinstance(document.get("model"), Mapping) and "drift" not in document["model"]:
            return document | {"model": opened(document["model"]) | {"assets": assets}}
    return document


def _counted_by_weights(document: dict[str, Any]) -> dict[str, Any]:
    """Let the weights give the number of assets where the model does not."""
    option = document.get("option")
    weighted = isinstance(option, Mapping) and any("weights" in str(key).lower() for key in option)
    return with_assets(document, stated_assets(document)) if weighted else document


def _readable(kind: type[Table], table: Any) -> Any:
    try:
        return kind._of(table)
    except ValueError as error:
        return getattr(error, "partial", None)
