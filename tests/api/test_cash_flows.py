"""Figures by date, from a priced trade through the store to every reader."""

import math

import pytest
import xarray as xr

import jddist
from jddist.results.recovery import recovered

MODEL = jddist.Model(5000, 0.03, 0.2)
DATES = ["2027-07-15", "2028-01-15"]
FORWARD = """
def forward(strike, expiry):
    with each(expiry):
        if spot > strike:
            mark("in the money")
        pay(spot - strike)
"""


def priced(scenario, store):
    """The one row, which every way of reading the store must give alike."""
    result = jddist.price(scenario, store=store)
    (row,) = recovered(result).records()
    for other in (jddist.load_result(store), xr.open_zarr(store, group="result", consolidated=False).load()):
        assert list(recovered(other).records()) == [row]
    assert "Expected cash flows" in jddist.report(result)
    return row


def test_a_note_that_is_a_bond(tmp_path):
    note = jddist.Note(observation_dates=DATES, coupon_per_period=0.04, barrier=0, watch="maturity")
    row = priced(jddist.Scenario(MODEL, note, valuation_date="2027-01-15"), tmp_path / "a.zarr")
    assert [flow["date"] for flow in row["cash_flows"]] == DATES
    assert [flow["mean"] for flow in row["cash_flows"]] == pytest.approx([4, 104], rel=1e-4)
    values = [4 * math.exp(-0.03 * 181 / 365), 104 * math.exp(-0.03)]
    assert [flow["present_value"] for flow in row["cash_flows"]] == pytest.approx(values, rel=1e-4)


@pytest.mark.parametrize("value", [0, -300])
def test_a_forward_that_is_worth_nothing_or_less(tmp_path, value):
    script = jddist.Script(FORWARD, terms={"strike": (5000 - value) * math.exp(0.03), "expiry": 1})
    row = priced(jddist.Scenario(MODEL, script, quote=value), tmp_path / "a.zarr")
    assert (row["verdict"], row["decided"], row["notices"]) == ("agrees", True, [])
    assert list(row["marks"]) == ["in the money"] and row["expected_life"] == pytest.approx(1)
