"""How often the one-step method's 95% interval covers the exact price, where that is hardest.

python -m pipelines.coverage [SEEDS]
"""

from __future__ import annotations

import sys

import numpy as np
from distributed import Client

import jddist
from pipelines.measuring import cluster, table
from pipelines.references import Case, case, cases


def hard_cases() -> list[Case]:
    return [case("crash-put"), *cases("rare"), case("paper-n2-l3-s40")]


def misses(client: Client, known: Case, seeds: int) -> np.ndarray:
    """For each seed, the standard errors by which the bounds miss the exact price."""
    book = [known.scenario.with_values({"name": str(seed), "seed": seed}) for seed in range(seeds)]
    exact = Case.of(known.record | {"error": 0})
    return exact.miss(jddist.price(book, client=client)).values[:, 0]


def main(seeds: int = 200) -> None:
    with cluster() as client:
        found = {known.name: misses(client, known, seeds) for known in hard_cases()}
    rows = [[name, f"{(z <= 1.96).mean():.1%}", f"{z.max():.1f}"] for name, z in found.items()]
    table(f"Coverage over {seeds} seeds", ["case", "covered", "worst miss, in standard errors"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
