"""What the paper's two upper bounds cost as dates are added, and how its own converges in the sub-steps.

python -m pipelines.paper_cost
"""

from __future__ import annotations

from distributed import Client

import jddist
from pipelines.measuring import METHODS, one_core, table
from pipelines.references import case

PUT = case("paper-n1-l1-s40")


def dates(client: Client) -> None:
    rows = []
    for periods in (10, 20, 40, 80):
        result = jddist.price(PUT.scenario.with_values({"periods": periods}), METHODS[:3], client=client)
        base, *both = result.cpu_seconds.values[0]
        dual, nested = (seconds - base for seconds in both)
        gaps = (f"{gap:.3f}" for gap in (result.upper - result.lower).values[0, 1:])
        rows.append([periods, f"{dual:.2f}", f"{nested:.2f}", f"{nested / dual:.1f}", *gaps])
    header = ["dates", "T-M seconds", "A-B seconds", "ratio", "T-M gap", "A-B gap"]
    table("CPU time of the upper bounds, without the lower bound that they share", header, rows)


def substeps(client: Client) -> None:
    counts = (1, 2, 5, 10, 20, 40)
    sizes = [{"name": count, "substeps": count, "true_martingale.paths": 50_000} for count in counts]
    result = jddist.price(map(PUT.scenario.with_values, sizes), "true-martingale", client=client)
    excess, errors = result.upper.values[:, 0] - PUT.record["value"], result.upper_se.values[:, 0]
    rows = [[n, f"{e:.4f}", f"{se:.4f}"] for n, e, se in zip(counts, excess, errors, strict=True)]
    table("The true-martingale bound above the exact price", ["sub-steps", "excess", "s.e."], rows)


if __name__ == "__main__":
    with one_core() as worker:
        dates(worker)
        substeps(worker)
