"""Trades under way, from the command to every output."""

import csv
import datetime as dt
import json
import re
import shlex
from pathlib import Path

import openpyxl
import pytest

from jddist import load_result
from tests.grid import grid_price
from tests.lives import NOTE, closes, trade


def test_every_output_says_where_the_trades_stand_and_a_store_is_enough_to_repeat_them(
    jddist, folder, monkeypatch
):
    monkeypatch.setattr("jddist.results.plots.canvas.available", lambda: False)
    closes(Aldor={"2026-03-31": 50, "2026-06-30": 45}, Brenk={"2026-03-31": 50, "2026-09-30": 55}).to_csv(
        "closes.csv"
    )
    # Only its coupons and its notional are left to pay, which makes it worth 107.86, with 2.45 accrued.
    bond = NOTE | {"coupon_barrier": 0, "call": "none", "first_call": 1, "barrier": 0.01, "watch": "maturity"}
    bond |= {"expiry": "2027-12-31"}
    expired = {"payoff": "put", "strike": 50, "style": "european", "expiry": "2026-12-18"}
    book = [
        trade("2027-01-04", note=bond) | {"name": "<bond>", "quote": 106.89, "quote_basis": "clean"},
        trade("2027-01-04", names=["Brenk"], note=NOTE) | {"name": "called"},
        trade("2027-01-04", option=expired) | {"name": "expired"},
    ]
    Path("book.json").write_text(json.dumps(book))
    ended = jddist("price book.json --fixings closes.csv --store run.zarr -o out.xlsx")
    assert (ended.status, ended.err) == (0, "")
    assert re.search(r"called +ended 2026-09-30", ended.out) and re.search(
        r"<bond> +live +2027-03-31", ended.out
    )

    rows = json.loads(jddist("show run.zarr --json").out)
    assert [(row["status"], row["ended_on"]) for row in rows] == [
        ("live", None),
        ("ended", "2026-09-30"),
        ("ended", "2026-12-18"),
    ]
    assert (rows[0]["verdict"], rows[0]["accrued"]) == ("agrees", pytest.approx(2.5 * 91 / 93))
    assert [rows[1]["price"], rows[2]["price"], rows[2]["history"][-1]["cash"]] == [0, 0, 5]
    dirty = jddist("price book.json --fixings closes.csv --store run.zarr --set quote_basis=dirty -o out.csv")
    assert dirty.status == 4 and "106.89 is too low" in dirty.err
    lines = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [(line["status"], json.loads(line["history"])) for line in lines] == [
        (r["status"], r["history"]) for r in rows
    ]
    events = list(openpyxl.load_workbook("out.xlsx")["History"].values)
    assert (events[-1][0], events[-1][1], *events[-1][3:5]) == (
        "expired",
        dt.datetime(2026, 12, 18),
        "expired",
        5,
    )
    result = load_result("run.zarr")
    assert result.status.values.ravel().tolist() == ["live", "ended", "ended"]
    assert json.loads(result.to_table()["history"][1]) == rows[1]["history"]

    assert jddist("report run.zarr -o report.html").status == 0
    page = Path("report.html").read_text()
    assert "Coming dates" in page and "payment: coupon" in page and page.count("<polyline") == 2
    assert "<bond>" not in page and "--fixings closes.csv" in page
    Path("closes.csv").unlink()
    Path("again.json").write_text(f"[{','.join(result.input.values)}]")
    again = json.loads(jddist("price again.json --json").out)
    assert [(row["price"], row["history"]) for row in again] == [
        (row["price"], row["history"]) for row in rows
    ]


def test_a_missing_fixing_is_refused_before_any_work(jddist, folder):
    closes("2026-06-01", Aldor={"2026-03-31": 50}).to_csv("closes.csv")
    Path("note.json").write_text(json.dumps(trade("2026-07-15", 50, note=NOTE)))
    ended = jddist("price note.json --fixings closes.csv --store run.zarr")
    assert ended.status == 2 and "T1: there is no fixing of 'Aldor' on 2026-06-02" in ended.err
    assert not (folder / "run.zarr").exists()


@pytest.fixture
def readme_book(folder):
    """The words of the command under "Your own book", whose files are written."""
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    *files, command = re.findall(r"```\w+\n(.*?)```", readme.partition("## Your own book")[2], re.DOTALL)[:4]
    for name, text in zip(("desk.csv", "desk.toml", "closes.csv"), files, strict=True):
        (folder / name).write_text(text)
    return shlex.split(command.replace("\\\n", ""))[1:]


def test_the_readmes_own_book_is_read_with_its_flags(jddist, readme_book):
    ended = jddist(*readme_book, "--dry-run")
    assert (ended.status, ended.err, ended.out.count("one-step")) == (0, "", 4)


@pytest.mark.slow
def test_the_readmes_own_book_has_one_wrong_quote(jddist, readme_book):
    rows = json.loads(jddist(*readme_book, "--json").out)
    assert [row["verdict"] for row in rows] == ["agrees", "agrees", "too high", "agrees"]


@pytest.mark.slow
def test_the_readmes_own_book_is_right_months_later_with_no_edit_to_a_trade(jddist, readme_book):
    later = closes(
        "2027-08-20",
        Aldor={"2027-01-15": 102.4, "2027-08-20": 96},
        Brenk={"2027-01-15": 97.5, "2027-05-13": 74, "2027-08-20": 90},
    )
    with open("closes.csv", "a") as file:
        later["2027-01-18":].to_csv(file, header=False)
    put, worst, knock_out, note = json.loads(
        jddist(*readme_book, "--set", "valuation_date=2027-08-20", "--json").out
    )
    assert [(row["ended_on"], row["price"]) for row in (put, knock_out)] == [
        ("2027-07-16", 0),
        ("2027-05-13", 0),
    ]
    model = {
        "spot": [96, 90],
        "rate": 0.03,
        "dividend": [0.025, 0],
        "volatility": [0.26, 0.31],
        "correlation": 0.55,
    }
    dates = ["2027-09-14", "2027-10-14", "2027-11-15", "2027-12-14", "2028-01-14"]
    left = {
        "initial": [105, 95],
        "observation_dates": ["2027-10-12", "2028-01-12"],
        "coupon_per_period": 0.02,
    }
    left |= {"call": "auto", "barrier": 0.65, "watch": 252}
    for row, terms in (
        (worst, {"option": {"payoff": "min-put", "strike": 100, "exercise_dates": dates}}),
        (note, {"note": left}),
    ):
        value = grid_price({"valuation_date": "2027-08-20", "model": model} | terms)
        # The grid watches on evenly spaced days, and not on the exchange's.
        assert row["lower"] - 4 * row["lower_se"] - 0.02 < value < row["upper"] + 4 * row["upper_se"] + 0.02
