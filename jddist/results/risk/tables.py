"""Risk as tables of text, which the command prints and the report marks up."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from jddist.results.layout import TextTable
from jddist.results.risk.rows import BookRisk, Row, summed
from jddist.results.tables import level
from jddist.results.text import MISSING, exact, figures, money, printable
from jddist.results.totals import HOW

STEPS = (
    "Each value is the change of the price for one step: 1% of a spot or of cash dividends, a point of "
    "volatility or skew, 0.01 of a correlation or an intensity, a basis point of a rate, yield or spread, "
    "and a day."
)
_WIDE = "* valid, but wider than the tolerance"


class _Notes:
    """Numbers the notices of a table's rows."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._wide = False

    def marks(self, row: Row) -> str:
        wide = row.get("converged") is False and row["ci_low"] is not None
        self._wide |= wide
        numbers = (
            self._numbers.setdefault(text, len(self._numbers) + 1) for text in row.get("notices") or ()
        )
        return "*" * wide + "".join(f"[{number}]" for number in numbers)

    def table(
        self, header: list[str], body: list[list[str]], labels: int, words: int = 0
    ) -> TextTable | None:
        """The last cell of each row has its marks. That column is left out if there are none."""
        notes = [_WIDE] * self._wide + [f"[{k}] {printable(text)}" for text, k in self._numbers.items()]
        if not notes:
            return TextTable(header, [row[:-1] for row in body], labels, words) if body else None
        return TextTable([*header, "notices"], body, labels, words + 1, notes=notes)


def _text(value: Any) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else printable(str(value))


def _estimate(row: Row) -> list[str]:
    """To the second digit of the error, or the fourth of the value if that comes first."""
    if not (row["value"] or row["se"]):
        return ["0", "0"]
    error = max(row["se"], 1e-3 * abs(row["value"]))
    return money([row["value"], row["se"]], error)


def _interval(row: Row, key: str) -> list[str]:
    values = [row[key], row["ci_low"], row["ci_high"]]
    if row[key] is None:
        return [MISSING] * 3
    return money(values, row["ci_high"] - row["ci_low"]) if any(values) else ["0"] * 3


def _ends(confidences: Iterable[float]) -> list[str]:
    sure = level(confidences)
    return [f"{sure} low", f"{sure} high"]


def _book_ends(book: BookRisk) -> list[str]:
    return _ends(trade.confidence for trade in book.listing.trades)


def sensitivities(book: BookRisk, rows: Sequence[Row] | None = None) -> TextTable | None:
    """A line for each of the book's rows, or of those given."""
    rows = book.sensitivities if rows is None else rows
    keys = [
        "scenario",
        "risk",
        *(k for k in ("asset", "other", "bucket") if any(r[k] is not None for r in rows)),
    ]
    body = [[*(_text(row[key]) for key in keys), *_estimate(row)] for row in rows]
    names = {row["scenario"] for row in rows}
    notes = [STEPS, *(printable(f"{name}: {text}") for name, text in book.notices if name in names)]
    return TextTable([*keys, "value", "s.e."], body, len(keys), notes=notes) if body else None


def stresses(book: BookRisk, rows: Sequence[Row] | None = None) -> TextTable | None:
    notes = _Notes()
    body = [
        [_text(row["scenario"]), _text(row["stress"]), *_interval(row, "change"), notes.marks(row)]
        for row in (book.stresses if rows is None else rows)
    ]
    return notes.table(["scenario", "stress", "change", *_book_ends(book)], body, 2)


def fits(book: BookRisk, rows: Sequence[Row] | None = None) -> TextTable | None:
    rows = book.fits if rows is None else rows
    notes, quoted, body = _Notes(), any(book.trade(row).quote is not None for row in rows), []
    for row in rows:
        rmse = MISSING if row["rmse"] is None else f"{row['rmse']:.2%}"
        quote = [exact(book.trade(row).quote), row["verdict"] or ""] * quoted
        body.append(
            [_text(row["scenario"]), row["fit"], *_interval(row, "price"), rmse, *quote, notes.marks(row)]
        )
    header = ["scenario", "fit", "price", *_book_ends(book), "rmse", *["quote", "verdict"] * quoted]
    return notes.table(header, body, 2, int(quoted))


def totals(book: BookRisk) -> Iterator[TextTable]:
    """The book's sensitivities by asset, with each one's buckets added up, and then its stresses."""
    if not book.has_totals:
        return
    if sums := summed(book.totals, ("risk", "asset", "other")):
        keys = ["risk", *(key for key in ("asset", "other") if any(row[key] is not None for row in sums))]
        body = [["total", *(_text(row[key]) for key in keys), *_estimate(row)] for row in sums]
        yield TextTable(
            ["book", *keys, "value", "s.e."], body, 1 + len(keys), notes=[*book.total_notices, HOW]
        )
    notes = _Notes()
    body = [
        ["total", _text(r["stress"]), *_interval(r, "change"), notes.marks(r)] for r in book.stress_totals
    ]
    if table := notes.table(["book", "stress", "change", *_book_ends(book)], body, 2):
        yield table


def solutions(rows: Sequence[Row], confidences: Iterable[float]) -> TextTable:
    """The solved values, to the second digit of their intervals' widths."""
    body = []
    for row in rows:
        values = [row[key] for key in ("value", "ci_low", "ci_high")]
        cells = [MISSING] * 3 if row["value"] is None else figures(values, [values[2] - values[1]])[:3]
        body.append([_text(row["scenario"]), _text(row["key"]), *cells])
    return TextTable(["scenario", "key", "value", *_ends(confidences)], body)
