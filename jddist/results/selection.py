"""xarray's classes, taught what a result is. They keep xarray's class names, which its ``repr`` prints.

xarray keeps ``sel``'s ``method`` keyword for inexact look-ups, so on its own classes
``result.sel(method="one-step")`` would raise, or silently select nothing. These subclasses pass on the
look-up names and take any other value as a label.
"""

from __future__ import annotations

import html
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import xarray as xr

from jddist.results import columns, tables
from jddist.results.keys import WORDS
from jddist.results.recovery import is_result, recovered
from jddist.results.schedules import SCHEDULES
from jddist.results.totals import totals

if TYPE_CHECKING:
    import pandas as pd

_LOOKUPS = ("nearest", "pad", "ffill", "backfill", "bfill")
_SCENARIOS_IN_REPR = 20
_LONGEST_NAME = 100  # Well inside what file systems and netCDF allow.
_LARGEST_NETCDF_INTEGER = 2**31 - 1  # In the classic format, which is all that SciPy writes.


class _SelectsMethod:
    __slots__ = ()

    def sel(
        self,
        indexers: Mapping[Any, Any] | None = None,
        method: Any = None,
        tolerance: Any = None,
        drop: bool = False,
        **labels: Any,
    ) -> Any:
        """Select by label as xarray does, with ``method`` also naming one or more pricing methods."""
        labels = {**(indexers or {}), **labels}
        if method is not None and not (isinstance(method, str) and method in _LOOKUPS):
            labels["method"], method = method, None
        return super().sel(labels, method=method, tolerance=tolerance, drop=drop)  # type: ignore[misc]


class DataArray(_SelectsMethod, xr.DataArray):
    """One variable of a result."""

    __slots__ = ()


class Dataset(_SelectsMethod, xr.Dataset):
    """A result."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        if isinstance(item, xr.DataArray):
            item.__class__ = DataArray
        return item

    def to_table(self) -> pd.DataFrame:
        """One row for each trade and method, with the columns of ``--output x.csv``."""
        import pandas as pd

        listing = recovered(self)
        table = pd.DataFrame(
            [columns.cells(listing, row) for row in listing.rows], columns=columns.titles(listing)
        )
        text = ["verdict", "decided", "history", *WORDS, *SCHEDULES, *listing.swept]
        return table.astype({key: float for key in table if key not in text and table[key].isna().all()})

    def to_dataframe(self, dim_order: Any = None) -> pd.DataFrame:
        """As xarray does, so with Greeks a row is repeated for each asset; `to_table` gives it once.

        Cross-gammas and figures by date would repeat each price many times more, and are left out
        unless `dim_order` names their dimensions.
        """
        dated = (dim for schedule in SCHEDULES.values() for dim in schedule.dims)
        further = {"first_asset", "second_asset", "observation", *dated} - set(dim_order or ())
        kept = self.drop_dims(further, errors="ignore") if "price" in self else self
        return xr.Dataset.to_dataframe(kept, dim_order)

    def to_netcdf(self, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        """As xarray does. Attributes that netCDF cannot hold, such as ``versions``, become JSON text."""
        plain = storable(self, r"[^A-Za-z0-9_ .()-]").copy()
        plain.attrs = {k: json.dumps(v) if isinstance(v, dict | list) else v for k, v in self.attrs.items()}
        for key, variable in plain.variables.items():
            if variable.dtype.kind == "i" and (abs(variable.values) > _LARGEST_NETCDF_INTEGER).any():
                plain = plain.assign({key: variable.astype(str).astype(object)})
            elif variable.dtype.kind == "M":  # The classic format has no integer that can stand for NaT.
                plain[key].encoding = {"dtype": "float64", "units": "days since 1970-01-01"}
        return xr.Dataset.to_netcdf(plain, *args, **options)

    def _summary(self) -> str:
        """The prices as the command prints them; nothing where the Dataset no longer holds them."""
        with suppress(ValueError, TypeError, LookupError, AttributeError):
            if is_result(self) and (count := self.sizes.get("scenario", 1)):
                first = self.isel(scenario=slice(_SCENARIOS_IN_REPR)) if count > 1 else self
                more = [f"... and {count - _SCENARIOS_IN_REPR:,} more"] * (count > _SCENARIOS_IN_REPR)
                listing = recovered(first)
                sums = totals(listing) if listing.booked and not more else []
                total = ["", *tables.book(sums).lines()] if sums else []
                return "\n".join([*tables.bounds(listing).lines(), *more, *total, "", ""])
        return ""

    def __repr__(self) -> str:
        return self._summary() + super().__repr__()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._summary())}</pre>{super()._repr_html_()}"


def storable(dataset: xr.Dataset, unfit: str = r'[\x00-\x1f/\\:*?"<>|]') -> xr.Dataset:
    """Rename the kept columns whose titles cannot name a folder or a variable, such as "Buy/Sell".

    Characters that match `unfit` become underscores, and the attribute ``kept`` still holds the title.
    Names differ by more than letter case, which some file systems ignore.
    """
    titles = [str(key) for key, variable in dataset.data_vars.items() if "kept" in variable.attrs]
    taken = {str(key).casefold() for key in dataset.variables if key not in titles} | {"zarr.json"}
    names = {}
    for title in titles:
        name = re.sub(unfit, "_", title).encode()[:_LONGEST_NAME].decode(errors="ignore")
        name = name.strip("_. ") or "kept"
        while name.casefold() in taken:
            name += " (kept)"
        taken.add(name.casefold())
        names[title] = name
    return dataset.rename_vars(names)
