"""The report's section on markets that were fitted to quotes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jddist.results import plots
from jddist.results.layout import TextTable
from jddist.results.report.pictures import Picture, picture
from jddist.results.text import exact, printable
from jddist.results.trade import Trade
from jddist.scenario import Model
from jddist.scenario.market.fitted import FITS
from jddist.scenario.times import DayCounter

if TYPE_CHECKING:
    from jddist.calibration.outcome import Calibration

_MOST_FITS, _MOST_PICTURES = 100, 4


@dataclass(frozen=True)
class Fits:
    """The errors of each asset's fit, and pictures of the first few."""

    table: TextTable
    pictures: list[Picture]


def _distinct(trades: Sequence[Trade]) -> Iterator[tuple[Trade, Calibration, int]]:
    """Yield each asset's fit once, with the first trade that has it."""
    seen: set[str] = set()
    for trade in trades:
        errors = trade.given["model"].get("fitted", {}).get("errors", ())
        if len(seen) < _MOST_FITS and not seen.issuperset(errors):
            from jddist.calibration.market import calibration_of
            from jddist.parsing.dates import to_date

            today = to_date(trade.valuation_date) if trade.valuation_date else None
            fit = calibration_of(Model._of(trade.given["model"]), DayCounter(today, trade.terms["day_count"]))
            yield from (
                (trade, fit, asset)
                for asset, text in zip(fit._by_asset(), errors, strict=True)
                if text not in seen
            )
            seen.update(errors)


def of_quotes(trades: Sequence[Trade], drawn: bool) -> Fits | None:
    """Return the section, or None if no trade has quotes."""
    if not (found := list(_distinct(trades))):
        return None
    from jddist.calibration.outcome import inside_spreads, rmse

    body = []
    for trade, fit, asset in found:
        compared = [pair for pair in fit._by_asset()[asset] if pair[0].weight]
        worst, model = max(compared, key=lambda pair: abs(pair[1] - pair[0].implied_volatility))
        inside = inside_spreads(compared)
        body.append(
            [
                printable(trade.labels[asset]),
                FITS[trade.model.get("fit", "local")],
                f"{len(compared):,}",
                f"{100 * rmse(compared):.2f}",
                f"{100 * (model - worst.implied_volatility):+z.2f}",
                f"{worst.term}, {exact(worst.strike)}",
                "-" if inside is None else f"{inside:.0%}",
            ]
        )
    header = ["asset", "fitted", "quotes", "rmse (points)", "largest error", "at", "inside spreads"]
    drawings = (
        picture(f"The fit of {printable(trade.labels[asset])}", plots.surface, fit, asset)
        for trade, fit, asset in found[: _MOST_PICTURES * drawn]
    )
    return Fits(TextTable(header, body, labels=2), list(drawings))
