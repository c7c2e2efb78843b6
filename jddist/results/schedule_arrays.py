"""Figures by date as a Dataset's variables, and back.

Trades have dates of their own, so a dimension counts a row's entries from 1, and their times and dates are
variables beside the figures. NaN and NaT fill the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jddist.results.keys import LABELS, OCCASIONAL
from jddist.results.listing import Listing
from jddist.results.schedules import ListedKey

if TYPE_CHECKING:
    import xarray as xr

_MEANINGS = {"time": "years from today", "date": "calendar date", "mean": "risk-neutral mean of the cash"}


def to_variables(
    schedule: ListedKey, listing: Listing, cells: Sequence[np.ndarray]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The variables and their coordinates. `cells` are the rows' places along scenario and method."""
    lists = [schedule.lists(row) for row in listing.rows]
    names = {name: k for k, name in enumerate(dict.fromkeys(name for own in lists for name in own))} or {
        "": 0
    }
    longest = max((len(entries) for own in lists for entries in own.values()), default=0) or 1
    shape = len(listing.trades), len(listing.methods), len(names), longest
    data = {}
    for field, variable in schedule.variables.items():
        array = np.full(shape, None, dtype="datetime64[s]" if field == "date" else float)
        for i, j, own in zip(*cells, lists, strict=True):
            for name, entries in own.items():
                array[i, j, names[name], : len(entries)] = [entry.get(field) for entry in entries]
        meaning = {"long_name": _MEANINGS.get(field) or OCCASIONAL[schedule.key]}
        data[variable] = ((*LABELS, *schedule.dims), array if schedule.label else array[:, :, 0], meaning)
    coords = {schedule.label: np.array(list(names), dtype=object)} if schedule.label else {}
    return data, coords | {schedule.dim: np.arange(1, longest + 1)}


class Reader:
    """Gives back each row's lists, from a Dataset whose first dimensions are scenario and method."""

    def __init__(self, schedule: ListedKey, dataset: xr.Dataset) -> None:
        self._schedule = schedule
        self._names = dataset[schedule.label].values.tolist() if schedule.label else [""]
        self._arrays = {}
        for field, variable in schedule.variables.items():
            values = dataset[variable].values
            values = values.astype("datetime64[D]") if field == "date" else values
            self._arrays[field] = values if schedule.label else values[:, :, None]

    @staticmethod
    def can_read(schedule: ListedKey, dataset: xr.Dataset) -> bool:
        dims = (*LABELS, *schedule.dims)
        return all(name in dataset and dataset[name].dims == dims for name in schedule.variables.values())

    def __call__(self, scenario: int, method: int) -> Any:
        given = ~np.isnan(self._arrays["time"][scenario, method])
        lists = {}
        for k in np.flatnonzero(given.any(axis=1)):
            own = {field: x[scenario, method, k][given[k]].tolist() for field, x in self._arrays.items()}
            own["date"] = [date and date.isoformat() for date in own["date"]]
            lists[self._names[k]] = [
                dict(zip(own, entry, strict=True)) for entry in zip(*own.values(), strict=True)
            ]
        return lists if self._schedule.label else lists.get("", [])
