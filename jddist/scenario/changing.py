"""Putting values into a scenario's tables by their keys, as sweeps, overrides and a book's rows do."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from jddist.errors import InputError
from jddist.parsing.numerals import inline, to_items
from jddist.parsing.table import Faults, Table
from jddist.parsing.words import folded
from jddist.scenario.arranging import TERMS, contract_of, opened, with_date_settings
from jddist.scenario.keys import SCRIPT_TERMS, Key, dotted, is_foreign, resolved
from jddist.scenario.limits import MAX_DIVIDENDS
from jddist.scenario.market.curves import Curve
from jddist.scenario.market.local import LocalVolatility

_KNOTS = Curve.model_fields.keys() | LocalVolatility.model_fields.keys()
# Within one table, each line holds the forms in which one thing can be given.
_FORMS = (
    (("maturity", "expiry", "periods", "every"), ("exercise_times",), ("exercise_dates",)),
    (("maturity", "expiry", "periods", "every"), ("observation_times",), ("observation_dates",)),
    (("maturity",), ("expiry",)),
    (("payment_times",), ("payment_dates",), ("payment_lag",)),
    (("periods",), ("every",)),
    (("volatility",), ("heston",)),
    (("times",), ("dates",)),
    (("values",), ("discounts",), ("prices", "local")),
    (("time",), ("date",)),
    (("amount",), ("fraction",)),
    (("option",), ("note",), ("script",)),
    (("text",), ("file",)),
)
# A stored trade lists its calendar's holidays between its own dates, so they do not hold for others.
_WITHIN_CLOSED_DAYS = frozenset(
    (
        "calendar",
        "holidays",
        "start_date",
        "maturity",
        "expiry",
        "payment_lag",
        "observation_dates",
        "exercise_dates",
    )
)


def _has_keys(changes: Mapping[Any, Any]) -> bool:
    return any(isinstance(key, tuple) and key[0] not in _KNOTS for key in changes)


def displaced(given: Mapping[Any, Any]) -> Iterator[str]:
    """Yield the fields of a table that must make way for these: the other forms of the same thing."""
    names = {name for name, value in given.items() if value is not None}
    for forms in _FORMS:
        if not all(map(names.isdisjoint, forms)):
            yield from (name for form in forms if names.isdisjoint(form) for name in form)
    # A whole volatility overrides the quotes. A change to one of its entries has that entry's key.
    parts = [given.get(name) for name in ("volatility", "heston") if name in names]
    if "quotes" not in names and any(not (isinstance(part, Mapping) and _has_keys(part)) for part in parts):
        yield from ("quotes", "fit", "fitted")
    if "periods" not in names and folded(str(given.get("style"))) in ("american", "european"):
        yield from ("periods", "every")[: 2 - ("every" in names)]
    if "closed_days" not in names and not _WITHIN_CLOSED_DAYS.isdisjoint(given):
        yield "closed_days"


def for_contract(changes: Mapping[Key, Any], document: Mapping[str, Any]) -> dict[Key, Any]:
    """Return the changes under the keys that they have in this scenario."""
    contract = contract_of(document)
    if document.get(contract) is None:
        contract = next((str(key[0]) for key in changes if key[0] in ("note", "script")), contract)
    contract = next((kind for kind in TERMS if changes.get((kind,)) is not None), contract)
    if foreign := [key for key in changes if is_foreign(key, contract)]:
        raise Faults([(dotted(key), foreign_term(contract, key)) for key in foreign])
    return {resolved(key, contract): value for key, value in changes.items()}


def foreign_term(contract: str, key: Key) -> str:
    """Say what is wrong with a term that only another kind of contract has."""
    if contract == "script":
        return f"this is a term of the built-in {key[0]}, and the contract is a script; remove it"
    if key[0] == "script":
        return f"only a script has this term, and this is a built-in {contract}; remove it, or name a product"
    if contract == "note":
        return "only an option has this term, and this is a note; remove it"
    return "only a note has this term, and this is an option, as it has a payoff; remove one of the two"


def changed(document: Any, changes: Mapping[Key, Any]) -> dict[str, Any]:
    """Return a scenario's tables with values put in. What is not changed is shared, not copied."""
    document = with_date_settings(opened(document))
    return put(document, for_contract(changes, document))


def put(node: Any, changes: Mapping[Key, Any], path: Key = ()) -> Any:
    """Return a copy of a table or a list with values put in. Their keys start from it, at `path`."""
    node = changes.get((), node)
    steps: dict[Any, dict[Key, Any]] = {}
    for key, value in changes.items():
        if key:
            steps.setdefault(key[0], {})[key[1:]] = value
    if not steps:
        return node
    try:
        if all(isinstance(step, str) for step in steps):
            copy: Any = opened(node) if path == SCRIPT_TERMS else _table(node, steps)
        elif all(isinstance(step, int) for step in steps):
            copy = _list(node, steps, path)
        else:
            raise InputError("it is changed both as one table and as a list; keep one of the two")
    except ValueError as error:
        raise Faults([(dotted((*path, *max(changes, key=len))), str(error))]) from None
    for step, inner in steps.items():
        copy[step] = put(copy[step] if isinstance(step, int) else copy.get(step), inner, (*path, step))
    return copy


def _table(node: Any, steps: Mapping[str, Mapping[Key, Any]]) -> dict[str, Any]:
    if steps.keys() <= _KNOTS and not isinstance(inline(node), Mapping | Table):
        node = None  # a curve or a surface takes a number's place
    table = opened(node)
    for name in displaced({step: inner.get((), inner) for step, inner in steps.items()}):
        table.pop(name, None)
    return table


def _list(node: Any, steps: Mapping[int, Mapping[Key, Any]], path: Key) -> list[Any]:
    node = inline(node)
    if path[-1] in ("jumps", "discrete_dividends") or node is None:
        items = list(node) if isinstance(node, list | tuple) else [] if node is None else [node]
        while len(items) in steps and () not in steps[len(items)]:
            items.append(None)  # the next table of the list, to be filled in
    else:
        items = list(to_items(node, MAX_DIVIDENDS, "entries") or ())
    if (last := max(steps)) >= len(items):
        raise InputError(f"the scenario has no list with an entry {last} here (the first is 0); add it there")
    return items
