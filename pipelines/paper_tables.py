"""Tables 5.1, 5.2 and 5.4 of Zhu, Ye and Zhou (arXiv 1305.4321), beside the printed and exact values.

python -m pipelines.paper_tables
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from distributed import Client

import jddist
from pipelines.measuring import one_core, table
from pipelines.references import cases

# The printed upper bounds for one asset: intensity 1 and then 3, each at spots 36, 40 and 44.
PRINTED = {
    ("basis", 1): (6.730, 4.789, 3.344, 8.829, 7.086, 5.681),
    ("basis", 2): (6.283, 4.228, 2.734, 8.338, 6.377, 4.953),
    ("basis", 3): (6.228, 4.127, 2.665, 8.167, 6.277, 4.752),
    ("basis", 4): (5.970, 3.910, 2.443, 7.899, 5.996, 4.480),
    ("terms", "wiener"): (6.863, 4.450, 2.750, 10.101, 7.776, 5.747),
    ("terms", "jump"): (7.930, 5.184, 3.125, 9.304, 7.047, 5.244),
}
LITERAL = {"true_martingale.regression": "paper"}
_METHODS = ["longstaff-schwartz", "true-martingale", "andersen-broadie"]


def variants(client: Client) -> dict[tuple[str, Any], np.ndarray]:
    """The upper bounds that `PRINTED` lists, by the paper's own regression."""
    one_asset = [case.scenario for case in cases("paper")[:6]]
    found = {}
    for key, value in PRINTED:
        book = [s.with_values(LITERAL | {f"true_martingale.{key}": value}) for s in one_asset]
        found[key, value] = jddist.price(book, "true-martingale", client=client).upper.values[:, 0]
    return found


def _with_error(row: xr.Dataset, bound: str, printed: list[float] | None = None) -> str:
    ours = f"{float(row[bound]):.3f}±{1.96 * float(row[f'{bound}_se']):.3f}"
    return f"{ours} ({printed[0]:.3f})" if printed else ours


def _table_5_1(client: Client) -> None:
    known = cases("paper")
    literal = jddist.price([case.scenario.with_values(LITERAL) for case in known], _METHODS, client=client)
    pooled = jddist.price([case.scenario for case in known], "true-martingale", client=client)
    rows = []
    for index, case in enumerate(known):
        base, dual, nested = (literal.isel(scenario=index, method=k) for k in range(3))
        printed = case.record["paper"]
        ratio = (nested.cpu_seconds - base.cpu_seconds) / (dual.cpu_seconds - base.cpu_seconds)
        rows.append(
            [
                case.name,
                f"{case.record['value']:.3f}",
                _with_error(base, "lower", printed["lower"]),
                _with_error(dual, "upper", printed["true_martingale"]),
                _with_error(pooled.isel(scenario=index, method=0), "upper"),
                _with_error(nested, "upper", printed["andersen_broadie"]),
                f"{float(ratio):.1f}",
            ]
        )
    header = ["case", "exact", "lower", "T-M", "T-M, pooled", "A-B", "CPU A-B / T-M"]
    table("Table 5.1. Printed values are in brackets; CPU leaves out the shared lower bound.", header, rows)


def main() -> None:
    with one_core() as client:
        _table_5_1(client)
        found = variants(client)
    for title, keys in (("Table 5.2", [*PRINTED][:4]), ("Table 5.4", [*[*PRINTED][4:], ("basis", 4)])):
        rows = [
            [case.name, f"{case.record['value']:.3f}"]
            + [f"{found[key][k]:.3f} ({PRINTED[key][k]:.3f})" for key in keys]
            for k, case in enumerate(cases("paper")[:6])
        ]
        table(title, ["case", "exact", *(f"{key} {value}" for key, value in keys)], rows)


if __name__ == "__main__":
    main()
