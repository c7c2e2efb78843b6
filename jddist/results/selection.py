"""Make ``result.sel(method="one-step")`` select a pricing method.

xarray keeps ``sel``'s ``method`` keyword for inexact look-ups, so on its own classes that call would
raise, or silently select nothing. These subclasses pass on the look-up names and take any other
value as a label. They keep xarray's class names, which its ``repr`` prints.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

_LOOKUPS = ("nearest", "pad", "ffill", "backfill", "bfill")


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
