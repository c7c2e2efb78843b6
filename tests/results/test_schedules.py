"""Undecided verdicts, prices of any sign, and figures by date, in every output."""

import csv
import datetime as dt
import json
import re

import openpyxl
import pytest
import xarray as xr

from jddist.cli.printing import print_result
from jddist.results.dataset import labelled
from jddist.results.recovery import recovered
from jddist.results.report.page import render
from tests.results.samples import row, trade
from tests.results.test_books import book, saved, sheet_rows

WORDS = '=<b>"out"</b>'


def dated(dates, **figures):
    return [
        {"time": (k + 1) / 2, "date": date, **{key: values[k] for key, values in figures.items()}}
        for k, date in enumerate(dates)
    ]


def swap(name="swap", price=0.0, dates=("2027-07-15", "2028-01-14"), **given):
    """Cash with a mean size of 100, which nets to about nothing."""
    figures = {
        "cash_flows": dated(dates, mean=[51.0, -52.0], present_value=[50.0, price - 50]),
        "end_probability": dated(dates, probability=[0.25, 0.75]),
        "marks": {WORDS: dated(dates[:1], probability=[0.25]), name: dated(dates, probability=[0.5, 1.0])},
        "expected_life": 0.875,
        "tolerance": 0.1,
    }
    return trade(name, [row(lower=price - 0.02, upper=price + 0.02, **figures)], **given)


@pytest.mark.parametrize(
    ("ends", "quote", "more", "decided"),
    [
        ((99.96, 100.04), 100.1, {}, True),
        ((99.96, 100.04), 100, {"quote_tolerance": 0}, True),
        ((99, 101), 100, {}, False),
        ((99, 101), 102, {}, True),
        ((99, 101), 100, {"quote_tolerance": 1}, True),
        ((99, 101), 100.5, {"quote_tolerance": 1}, False),
        ((99, 101), 100, {"run": {"rtol": 0.02}}, True),
        ((99, 101), 100, {"run": {"rtol": 0.02}, "quote_tolerance": 0.01}, False),
        ((70, 130), 100, {"run": {"rtol": 0.9}}, False),
        ((99, None), 100, {}, False),
        ((99, None), 90, {}, True),
        ((-100.04, -99.96), -100.1, {}, True),
    ],
)
def test_a_wide_interval_decides_only_against_a_quote(ends, quote, more, decided):
    (found,) = book(trade(rows=[row(lower=ends[0], upper=ends[1], se=0)], quote=quote, **more)).records()
    assert found["decided"] is decided
    assert decided or found["verdict"] == "agrees"


def test_every_output_shows_an_undecided_quote(tmp_path, capsys):
    narrow = [row(lower=2, upper=2, se=1e-4)]
    listing = book(trade("wide", quote=2.2, quantity=2), trade("narrow", narrow, quote=2), trade("unquoted"))
    assert print_result(listing, False) == 0
    out, err = capsys.readouterr()
    assert out.count("agrees (undecided)") == 1 and "undecided for 1 quote" in out
    assert "undecided for 1 of 2 quotes, such as that of 'wide'" in err
    assert [each["decided"] for each in listing.records()] == [False, True, None]
    with saved(listing, tmp_path / "a.csv").open() as file:
        assert [line["decided"] for line in csv.DictReader(file)] == ["false", "true", ""]
    sheet = openpyxl.load_workbook(saved(listing, tmp_path / "a.xlsx"))["Trades"]
    assert [line["decided"] for line in sheet_rows(sheet)] == [False, True, None]
    assert labelled(listing).decided.values.ravel().tolist() == [False, True, False]
    page = render(listing)
    assert "1 of 2 quotes is undecided" in page and "All 2 quotes agree" not in page


@pytest.mark.parametrize("price", [0.0, 1e-4, -3.0])
def test_a_price_that_nets_out_is_judged_by_the_size_of_its_cash(price):
    listing = book(*(swap(str(miss), price, quote=price + miss) for miss in (-0.15, 0.13, 0.15)))
    for found in (listing, recovered(labelled(listing))):
        assert [each["verdict"] for each in found.rows] == ["too low", "agrees", "too high"]
        assert all(each["decided"] and not each["notices"] for each in found.rows)
    assert "0.1% of the mean size of its cash" in render(listing)


@pytest.mark.parametrize("dates", [("2027-07-15", "2028-01-14"), (None, None)])
def test_figures_by_date_survive_every_file(tmp_path, dates):
    ended = trade("ended", [row(cash_flows=[], end_probability=[], marks={}, expected_life=0.0)])
    listing = book(swap(dates=dates, kept={"mark": "mine"}), trade(), swap("b", -3, (None, None)), ended)
    records = json.loads(saved(listing, tmp_path / "a.json").read_text())
    assert records[0]["cash_flows"][1] == {"time": 1, "date": dates[1], "mean": -52, "present_value": -50}
    assert [each["cash_flows"] for each in records[1::2]] == [None, []]

    result = labelled(listing)
    assert result.cash_flows.sum("payment").values.ravel().tolist() == [0, 0, -3, 0]
    assert result.marks.sel(scenario="b", mark=WORDS, occasion=1).item() == 0.25
    assert len(result.to_dataframe()) == len(result.to_table()) == 4
    result.to_netcdf(tmp_path / "a.nc")
    for opened in (xr.open_zarr(saved(listing, tmp_path / "a.zarr")), xr.load_dataset(tmp_path / "a.nc")):
        assert list(recovered(opened.load()).records()) == records
    assert recovered(result.sel(scenario="b", method="one-step")).rows[0]["marks"] == records[2]["marks"]

    saved(listing, tmp_path / "a.csv")  # An earlier result is recognised.
    with saved(listing, tmp_path / "a.csv").open() as file:
        assert json.loads(next(csv.DictReader(file))["marks"]) == records[0]["marks"]
    sheets = openpyxl.load_workbook(saved(listing, tmp_path / "a.xlsx"))
    assert sheets.sheetnames == ["Trades", "Cash flows", "Ends", "Marks", "Total"]
    flows = sheet_rows(sheets["Cash flows"])
    assert [flow["present_value"] for flow in flows] == [50, -50, 50, -53]
    assert flows[0]["date"] == (dates[0] and dt.datetime(2027, 7, 15))
    assert (sheets["Marks"]["D2"].value, sheets["Marks"]["D2"].data_type) == (WORDS, "s")


def test_the_report_draws_cash_on_both_sides_and_the_terminal_counts_marks(capsys):
    page = render(book(swap()))
    assert page.count('class="bars"') == 4 and WORDS not in page and "-52.0" in page
    (zero, top), (_, bottom) = (
        map(float, re.search(rf'class="{side}"[^>]* d="M\d+ ([\d.]+)V([\d.]+)"', page).groups())
        for side in ("above", "below")
    )
    assert zero - top == bottom - zero > 0
    print_result(book(swap()), False)
    assert re.search(r"0\.88 +0\.250 .*out.*\n.* 1\.500 +swap", capsys.readouterr().out)


def test_text_that_a_cell_cannot_hold_is_cut_with_a_notice(tmp_path, caplog):
    listing = book(trade(kept={"terms": "x" * 40_000}))
    cell = openpyxl.load_workbook(saved(listing, tmp_path / "a.xlsx"))["Trades"]["B2"].value
    assert len(cell) == 32_767 and cell.endswith("[cut off]") and "32,767 characters" in caplog.text
