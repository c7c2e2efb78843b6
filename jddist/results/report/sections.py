"""The report's section on one trade."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from jddist.results import tables
from jddist.results.layout import Table
from jddist.results.listing import Listing, Row
from jddist.results.text import exact, percent, printable
from jddist.results.trade import Trade
from jddist.scenario.wording import market
from jddist.scenario.wording.phrases import series, share


@dataclass(frozen=True)
class Section:
    """What the page says of a trade. All but `trade` and `tables` is text, or lists of sentences."""

    trade: Trade
    facts: dict[str, str]
    verdicts: list[tuple[str, bool]]
    warnings: list[str]
    tables: list[Table]
    ending: list[str]
    terms: list[str]
    model: list[str]
    settings: str


def section(alone: Listing) -> Section:
    """The section of a listing's only trade."""
    (trade,), rows = alone.trades, alone.rows

    def by(row: Row) -> str:
        return f"{row['method']}: " * (len(rows) > 1)

    held = {"Quantity": exact(trade.quantity)} if "quantity" in alone.keys else {}
    greeks = filter(None, (tables.greeks(alone), tables.cross_gammas(alone)))
    return Section(
        trade=trade,
        facts={title: cell for title, cell in trade.kept.items() if cell} | held,
        verdicts=[(by(row) + _verdict(row), row.disagrees) for row in rows if row["verdict"]],
        warnings=list(_warnings(rows)),
        tables=[_bounds(alone), *(_without(table, 1 if len(rows) > 1 else 2) for table in greeks)],
        ending=[by(row) + _ending(row) for row in rows if row["expected_life"] is not None],
        terms=list(trade.sentences()),
        model=market.sentences(trade),
        settings=_settings(trade, rows),
    )


def _without(table: Table, columns: int) -> Table:
    """Leave out the first labels, which the section's heading gives, and the notes."""
    body = [row[columns:] for row in table.body]
    return replace(table, header=table.header[columns:], body=body, labels=table.labels - columns, notes=())


def _bounds(alone: Listing) -> Table:
    sure = tables.level([alone.trades[0].confidence])
    titles = {"price": "price", "ci_low": f"{sure} low", "ci_high": f"{sure} high", "width": "width"}
    titles |= {"lower": "lower", "lower_se": "s.e.", "upper": "upper", "upper_se": "s.e."}
    titles |= {"step_error": "step error"} if alone.shows("step_error") else {}
    titles |= {"cpu_seconds": "CPU s"}
    body = [[row["method"], *map(tables.written(row).__getitem__, titles)] for row in alone.rows]
    return Table(["method", *titles.values()], body, labels=1)


def _verdict(row: Row) -> str:
    said = "agrees with" if not row.disagrees else f"is {row['verdict']} for"
    allowance = f"{row.trade.allowance(row['price']):.3g}"
    return (
        f"The quote of {exact(row['quote'])} {said} the interval, {tables.interval(row)}, "
        f"with a tolerance of {exact(float(allowance))}."
    )


def _warnings(rows: Sequence[Row]) -> Iterator[str]:
    methods: dict[str, list[str]] = {}
    for row in rows:
        missed = ["The bounds are valid, but wider than the tolerance."] * (not row["converged"])
        for notice in (*row["notices"], *missed):
            methods.setdefault(notice, []).append(row["method"])
    for notice, own in methods.items():
        yield printable(notice if len(own) == len(rows) else f"{series(own)}: {notice}")


def _ending(row: Row) -> str:
    calls = [f"{percent(chance)} ({when})" for when, chance in tables.calls_of(row)]
    return (
        f"Risk-neutral, and so no forecast: the chance of a loss of capital is "
        f"{percent(row['loss_probability'])}, and the expected life is {row['expected_life']:.2f} years."
    ) + (f" The chances of a call are {series(calls)}." if calls else "")


def _settings(trade: Trade, rows: Sequence[Row]) -> str:
    rtol, atol = trade.tolerances
    widths = [f"{share(rtol)} of the price"] * bool(rtol) + [exact(atol)] * bool(atol)
    effort = trade.given.get("run", {}).get("max_effort")
    sizes = (
        f" Sizes of {row['method']}: {', '.join(f'{key} = {size}' for key, size in row.sizes.items())}."
        for row in rows
        if row.sizes
    )
    return (
        f"Seed {trade.seed}; tolerance {'the larger of ' * (len(widths) > 1)}{series(widths)}"
        f"{f'; max_effort {exact(effort)}' if effort else ''}.{''.join(sizes)}"
    )
