"""What scripts cost: the known cases, each twin beside its built-in contract, a first use, and a book.

python -m pipelines.scripts [TRADES]

By itself it prices the book. The other studies are those of ``pipelines.benchmark``.
"""

from __future__ import annotations

import random
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import openpyxl
from distributed import Client

import jddist
from pipelines import dal_scripts
from pipelines.measuring import cluster, table, timed
from pipelines.references import Case, case, cases

_SEEDS = (0, 1, 2)
_WITH_A_CHOICE = ("callable-range-accrual", "bermudan-asian", "bermudan-lookback", "convertible")
# Nothing else in the project is like it, so nothing of it can have been compiled.
_NEW = """
def ladder(strike, rungs, dates):
    locked = 0
    with each(dates):
        locked = max(locked, max((spot[0] >= rungs) * (rungs - strike)))
        holder_may_end(max(locked, sqrt(spot[0] * strike) - strike))
"""
_NAMES = [f"Share {k}" for k in range(20)]
_MARKET = {
    "names": _NAMES,
    "spot": 100,
    "rate": 0.03,
    "volatility": [0.18 + 0.01 * k for k in range(len(_NAMES))],
    "dividend": 0.02,
    "correlation": 0.5,
}


def _runs(client: Client, known: Case, **run: Any) -> tuple[float, bool]:
    """The median of the CPU seconds, and whether every seed held the price and met the tolerance."""
    timed(client, known.scenario, rtol=0.1, atol=1)  # Loads its kernels.
    runs = [timed(client, known.scenario, seed=seed, **run) for seed in _SEEDS]
    sound = all(result.converged.all() and known.holds(result) for result, _ in runs)
    return statistics.median(seconds for _, seconds in runs), sound


def costs(peer_run: Callable[[], tuple[float, float]], client: Client) -> None:
    """Each case at its own tolerance, and what a script that was never seen before costs on top."""
    before, found, twins = peer_run()[0], [], []
    for known in cases("scripts"):
        seconds, sound = _runs(client, known)
        found.append((known, seconds, sound))
        if "twin" in known.record:
            built_in, _ = _runs(client, case(known.record["twin"]), atol=known.scenario.run.atol)
            twins.append(
                [known.record["twin"], *(f"{x:.2f}" for x in (built_in, seconds, seconds / built_in)), 2]
            )
    terms = {"strike": 100, "rungs": [110, 120, 130], "dates": "monthly to 1Y"}
    new = jddist.Scenario(jddist.Model(100, 0.03, 0.25), jddist.Script(_NEW, terms))
    first, again = (timed(client, new)[1] for _ in range(2))
    peer, rows = (before + peer_run()[0]) / 2, []
    for known, seconds, sound in found:
        aim = "" if "twin" in known.record else 2 if known.name in _WITH_A_CHOICE else 1
        figures = f"{seconds:.2f}", f"{seconds / peer:.2f}", aim, dal_scripts.measured(known)
        rows.append([known.name, known.scenario.run.atol, "yes" if sound else "NO", *figures])
    header = ["case", "atol", "held and met", "CPU s", "peer runs", "aim", "DAL's CPU s, with no error bound"]
    table(f"scripts: the median of {len(_SEEDS)} seeds, where a peer run takes {peer:.2f} s", header, rows)
    table("twins", ["case", "CPU s, built in", "CPU s, as a script", "ratio", "aim"], twins)
    row = [f"{first:.2f}", f"{again:.2f}", f"{max(first - again, 0) / peer:.2f}", 2]
    table("a new script", ["CPU s, first", "CPU s, again", "peer runs more", "aim"], [row])


def trades(count: int) -> Iterator[dict[str, Any]]:
    """Rows of a book, in turn of five products and of built-in notes."""
    rng = random.Random(0)
    for number in range(count):
        years, barrier, coupon = rng.choice([1, 2]), rng.randrange(55, 80) / 100, rng.randrange(10, 30) / 1000
        quarterly, daily = f"quarterly to {years}Y", f"daily to {years}Y"
        product, assets, terms = [
            ("asian_option", 1, {"strike": rng.randrange(90, 111), "fixings": f"monthly to {years}Y"}),
            ("cliquet", 1, {"resets": quarterly, "local_cap": 2 * coupon, "local_floor": -0.05}),
            ("buffered_note", 3, {"finals": years, "buffer": 0.1, "participation": 2 * barrier}),
            ("twin_win", 1, {"barrier": barrier, "closes": daily, "expiry": years}),
            (
                "snowball",
                2,
                {"observations": quarterly, "coupon": coupon, "closes": daily, "barrier": barrier},
            ),
            (
                "note",
                2,
                {"maturity": years, "periods": 4 * years, "coupon_per_period": coupon, "call": "auto"},
            ),
        ][number % 6]
        terms |= {"barrier": barrier, "watch": "daily"} if product == "note" else {}
        underlyings = "|".join(rng.sample(_NAMES, assets))
        yield {"name": f"T{number}", "product": product, "underlyings": underlyings, "quantity": 10} | terms


def write_book(path: Path, count: int) -> dict[str, Any]:
    """Save a workbook of so many trades, and return their market."""
    rows, book = list(trades(count)), openpyxl.Workbook()
    titles = list(dict.fromkeys(title for row in rows for title in row))
    for cells in (titles, *([row.get(title) for title in titles] for row in rows)):
        book.active.append(cells)
    book.save(path)
    return {"model": _MARKET}


def book(count: int = 1000) -> bool:
    """Price a workbook on all cores, and return whether every trade met the default tolerance."""
    with tempfile.TemporaryDirectory() as folder, cluster() as client:
        market = write_book(path := Path(folder) / "book.xlsx", count)
        started = time.perf_counter()
        scenarios = jddist.load(path, market=market)
        read = time.perf_counter() - started
        result = jddist.price(scenarios, client=client).isel(method=0)
        seconds = time.perf_counter() - started
    kinds = [scenario.script.product if scenario.script else "built-in note" for scenario in scenarios]
    rows = []
    for kind in dict.fromkeys(kinds):
        part = result.isel(scenario=[k for k, own in enumerate(kinds) if own == kind])
        rows.append(
            [kind, kinds.count(kind), int(part.converged.sum()), f"{float(part.cpu_seconds.mean()):.2f}"]
        )
    title = f"A workbook of {count:,} trades: read in {read:.1f} s, and priced after {seconds:.0f} s"
    table(title, ["product", "trades", "met the tolerance", "CPU s a trade"], rows)
    return bool(result.converged.all())


if __name__ == "__main__":
    sys.exit(not book(*map(int, sys.argv[1:])))
