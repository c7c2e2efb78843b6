"""Reading scenario files: all are checked whole, and every fault is listed at once."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from jddist.errors import InputError
from jddist.parsing.table import Fault, Faults, folded_keys
from jddist.parsing.words import shown
from jddist.reading.book import read_book
from jddist.reading.catalogue import Catalogue
from jddist.reading.closing import Closing
from jddist.reading.documents import reader_for, without_others
from jddist.reading.draft import Draft
from jddist.reading.levels import level_notice
from jddist.reading.locating import located
from jddist.reading.market import CheckedMarket, read_market
from jddist.reading.overrides import Overrides
from jddist.reading.renaming import Renaming
from jddist.reading.rows import content_of, to_titles, unfound
from jddist.reading.sources import PastLimit, Readable, Room, Source, to_sources
from jddist.reading.sweep import Sweep
from jddist.scenario.arranging import NO_MARKET, TERMS
from jddist.scenario.assets import position
from jddist.scenario.book import MOST_FAULTS, duplicates, refuse
from jddist.scenario.keys import SCRIPT_TERMS, Key, dotted, is_foreign, is_named_spot, resolved, script_key
from jddist.scenario.limits import MAX_SCENARIOS, TOO_MANY
from jddist.scenario.market.model import Model
from jddist.scenario.notices import announce
from jddist.scenario.scenario import Scenario
from jddist.scenario.times import DayCounter
from jddist.scenario.values import to_name

logger = logging.getLogger("jddist")

_Entry = tuple[str, Draft, Sweep | None]
# How those faults begin that an unread column may cause.
_LACKS = ("missing", "no exercise dates", "no observations")


def load(
    paths: Readable | Iterable[Readable],
    overrides: Mapping[str, Any] | None = None,
    *,
    market: Readable | Model | Mapping[str, Any] | None = None,
    keep: str | Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    products: Any = None,
    fixings: Readable | Iterable[Readable] | None = None,
) -> list[Scenario]:
    """Read the scenarios of TOML, JSON, CSV and .xlsx files, with their sweeps expanded.

    Parameters
    ----------
    paths : path, open file or pandas.DataFrame, or a list of them
        A DataFrame is read as a book, with one scenario a row.
    overrides : mapping, optional
        Values that replace the files', by the keys of a sweep: ``{"model.spot": 36}``.
    market : path, open file, Model or dict, optional
        One model of named assets, and perhaps a valuation date. Each trade takes the part that its
        ``underlyings`` name; a value of its own overrides the market's.
    keep : str or list of str, optional
        The titles of columns that are no input. Their cells go into every output, as text.
    columns : mapping of str to str, optional
        The keys that a book's own titles stand for: ``{"Qty": "quantity"}``. A column that is read as
        ``"comment"`` is passed over.
    products : path, text or function, or a list of them, optional
        Scripts of your own, for a ``product`` to name.
    fixings : path, open file or pandas.DataFrame, or a list of them, optional
        Past closes by date and asset, on which the trades' past dates are replayed.

    Returns
    -------
    list of Scenario
        In the order of the input.

    Raises
    ------
    InputError
        Listing every fault by file, row and field.
    """
    given, catalogue = Overrides({} if overrides is None else overrides), Catalogue(products)
    sources, titles, room = to_sources(paths), to_titles(keep), Room()
    closing = Closing(fixings)
    shared = None if market is None else read_market(market, room, closing)
    rename = Renaming(columns, catalogue.has_term)
    entries = list(_entries(sources, room, given, shared, titles, rename, catalogue, closing))
    changes, scripts = (
        given.changes,
        [sweep for _, _, sweep in entries if sweep and sweep.contract == "script"],
    )
    if all(sweep.product for sweep in scripts):
        given.check({term for sweep in scripts if sweep.product for term in sweep.product.by_form})
    scenarios, faults = _built(entries, changes)
    if all(sweep for _, _, sweep in entries) or scenarios:
        faults += _unused(entries, changes, titles)
    if any(draft.place or sweep for _, draft, sweep in entries):
        faults += rename.unused()
    refuse(faults or list(_unknown_spots(changes, scenarios, shared)))
    _announce(scenarios, shared)
    _announce_levels(entries, changes)
    return scenarios


def _entries(
    sources: list[Source],
    room: Room,
    overrides: Overrides,
    market: CheckedMarket | None,
    keep: Mapping[str, str],
    rename: Renaming,
    catalogue: Catalogue,
    closing: Closing,
) -> Iterator[_Entry]:
    """Parse the files and count their scenarios, so that the limits are met before any is built."""
    count = 0
    for source in sources:
        try:
            drafts = _drafts(source, room, keep, rename, catalogue)
        except PastLimit as error:
            raise InputError(f"{source.label}: {error}") from None
        except InputError as error:
            drafts = [Draft("", None, _listed(error))]
        for number, draft in enumerate(drafts, 1):
            sweep, draft.document = None, located(draft.document, source.folder)
            if draft.document is not None or not draft.faults:
                try:
                    name = source.stem + f"-{number}" * (len(drafts) > 1)
                    sweep = Sweep(
                        draft.document, name, overrides, market, catalogue, Path(source.label).parent, closing
                    )
                except InputError as error:
                    draft.faults += _listed(error)
            if sweep and (count := count + sweep.size) > MAX_SCENARIOS:
                size = f"{sweep.size:,}" if sweep.size < 10**18 else "over 10^18"
                cause = f"sweep: it makes {size} scenarios, so " if sweep.axes else ""
                raise InputError(f"{source.label}: {cause}{TOO_MANY}")
            yield source.label, draft, sweep


def _drafts(
    source: Source, room: Room, keep: Mapping[str, str], rename: Renaming, catalogue: Catalogue
) -> list[Draft]:
    content = content_of(source, room)
    if reader := reader_for(content, source.suffix):
        return [without_others(draft, keep) for draft in reader(content)]
    return read_book(content, source.label, room, keep, rename, catalogue)


def _built(entries: list[_Entry], overrides: Mapping[Key, Any]) -> tuple[list[Scenario], list[str]]:
    """Return the scenarios that are sound, and a line for each fault."""
    overridden = {dotted(resolved(key, contract)) for key in overrides for contract in TERMS}
    scenarios: list[Scenario] = []
    names: list[tuple[str, str]] = []
    faults: dict[Any, str] = {}
    for number, (file, draft, sweep) in enumerate(entries):
        place = f"{file}, {draft.place}" if draft.place else file
        built = sweep.scenarios(MOST_FAULTS) if sweep else []
        scenarios += built
        names += [(place, scenario.name) for scenario in built]
        found = _faults(draft, sweep)
        if sweep and found:
            with suppress(ValueError):
                name = to_name(sweep.document["name"])
                names += [] if built else [(place, name)]
                is_named = isinstance(draft.document, Mapping) and "name" in folded_keys(draft.document)
                place += f" ({shown(name)})" if draft.place and is_named else ""
        for key, text in found:
            label = draft.labels.get(key, key) + " (overridden)" * (key in overridden)
            # A bad override is the same fault in every row, and so is a market that was left out.
            identity = (key in overridden or text == NO_MARKET or (number,), key, text)
            faults.setdefault(identity, ": ".join(filter(None, (place, label, text))))
        if len(faults) >= MOST_FAULTS:
            break
    return scenarios, [*faults.values(), *duplicates(names)]


def _unused(entries: list[_Entry], overrides: Mapping[Key, Any], keep: Mapping[str, str]) -> Iterator[str]:
    """Yield a fault for each title to keep, and each override, that nothing in the input answers to."""
    sweeps = [sweep for _, _, sweep in entries if sweep]
    kept = (sweep.document.get("kept") for sweep in sweeps)
    yield from unfound(keep, {title for cells in kept if isinstance(cells, Mapping) for title in cells})
    for key in overrides:
        products = [sweep.product for sweep in sweeps if sweep.product]
        own = resolved(script_key(key), "script")
        term = str(own[2] if own[:2] == SCRIPT_TERMS and len(own) > 2 else key[-1])
        if products and (any(term in p.by_form for p in products) or (own[0] == "script" and len(own) == 2)):
            continue
        others = [sweep for sweep in sweeps if not sweep.product]
        if own[:2] == SCRIPT_TERMS and products and all(is_foreign(key, sweep.contract) for sweep in others):
            yield f"cannot set {term}: {products[0].unknown(term)}"
        elif all(is_foreign(key, sweep.contract) for sweep in sweeps):
            yield f"cannot set {dotted(key)}: the input has no {key[0]}; leave it out"


def _unknown_spots(
    changes: Mapping[Key, Any], book: list[Scenario], market: CheckedMarket | None
) -> Iterator[str]:
    """Yield a fault for each spot that is set by a name that no asset has."""
    for key in filter(is_named_spot, changes):
        models = [market.model] if market else [scenario.model for scenario in book]
        names = list(dict.fromkeys(name for model in models for name in getattr(model, "names", None) or ()))
        try:
            if not names:
                raise ValueError(
                    "the assets have no names; give names in [model], or a position as in spot.0"
                )
            position(str(key[2]), names)
        except ValueError as error:
            yield f"cannot set spot.{key[2]}: {error}"


def _listed(error: InputError) -> list[Fault]:
    return error.faults if isinstance(error, Faults) else [("", str(error))]


def _faults(draft: Draft, sweep: Sweep | None) -> list[Fault]:
    """Return a draft's faults; where the reader found one in a field, that is the cause."""
    known = {key for key, _ in draft.faults}
    return draft.faults + [
        (key, text)
        for key, text in (sweep.faults if sweep else ())
        if key not in known and not (draft.incomplete and text.startswith(_LACKS))
    ]


def _overruled(scenario: Scenario, market: CheckedMarket) -> Iterator[str]:
    """Yield a notice where a trade's own day count or valuation date takes the place of the market's."""
    settings = (
        {"day_count": DayCounter.day_count} if "valuation_date" in market.date_settings else {}
    ) | market.date_settings
    for key in ("day_count", "valuation_date"):
        if key in settings and (own := getattr(scenario._terms, key)) != settings[key]:
            yield (
                f"the trade's {key}, {own}, takes the place of the market's, {settings[key]}, also for the "
                f"market's dated curves and dividends; to use the market's, leave the trade's {key} out"
            )


def _announce_levels(entries: list[_Entry], overrides: Mapping[Key, Any]) -> None:
    """Log a notice for each key whose overriding or swept value looks like a shift."""
    swept = (pair for _, _, sweep in entries if sweep for pair in sweep.axes.items())
    notices: dict[Key, str] = {}
    for key, values in [*((key, [value]) for key, value in overrides.items()), *swept]:
        for notice in filter(None, (level_notice(key, value) for value in values)):
            notices.setdefault(key, notice)
    for notice in notices.values():
        logger.warning("%s", notice)


def _announce(scenarios: list[Scenario], market: CheckedMarket | None) -> None:
    """Log each kind of notice once, with the scenarios that it concerns."""
    found = []
    for scenario in scenarios:
        own = [*scenario._notices(), *(_overruled(scenario, market) if market else ())]
        if market and market.model.assets > 1 and scenario.underlyings is None:
            own.append(f"no underlyings are given, so all {market.model.assets} assets are taken")
        found += [(scenario.name, notice) for notice in own]
    announce(found)
