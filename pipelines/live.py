"""How long a large book of trades under way takes to read and replay, and how much a store keeps of it.

python -m pipelines.live
"""

from __future__ import annotations

import csv
import datetime as dt
import json
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import jddist
from pipelines.measuring import table

TODAY = dt.date(2027, 1, 15)
TRADES, ASSETS, YEARS = 1_000, 100, 10


def write_book(folder: Path, seed: int = 0) -> None:
    """Write ``book.csv``, ``market.toml``, and the closes both as ``wide.csv`` and as ``long.csv``.

    The trades began on any day of those years, and all are still alive by their dates. Their calls and
    knock-outs lie far off, so that most are replayed to the end. Each is watched daily.
    """
    rng, names = np.random.default_rng(seed), [f"Share{k:03}" for k in range(ASSETS)]
    days = np.arange(TODAY - dt.timedelta(365 * YEARS), TODAY + dt.timedelta(1), dtype="datetime64[D]")
    days = days[np.is_busday(days)].tolist()
    closes = (100 * np.exp(np.cumsum(rng.normal(0, 0.01, (len(days), ASSETS)), axis=0))).round(2).tolist()
    dated = list(zip(days, closes, strict=True))
    _write(folder / "wide.csv", [["Date", *names], *([day, *row] for day, row in dated)])
    long = ([day, name, close] for day, row in dated for name, close in zip(names, row, strict=True))
    _write(folder / "long.csv", [["Date", "Name", "Close"], *long])
    (folder / "market.toml").write_text(
        f"valuation_date = {TODAY}\n[model]\nnames = {json.dumps(names)}\n"
        "rate = 0.03\nvolatility = 0.16\ncorrelation = 0.3\n"
    )
    titles = "name underlyings start_date expiry every calendar payment_lag watch barrier"
    titles += " coupon_per_period coupon_barrier memory call call_level payoff strike barrier_kind"
    rows: list[list[object]] = [list(titles.split())]
    for number in range(TRADES):
        day, assets = rng.integers(len(days) - 1), rng.choice(ASSETS, 3, replace=False)
        dates = [days[day], TODAY + dt.timedelta(int(rng.integers(30, 730))), "3M"]
        dates += [rng.choice(["XNYS", "XLON", "TARGET"]), 3, "daily"]
        if number % 5:
            terms = ["50%", "2%", "80%", "true", "auto", "180%", "", "", ""]
            rows.append([number, "|".join(names[k] for k in assets), *dates, *terms])
        else:
            close = closes[day][assets[0]]
            terms = [round(0.3 * close, 2), "", "", "", "", "", "put", close, "down-and-out"]
            rows.append([number, names[assets[0]], *dates, *terms])
    _write(folder / "book.csv", rows)


def _write(path: Path, rows: list[list[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def reading(peer_run: Callable[[], tuple[float, float]] | None = None) -> None:
    """The CPU time of `jddist.load`, which reads the closes and replays every trade."""
    peer, lines = peer_run()[0] if peer_run else None, []
    with tempfile.TemporaryDirectory() as name:
        write_book(folder := Path(name))
        for layout in ("wide", "long"):
            times = []
            for _ in range(3):
                started = time.process_time()
                book = jddist.load(
                    folder / "book.csv", market=folder / "market.toml", fixings=folder / f"{layout}.csv"
                )
                times.append(time.process_time() - started)
            seconds, size = statistics.median(times), sum(len(json.dumps(s.to_dict())) for s in book)
            runs = f"{seconds / peer:.2f}" if peer else ""
            lines.append([layout, f"{size / len(book) / 1000:.1f}", f"{seconds:.2f}", runs, 1])
    title = f"live: {TRADES:,} trades on {YEARS} years of closes of {ASSETS} assets, the median of 3"
    table(title, ["layout", "stored kB a trade", "CPU s", "peer runs", "aim"], lines)


if __name__ == "__main__":
    reading()
