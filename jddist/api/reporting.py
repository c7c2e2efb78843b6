"""A stored run as one HTML page."""

from __future__ import annotations

import os

from jddist.results.destination import Destination, write_text
from jddist.results.report.page import is_report, render


def report(store: str | os.PathLike[str], path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write a finished or a partial run as one HTML page that opens offline.

    It holds the inputs, bounds and Greeks, the plots, and the seed and versions that repeat the run.

    Parameters
    ----------
    store : path or URL
        The store that was given to ``price``.
    path : path
        The page to write. An earlier report there is replaced.
    overwrite : bool
        Replace any other file there too.

    Raises
    ------
    InputError
        If `store` holds no run, or the page may not be written to `path`.
    """
    from jddist.api import load_policy, load_result

    destination = Destination(path, is_report, [store], overwrite)
    page = render(load_result(store), lambda name: load_policy(store, name))
    with destination.writing() as scratch:
        write_text(scratch, lambda file: file.write(page))
