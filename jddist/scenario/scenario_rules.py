"""What must agree between a scenario's model, its contract and its methods."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

from jddist.errors import InputError
from jddist.parsing.table import Fault, under
from jddist.scenario.assets import aligned, are_names, labels_of, lists, mislabelled
from jddist.scenario.market.curves import figures
from jddist.scenario.market.model import Model
from jddist.scenario.terms.payoff import STOCK
from jddist.scenario.times import NO_VALUATION_DATE
from jddist.scenario.values import to_names

Scenario: TypeAlias = Any
"""A scenario while it is checked, which lacks any field that could not be read."""

# exp() of more than this, squared, is not a double.
_LARGEST_EXPONENT = 300
_GENERAL_METHOD = "one-step"


def _check_contract(scenario: Scenario) -> Iterator[Fault]:
    given = [key for key in ("option", "note", "script") if scenario._has(key)]
    if not given:
        yield "option", "missing; give payoff, strike and exercise dates in it, or a [note] or a [script]"
    for key in given[1:]:
        yield key, f"{given[0]} is given too; keep one of the two"


def _settle_underlyings(scenario: Scenario) -> Iterator[Fault]:
    """Cut the model down to the underlyings; they name the assets of a model that has no names."""
    model, wanted = scenario.model, scenario.underlyings
    if wanted is None or wanted == model.names:
        return
    try:
        if not isinstance(model, Model):
            raise ValueError("an Equation cannot be cut into parts; remove them")
        if model.names is None and len(wanted) != model.assets:
            raise ValueError(
                f"has length {len(wanted)}, but the model has {model.assets} assets and no names; "
                "give the model names, or list every asset"
            )
        part = model._part(wanted) if model.names else model._with(names=wanted)
        scenario.__dict__.update(model=part, underlyings=part.names)
    except ValueError as error:
        del scenario.__dict__["model"]  # the checks that follow would only mislead
        yield "underlyings", str(error)


def _settle_lists(scenario: Scenario) -> Iterator[Fault]:
    """Put the contract's labelled lists in the model's order, and find those of another length."""
    model, terms = scenario.model, scenario._terms
    found = lists(terms, f"{terms._key}.")
    labels = labels_of(found) and (model.names or labels_of(lists(model) | found))
    faults = list(mislabelled(found, labels)) if labels else []
    faults = faults or [
        (key, f"has length {len(values)}, but model.assets is {model.assets}; give one per asset")
        for key, values in found.items()
        if len(values) != model.assets
    ]
    yield from faults
    if labels and not faults:
        scenario.__dict__[terms._key] = aligned(terms, labels)
        if isinstance(model, Model) and are_names(labels) and not model.names:
            scenario.__dict__["model"] = aligned(model, labels)._with(names=to_names(labels))


def _check_payoff(scenario: Scenario) -> Iterator[Fault]:
    if scenario.option and scenario.option.payoff == STOCK and (assets := scenario.model.assets) > 1:
        yield "option.payoff", f"stock is one asset, and the model has {assets}; name one in underlyings"
    if scenario.option and (side := scenario.option.payoff) in ("put", "call") and scenario.model.assets > 1:
        yield (
            "option.payoff",
            f"{side!r} is for one asset, and the model has {scenario.model.assets}; "
            f"use min-{side}, max-{side}, basket-{side} or geometric-{side}"
            + ", or name one asset in underlyings"
            * bool(scenario.model.names),
        )


def _check_dates(scenario: Scenario) -> Iterator[Fault]:
    terms = scenario._terms
    if terms.valuation_date is None:
        for key in [key for key in terms._dated.values() if getattr(terms, key)][:1]:
            yield f"{terms._key}.valuation_date", f"missing, and {key} is given: {NO_VALUATION_DATE}"
    for key, text in scenario.model._check_dates(terms._day_counter):
        yield f"model.{key}", text


def _settle_contract(scenario: Scenario) -> Iterator[Fault]:
    model, terms = scenario.model, scenario._terms
    try:
        scenario.__dict__[terms._key] = terms._on_assets(model.assets, getattr(model, "names", None))
    except InputError as error:
        yield from under(terms._key, error)


def _settle_fixings(scenario: Scenario) -> Iterator[Fault]:
    """Keep the closes of the contract's own assets, before today. A trade with no date can use none."""
    if (fixings := scenario.fixings) is not None:
        today, names = scenario._terms.valuation_date, getattr(scenario.model, "names", None)
        scenario.__dict__["fixings"] = today and fixings.part(names, today)
    return iter(())


def _check_growth(scenario: Scenario) -> Iterator[Fault]:
    years = scenario._terms._last_time()
    compounded = {f"model.{key}": value for key, value in scenario.model._yields().items()}
    compounded[f"{scenario._terms._key}.credit_spread"] = getattr(scenario._terms, "credit_spread", 0.0)
    for key, value in compounded.items():
        if max(map(abs, figures(value)), default=0.0) * years > _LARGEST_EXPONENT:
            yield key, f"compounded over {years:g} years it overflows; check it and the maturity"


def _check_methods(scenario: Scenario) -> Iterator[Fault]:
    features = scenario._terms._features()
    if not isinstance(scenario.model, Model):
        if features:
            yield (
                "model",
                f"an Equation takes only a plain Bermudan option, and this has {' and '.join(features)}; "
                "use a Model, or a plain option",
            )
        return
    features += ["Heston's stochastic volatility"] * scenario.model._has_variances
    if features and (others := [method for method in scenario.run.method if method != _GENERAL_METHOD]):
        yield (
            "run.method",
            f"{' and '.join(others)} cannot price {' or '.join(features)}; use {_GENERAL_METHOD}, which can",
        )


CHECKS = (
    _check_contract,
    _settle_underlyings,
    _settle_lists,
    _check_payoff,
    _check_dates,
    _settle_contract,
    _settle_fixings,
    _check_growth,
    _check_methods,
)
