"""Fits of local volatility surfaces: their errors and CPU time.

python -m pipelines.benchmark surface-fits [CHAIN.json]

The Euro Stoxx and DAX quotes are real. The long chain is made up, with the size and the spreads of a day's
S&P 500 options. A real one may be given instead: JSON with a `model` without a volatility,
`quotes` as rows of maturity, strike and volatility, and the lists `bid` and `ask`.
"""

from __future__ import annotations

import json
import time
from pathlib import Path
from typing import Any

import numpy as np

import jddist
from pipelines import calibration

Market = tuple[dict[str, Any], list[Any]]


def euro_stoxx() -> Market:
    data = json.loads(Path(__file__).with_name("sx5e.json").read_text())
    return {"spot": data["spot"], "rate": 0}, data["quotes"]


def dax() -> Market:
    model = calibration.dax_model(calibration.FIRST_GUESS, None)
    return {"spot": model.spot, "rate": model.rate}, calibration.dax_quotes()


def _smile(maturity: float, moneyness: np.ndarray) -> np.ndarray:
    """Gatheral and Jacquier's SSVI, with an index's parameters."""
    total = (0.17 + 0.01 * np.log1p(maturity)) ** 2 * maturity
    scaled = 1.1 * moneyness / (total**0.5 * (1 + total) ** 0.5)
    return np.sqrt(total / 2 * (1 - 0.7 * scaled + np.sqrt((scaled - 0.7) ** 2 + 0.51)) / maturity)


def chain() -> Market:
    """2,640 quotes on 18 maturities. Spreads grow from 0.1 points, and the middles scatter within them."""
    rng, rows = np.random.default_rng(0), []
    maturities = [*np.arange(1, 14) / 12, 1.35, 1.85, 2.85, 3.85, 4.85]
    for maturity, count in zip(maturities, [280] * 4 + [140] * 8 + [100, 100, 50, 50, 50, 50], strict=True):
        away = np.sinh(np.linspace(-3, 1.6, count))
        moneyness = np.maximum(0.2 * away * maturity**0.4, -3 + away / 100)
        halves = 0.0005 * (1 + maturity) * (1 + away**2 / 4)
        middles = _smile(maturity, moneyness) + halves * rng.uniform(-0.5, 0.5, count)
        rows += _rows([maturity] * count, 4000 * np.exp(moneyness), middles - halves, middles + halves)
    return {"spot": 4000, "rate": 0}, rows


def given_chain(path: str) -> Market:
    data = json.loads(Path(path).read_text())
    maturities, strikes, _ = zip(*data["quotes"], strict=True)
    return data["model"], _rows(maturities, strikes, data["bid"], data["ask"])


def _rows(*columns: Any) -> list[dict[str, float]]:
    titles = ("maturity", "strike", "bid_volatility", "ask_volatility")
    return [dict(zip(titles, map(float, row), strict=True)) for row in zip(*columns, strict=True)]


def fits(peer_run: float, path: str | None = None) -> bool:
    """Print each fit's errors and CPU time, given a peer run's seconds; return whether all aims are met."""
    from pipelines.measuring import table

    # Each with the largest rmse in points, the least share inside the spreads, and the most peer runs.
    aims = {
        "Euro Stoxx 50": (euro_stoxx(), 0.1, 0.0, 0.3),
        "DAX": (dax(), 0.2, 0.0, 0.3),
        Path(path).stem if path else "a made-up chain": (
            given_chain(path) if path else chain(),
            0.2,
            0.85,
            1.5,
        ),
    }
    jddist.calibrate(*dax(), fit="local")  # It loads the kernels.
    rows = []
    for name, (market, points, share, runs) in aims.items():
        started = time.process_time()
        fit = jddist.calibrate(*market, fit="local")
        seconds, inside = time.process_time() - started, fit.inside_spreads
        met = 100 * fit.rmse <= points and (inside or 0) >= share and seconds <= runs * peer_run
        figures = f"{100 * fit.rmse:.3f}", "-" if inside is None else f"{inside:.1%}", f"{seconds:.2f}"
        rows.append(
            [name, len(fit.quotes), *figures, f"{seconds / peer_run:.2f}", runs, "yes" if met else "NO"]
        )
    header = ["quotes of", "count", "rmse (points)", "inside spreads", "CPU s", "peer runs", "aim", "met"]
    table("surface-fits: local volatility, with no first guess", header, rows)
    return all(row[-1] == "yes" for row in rows)
