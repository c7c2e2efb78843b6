"""Print a result, and say which exit status it earns."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jddist.cli.terminal import DONE, TOO_WIDE, emit, tell, width
from jddist.results import tables
from jddist.results.dataset import rows
from jddist.results.files import json_lines
from jddist.results.text import counted

if TYPE_CHECKING:
    import xarray as xr


def print_result(result: xr.Dataset, as_json: bool) -> int:
    """Print the rows as JSON or as tables; return DONE or TOO_WIDE."""
    if as_json:
        emit(json_lines(rows(result)))
    elif result.sizes["scenario"]:
        emit(tables.bounds(result).lines(width()))
        if greeks := tables.greeks(result):
            emit(["", *greeks.lines(width())])
    wide = ~result["converged"].values.all(axis=1)
    if not wide.any():
        return DONE
    tell(
        f"The tolerance was not met for {counted(int(wide.sum()), 'scenario')}, starting with "
        f"'{result['scenario'].values[wide][0]}'. The bounds are valid. To narrow them, raise "
        "run.max_effort or any sizes fixed in [one_step]; or loosen --rtol or --atol."
    )
    return TOO_WIDE
