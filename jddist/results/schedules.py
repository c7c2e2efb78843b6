"""A row's figures by date: its cash flows, the chances of its end, and those of its marks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Entry = Mapping[str, Any]
"""A ``time`` in years, a ``date`` in ISO form or None, and the figures of that date."""


@dataclass(frozen=True)
class ListedKey:
    """One key of a result that holds a list of entries, or several such lists by name.

    Attributes
    ----------
    key, sheet : str
        Its key in a row, and its sheet in a workbook.
    dim : str
        The Dataset's dimension that counts a list's entries.
    variables : mapping of str to str
        The Dataset's variable for each field of an entry.
    label : str
        What the lists' names are called, where there are several lists.
    """

    key: str
    sheet: str
    dim: str
    variables: Mapping[str, str]
    label: str = ""

    @property
    def dims(self) -> tuple[str, ...]:
        return (self.label, self.dim) if self.label else (self.dim,)

    def lists(self, row: Mapping[str, Any]) -> Mapping[str, Sequence[Entry]]:
        """A row's lists by name; the name is empty where there is only one."""
        return (row[self.key] if self.label else {"": row[self.key]}) if row[self.key] else {}

    def entries(self, row: Mapping[str, Any]) -> Iterator[tuple[str, Entry]]:
        return ((name, entry) for name, entries in self.lists(row).items() for entry in entries)


CASH_FLOWS = ListedKey(
    "cash_flows",
    "Cash flows",
    "payment",
    {"time": "payment_time", "date": "payment_date", "mean": "payment_mean", "present_value": "cash_flows"},
)
ENDS = ListedKey(
    "end_probability",
    "Ends",
    "end",
    {"time": "end_time", "date": "end_date", "probability": "end_probability"},
)
MARKS = ListedKey(
    "marks", "Marks", "occasion", {"time": "mark_time", "date": "mark_date", "probability": "marks"}, "mark"
)
SCHEDULES = {schedule.key: schedule for schedule in (CASH_FLOWS, ENDS, MARKS)}
