"""Fits of local volatility surfaces: their errors and CPU time.

python -m pipelines.surface_fits [CHAIN.json]

The Euro Stoxx and DAX quotes are real. The long chain is made here from Bates's model, with the size and the
spreads of a day's S&P 500 options. A real one may be given instead: JSON with a `model` without a volatility,
`quotes` as rows of maturity, strike and volatility, and the lists `bid` and `ask`.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from pipelines import calibration

Market = tuple[dict[str, Any], list[Any]]


def euro_stoxx() -> Market:
    data = json.loads(Path(__file__).with_name("sx5e.json").read_text())
    return {"spot": data["spot"], "rate": 0}, data["quotes"]


def dax() -> Market:
    model = calibration.dax_model(calibration.FIRST_GUESS, None)
    return {"spot": model.spot, "rate": model.rate}, calibration.dax_quotes()
