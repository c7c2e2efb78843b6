"""A made-up desk: its market with quotes, three years of closes, and a book of trades under way."""

from __future__ import annotations

import csv
import datetime as dt
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

TODAY = dt.date(2027, 1, 15)
NAMES = [f"Share{k:02}" for k in range(20)]
# Each trade's kind and number of assets. A book repeats these, so a tenth has the same mix.
MIX = [
    ("autocallable", 1),
    ("reverse convertible", 1),
    ("step_down_autocallable", 2),
    ("capped_note", 1),
    ("callable note", 1),
    ("autocallable", 2),
    ("snowball", 1),
    ("asian_option", 1),
    ("autocallable", 1),
    ("twin_win", 1),
    ("autocallable", 3),
    ("reverse convertible", 1),
    ("buffered_note", 1),
    ("step_down_autocallable", 1),
    ("callable note", 2),
    ("autocallable", 1),
    ("cliquet", 1),
    ("reverse convertible", 2),
    ("snowball", 1),
    ("called", 1),
    ("callable note", 1),
    ("capital_protected_note", 2),
    ("autocallable", 1),
    ("reverse convertible", 3),
    ("step_down_autocallable", 1),
]
_EXPIRIES = ["2027-02-19", "2027-04-16", "2027-07-16", "2028-01-21", "2029-01-19", "2030-01-18"]
_DEVIATIONS = np.linspace(-2.5, 1.5, 9)  # of the quoted strikes from the spot
_CLOSES_A_YEAR, _YEARS = 261, 3


def write(folder: Path, trades: int, seed: int = 0) -> None:
    """Write ``book.csv`` and the files of ``market.toml``. A shorter book is the start of a longer one."""
    rng = np.random.default_rng(seed)
    levels, loadings = rng.uniform(0.18, 0.36, len(NAMES)), rng.uniform(0.55, 0.85, len(NAMES))
    days = np.busday_offset(TODAY, np.arange(-_YEARS * _CLOSES_A_YEAR, 1)).tolist()
    common, own = rng.normal(size=(len(days), 1)), rng.normal(size=(len(days), len(NAMES)))
    moves = (loadings * common + np.sqrt(1 - loadings**2) * own) * levels / _CLOSES_A_YEAR**0.5
    closes = (rng.uniform(30, 300, len(NAMES)) * np.exp(moves.cumsum(0))).round(2)
    correlation = np.where(np.eye(len(NAMES)), 1, np.outer(loadings, loadings).round(2))
    (folder / "market.toml").write_text(
        f'valuation_date = {TODAY}\nfixings = "closes.csv"\n[model]\nnames = {json.dumps(NAMES)}\n'
        "rate = { times = [0.5, 1, 3], values = [0.028, 0.03, 0.033] }\n"
        f"dividend = {rng.uniform(0, 0.04, len(NAMES)).round(3).tolist()}\n"
        f'quotes = "quotes.csv"\ncorrelation = {correlation.tolist()}\n'
    )
    dated = zip(days, closes.tolist(), strict=True)
    _write(folder / "closes.csv", ({"Date": day} | dict(zip(NAMES, row, strict=True)) for day, row in dated))
    _write(folder / "quotes.csv", _quotes(rng, closes[-1], levels))
    _write(folder / "book.csv", (_trade(rng, number, days, closes) for number in range(trades)))


def _write(path: Path, rows: Iterable[dict[str, Any]]) -> None:
    listed = list(rows)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(title for row in listed for title in row)))
        writer.writeheader()
        writer.writerows(listed)


def _quotes(rng: np.random.Generator, spots: np.ndarray, levels: np.ndarray) -> Iterator[dict[str, Any]]:
    """Smiles of Gatheral and Jacquier's SSVI, with a twentieth of a point of noise."""
    for name, spot, level in zip(NAMES, spots, levels, strict=True):
        rho, bend, slope = rng.uniform(-0.7, -0.4), rng.uniform(0.5, 0.9), rng.uniform(-0.06, 0.04)
        for expiry in _EXPIRIES:
            years = (dt.date.fromisoformat(expiry) - TODAY).days / 365
            variance = level**2 * years ** (1 + slope)
            logs = _DEVIATIONS * variance**0.5
            x = bend * logs / np.sqrt(variance * (1 + variance))
            total = variance / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2))
            quoted = np.sqrt(total / years) + rng.normal(0, 0.0005, len(logs))
            for strike, volatility in zip((spot * np.exp(logs)).round(1), quoted.round(4), strict=True):
                yield {"asset": name, "expiry": expiry, "strike": strike, "implied_volatility": volatility}


def _trade(rng: np.random.Generator, number: int, days: list[dt.date], closes: np.ndarray) -> dict[str, Any]:
    """Of any age. A desk drops the trades that were called long ago, so only one kind has ended."""
    kind, count = MIX[number % len(MIX)]
    calls = kind in ("autocallable", "step_down_autocallable", "snowball", "called")
    while True:
        years, assets = int(rng.choice([1, 2, 2, 3])), rng.choice(len(NAMES), count, replace=False)
        first = len(days) - 1 - int(rng.integers(5, years * _CLOSES_A_YEAR - 20))
        worst = (closes[first:, assets] / closes[first, assets]).min(1)
        quarters = [worst[k - 2 : k + 3] for k in range(65, len(worst), 65)]
        was_called, is_live = any(w.min() > 1 for w in quarters), all(w.max() < 0.95 for w in quarters)
        if not calls or (was_called if kind == "called" else is_live):
            break
    row = {
        "name": f"{number} {kind}",
        "underlyings": "|".join(NAMES[k] for k in assets),
        "quantity": 1000 * int(rng.choice([-5, -2, -1, 1])),
    }
    return row | _terms(rng, kind, days[first], years, float(closes[first, assets[0]]))


def _terms(rng: np.random.Generator, kind: str, start: dt.date, years: int, close: float) -> dict[str, Any]:
    """Every notional is 100, but for an option, which is on one share."""
    barrier, coupon = int(rng.integers(55, 76)) / 100, int(rng.integers(12, 31)) / 1000
    end = np.busday_offset(start + dt.timedelta(round(365.25 * years)), 0, "forward").item()
    daily, monthly, quarterly = (f"{every} from {start} to {years}Y" for every in ("1D", "1M", "3M"))
    note = {"start_date": start, "expiry": f"{years}Y", "every": "3M", "payment_lag": 3}
    note |= {"coupon_per_period": coupon, "barrier": barrier, "watch": rng.choice(["daily", "maturity"])}
    phoenix = note | {
        "call": "auto",
        "coupon_barrier": f"{barrier + 0.05:.2f}",
        "memory": bool(rng.integers(2)),
    }
    watched = {"start": start, "barrier": barrier, "closes": daily}
    called = watched | {"observations": quarterly, "coupon": coupon}
    levels = "|".join(f"{level:.3f}" for level in np.linspace(1, 0.95, 4 * years))
    notes = {
        "autocallable": phoenix,
        "called": phoenix,
        "reverse convertible": note,
        "callable note": note | {"call": "issuer"},
    }
    scripts = {
        "step_down_autocallable": called | {"levels": levels},
        "snowball": called,
        "twin_win": watched | {"expiry": end, "cap": 0.4},
        "capped_note": {"start": start, "finals": end, "participation": 2, "cap": 10 * coupon},
        "buffered_note": {"start": start, "finals": end, "buffer": 0.15, "participation": 1.2},
        "capital_protected_note": {"start": start, "finals": end, "participation": barrier},
        "cliquet": {"start": start, "resets": quarterly, "local_cap": 2 * coupon, "local_floor": -0.05},
        "asian_option": {"strike": close, "fixings": monthly},
    }
    return notes[kind] if kind in notes else {"product": kind} | scripts[kind]
