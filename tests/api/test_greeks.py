"""Greeks through `jddist.price` and the command. Their accuracy is tested in tests/methods."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

import jddist
from pipelines.greeks import GREEKS, over_seeds, spreads
from tests.scenarios import SMALL, document, merton

pytestmark = pytest.mark.slow

PAIR = document(payoff="min-put", spot=[100, 95], names=["A", "B"], correlation=0.4, option={"periods": 3})
PAIR |= {"run": {"rtol": 0.01}}


def test_standard_errors_match_the_spread_over_seeds(client):
    scenario = PAIR | {
        "model": PAIR["model"] | {"jumps": merton(0.5, -0.1, 0.15, size_correlation=0.5)},
        "run": {"max_effort": 0.2},
    }
    found = spreads(over_seeds(client, jddist.Scenario.from_dict(scenario), 24))
    assert set(found) == set(GREEKS)
    assert all(0.45 < ratio < 1.6 for ratio in found.values()), found  # A ratio's own error is 0.15.


def test_every_method_gets_the_same_greeks_and_a_store_keeps_them(client, tmp_path):
    scenario, methods = jddist.Scenario.from_dict(PAIR | SMALL), ["longstaff-schwartz", "one-step"]
    result = jddist.price(scenario, methods, greeks=True, client=client, store=tmp_path / "run.zarr")
    stored = jddist.load_result(tmp_path / "run.zarr")
    for key in (*GREEKS, *(f"{greek}_se" for greek in GREEKS)):
        np.testing.assert_array_equal(*result[key].values[0])
        np.testing.assert_array_equal(stored[key], result[key])
    matrix = result.cross_gamma.values[0, 0]
    assert matrix[0, 1] == matrix[1, 0] < 0 and (np.diag(matrix) == result.gamma.values[0, 0]).all()


def test_the_command_shows_them_in_the_table_the_file_and_the_report(tmp_path):
    (tmp_path / "pair.json").write_text(json.dumps(PAIR))

    def run(*words):
        return subprocess.check_output([sys.executable, "-m", "jddist", *words], cwd=tmp_path, text=True)

    shown = run("price", "pair.json", "--greeks", "--workers", "1", "--store", "run.zarr", "-o", "out.csv")
    row = jddist.load_result(tmp_path / "run.zarr").squeeze()
    jddist.report(tmp_path / "run.zarr", tmp_path / "out.html")
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    for word in ("delta", "gamma", "cross", "vega", "rho", "theta"):
        assert word in shown.lower() and word in page.lower()
    with open(tmp_path / "out.csv", encoding="utf-8-sig") as file:
        (written,) = csv.DictReader(file)
    assert [float(written[key]) for key in ("theta", "rho_se")] == pytest.approx(
        [row.theta.item(), row.rho_se.item()]
    )
