"""A scenario's tables before they are built: each value is moved to the one place that holds it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

from jddist.parsing.dates import to_date
from jddist.parsing.numerals import is_percent, to_number
from jddist.parsing.table import Faults, Table, folded_keys, under
from jddist.parsing.words import one_of
from jddist.scenario.assets import lists
from jddist.scenario.calendars import to_holidays
from jddist.scenario.market.model import Model
from jddist.scenario.terms.base import Terms
from jddist.scenario.terms.note import Note
from jddist.scenario.terms.option import Option
from jddist.scenario.terms.script import Script
from jddist.scenario.terms.script_source import product_of
from jddist.scenario.times import DAYS_A_YEAR
from jddist.scenario.values import to_names

TERMS: dict[str, type[Terms]] = {"option": Option, "note": Note, "script": Script}
DATE_SETTINGS = {"valuation_date": to_date, "day_count": one_of(*DAYS_A_YEAR), "holidays": to_holidays}
NO_MARKET = "their spots are not given; pass the market with --market (market= in Python), or add the model"
_LISTED = ("weights", "initial", "level", "barrier")


def opened(node: Any) -> dict[str, Any]:
    """Return a table, built or not or absent, as a dict that may be changed."""
    return {} if node is None else node._given() if isinstance(node, Table) else folded_keys(node)


def contract_of(document: Mapping[str, Any]) -> str:
    """Return the key of the contract that a scenario's tables hold."""
    return next((key for key in TERMS if document.get(key) is not None), "option")


def arranged(document: dict[str, Any]) -> dict[str, Any]:
    """Return the tables with the contract under its key, holding the date settings, and assets counted."""
    if isinstance(terms := document.get("option"), Terms) and document.get(terms._key) is None:
        document[terms._key] = document.pop("option")
    if document.get("underlyings") is not None and _lacks_spot(document.get("model")):
        raise Faults([("underlyings", NO_MARKET)])
    document = with_date_settings(document)
    terms = document.get(contract_of(document))
    if is_percent(document.get("quote")) or is_percent(document.get("quote_tolerance")):
        document = _with_quote_in_money(document)
    listed = isinstance(terms, Mapping) and any(str(key).strip().lower() in _LISTED for key in terms)
    if isinstance(document.get("model"), Mapping) and (listed or document.get("underlyings") is not None):
        return with_assets(document, stated_assets(document))
    return document


def _lacks_spot(model: Any) -> bool:
    return model is None or (
        isinstance(model, Mapping) and not any("spot" in str(key).lower() for key in model)
    )


def _notional(document: Mapping[str, Any]) -> Any:
    """Return a note's notional, or a script's term of that name."""
    if (contract := contract_of(document)) == "script":
        script = opened(document[contract])
        return opened(script.get("terms")).get("notional") or product_of(script).defaults.get("notional")
    default = Note.model_fields["notional"].default
    return opened(document[contract]).get("notional") or default if contract == "note" else None


def _with_quote_in_money(document: dict[str, Any]) -> dict[str, Any]:
    """Read a note's quote of "98.5%" as that share of its notional, which is how notes are quoted."""
    with suppress(ValueError):  # reported when the note, or the quote, is read
        if (notional := _notional(document)) is not None:
            return document | {
                key: float(Decimal(repr(to_number(document[key]))) * Decimal(repr(to_number(notional))))
                for key in ("quote", "quote_tolerance")
                if is_percent(document.get(key))
            }
    return document


def with_date_settings(document: dict[str, Any]) -> dict[str, Any]:
    """Move a valuation date, a day count and holidays from the top, or from the model, into the contract."""
    document, model = dict(document), document.get("model")
    given = [(key, document.pop(key)) for key in DATE_SETTINGS if key in document]
    if isinstance(model, Mapping) and not model.keys() <= _MODEL_KEYS:
        with suppress(ValueError):  # reported when the model is built
            document["model"] = model = folded_keys(model)
            given += [(key, model.pop(key)) for key in DATE_SETTINGS if key in model]
    contract = contract_of(document)
    original = document.get(contract)
    for key, value in given:
        if value is None or not isinstance(terms := document.get(contract), Mapping | Terms):
            continue
        try:
            table, value = opened(terms), DATE_SETTINGS[key](value)
            stated = not isinstance(original, Terms) or key in original.model_fields_set
            if stated and table.get(key) is not None and (own := DATE_SETTINGS[key](table[key])) != value:
                raise ValueError(f"is {value} here and {own} in the {contract}; keep one")
        except ValueError as error:
            raise Faults(under(key, error)) from None
        document[contract] = table | {key: value}
    return document


_MODEL_KEYS = frozenset(Model.model_fields)


def stated_assets(document: Mapping[str, Any]) -> int | None:
    """Return the number of assets that a scenario's tables give, outright or by the length of a list."""
    model = _readable(Model, document.get("model"))
    if model is not None and ("assets" in model.model_fields_set or lists(model)):
        return model.__dict__.get("assets")
    if document.get("underlyings") is not None:
        with suppress(ValueError):
            return len(to_names(document["underlyings"]))
    contract = contract_of(document)
    return next(map(len, lists(_readable(TERMS[contract], document.get(contract))).values()), None)


def with_assets(document: dict[str, Any], assets: int | None) -> dict[str, Any]:
    """Return a scenario's tables with the number of assets written in, if there is one."""
    with suppress(ValueError):  # a model that is no table is reported when it is built
        if assets and isinstance(document.get("model"), Mapping) and "drift" not in document["model"]:
            return document | {"model": opened(document["model"]) | {"assets": assets}}
    return document


def _readable(kind: type[Table], table: Any) -> Any:
    try:
        return kind._of(table)
    except ValueError as error:
        return getattr(error, "partial", None)
