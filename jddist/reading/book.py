"""Books: sheets with one scenario a row."""

from __future__ import annotations

import functools
import logging
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from jddist.errors import InputError
from jddist.language.product import Product
from jddist.parsing.numerals import as_sequence
from jddist.parsing.table import Faults
from jddist.parsing.words import folded, means, nearest, shown
from jddist.reading.catalogue import Catalogue
from jddist.reading.dividends import with_schedule
from jddist.reading.draft import Draft
from jddist.reading.renaming import Renaming
from jddist.reading.rows import sheets_of, unknown_title
from jddist.reading.sheets import units
from jddist.reading.sheets.records import SheetRow, SheetRows
from jddist.reading.sheets.sheet import Column, ColumnKind
from jddist.reading.sources import Room
from jddist.reading.term_columns import TermColumns
from jddist.scenario.arranging import TERMS
from jddist.scenario.changing import foreign_term, put
from jddist.scenario.keys import (
    COMMON_KEYS,
    EITHER,
    JUMP_FIELDS,
    LISTS,
    SCRIPT_TERMS,
    TABLES,
    Key,
    dotted,
    is_foreign,
    is_key,
    resolved,
    to_key,
)
from jddist.scenario.terms import dating
from jddist.scenario.terms.payoff import STOCK
from jddist.scenario.terms.script_source import SOURCES

logger = logging.getLogger("jddist")

_KINDS = {
    ColumnKind.TEXT: "quotes fit name names underlyings asset law clock payoff style kind call "
    "method terms regression day_count every calendar roll holidays quote_basis product text file",
    ColumnKind.AMOUNT: "spot strike weights level barrier initial notional amount quantity quote",
    ColumnKind.COUNT: "periods substeps seed paths points training_paths training_points "
    "outer_paths inner_paths",
    ColumnKind.TIME: "maturity expiry time times date dates valuation_date exercise_times exercise_dates "
    "observation_times observation_dates payment_times payment_dates start_date closed_days",
}
_KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names.split()}
_PER_ASSET_AMOUNTS = ("spot", "level", "initial")
# What a sheet has in the cells that do not apply to a row.
_FILLER = re.compile(r"(?i)none|no|n/?a|false|0[.0]* ?%?")
_ONE_BY_DEFAULT = ("rights", "first_call", "call_every")
_SCHEDULE_KEYS = ("start_date", "every", "calendar", "payment_lag", "payment_dates")
_LISTED_TABLES = ("jumps", "discrete_dividends")
_OPTION_BARRIER = ("option", "barrier")
# Messages call a field by the title that its column would have.
_LABELS = {f"model.jumps.0.{name}": f"jump_{name}" for name in JUMP_FIELDS} | dict.fromkeys(TERMS, "")
_LABELS |= {f"script.{name}": name for name in ("product", "credit_spread")}
_LABELS |= {
    f"{table}.{name}": name for table in ("model", "option", "note") for name in TABLES[table].model_fields
}
_LABELS |= {f"model.discrete_dividends.0.{name}": f"dividend_{name}" for name in ("time", "date", "amount")}
_LABELS |= {f"option.barrier.{name}": f"barrier_{name}" for name in ("kind", "level", "watch", "touched")}


def read_book(
    content: Any,
    label: str,
    room: Room,
    keep: Collection[str],
    rename: Renaming | None = None,
    catalogue: Catalogue | None = None,
) -> list[Draft]:
    """Read a book's rows. Faults of a header come as a draft with no document."""
    rename = rename or Renaming()
    find = functools.partial((catalogue or Catalogue()).product, folder=Path(label).parent)
    sheets = sheets_of(
        content, label, room, lambda name: is_key(rename(name)), lambda names: _has_terms(map(rename, names))
    )
    if not sheets:
        raise InputError(
            "no header row was found; a book needs one that names the columns, such as "
            "name,spot,rate,volatility,payoff,strike,maturity,periods. For titles of your own, pass "
            "--column TITLE=KEY (other files are .toml or .json)"
        )
    drafts = []
    for sheet in sheets:
        rename.saw(sheet.header[1])
        terms = TermColumns(sheet, rename, keep, find, _to_column)
        records = SheetRows(sheet, label, terms.column, keep, rename)
        titles = terms.titles(records.titles)
        if records.faults:
            drafts.append(Draft(sheet.place(sheet.header[0]), None, records.faults))
        else:
            _note_unread(label, sheet.header[1], titles, rename)
        labels = {
            contract: _LABELS | {dotted(resolved(key, contract)): title for key, title in titles.items()}
            for contract in TERMS
        }
        for record in records.read(_is_single):
            product = terms.settle(record)
            draft = _draft(record, titles, labels, keep, product)
            draft.incomplete = bool(records.faults)
            drafts.append(draft)
    return drafts


def _note_unread(label: str, header: list[str], inputs: Mapping[Key, str], rename: Renaming) -> None:
    """Say so if the only column that looks like the quantity, the quote or the start is merely kept."""
    for title in header:
        name = rename(units.parted(title)[0])
        for key in ("quantity", "quote", "start_date"):
            if not {(key,), (EITHER, key)} & inputs.keys() and (
                means(name, key) or folded(name) == key == "start_date"
            ):
                logger.warning(
                    "%s: column %s is only copied to the outputs. If it is the %s, pass --column %s",
                    *(label, shown(title), key, shown(f"{title}={key}")),
                )


def _has_terms(titles: Iterable[str]) -> bool:
    """Tell a sheet of trades from one of market data or remarks."""
    return any(is_key(title) and _first_step(title) in (EITHER, *TERMS) for title in titles)


def _first_step(title: str) -> str | int | None:
    try:
        return to_key(title)[0]
    except InputError:
        return None


def _to_column(title: str, kept: bool) -> Column | None:
    """Return the field that a title names. A kept column is an input too if its title clearly is one."""
    try:
        key = to_key(title)
    except InputError as error:
        if kept:
            return None
        raise _unknown(title, error) from None
    # Release 0.2.0 had no such inputs, and kept these columns as text.
    if kept and key[-1] in (*dating.KEYS, "quote_basis"):
        return None
    # A desk's Theta or Level is seldom Heston's or a barrier's.
    if kept and (key in (("option",), ("script", "product")) or (len(key) > 2 and folded(title) == key[-1])):
        return None
    if isinstance(key[-1], int) or key == ("option",):
        raise InputError("no column holds this; put a list in one cell, and each term in its own column")
    name = str(key[-1])
    is_list = (name in (*LISTS, "time", "date") and key != ("model", "rate")) or key == (EITHER, "barrier")
    return Column(key, _KIND_OF.get(name, ColumnKind.NUMBER), is_list)


def _unknown(title: str, error: InputError) -> InputError:
    """Make the error for a title that names no field, with both ways on."""
    if is_key(title) or "." in title.rstrip("."):
        return unknown_title(title, str(error))
    meant = nearest(title, COMMON_KEYS)
    cause = f"unknown key; did you mean {meant!r}? Pass" if meant else "unknown key; pass"
    pair = f"{title}={meant or 'KEY'}"
    return InputError(
        f"{cause} --column {shown(pair)} if it is an input, or else --keep {shown(title)} "
        "(columns= or keep= in Python)"
    )


def _is_single(column: Column, row: Mapping[Key, str]) -> bool:
    """Tell whether a price per asset is one number, as the row has one asset."""
    if column.key[-1] not in (*_PER_ASSET_AMOUNTS, "barrier") and column.key[0] in (*TABLES, EITHER):
        return False
    underlyings = row.get(("underlyings",))
    return row.get(("option", "payoff"), "").lower() in ("put", "call", STOCK) or bool(
        underlyings and re.fullmatch(r"[\w.]+", underlyings)
    )


def _contract(values: Mapping[Key, Any], titles: Mapping[Key, str]) -> str:
    """Tell an option's row from a note's: only an option has a payoff. A script's row names its product."""
    if any(key[0] == "script" and key[1] in ("product", *SOURCES) for key in values):
        return "script"
    if ("option", "payoff") in values:
        return "option"
    tables = {key[0] for key, value in values.items() if not _is_filler(value)}
    only_notes = ("option", "payoff") not in titles and any(key[0] == "note" for key in titles)
    like_a_note = "option" not in tables and any(
        (EITHER, key) in values for key in ("barrier", "payment_dates")
    )
    return "note" if "note" in tables or only_notes or like_a_note else "option"


def _is_filler(value: Any) -> bool:
    return isinstance(value, str | int | float) and bool(_FILLER.fullmatch(str(value)))


def _draft(
    record: SheetRow,
    titles: Mapping[Key, str],
    labels: Mapping[str, dict[str, str]],
    keep: Collection[str],
    product: Product | None,
) -> Draft:
    """Arrange a row's cells as the tables of a scenario file."""
    if unreadable := [("", text) for key, text in record.faults if key is None]:
        return Draft(record.place, None, unreadable)
    contract = _contract(record.values, titles)
    faults = [(dotted(resolved(key, contract)), text) for key, text in record.faults]
    values: dict[Key, Any] = {}
    shares = folded(str(record.values.get(("option", "payoff")))) == STOCK
    for key, value in record.values.items():
        term = resolved(key, contract)[2:3] if resolved(key, contract)[:2] == SCRIPT_TERMS else ()
        is_others = is_foreign(key, contract) or bool(product and term and term[0] not in product.by_form)
        may_be_filled = key[-1] in _SCHEDULE_KEYS or (shares and key[0] in (EITHER, contract))
        if may_be_filled and not term and _is_filler(value):
            continue
        if not is_others:
            if (own := resolved(key, contract)) in values:
                faults.append((dotted(own), "two columns give this; fill in one of them"))
            values[own] = value
        elif not (
            _is_filler(value)
            or (key[-1] in _ONE_BY_DEFAULT and str(value) == "1")
            or folded(titles[key]) in keep
        ):
            cause = product.unknown(titles[key]) if product else foreign_term(contract, key)
            faults.append((dotted(resolved(key, contract)), cause))
    known = labels[contract]
    if (level := _bare_level(values)) is not None:
        values[(*_OPTION_BARRIER, "level")] = level
        known = known | {"option.barrier.level": known["option.barrier"]}
    try:
        document = _tables(values, contract)
    except Faults as error:
        return Draft(record.place, None, faults + error.faults, known)
    if record.kept:
        document["kept"] = record.kept
    return Draft(record.place, document, faults, known)


def _tables(values: dict[Key, Any], contract: str) -> dict[str, Any]:
    document: dict[str, Any] = {"model": {}, contract: {}}
    terms = {key: value for key, value in values.items() if key[:2] == SCRIPT_TERMS}
    values = {key: value for key, value in values.items() if key not in terms}
    if inner := {key: value for key, value in values.items() if len(key) > 2}:
        inner = dict(_closed_up(_without_fillers(with_schedule(inner))))
    for key, value in values.items():
        if len(key) <= 2:
            table = document.setdefault(str(key[0]), {}) if len(key) == 2 else document
            table[str(key[-1])] = value
    if twice := {key[:2] for key in inner} & values.keys():
        raise Faults([(dotted(key), "it is given both whole and by its parts; keep one") for key in twice])
    # `put` lets one form of a value replace another, but in one row the two contradict each other.
    filled = put(document, inner | terms) if inner or terms else document
    filled["model"] = document["model"] | filled["model"]
    return filled


def _bare_level(values: dict[Key, Any]) -> Any:
    """Take out an option's ``barrier`` cell if it holds just the level, as a note's does."""
    cell = values.get(_OPTION_BARRIER)
    is_level = (
        isinstance(cell, int | float) or as_sequence(cell) or (isinstance(cell, str) and "{" not in cell)
    )
    return values.pop(_OPTION_BARRIER) if is_level and (*_OPTION_BARRIER, "level") not in values else None


def _without_fillers(values: dict[Key, Any]) -> dict[Key, Any]:
    """Drop a barrier, a dividend or a source of jumps whose cells hold only ``none`` and zeros."""
    groups: dict[Key, list[Key]] = {}
    for key in values:
        if key[1] in (*_LISTED_TABLES, "barrier"):
            groups.setdefault(key[:3] if key[1] in _LISTED_TABLES else key[:2], []).append(key)
    for group, keys in groups.items():
        if all(_is_filler(values[key]) for key in keys):
            values = {key: value for key, value in values.items() if key not in keys}
            if group[1] == "jumps":
                values.setdefault(group[:2], [])  # which also overrides a market's
    return values


def _closed_up(values: Mapping[Key, Any]) -> Iterator[tuple[Key, Any]]:
    """Number a row's jump sources and dividends from 0, as it need not fill in all that have columns."""
    used = {
        name: sorted({key[2] for key in values if key[1] == name and len(key) > 3}) for name in _LISTED_TABLES
    }
    for key, value in values.items():
        if len(key) > 3 and key[1] in _LISTED_TABLES and key[2]:
            key = (*key[:2], used[str(key[1])].index(key[2]), *key[3:])
        yield key, value
