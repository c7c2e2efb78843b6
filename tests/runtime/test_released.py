"""Stores of each kind of model and contract, as releases 0.2.0 and 0.3.0 wrote them."""

import json
import shutil
from pathlib import Path

import pytest

import jddist
from tests.runtime.conftest import contents
from tests.runtime.released import figures


@pytest.mark.parametrize("name", ["format-2-contracts", "format-3"])
def test_a_store_gives_its_figures_policies_and_report_and_is_left_as_it_is(name, tmp_path):
    folder = Path(__file__).with_name(name)
    store = shutil.copytree(folder / "run.zarr", tmp_path / "run.zarr")
    before, written = contents(store), json.loads((folder / "figures.json").read_text())
    result = jddist.price(jddist.load(folder / "book.json"), store=store)
    assert result.lower.values.ravel().tolist() == [entry["bounds"][0] for entry in written.values()]
    found = figures(store)
    for scenario, entry in written.items():
        assert found[scenario]["bounds"] == entry["bounds"]
        assert found[scenario]["times"] == pytest.approx(entry["times"])
        assert list(found[scenario]["values"]) == list(entry["values"])
        for state, values in entry["values"].items():
            assert found[scenario]["values"][state] == pytest.approx(values, rel=1e-3, abs=1e-3), scenario
    jddist.report(jddist.load_result(store), tmp_path / "report.html")
    assert all(scenario in (tmp_path / "report.html").read_text(encoding="utf-8") for scenario in written)
    assert contents(store) == before
