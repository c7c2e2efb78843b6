"""The report's section on one trade."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from markupsafe import Markup

from jddist.results import standing, tables
from jddist.results.layout import TextTable
from jddist.results.listing import Listing, Row, leading
from jddist.results.report.bars import charts
from jddist.results.report.closes import closes_chart
from jddist.results.text import exact, percent, printable
from jddist.results.trade import Trade
from jddist.scenario.wording import market
from jddist.scenario.wording.phrases import series, share

_NETTED = 1.01  # Cash of this many times the price, in absolute amounts, has both signs.


@dataclass(frozen=True)
class Section:
    """What the page says of a trade."""

    trade: Trade
    facts: dict[str, str]
    verdicts: list[tuple[str, bool]]
    warnings: list[str]
    tables: list[TextTable]
    ending: list[str]
    charts: list[tuple[str, Markup]]
    history: TextTable | None
    cash_flows: TextTable | None
    terms: list[str]
    model: list[str]
    settings: str


def section(alone: Listing, most_payments: int = 0) -> Section:
    """The section of a listing's only trade, with a table of its cash flows if they are no more than this."""
    (trade,), rows = alone.trades, alone.rows

    def by(row: Row) -> str:
        return f"{row['method']}: " * (len(rows) > 1)

    first = leading(rows)
    held = {"Quantity": exact(trade.quantity)} if "quantity" in alone.keys else {}
    greeks = filter(None, (tables.greeks(alone), tables.cross_gammas(alone)))
    return Section(
        trade=trade,
        facts={title: cell for title, cell in trade.kept.items() if cell} | held | standing.facts(first),
        verdicts=[(by(row) + _verdict(row), row.disagrees) for row in rows if row["verdict"]],
        warnings=list(_warnings(rows)),
        tables=[_bounds(alone), *(_without(table, 1 if len(rows) > 1 else 2) for table in greeks)],
        ending=[
            by(row) + _ending(row)
            for row in rows
            if row["expected_life"] is not None and row["status"] != "ended"
        ],
        charts=[*closes_chart(trade), *charts(first)],
        history=standing.history(first, most_payments),
        cash_flows=tables.cash_flows(first) if 0 < len(first["cash_flows"] or ()) <= most_payments else None,
        terms=list(trade.sentences()),
        model=market.sentences(trade),
        settings=_settings(trade, rows),
    )


def _without(table: TextTable, columns: int) -> TextTable:
    """Leave out the first labels, which the section's heading gives, and the notes."""
    body = [row[columns:] for row in table.body]
    return replace(table, header=table.header[columns:], body=body, labels=table.labels - columns, notes=())


def _bounds(alone: Listing) -> TextTable:
    sure = tables.level([alone.trades[0].confidence])
    titles = {"price": "price", "ci_low": f"{sure} low", "ci_high": f"{sure} high", "width": "width"}
    titles |= {"lower": "lower", "lower_se": "s.e.", "upper": "upper", "upper_se": "s.e."}
    titles |= {"step_error": "step error"} if alone.shows("step_error") else {}
    titles |= {"cpu_seconds": "CPU s"}
    body = [[row["method"], *map(tables.written(row).__getitem__, titles)] for row in alone.rows]
    return TextTable(["method", *titles.values()], body, labels=1)


def _verdict(row: Row) -> str:
    said = (
        f"is {row['verdict']} for"
        if row.disagrees
        else "is not ruled out by"
        if row.undecided
        else "agrees with"
    )
    allowance = f"{row.allowance:.3g}"
    return (
        f"The quote of {tables.quoted(row)} {said} the interval, {tables.interval(row)}, "
        f"with a tolerance of {exact(float(allowance))}."
    ) + " The verdict is undecided: that interval is too wide to judge the quote." * row.undecided


def _warnings(rows: Sequence[Row]) -> Iterator[str]:
    methods: dict[str, list[str]] = {}
    for row in rows:
        missed = ["The bounds are valid, but wider than the tolerance."] * (not row["converged"])
        for notice in (*row["notices"], *missed):
            methods.setdefault(notice, []).append(row["method"])
    for notice, own in methods.items():
        yield printable(notice if len(own) == len(rows) else f"{series(own)}: {notice}")


def _ending(row: Row) -> str:
    if row["loss_probability"] is None:
        counts = [f"{count} for \u201c{words}\u201d" for words, count in tables.mean_counts(row).items()]
        return f"Risk-neutral, and so no forecast: the expected life is {row['expected_life']:.2f} years." + (
            f" The mean count of each mark is {series(counts)}." if counts else ""
        )
    calls = [f"{percent(chance)} ({when})" for when, chance in tables.calls_of(row)]
    return (
        f"Risk-neutral, and so no forecast: the chance of a loss of capital is "
        f"{percent(row['loss_probability'])}, and the expected life is {row['expected_life']:.2f} years."
    ) + (f" The chances of a call are {series(calls)}." if calls else "")


def _settings(trade: Trade, rows: Sequence[Row]) -> str:
    rtol, atol = trade.tolerances
    netted = any(row.scale > _NETTED * abs(row["price"]) for row in rows)
    widths = [f"{share(rtol)} of {'the mean size of its cash' if netted else 'the price'}"] * bool(rtol) + [
        exact(atol)
    ] * bool(atol)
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
