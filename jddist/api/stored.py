"""Reading a store: its results, finished or not, and its training paths."""

from __future__ import annotations

from typing import Any

import xarray as xr
from zarr.storage import MemoryStore

from jddist.api.preparing import Location
from jddist.errors import InputError, RunError
from jddist.results import dataset
from jddist.runtime.records import attributes_of
from jddist.runtime.store import INCREMENTS, Store

ENTRY = "result"


def entry_of(store: Store, index: int) -> dict[str, Any] | None:
    """A scenario's name, input and rows, once all its methods have finished."""
    record = store.folder(index).read(ENTRY, any_version=True)
    return record.value if record else None


def policy_of(store: Store, index: int, method: str) -> dict[str, Any] | None:
    record = store.folder(index).read(f"{method}.policy", any_version=True)
    return record.value if record else None


def save_result(store: Store, result: xr.Dataset) -> None:
    """Write the labelled result for other programs, file by file, since another run may be doing the same."""
    files: dict[str, Any] = {}
    dataset.to_zarr(result, MemoryStore(files))
    if attributes_of(store.files.read("result/zarr.json")) and set(store.files.names("result")) - {
        key.split("/")[0] for key in files
    }:
        store.files.remove("result")  # It has Greeks, and this one has none.
    for key in sorted(files, key=lambda key: -key.count("/")):
        store.files.write(f"result/{key}", files[key].to_bytes())


def load_result(store: Location) -> xr.Dataset:
    """Return the finished scenarios of a stored run, as `price` does.

    The attribute ``scenarios_planned`` is the size of the whole run, and ``blocks_done`` counts what is
    stored of the unfinished ones.
    """
    place = Store.at(store)
    header, entries, blocks = place.header(), [], 0
    for index in place.begun():
        if entry := entry_of(place, index):
            entries.append(entry)
        else:
            names = place.files.names(place.folder(index).path)
            blocks += sum(not name.startswith((INCREMENTS, "zarr.json", ".")) for name in names)
    return dataset.build(
        entries,
        {"versions": header["versions"], "scenarios_planned": header["scenarios"], "blocks_done": blocks},
    )


def find(store: Store, name: str | None) -> int:
    """The number of the scenario with this name, which may be left out if there is only one."""
    planned, names = store.header()["scenarios"], []
    for index in store.begun():
        names.append(attributes_of(store.files.read(f"{store.folder(index).path}/zarr.json")).get("name"))
        if names[-1] == name or (name is None and planned == 1):
            return index
    wanted = "Name a scenario" if name is None else f"There is no scenario {name!r}"
    some = ", ".join(map(repr, names[:10])) + ", ..." * (len(names) > 10)
    raise InputError(f"{wanted} in {store.files}. It has begun: {some or 'none'}.")


def load_increments(store: Location, scenario: str | None = None, method: str | None = None) -> xr.Dataset:
    """Open a method's training paths, without reading them yet.

    Parameters
    ----------
    scenario, method : str, optional
        Each may be left out where there is no choice. Of several one-step fits, the largest is opened.

    Returns
    -------
    xarray.Dataset
        ``prices`` (date, asset, path), and the increments that lead to each date: ``wiener`` (date, driver,
        path), and the counts ``jumps`` (date, cell, path) if there are any. ``time`` is in years.
    """
    place = Store.at(store)
    path = place.folder(find(place, scenario)).path
    names = [name for name in place.files.names(path) if name.startswith(INCREMENTS)]
    names.sort(
        key=lambda name: [int(size) for size in name.partition(".")[2].partition(".")[2].split("-") if size]
    )
    groups = {name.split(".")[1]: name for name in names}
    if method == "andersen-broadie":
        method = "longstaff-schwartz"
    if (method or next(iter(groups), None)) not in groups or (method is None and len(groups) > 1):
        raise InputError(
            f"Name a method whose training paths are in {place.files}: {', '.join(groups)}."
            if groups
            else f"{place.files} has no training paths for it: they were dropped, or none was needed."
        )
    group = place.files.zarr(f"{path}/{groups[method or next(iter(groups))]}", read_only=True)
    paths = xr.open_zarr(group, consolidated=False, chunks=None)
    return paths.assign_coords(time=("date", paths.attrs["times"]))


def drop_increments(store: Location) -> None:
    """Delete the training paths of a run's finished scenarios. Results and policies stay."""
    place = Store.at(store)
    place.header()
    try:
        for index in place.begun():
            if entry_of(place, index):
                place.drop_increments(index)
    except OSError as error:
        raise RunError(f"Cannot delete from {place.files}: {error}. Check its permissions.") from error
