"""Whether the errors and intervals of `jddist.risk` and `jddist.solve` are true, and what they cost.

python -m pipelines.risk [SEEDS] [quick] [CASE]...    how often each row holds its reference, over seeds

A case is any name in ``cases/risk.json``. ``quick`` lowers `max_effort`, which makes the errors larger and no
easier to get right. The exit status is 1 if a kind of row falls short. The costs are the study ``risk`` of
`pipelines.benchmark`.
"""

from __future__ import annotations

import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from distributed import Client
from scipy.stats import binom

import jddist
from pipelines.measuring import cluster, table
from pipelines.references import Case, case, cases

LABEL = ["risk", "asset", "other", "bucket"]
SECOND = ("gamma", "cross_gamma")
LADDER = {"ladder": {"spot": [-0.3, -0.2, -0.1, -0.05, 0.1], "volatility": [-0.02, 0, 0.05, 0.1]}}
_SEEDS = 100
_QUICK_EFFORT = 1.0
_COST_SEEDS = (0, 1, 2)
_ROUNDED = 2e-3  # of a reference slope, which is a difference of grid prices
_LEAST_ODDS = 0.01  # A coverage so low that a true 95% gives it less often than this falls short.
_WORST_MISS = 4.5


def known_cases() -> dict[str, Case]:
    return {known.name: known for known in cases("risk")}


def stresses_of(known: Case) -> list[dict[str, Any]]:
    return [{key: value for key, value in row.items() if key != "change"} for row in known.record["stresses"]]


def beside(known: Case, found: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a ``reference``, with their ``miss`` in standard errors and whether it is ``close``.

    That is within 3%, or 5% for a second derivative, or 0.001.
    """
    references = {tuple(row[key] for key in LABEL): row["value"] for row in known.record["sensitivities"]}
    labels = found[LABEL].astype(object).where(found[LABEL].notna(), None).itertuples(index=False, name=None)
    rows = found.assign(reference=[references.get(label, np.nan) for label in labels]).dropna(
        subset="reference"
    )
    off, size = (rows.value - rows.reference).abs(), rows.reference.abs()
    close = off <= np.maximum(np.where(rows.risk.isin(SECOND), 0.05, 0.03) * size, 0.001)
    return rows.assign(miss=off / np.hypot(rows.se, _ROUNDED * size), close=close)


def coverage(client: Client, known: Case, seeds: int, effort: float | None = None) -> Iterator[list[Any]]:
    """For each kind of row: how many there are, how many hold the reference, and the worst miss."""
    book = [known.scenario.with_values({"name": str(seed), "seed": seed}) for seed in range(seeds)]
    book = [scenario.with_values({"max_effort": effort}) for scenario in book] if effort else book
    found = jddist.risk(book, stresses_of(known), client=client)
    for name, rows in beside(known, found.sensitivities).groupby("risk", sort=False):
        yield [name, len(rows), int((rows.miss <= 1.96).sum()), rows.miss.max(), f"{rows.close.mean():.0%}"]
    for stress in known.record["stresses"]:
        rows = found.stresses[found.stresses.stress == stress["name"]]
        yield [f"stress {stress['name']}", *_held(rows, stress["change"]), f"{rows.converged.mean():.0%}"]
    if asked := known.record.get("solve"):
        rows = jddist.solve(book, asked["for"], asked["target"], client=client)
        yield [f"solve {asked['for']}", *_held(rows, asked["value"]), ""]


def _held(rows: pd.DataFrame, reference: float) -> tuple[int, int, float]:
    """The miss is counted as if each interval were 1.96 standard errors either way."""
    miss = 1.96 * (2 * reference - rows.ci_low - rows.ci_high).abs() / (rows.ci_high - rows.ci_low)
    return len(rows), int((miss <= 1.96).sum()), float(miss.max())


def main(*arguments: str) -> bool:
    """Print the table, and return whether every kind of row is covered often enough."""
    seeds, every = next((int(word) for word in arguments if word.isdigit()), _SEEDS), known_cases()
    lines, effort = [], _QUICK_EFFORT if "quick" in arguments else None
    with cluster() as client:
        for name in [word for word in arguments if not word.isdigit() and word != "quick"] or every:
            for kind, count, held, worst, precise in coverage(client, every[name], seeds, effort):
                met = binom.cdf(held, count, 0.95) >= _LEAST_ODDS and worst <= _WORST_MISS
                lines.append(
                    [name, kind, f"{held} of {count}", f"{worst:.1f}", precise, "yes" if met else "no"]
                )
    titles = ["case", "rows", "held at 95%", "worst miss, in standard errors", "as precise as asked", "met"]
    table(f"Risk over {seeds} seeds", titles, lines)
    return all(line[-1] == "yes" for line in lines)


def _seconds(work: Callable[..., Any]) -> float:
    times = []
    for seed in _COST_SEEDS:
        started = time.process_time()
        work(seed=seed)
        times.append(time.process_time() - started)
    return statistics.median(times)


def _ladder(risk: Callable[..., Any]) -> float:
    """The ladder's own seconds: a store already has the price and the sensitivities."""
    with tempfile.TemporaryDirectory() as folder:
        risk(store=f"{folder}/run.zarr")
        started = time.process_time()
        risk(LADDER, store=f"{folder}/run.zarr")
        return time.process_time() - started


def cost(peer_seconds: Callable[[], float], client: Client) -> None:
    """CPU time on one core, against peer runs or against the same trade's price."""
    every, rows, peer = known_cases(), [], peer_seconds()
    price, risk, solve = (partial(call, client=client) for call in (jddist.price, jddist.risk, jddist.solve))

    def add(work: str, seconds: float, unit: str, one: float, aim: int) -> None:
        rows.append([work, f"{seconds:.1f}", f"{seconds / one:.1f} {unit} of {one:.2f} s", aim])

    for name in ("callable-2", "autocall-on-a-skew"):
        price(every[name].scenario, rtol=0.1)  # Loads its kernels.
        add(
            f"every sensitivity of {name}",
            _seconds(partial(risk, every[name].scenario)),
            "peer runs",
            peer,
            3,
        )
    three = case("skew-callable-3").scenario
    both = (_seconds(partial(call, three, atol=0.01)) for call in (risk, price))
    add(f"the same for {three.name}, at atol 0.01", next(both), "prices", next(both), 5)
    asked = {"callable-2": 97.5, "autocall-on-a-skew": 99}
    for name, atol in (("callable-2", None), ("callable-2", 0.02), ("autocall-on-a-skew", None)):
        note, where = (
            every[name].scenario,
            f"{name}, at {f'atol {atol}' if atol else 'the default tolerance'}",
        )
        one = _seconds(partial(price, note, atol=atol))
        ladder = statistics.median(_ladder(partial(risk, note, atol=atol, seed=seed)) for seed in _COST_SEEDS)
        add(f"a ladder of 20 stresses on {where}", ladder, "prices", one, 5)
        solving = _seconds(partial(solve, note, "coupon_per_period", asked[name], atol=atol))
        add(f"solving for the coupon of {where}", solving, "prices", one, 3)
    table(f"risk: the median of {len(_COST_SEEDS)} seeds", ["work", "CPU s", "which is", "aim"], rows)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
