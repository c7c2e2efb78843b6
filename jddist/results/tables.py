"""Results as tables of text, which the command prints and the report marks up."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from jddist.results.keys import LABELS, PER_PAIR
from jddist.results.layout import TextTable
from jddist.results.listing import VERY_WIDE, Listing, Row
from jddist.results.text import (
    MISSING,
    counted,
    duration,
    exact,
    figures,
    in_bytes,
    moment,
    money,
    percent,
    printable,
)
from jddist.results.totals import BY_ASSET, HOW, WHOLE, Total
from jddist.scenario.notices import NoticeGroup, grouped, keyed

RISK_NEUTRAL = "Chances and the expected life are risk-neutral: they price the contract, and are no forecast."
MEAN_COUNT = "A mark's mean count is the sum of its chances by date: its chance, if no path meets it twice."
UNDECIDED = "undecided"
ESTIMATES = "Greeks are estimates, not bounds."


def labels(row: Mapping[str, Any]) -> list[str]:
    """A row's scenario and method, fit to print."""
    return [printable(row[key]) for key in LABELS]


def level(confidences: Iterable[float]) -> str:
    """The intervals' level, such as "95%"; "CI" where they differ."""
    levels = set(confidences)
    return f"{100 * levels.pop():.10g}%" if len(levels) == 1 else "CI"


def written(row: Row) -> dict[str, str]:
    """A row's price, interval, bounds, errors and quote as text.

    All run to the same digit, except that the price and interval of a desk's trade stop at the second digit
    of its width: they are read against a quote, and not against the standard errors.
    """
    values = {key: row[key] for key in ("price", "ci_low", "ci_high", "lower", "upper", "step_error")}
    values["width"] = row.width
    errors = {key: row[key] for key in ("lower_se", "upper_se")}
    cells = dict(zip([*values, *errors], figures([*values.values()], [*errors.values()]), strict=True))
    if row.trade.booked and (row.width or 0) > min(filter(None, errors.values()), default=0):
        keys = "price", "ci_low", "ci_high"
        cells |= zip(keys, figures([row[key] for key in keys], [row.width]), strict=False)
    return cells | {
        "cpu_seconds": MISSING if row["cpu_seconds"] is None else f"{row['cpu_seconds']:.1f}",
        "quantity": exact(row["quantity"]),
        "quote": exact(row["quote"]) + " clean" * (row["quote_basis"] == "clean"),
        "verdict": (row["verdict"] or "") + f" ({UNDECIDED})" * row.undecided,
    }


def _sole_method(listing: Listing) -> list[list[int]]:
    """The method's column can be spared where it would say the same in every row."""
    return [[1]] if len(listing.methods) == 1 else []


def _notices(listing: Listing) -> list[tuple[str, str]]:
    return [(row["scenario"], notice) for row in listing.rows for notice in row["notices"]]


def notices_of(listing: Listing) -> dict[tuple[str, int], NoticeGroup]:
    """The rows' notices by kind, gravest first."""
    return grouped(_notices(listing))


def counted_notice(group: NoticeGroup) -> str:
    """A kind of notice, with the number of trades that have it."""
    return f"{len(group.names):,} trades: " * (len(group.names) > 1) + printable(group.text)


def bounds(listing: Listing) -> TextTable:
    """The price, its interval and the two bounds, a row for each scenario and method."""
    sure = level(trade.confidence for trade in listing.trades)
    titles = {"price": "price", "ci_low": f"{sure} low", "ci_high": f"{sure} high"}
    titles |= {"lower": "lower", "lower_se": "s.e.", "upper": "upper", "upper_se": "s.e."}
    titles |= {"cpu_seconds": "CPU s", "step_error": "step error"}
    titles |= {key: key for key in ("quantity", "quote", "verdict", "notices")}
    keys = list(filter(listing.shows, titles))
    groups_of_notices = notices_of(listing)
    numbers = {key: number for number, key in enumerate(groups_of_notices, 1)}
    numbered = {(name, notice): numbers[key] for name, notice, key in keyed(_notices(listing))}
    body = []
    for row in listing.rows:
        marks = [
            f"[{number}]" for number in sorted(numbered[row["scenario"], text] for text in row["notices"])
        ]
        cells = written(row) | {"notices": f"{VERY_WIDE} " * row.very_wide + "".join(marks)}
        scenario, method = labels(row)
        kept = map(printable, listing.kept_cells(row.trade).values())
        body.append([scenario, method + " *" * (not row["converged"]), *kept, *(cells[key] for key in keys)])
    converged = all(row["converged"] for row in listing.rows)
    notes = [] if converged else ["* valid, but wider than the tolerance"]
    if any(row.undecided for row in listing.rows):
        notes.append(f"{UNDECIDED}: the interval is too wide to judge the quote")
    notes += [f"[{numbers[key]}] {counted_notice(group)}" for key, group in groups_of_notices.items()]
    header = [*LABELS, *map(printable, listing.kept.values())]
    place = {key: len(header) + k for k, key in enumerate(keys)}
    groups = ["cpu_seconds"], ["lower_se", "upper_se"], ["lower", "upper"], ["step_error"]
    spare = [[place[key] for key in group if key in place] for group in groups]
    spare += _sole_method(listing) * converged + [[place[key]] for key in ("quantity",) if key in place]
    spare += [[k] for k in range(len(header) - 1, len(LABELS), -1)]  # Kept columns, but for the first.
    words = sum(key in place for key in ("verdict", "notices"))
    return TextTable(header + [titles[key] for key in keys], body, len(header), words, spare, notes=notes)


def interval(row: Row) -> str:
    """A row's interval in words."""
    cells = written(row)
    return f"{cells['ci_low']} " + ("or more" if row["ci_high"] is None else f"to {cells['ci_high']}")


def quoted(row: Row) -> str:
    """A row's quote in words, with the accrued coupon that a clean one leaves out."""
    if row["quote_basis"] != "clean" or not row["accrued"]:
        return exact(row["quote"])
    return f"{exact(row['quote'])} clean, or {row.dirty_quote:.6g} with the accrued coupon,"


def _estimate(value: float | None, error: float | None) -> list[str]:
    return figures([value], [error])


def _titles(names: Iterable[str]) -> list[str]:
    return [title for name in names for title in (name, "s.e.")]


def greeks(listing: Listing) -> TextTable | None:
    """The Greeks, a row for each asset with rho and theta on the first; None where there are none."""
    whole = [name for name in WHOLE if name in listing.keys]
    body = []
    for row in listing.rows:
        if all(row[name] is None for name in (*BY_ASSET, *whole)):
            continue
        for k, asset in enumerate(row.trade.labels):
            cells = [*labels(row), printable(asset)]
            for name in BY_ASSET:
                cells += _estimate(*(row[key] and row[key][k] for key in (name, f"{name}_se")))
            for name in whole:
                cells += ["", ""] if k else _estimate(row[name], row[f"{name}_se"])
            body.append(cells)
    if not body:
        return None
    header = [*LABELS, "asset", *_titles([*BY_ASSET, *whole])]
    fold = 3 + 2 * len(BY_ASSET)
    return TextTable(header, body, labels=3, spare=_sole_method(listing), fold=fold, notes=[ESTIMATES])


def cross_gammas(listing: Listing) -> TextTable | None:
    """A row for each pair of a trade's assets; None where there are none."""
    body = [
        [
            *labels(row),
            printable(first),
            printable(second),
            *_estimate(*(row[key] and row[key][i][j] for key in PER_PAIR)),
        ]
        for row in listing.rows
        if row["cross_gamma"]
        for (i, first), (j, second) in combinations(enumerate(row.trade.labels), 2)
    ]
    header = [*LABELS, "asset", "with", *_titles(["cross-gamma"])]
    return TextTable(header, body, labels=4, spare=_sole_method(listing)) if body else None


def calls_of(row: Row) -> list[tuple[str, float]]:
    """The observations on which a note may be called, each with its risk-neutral chance."""
    chances = row["call_probability"] or []
    to_come = row.trade.observations[-len(chances) :] if chances else []
    return [
        (moment(when, digits=3), chance) for when, chance in zip(to_come, chances, strict=False) if chance
    ]


def redemptions(listing: Listing) -> TextTable | None:
    """How notes end: a row for each observation on which one is called; None where there are no notes."""
    body = []
    for row in listing.rows:
        if row["expected_life"] is None or row["loss_probability"] is None:
            continue
        calls = [[when, percent(chance)] for when, chance in calls_of(row)]
        ending = [percent(row["loss_probability"]), f"{row['expected_life']:.2f}"]
        for k, call in enumerate(calls or [[MISSING, percent(0)]]):
            body.append([*labels(row), *(["", ""] if k else ending), *call])
    header = [*LABELS, "capital loss", "life (years)", "call on", "chance"]
    return TextTable(header, body, spare=_sole_method(listing), notes=[RISK_NEUTRAL]) if body else None


def mean_counts(row: Row) -> dict[str, str]:
    """How often a path meets each of a script's marks, on average."""
    return {
        printable(words): f"{math.fsum(entry['probability'] for entry in entries):.3f}"
        for words, entries in (row["marks"] or {}).items()
    }


def marks(listing: Listing) -> TextTable | None:
    """The life and the marks of each trade that has them and that `redemptions` does not list."""
    body = []
    for row in listing.rows:
        if row["loss_probability"] is None and (row["expected_life"] is not None or row["marks"]):
            life = MISSING if row["expected_life"] is None else f"{row['expected_life']:.2f}"
            for k, (words, count) in enumerate((mean_counts(row) or {MISSING: MISSING}).items()):
                body.append([*labels(row), "" if k else life, count, words])
    header = [*LABELS, "life (years)", "mean count", "mark"]
    if not any(row["marks"] for row in listing.rows):
        table = TextTable(header[:-2], [line[:-2] for line in body], notes=[RISK_NEUTRAL])
    else:
        table = TextTable(header, body, words=1, notes=[MEAN_COUNT, RISK_NEUTRAL])
    return replace(table, spare=_sole_method(listing)) if body else None


def cash_flows(row: Row) -> TextTable:
    """A row's expected cash, by date, to the digit of its price."""
    flows = row["cash_flows"]
    cells = figures([flow[key] for flow in flows for key in ("mean", "present_value")], [row["lower_se"]])
    days = (moment(flow.get("date") or flow["time"], digits=3) for flow in flows)
    body = [list(line) for line in zip(days, cells[::2], cells[1::2], strict=False)]
    return TextTable(["payment", "mean cash", "present value"], body, labels=1)


def amounts(total: Total) -> list[str]:
    """A total's value and the ends of its interval, to the same digit."""
    ends = [end for end in (total.low, total.high) if end is not None]
    return money([total.value, total.low, total.high], max((abs(e - total.value) for e in ends), default=0))


def book(totals: Sequence[Total]) -> TextTable:
    """The book's value and its interval, by each method."""
    sure = level(total.confidence for total in totals)
    body = [[f"total of {counted(total.trades, 'trade')}", total.method, *amounts(total)] for total in totals]
    notes = [f"{total.method}: " * (len(totals) > 1) + text for total in totals for text in total.notices]
    header = ["book", "method", "value", f"{sure} low", f"{sure} high"]
    return TextTable(header, body, notes=notes + [HOW] * (totals[0].trades > 1))


def book_greeks(totals: Sequence[Total]) -> TextTable | None:
    """The book's Greeks by asset, and then its rho and theta; None where there are none."""
    whole, body = list(totals[0].whole), []
    for total in totals if whole else ():
        for asset, sums in [*total.by_asset.items(), ("", total.whole)]:
            pairs = (_estimate(*sums[name]) if name in sums else ["", ""] for name in (*BY_ASSET, *whole))
            body.append(["total", total.method, printable(asset), *(cell for pair in pairs for cell in pair)])
    header = ["book", "method", "asset", *_titles([*BY_ASSET, *whole])]
    spare = [[1]] if len(totals) == 1 else []
    return TextTable(header, body, labels=3, spare=spare, fold=3 + 2 * len(BY_ASSET)) if body else None


def plan(estimates: Sequence[Mapping[str, Any]]) -> TextTable:
    """The CPU time, tasks, memory and disk that a run is expected to need."""
    body = [
        [
            *labels(row),
            duration(row["cpu_seconds"]),
            f"{row['tasks']:,}",
            in_bytes(row["memory_bytes"]),
            in_bytes(row["disk_bytes"]),
        ]
        for row in estimates
    ]
    time = duration(sum(row["cpu_seconds"] for row in estimates))
    tasks = counted(sum(row["tasks"] for row in estimates), "task")
    memory = in_bytes(max(row["memory_bytes"] for row in estimates))
    disk = in_bytes(sum(row["disk_bytes"] for row in estimates))
    notes = [
        f"In all about {tasks}, {memory} of memory a thread and {disk} of disk.",
        f"The CPU time is roughly {time}, shared among the workers. It may be off severalfold; Greeks, and "
        "compiling on a first run, add to it.",
    ]
    return TextTable([*LABELS, "CPU time", "tasks", "memory a task", "disk"], body, notes=notes)


def shortfall(listing: Listing) -> str:
    """Say how far the run in a store got; an empty string if it finished."""
    if not listing.missing:
        return ""
    planned = counted(listing.attrs["scenarios_planned"], "scenario")
    blocks = counted(listing.attrs.get("blocks_done", 0), "block")
    return (
        f"Unfinished run: {len(listing.trades):,} of {planned} done, {blocks} of work stored. "
        "The command that started it continues from there."
    )
