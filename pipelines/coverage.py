"""How often the one-step method's 95% interval covers the exact price, where that is hardest.

python -m pipelines.coverage [SEEDS] [CASE]...

A case is any name in ``cases/``. The exit status is 1 if one falls short.
"""

from __future__ import annotations

import sys

import numpy as np
from distributed import Client

import jddist
from pipelines.measuring import cluster, table
from pipelines.references import Case, case, cases

_SEEDS = 200
_EFFORT = 10  # A tenth of the default, since a small sample is the likeliest to miss rare paths.
_LEAST_COVERED, _WORST_MISS = 0.93, 4


def hard_cases() -> list[Case]:
    """Prices that rest on rare paths or on a barrier, a swing, a time step, scripts, and one plain case."""
    names = ("paper-n2-l3-s40", "crash-put", "rare-rally-put", "rare-rally-put-2")
    others = ("heston-feller-broken", "convertible", "bermudan-asian", "callable-range-accrual")
    return [*map(case, names), *cases("rare", "hard"), *map(case, others)]


def misses(client: Client, known: Case, seeds: int) -> tuple[np.ndarray, float]:
    """For each seed, the standard errors by which the bounds miss the price; and a run's CPU seconds.

    The price's own error is allowed for only under Heston's model and for scripts, which have no exact grid.
    """
    book = [
        known.scenario.with_values({"name": str(seed), "seed": seed, "max_effort": _EFFORT})
        for seed in range(seeds)
    ]
    exact = (
        known
        if known.scenario.model.heston or known.scenario.script
        else Case.of(known.record | {"error": 0})
    )
    result = jddist.price(book, client=client)
    return exact.miss(result).values[:, 0], float(result.cpu_seconds.mean())


def main(*arguments: str) -> bool:
    """Print the table, and return whether every case is covered often enough."""
    seeds = next((int(word) for word in arguments if word.isdigit()), _SEEDS)
    chosen = [case(word) for word in arguments if not word.isdigit()] or hard_cases()
    rows = []
    with cluster() as client:
        for known in chosen:
            z, seconds = misses(client, known, seeds)
            covered = (z <= 1.96).mean()
            met = covered >= _LEAST_COVERED and z.max() <= _WORST_MISS
            rows.append(
                [known.name, f"{covered:.1%}", f"{z.max():.1f}", f"{seconds:.2f}", "yes" if met else "no"]
            )
            print(*rows[-1], file=sys.stderr, flush=True)
    titles = ["case", "covered", "worst miss, in standard errors", "CPU s a seed", "met"]
    table(f"Coverage over {seeds} seeds", titles, rows)
    return all(row[-1] == "yes" for row in rows)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
