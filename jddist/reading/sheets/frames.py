"""pandas DataFrames as sheets."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from jddist.reading.sheets.sheet import IsTitle, Sheet, Typed, too_long
from jddist.scenario.limits import MAX_SCENARIOS

if TYPE_CHECKING:
    from pandas import DataFrame


def read_frame(frame: DataFrame, is_title: IsTitle, most: int = MAX_SCENARIOS) -> list[Sheet]:
    """Return a DataFrame as one sheet. An index with a name is a column, and one of text gives the names."""
    import pandas as pd

    if len(frame) > most:
        raise too_long(most)
    index = frame.index
    columns = [(name, index.get_level_values(n)) for n, name in enumerate(index.names) if name is not None]
    columns = [(name, values) for name, values in columns if name not in frame.columns]
    columns += list(frame.items())
    titles = [_title(title) for title, _ in columns]
    unnamed = index.name is None and "name" not in map(str.lower, titles)
    if unnamed and index.inferred_type == "string" and is_title("name"):
        titles, columns = ["name", *titles], [("name", index), *columns]
    if not any(map(is_title, titles)):
        return []

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return str(value).strip()
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return ""
        if pd.api.types.is_float(value):
            return Typed.of(float(str(value)))  # by its digits, so that a float32's 0.2 stays 0.2
        return Typed.of(value.item() if hasattr(value, "dtype") and value.ndim == 0 else value)

    cells = zip(*([cell(value) for value in values.array] for _, values in columns), strict=True)
    return [Sheet.of([("of titles", titles), *zip(index, map(list, cells), strict=True)], most=most)]


def _title(title: Any) -> str:
    """Join the levels of a title with dots. `read_csv` calls a column without one "Unnamed: 3"."""
    parts = map(str, title if isinstance(title, tuple) else [title])
    return ".".join(part.strip() for part in parts if part and not part.startswith("Unnamed: "))
