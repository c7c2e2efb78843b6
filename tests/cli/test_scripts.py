"""The command on scripts: the library's listing, and the manual's page from a term sheet to its price."""

import datetime as dt
import json
import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jddist
from jddist.language import library
from jddist.scenario.unknown import SolvedInput
from pipelines.scripts import write_book

DOCS = Path(__file__).parents[2] / "docs"


def run(folder, *words, status=0):
    done = subprocess.run(
        [sys.executable, "-m", "jddist", *words], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == status, done.stderr
    return done.stderr if status else done.stdout


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_a_printed_product_can_be_changed_and_used(tmp_path):
    assert [line.split()[0] for line in run(tmp_path, "products").splitlines()] == list(library.names())
    (tmp_path / "mine.py").write_text(run(tmp_path, "products", "snowball").replace("=0.75", "=0.6"))
    (tmp_path / "book.csv").write_text(run(tmp_path, "products", "--example"))
    book = jddist.load(tmp_path / "book.csv", products=tmp_path / "mine.py")
    assert [scenario.script.product for scenario in book] == list(library.names())
    assert sum("barrier=0.6," in scenario.script.text for scenario in book) == 1
    assert "did you mean 'snowball'" in run(tmp_path, "products", "snowbal", status=2)


def test_the_manual_lists_the_library_and_its_examples_load(tmp_path):
    page = (DOCS / "scripts.md").read_text(encoding="utf-8")
    assert [name for name in library.names() if f"`{name}`" not in page] == []
    for name, language in (("average_put.py", "python"), ("put.toml", "toml"), ("book.csv", "csv")):
        (tmp_path / name).write_text(blocks("scripts.md", language)[0])
    assert len(jddist.load(tmp_path / "put.toml")[0].script.times) == 12
    market = jddist.Model(names=["Aldor", "Brenk"], spot=100, rate=0, volatility=0.2)
    assert [bool(trade.script) for trade in jddist.load(tmp_path / "book.csv", market=market)] == [1, 1, 0]


@pytest.mark.slow
def test_the_term_sheets_page(tmp_path):
    for name, language in (("notes.py", "python"), ("trade.toml", "toml")):
        (tmp_path / name).write_text(blocks("term-sheet.md", language)[0])
    (price, report), (check,) = (block.splitlines() for block in blocks("term-sheet.md", "sh"))
    (row,) = json.loads(run(tmp_path, *price.split()[1:], "--json"))
    assert row["price"] == pytest.approx(94.6, abs=0.1)
    run(tmp_path, *report.split()[1:])
    assert "issuer_may_end(100, when=payments[i])" in (tmp_path / "note.html").read_text(encoding="utf-8")
    (bond,) = json.loads(run(tmp_path, *check.split()[1:], "--json"))
    days = [(dt.date.fromisoformat(flow["date"]) - dt.date(2027, 1, 15)).days for flow in bond["cash_flows"]]
    discounts = [math.exp(-0.038 * day / 365) for day in days]
    assert bond["price"] == pytest.approx(2.5 * sum(discounts) + 100 * discounts[7], abs=2e-3)


@pytest.mark.slow
def test_a_workbook_of_products_and_notes_prices_on_a_cluster(tmp_path, client):
    market = write_book(tmp_path / "book.xlsx", 12)
    result = jddist.price(jddist.load(tmp_path / "book.xlsx", market=market), rtol=0.01, client=client)
    assert result.sizes["scenario"] == 12
    assert result.converged.all()


def test_a_term_can_be_solved_for_and_a_script_calibrated(tmp_path):
    for name, language in (("average_put.py", "python"), ("put.toml", "toml")):
        (tmp_path / name).write_text(blocks("scripts.md", language)[0])
    (tmp_path / "quotes.csv").write_text("maturity,strike,implied_volatility\n1,100,0.22\n")
    fit = jddist.calibrate(tmp_path / "put.toml", tmp_path / "quotes.csv")
    assert (fit.scenario.script.product, fit.model.volatility) == ("average_put", pytest.approx(0.22))
    digital = jddist.Scenario(fit.model, jddist.Script("digital_option", {"strike": 100, "expiry": 1}))
    assert SolvedInput(digital, "cash").at(3.0).script.terms["cash"] == 3


@pytest.mark.slow
def test_an_audit_finds_what_a_rule_loses(client):
    script = jddist.Script("bermudan_asian", {"strike": 100, "fixings": "3M to 1Y", "call": False})
    trade = jddist.Scenario(jddist.Model(spot=100, rate=0.05, volatility=0.3), script)
    found = jddist.audit(trade, lambda time, prices: prices[..., 0] < 0, client=client)
    european = jddist.price(trade.with_values({"product": "asian_option"}), client=client)
    assert found.value == pytest.approx(european.price.item(), abs=4 * found.value_se + 0.01)
    assert found.loss_ci_low > 0.1
