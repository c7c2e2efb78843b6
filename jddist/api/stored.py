"""Reading a store: its results, finished or not, and its training paths."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from jddist.api.preparing import SET_NO_FIGURE, Location, behaviour
from jddist.errors import InputError, RunError
from jddist.results.keys import FIGURES, GREEKS
from jddist.results.risk.rows import RISK
from jddist.runtime import slabs
from jddist.runtime.files import StoreError
from jddist.runtime.records import Folder, attributes_of
from jddist.runtime.store import Header, Store
from jddist.scenario import Scenario

if TYPE_CHECKING:
    import xarray as xr

ENTRY = "result"
_NAMES_LISTED = 10


def entry_in(folder: Folder) -> dict[str, Any] | None:
    """A scenario's name, input and rows, once all its methods have finished."""
    record = folder.read(ENTRY, any_version=True)
    return record.value if record else None


def policy_in(folder: Folder, method: str) -> dict[str, Any] | None:
    record = folder.read(f"{method}.policy", any_version=True)
    return record.value if record else None


def entry_of(store: Store, index: int) -> dict[str, Any] | None:
    return entry_in(store.folder(index))


def policy_of(store: Store, index: int, method: str) -> dict[str, Any] | None:
    return policy_in(store.folder(index), method)


def has_figures(entry: Mapping[str, Any] | None, greeks: bool) -> bool:
    """Whether there is an entry, with Greeks if they are wanted."""
    return entry is not None and (not greeks or any(row.get("delta") is not None for row in entry["rows"]))


def holds_run(store: Store, book: Sequence[Scenario]) -> bool:
    """Whether a store's contents prove that it is this book's finished run, and nothing else's."""

    def holds(index: int, scenario: Scenario) -> bool:
        if (entry := entry_of(store, index)) is None:
            return False
        theirs, ours = (
            given | {"model": given["model"] | {"fitted": None}}
            for given in (entry["input"], scenario.to_dict())
        )
        keys = (theirs.keys() | ours.keys()) - SET_NO_FIGURE
        return all(theirs.get(k) == ours.get(k) for k in keys) and entry["functions"] == behaviour(scenario)

    return store.begun() == list(range(len(book))) and all(map(holds, range(len(book)), book))


def facts_of(header: Header) -> dict[str, Any]:
    """A result's attributes. Format 1 has the versions only."""
    return {key: header[key] for key in ("versions", "date") if key in header} | header.get("origin", {})


def labelled(entries: Sequence[Mapping[str, Any]], attrs: Mapping[str, Any]) -> xr.Dataset:
    from jddist.results import dataset

    return dataset.build(entries, attrs)


def has_result(store: Store, result: xr.Dataset) -> bool:
    """Whether the Dataset that other programs open is sound, and has these figures."""
    import xarray as xr

    try:
        saved = xr.open_zarr(store.files.zarr("result"), consolidated=False, chunks=None).load()
    except Exception:  # What zarr raises depends on the damage, and on its version.
        return False
    wanted = {"scenario", "method", "input", "lower", *(["delta"] if "delta" in result else [])}
    compared = wanted | ({*FIGURES, *GREEKS} & set(saved.variables) & set(result.variables))
    return all(
        key in saved.variables and saved[key].variable.equals(result[key].variable) for key in compared
    )


def save_result(store: Store, result: xr.Dataset) -> None:
    """Write the labelled result for other programs, file by file, since another run may be doing the same."""
    from zarr.storage import MemoryStore

    from jddist.results import dataset

    files: dict[str, Any] = {}
    dataset.to_zarr(result, MemoryStore(files))
    if attributes_of(store.files.read("result/zarr.json")) and set(store.files.names("result")) - {
        key.split("/")[0] for key in files
    }:
        store.files.remove("result")  # It has Greeks, and this one has none.
    for key in sorted(files, key=lambda key: -key.count("/")):
        store.files.write(f"result/{key}", files[key].to_bytes())


@contextmanager
def opened(store: Location) -> Iterator[Store]:
    """An existing store, whose failures to be read are explained."""
    place = Store.at(store)
    place.header()
    try:
        yield place
    except StoreError as error:
        raise RunError(
            f"Cannot read {place.files}: {error.strerror}. Check its permissions or server, and try again."
        ) from error


def load_entries(store: Location, with_risk: bool = False) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """A stored run's finished scenarios, and its facts. `with_risk`, each has that of its latest risk run."""
    entries, blocks = [], 0
    with opened(store) as place:
        header = place.header()
        for index in place.begun():
            if entry := entry_of(place, index):
                risk = place.folder(index).read(RISK, any_version=True) if with_risk else None
                entries.append(entry | {RISK: risk.value} if risk else entry)
            else:
                names = place.folder(index).names()
                blocks += sum(not name.startswith((slabs.INCREMENTS, "zarr.json", ".")) for name in names)
    return entries, facts_of(header) | {"scenarios_planned": header["scenarios"], "blocks_done": blocks}


def load_result(store: Location) -> xr.Dataset:
    """Return the finished scenarios of a stored run, as `price` does.

    The attribute ``scenarios_planned`` is the size of the whole run, and ``blocks_done`` counts what is
    stored of the unfinished ones.
    """
    return labelled(*load_entries(store))


def find(store: Store, name: str | None) -> int:
    """The number of the scenario with this name, which may be left out if there is only one."""
    planned, names = store.header()["scenarios"], []
    for index in store.begun():
        found = store.folder(index).name() or (entry_of(store, index) or {}).get("name")
        if planned == 1 if name is None else found == name:
            return index
        names += [found] if found else []
    wanted = "Name a scenario" if name is None else f"There is no scenario {name!r}"
    some = ", ".join(map(repr, names[:_NAMES_LISTED])) + ", ..." * (len(names) > _NAMES_LISTED)
    raise InputError(f"{wanted} in {store.files}. It has begun: {some or 'none'}.")


def load_increments(store: Location, scenario: str | None = None, method: str | None = None) -> xr.Dataset:
    """Open a method's training paths. Every file is checked first, but none is kept in memory.

    Parameters
    ----------
    scenario, method : str, optional
        Each may be left out where there is no choice. Of several one-step fits, the largest is opened.

    Returns
    -------
    xarray.Dataset
        ``prices`` (date, asset, path), and the increments that lead to each date: ``wiener`` (date, driver,
        path), and the counts ``jumps`` (date, cell, path) if there are any. ``time`` is in years. Under
        Heston's model, ``variances`` is shaped like the prices.

    Raises
    ------
    InputError
        If there are no such paths, or a file of theirs is missing or damaged.
    """
    import xarray as xr

    with opened(store) as place:
        folder = place.folder(find(place, scenario))
        name = _group(folder, "longstaff-schwartz" if method == "andersen-broadie" else method)
        if not slabs.is_sound(folder, name):
            raise InputError(
                f"The training paths in {place.files}/{folder.path}/{name} are unfinished, or a file of "
                "theirs is missing or damaged. Repeat the run with this store, which makes them again."
            )
        paths = xr.open_zarr(folder.files.zarr(f"{folder.path}/{name}"), consolidated=False, chunks=None)
    return paths.assign_coords(time=("date", paths.attrs["times"]))


def _group(folder: Folder, method: str | None) -> str:
    """The name of a method's largest group of paths. Its sizes follow the method's own name."""
    names = sorted(slabs.groups(folder), key=lambda name: [int(size) for size in re.findall(r"\d+", name)])
    largest = {name.split(".")[1]: name for name in names}
    if method in largest or (method is None and len(largest) == 1):
        return largest[method] if method else names[-1]
    raise InputError(
        f"Name a method whose training paths are in {folder.files}: {', '.join(sorted(largest))}."
        if largest
        else f"{folder.files} has no training paths for it: they were dropped, or none was needed."
    )


def drop_increments(store: Location) -> None:
    """Delete the training paths of a run's finished scenarios. Results and policies stay."""
    with opened(store) as place:
        finished = {index for index in place.begun() if entry_of(place, index)}
    try:
        place.drop_increments(finished)
    except StoreError as error:
        raise RunError(
            f"Cannot delete from {place.files}: {error.strerror}. Check its permissions."
        ) from error
