"""A worst-of autocallable under local volatility: jddist beside DAL, the fastest open pricer found for it.

python -m pipelines.local_volatility

DAL (`dal-python`, in the extra `bench`) takes Euler steps on Sobol paths and gives no error. Without it, the
table has only jddist's rows.
"""

from __future__ import annotations

import datetime as dt
import importlib.util
import os
import time
from typing import Any

import numpy as np
from distributed import Client

from pipelines.measuring import one_core, table, timed
from pipelines.references import case

NOTE = case("three-year-autocall-3")
_TOLERANCES = (0.1, 0.03, 0.01)
_PEER_SIZES = ((2**16, 7), (2**18, 7), (2**17, 2))  # paths, and days a step
_TODAY, _NAMES = dt.date(2027, 1, 4), ("X", "Y", "Z")


def _peer_date(dal: Any, years: float) -> Any:
    return dal.Date_(*(_TODAY + dt.timedelta(days=round(years * 365))).timetuple()[:3])


def _peer_model(dal: Any, model: dict[str, Any], step: float) -> Any:
    """DAL interpolates between times and reads a step's volatility at its start.

    So each row is given at both of its ends, half a step early, and a step gets the row at its middle.
    """
    parts = []
    for name, spot, surface in zip(_NAMES, model["spot"], model["volatility"], strict=True):
        ends = np.array(surface["times"]) - step / 2
        times = np.column_stack([np.append(0, ends[:-1].clip(0)) + 1e-6, ends])[ends > 1e-6].ravel()
        values = np.repeat(np.array(surface["local"])[ends > 1e-6], 2, axis=0)
        local = dal.LocalVolSurfaceData_New(
            name, surface["prices"], times.tolist(), dal.DoubleMatrix_(values.T.tolist())
        )
        equity = (f"EQ[{name}]", "EUR", f"W{name}", float(spot), model["dividend"], local, step * (1 + 1e-6))
        parts.append(dal.HybridLocalVolEquityData_New(name, *equity))
    matrix = np.where(np.eye(len(_NAMES)), 1.0, model["correlation"])
    correlation = dal.HybridConstantCorrelationData_New(
        "correlation", [f"W{name}" for name in _NAMES], dal.DoubleMatrix_(matrix.tolist())
    )
    rate = dal.HybridDeterministicRateData_New("rate", "EUR", model["rate"])
    return dal.HybridModelData_New("market", "EUR", [*parts, rate], correlation)


def _peer_note(dal: Any, note: dict[str, Any]) -> Any:
    """The spots and the notional are all 100, so the worst price is also what a loss leaves."""
    worst = "worst = MIN(MIN(FIX(EQ[X]), FIX(EQ[Y])), FIX(EQ[Z]))"
    level, coupon, barrier = (100 * note[key] for key in ("coupon_barrier", "coupon_per_period", "barrier"))
    each = f"{worst}\nIF worst >= {level} THEN note PAYS (1 - called) * {coupon} END\n"
    call = each + "IF worst >= 100 THEN note PAYS (1 - called) * 100 called = 1 END"
    last = each + f"IF worst > {barrier} THEN worst = 100 END\nnote PAYS (1 - called) * worst"
    times = np.linspace(0, note["maturity"], note["periods"] + 1)[1:]
    events = ["called = 0\n" + call, *[call] * (len(times) - 2), last]
    return dal.Product_New([_peer_date(dal, years) for years in times], events)


def peer(paths: int, days: float) -> tuple[float, float]:
    """DAL's price, and its CPU seconds."""
    os.environ["DAL_NUM_THREADS"] = "1"
    dal, scenario = importlib.import_module("dal"), NOTE.record["scenario"]
    dal.EvaluationDate_Set(_peer_date(dal, 0))
    note, model = _peer_note(dal, scenario["note"]), _peer_model(dal, scenario["model"], days / 365)
    settings, started = dal.MonteCarloSettings_(use_bb=True, compiled=True), time.process_time()
    price = dal.MonteCarlo_ValueWithSettings(note, model, paths, simulation=settings)["PV"]
    return price, time.process_time() - started


def beside_peer(client: Client) -> None:
    timed(client, NOTE.scenario, rtol=0.1)  # Loads its kernels.
    rows = []
    for atol in _TOLERANCES:
        result, seconds = timed(client, NOTE.scenario, atol=atol)
        interval = f"{result.ci_low.item():.3f} to {result.ci_high.item():.3f}"
        rows.append([f"jddist, atol {atol}", interval, f"{seconds:.2f}"])
    for paths, days in _PEER_SIZES if importlib.util.find_spec("dal") else ():
        price, seconds = peer(paths, days)
        rows.append([f"DAL, {paths:,} paths, {days}-day steps", f"{price:.3f}", f"{seconds:.2f}"])
    table(
        f"{NOTE.name}, known to lie from {NOTE.low:.3f} to {NOTE.high:.3f}", ["run", "price", "CPU s"], rows
    )


if __name__ == "__main__":
    with one_core() as client:
        beside_peer(client)
