"""Results as tables of text, which the command prints and the report marks up.

They are laid out here and not by rich, which cuts cells short to fit and takes minutes on a large book.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len

from jddist.results.dataset import rows
from jddist.results.text import MISSING, counted, figures, in_bytes, printable

if TYPE_CHECKING:
    import xarray as xr

_LABELS = ("scenario", "method")


@dataclass(frozen=True)
class Table:
    """Cells of text, the first of each row being its scenario.

    Attributes
    ----------
    header, body : list
        The column titles, and the rows.
    labels : int
        How many leading columns say what a row is. The rest are figures.
    fold : int
        The column that starts a second table, where one is too wide; 0 for none.
    note : str
        A line to go below.
    """

    header: list[str]
    body: list[list[str]]
    labels: int = len(_LABELS)
    fold: int = 0
    note: str = ""

    def lines(self, width: float = math.inf) -> Iterator[str]:
        """Lay the table out, rearranging it to fit `width` columns but never shortening a cell."""
        widths = [max(map(cell_len, column)) for column in zip(self.header, *self.body, strict=True)]
        columns = list(range(len(widths)))
        parts = [columns]
        if self.fold and sum(widths[1:]) + 2 * len(widths[1:]) > width:
            parts = [columns[: self.fold], columns[: self.labels] + columns[self.fold :]]

        def line(row: list[str], part: list[int]) -> str:
            pads = [" " * (widths[k] - cell_len(row[k])) for k in part]
            cells = (row[k] + p if k < self.labels else p + row[k] for k, p in zip(part, pads, strict=True))
            return "  ".join(cells).rstrip()

        for part in parts:
            if part is not parts[0]:
                yield ""
            if sum(widths[k] + 2 for k in part) - 2 <= width:
                yield from (line(row, part) for row in (self.header, *self.body))
                continue
            yield "  " + line(self.header, part[1:])
            for scenario, group in groupby(self.body, key=lambda row: row[0]):
                yield scenario
                yield from ("  " + line(row, part[1:]) for row in group)
        if self.note:
            yield self.note


def labels(row: Mapping[str, Any]) -> list[str]:
    """A row's scenario and method, fit to print."""
    return [printable(row[key]) for key in _LABELS]


def bounds(result: xr.Dataset) -> Table:
    """The price, its interval and the two bounds, a row for each scenario and method."""
    body, levels, note = [], set(), ""
    for row in rows(result, ["confidence"]):
        values = [row[key] for key in ("price", "ci_low", "ci_high", "lower", "upper")]
        price, low, high, lower, upper, lower_se, upper_se = figures(
            values, (row["lower_se"], row["upper_se"])
        )
        scenario, method = labels(row)
        if not row["converged"]:
            method, note = method + " *", "* valid, but wider than the tolerance"
        seconds = MISSING if row["cpu_seconds"] is None else f"{row['cpu_seconds']:.1f}"
        body.append([scenario, method, price, low, high, lower, lower_se, upper, upper_se, seconds])
        levels.add(row["confidence"])
    level = f"{100 * levels.pop():.10g}%" if len(levels) == 1 else "CI"
    header = [*_LABELS, "price", f"{level} low", f"{level} high", "lower", "s.e.", "upper", "s.e.", "CPU s"]
    return Table(header, body, fold=header.index("lower"), note=note)


def greeks(result: xr.Dataset) -> Table | None:
    """The Greeks, a row for each asset with rho on the first; None where there are none."""
    if "delta" not in result:
        return None
    names = ("delta", "gamma", "vega", "rho")
    body = []
    for row in rows(result, ["assets"]):
        if all(row[name] is None for name in names):
            continue
        for asset in range(row["assets"]):
            cells = [*labels(row), str(asset)]
            for name in names[:-1]:
                value, error = (row[key][asset] if row[key] else None for key in (name, f"{name}_se"))
                cells += figures([value], [error])
            body.append(cells + (["", ""] if asset else figures([row["rho"]], [row["rho_se"]])))
    header = [*_LABELS, "asset", *(title for name in names for title in (name, "s.e."))]
    note = "Greeks are estimates, not bounds."
    return Table(header, body, labels=3, fold=header.index("vega"), note=note) if body else None


def plan(estimates: Sequence[Mapping[str, Any]]) -> Table:
    """The tasks, memory and disk that a run is expected to need."""
    body = [
        [*labels(row), f"{row['tasks']:,}", in_bytes(row["memory_bytes"]), in_bytes(row["disk_bytes"])]
        for row in estimates
    ]
    tasks = counted(sum(row["tasks"] for row in estimates), "task")
    memory = in_bytes(max(row["memory_bytes"] for row in estimates))
    disk = in_bytes(sum(row["disk_bytes"] for row in estimates))
    note = f"In all about {tasks}, {memory} of memory a thread and {disk} of disk."
    return Table([*_LABELS, "tasks", "memory a task", "disk"], body, note=note)


def shortfall(stored: xr.Dataset) -> str:
    """Say how far the run in a store got; an empty string if it finished."""
    done, planned = stored.sizes["scenario"], stored.attrs["scenarios_planned"]
    if done >= planned:
        return ""
    blocks = counted(stored.attrs["blocks_done"], "block")
    return (
        f"Unfinished run: {done:,} of {counted(planned, 'scenario')} done, {blocks} of work stored. "
        "The command that started it continues from there."
    )
