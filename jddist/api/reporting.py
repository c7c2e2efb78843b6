"""A run as one HTML page."""

from __future__ import annotations

import os
from functools import partial
from typing import TYPE_CHECKING

from jddist.errors import InputError
from jddist.results.destination import Destination, write_text
from jddist.results.listing import Listing
from jddist.results.recovery import recovered
from jddist.results.report.page import is_report, render

if TYPE_CHECKING:
    import xarray as xr

_OTHER_FORMATS = {".pdf": "print that page from a browser"} | dict.fromkeys(
    (".xlsx", ".csv", ".json", ".zarr"), "use jddist price --output"
)


def report(
    store: str | os.PathLike[str] | xr.Dataset,
    path: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> str | None:
    """Write a finished or a partial run as one HTML page that opens offline, and prints.

    It opens with the book's total and the quotes that do not agree. Then it gives each trade's figures,
    warnings, terms and model, and how to repeat the run.

    Parameters
    ----------
    store : path, URL or xarray.Dataset
        The store that was given to ``price``; or its result, or a selection from that. Only a store has the
        policies, which the exercise plots need.
    path : path, optional
        The page to write. An earlier report there is replaced.
    overwrite : bool
        Replace any other file there too.

    Returns
    -------
    str or None
        The page, if no `path` is given.

    Raises
    ------
    InputError
        If `store` holds no run, or the page may not be written to `path`.
    """
    if path is not None and (ending := os.path.splitext(path)[1].lower()) in _OTHER_FORMATS:
        raise InputError(
            f"{os.fspath(path)}: the report is an HTML page, so end its name in .html. "
            f"For a {ending}, {_OTHER_FORMATS[ending]}."
        )
    stores = [store] if isinstance(store, str | os.PathLike) else []
    destination = None if path is None else Destination(path, is_report, stores, overwrite)
    if isinstance(store, str | os.PathLike):
        from jddist.api import load_entries, load_policy

        page = render(Listing(*load_entries(store, with_risk=True)), partial(load_policy, store))
    else:
        page = render(recovered(store))
    if destination is None:
        return page
    with destination.writing() as scratch:
        write_text(scratch, lambda file: file.write(page))
    return None
