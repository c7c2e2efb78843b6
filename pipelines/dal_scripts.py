"""The cases of ``cases/scripts.json`` that DAL can price, on flat markets without jumps.

DAL (the package dal-python) is optional. It gives no error, so it is charged only for the fewest Sobol paths
from which its answer stays close enough to the known price.
"""

from __future__ import annotations

import datetime as dt
import math
import os
import time
from collections.abc import Callable
from typing import Any

from pipelines.references import Case

Events = dict[float, str]

# DAL counts whole days. A case's year is stretched over this many, which all its dates divide.
_DAYS = 504
_STRETCH = 365 / _DAYS
_PATHS = [2**power for power in range(10, 21)]
_STAYS_FOR = 3  # doublings of the paths
_PRICE = "FIX(EQ[A])"


def _times(schedule: Any) -> list[float]:
    if isinstance(schedule, list):
        return schedule
    return [schedule["maturity"] * k / schedule["periods"] for k in range(1, schedule["periods"] + 1)]


def _asian(terms: dict[str, Any]) -> Events:
    _, *later = times = terms["fixings"]  # The first is today's, on the spot of 90.
    events = dict.fromkeys(later, f"total = total + {_PRICE}")
    events[later[-1]] += f"\ncash PAYS MAX({terms['strike']} - (90 + total) / {len(times)}, 0)"
    return events


def _autocallable(terms: dict[str, Any], worst: str, levels: list[float]) -> Events:
    watch = f"w = {worst} / {terms['initial']}\nIF w < {terms['barrier']} THEN hit = 1 END"
    events = {round(time, 9): watch for time in _times(terms["closes"])}
    events[min(events)] += "\ngone = 0"  # DAL values the variable that it meets last.
    for number, (time_, level) in enumerate(zip(_times(terms["observations"]), levels, strict=True), 1):
        full = f"cash PAYS (1 - gone) * {100 * (1 + terms['coupon'] * number)}"
        events[round(time_, 9)] += f"\nIF w >= {level} THEN {full} gone = 1 END"
    events[max(events)] += f"\nIF hit > 0.5 THEN cash PAYS (1 - gone) * 100 * MIN(w, 1) ELSE {full} END"
    return events


def _target_forward(terms: dict[str, Any]) -> Events:
    target = terms["target"]
    event = (
        f"IF earned < {target - 1e-9} THEN gain = MIN({_PRICE} - {terms['strike']}, {target} - earned)\n"
        f"cash PAYS {terms['amount']} * (gain + MIN(gain, 0)) earned = earned + MAX(gain, 0) END"
    )
    return dict.fromkeys(_times(terms["fixings"]), event)


def _lookback(terms: dict[str, Any]) -> Events:
    event = f"best = MAX(MAX(best, {terms['extreme']}), {_PRICE})\nEXERCISE best - {_PRICE}"
    return dict.fromkeys(_times(terms["fixings"]), event)


_SCRIPTS: dict[str, Callable[[dict[str, Any]], Events]] = {
    "asian-put": _asian,
    "step-down-2": lambda terms: _autocallable(terms, f"MIN({_PRICE}, FIX(EQ[B]))", terms["levels"]),
    "snowball": lambda terms: _autocallable(terms, _PRICE, [terms["call_level"]] * 12),
    "target-forward": _target_forward,
    "bermudan-lookback": _lookback,
}


def _market(dal: Any, known: Case) -> Any:
    model: Any = known.scenario.model
    names = "ABCDE"[: model.assets]
    parts = [dal.HybridDeterministicRateData_New("rate", "USD", model.rate * _STRETCH)]
    for k, name in enumerate(names):
        given = (model.spot, model.volatility, model.dividend)
        spot, volatility, paid = (value[k] if isinstance(value, tuple) else value for value in given)
        figures = spot, volatility * math.sqrt(_STRETCH), paid * _STRETCH
        parts.append(dal.HybridBSEquityData_New(name, f"EQ[{name}]", "USD", name, *figures))
    matrix = dal.DoubleMatrix_([[1.0 if a == b else model.correlation for b in names] for a in names])
    return dal.HybridModelData_New(
        "market", "USD", parts, dal.HybridConstantCorrelationData_New("links", list(names), matrix)
    )


def measured(known: Case) -> str:
    """DAL's CPU seconds to come within half the case's `atol` of its price; empty if it is not tried."""
    os.environ.setdefault("DAL_NUM_THREADS", "1")
    try:
        import dal
    except ImportError:
        return ""
    if known.name not in _SCRIPTS:
        return ""

    def date(years: float) -> Any:
        return dal.Date_(*(dt.date(2030, 1, 1) + dt.timedelta(round(_DAYS * years))).timetuple()[:3])

    dal.EvaluationDate_Set(date(0))
    events = _SCRIPTS[known.name](known.record["scenario"]["script"]["terms"])
    product, market = dal.Product_New(list(map(date, events)), list(events.values())), _market(dal, known)
    settings, room = dal.MonteCarloSettings_(use_bb=True, compiled=True), known.scenario.run.atol / 2
    close: list[float] = []
    for paths in _PATHS:
        started = time.process_time()
        price = dal.MonteCarlo_ValueWithSettings(product, market, paths, simulation=settings)["PV"]
        seconds = time.process_time() - started
        close = [*close, seconds] if known.low - room <= price <= known.high + room else []
        if len(close) == _STAYS_FOR:
            break
    return f"{close[0]:.3f}" if close else f"not reached: {price:.3f} after {seconds:.1f}"
