"""The desk's job: a workbook and a market go in; verdicts, a workbook and a report come out."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

MARKET = """
[model]
names = ["A", "B"]
spot = [36, 50]
rate = 0.06
volatility = [0.2, 0.3]
"""
HEADER = ["name", "Trade ID", "underlyings", "Qty", "quote", "payoff", "strike", "maturity", "style"]
BLACK_SCHOLES = 3.8443  # Longstaff and Schwartz (2001), table 1, give 3.844 for this European put on A.


@pytest.fixture
def trades(folder):
    (folder / "market.toml").write_text(MARKET)
    book = openpyxl.Workbook()
    book.active.append(HEADER)
    for cells in (["long", "007", "A", 30, BLACK_SCHOLES], ["short", "=1+1", "A", -10, 4.5]):
        book.active.append([*cells, "put", 40, 1, "european"])
    book.active["B3"].data_type = "s"
    book.save("trades.xlsx")
    return "price trades.xlsx --market market.toml --column Qty=quantity --keep", "Trade ID"


def test_a_wrong_quote_exits_4_and_is_named_in_every_output(jddist, folder, trades):
    ended = jddist(*trades, "-o", "checked.xlsx", "--store", "run.zarr", "--greeks")
    assert ended.status == 4
    assert "short (=1+1): 4.5 is too high" in ended.err
    workbook = openpyxl.load_workbook("checked.xlsx")
    assert [cells[:3] for cells in workbook["Trades"].values] == [
        ("scenario", "Trade ID", "verdict"),
        ("long", "007", "agrees"),
        ("short", "=1+1", "too high"),
    ]
    assert workbook["Total"]["D2"].value == pytest.approx(20 * BLACK_SCHOLES, rel=2e-3)

    shown = jddist("show run.zarr")
    assert (shown.status, shown.out) == (4, ended.out)
    assert jddist("report run.zarr -o report.html").status == 0
    assert "print that page" in jddist("report run.zarr -o report.pdf").err
    page = (folder / "report.html").read_text()
    assert "<h1>trades.xlsx</h1>" in page and "1 of 2 quotes does not agree" in page
    assert "--market market.toml --keep &#39;Trade ID&#39; --column Qty=quantity --greeks" in page


@pytest.mark.slow
def test_the_readmes_commands_find_the_samples_wrong_quote(jddist, folder, monkeypatch):
    monkeypatch.setattr("jddist.results.plots.canvas.available", lambda: False)
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    block = re.search("```sh\n(jddist example notes.*?)```", readme, re.DOTALL)[1]
    commands = [shlex.split(line, comments=True)[1:] for line in block.splitlines()]
    ended = [jddist(*words, *["--rtol", "0.01"] * (words[0] == "price")) for words in commands]
    assert [ending.status for ending in ended] == [0, 0, 0, 4, 0]
    assert "1 of 3 quotes does not agree:\n  worst-of-callable (005103)" in ended[3].err
    assert (folder / "report.html").exists()
    header, *rows = openpyxl.load_workbook("checked.xlsx")["Trades"].values
    for row in (dict(zip(header, cells, strict=True)) for cells in rows):
        price, verdict = re.search(rf"\| {row['scenario']} \|.*\| (\S+) \| (.*) \|", readme).groups()
        slack = row["ci_high"] - row["ci_low"] + 10 ** -len(price.partition(".")[2])
        assert (verdict.strip("*"), float(price)) == (row["verdict"], pytest.approx(row["price"], abs=slack))


@pytest.mark.slow
def test_the_sample_book_of_options_has_one_wrong_quote(jddist, folder):
    assert [jddist(f"example {words}").status for words in ("book -o a.xlsx", "market -o m.toml")] == [0, 0]
    ended = jddist("price a.xlsx --market m.toml --rtol 0.01 --json --keep Desk --keep", "Trade ID")
    assert ended.status == 4 and "1 of 4 quotes does not agree:\n  bermudan-put (004713)" in ended.err
    for row, price in zip(json.loads(ended.out), (96.75, 4.00, 14.19, 5.74), strict=True):
        assert row["price"] == pytest.approx(price, abs=row["ci_high"] - row["ci_low"] + 0.01)


def test_the_book_and_the_market_are_never_written_over(jddist, folder, trades):
    (folder / "link.json").symlink_to("market.toml")
    for output in ("trades.xlsx", "link.json"):
        ended = jddist(*trades, "--overwrite", "-o", output)
        assert ended.status == 2 and "which this run reads" in ended.err


def test_the_sample_book_is_the_same_as_a_workbook_and_as_csv(jddist, folder):
    from jddist import load

    for words in ("book -o trades.xlsx", "book -o trades.csv", "market -o market.toml"):
        assert jddist(f"example {words}").status == 0
    first, second = (
        load(f"trades.{ending}", market="market.toml", keep=["Trade ID", "Desk"])
        for ending in ("xlsx", "csv")
    )
    assert first == second
    assert first[0].kept["Trade ID"].startswith("00")
    assert jddist("example book -o trades.xlsx").status == 2
    assert jddist("example -o put.toml").status == 2


def test_printing_figures_imports_no_library_of_tables_or_plots(jddist):
    assert jddist("price put.toml --store run.zarr").status == 0
    script = """
import json, sys
from jddist.cli import main
for words in ("price put.toml -o out.csv", "show run.zarr --json"):
    try:
        main(words.split())
    except SystemExit as ending:
        assert ending.code == 0
print(json.dumps(list(sys.modules)))
"""
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", script]).splitlines()[-1])
    assert not {"xarray", "pandas", "matplotlib", "openpyxl"} & set(loaded)
