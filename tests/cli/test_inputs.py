"""Books as desks save them, priced from the command against Black and Scholes."""

import json
import math

import openpyxl
import pytest
from scipy.special import ndtr

import jddist as package

MARKET = 'valuation_date = 2027-03-01\n[model]\nnames = ["Orla"]\nspot = 64\nrate = 0.02\nvolatility = 0.3\n'
TITLES = ["name", "underlyings", "payoff", "style", "strike", "maturity"]
PRICE = "price --market market.toml --rtol 0.01 --json"


@pytest.fixture(autouse=True)
def market(folder):
    (folder / "market.toml").write_text(MARKET)


def put(years, spot=64.0, volatility=0.3):
    spread, strike = volatility * math.sqrt(years), 60 * math.exp(-0.02 * years)
    d = math.log(spot / strike) / spread + spread / 2
    return strike * ndtr(spread - d) - spot * ndtr(-d)


def holds(row, value):
    return row["lower"] - 4 * row["lower_se"] - 1e-4 <= value <= row["upper"] + 4 * row["upper_se"] + 1e-4


def one_put(folder, maturity, **more):
    cells = ["a", "Orla", "put", "european", "60", maturity, *more.values()]
    (folder / "book.csv").write_text(f"{','.join([*TITLES, *more])}\n{','.join(cells)}\n")


@pytest.mark.parametrize(
    ("maturity", "more", "flags", "value", "notice"),
    [
        ("9/17/27", {}, "", put(200 / 365), ""),
        ("1Y", {}, "--set volatility=+25%", put(1, volatility=0.25), "read as a level"),
        ("1Y", {}, "--set spot=90%", put(1, spot=0.9), "read as a level"),
        ("2027-08-28", {"day_count": "ACT/360"}, "", put(0.5), "the place of the market's"),
        # A put pays nothing above its strike, so on expiry alone this barrier changes nothing.
        ("1Y", {"barrier_kind": "up-and-out", "barrier": "66"}, "", put(1), "on expiry alone"),
    ],
)
def test_a_row_has_the_price_of_what_it_was_read_as(jddist, folder, maturity, more, flags, value, notice):
    one_put(folder, maturity, **more)
    ended = jddist(f"{PRICE} book.csv {flags}")
    assert holds(*json.loads(ended.out), value) and notice in ended.err


@pytest.mark.parametrize(
    ("cell", "style", "from_1904", "years"), [(9, '0"M"', False, 0.75), (45350, "General", True, 1)]
)
def test_a_workbook_has_the_price_of_what_it_shows(jddist, cell, style, from_1904, years):
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = openpyxl.utils.datetime.MAC_EPOCH
    for row in (TITLES, ["a", "Orla", "put", "european", 60, cell]):
        book.active.append(row)
    book.active["F2"].number_format = style
    book.save("book.xlsx")
    assert holds(*json.loads(jddist(f"{PRICE} book.xlsx").out), put(years))


def test_shares_hedge_a_book(jddist, folder):
    text = (
        "Book,Ticker,Sort,style,strike,maturity,Lots\nCall,Orla,Stock,,,,300\nPut,Orla,Put,European,60,1,1000"
    )
    (folder / "book.csv").write_text(text)
    refused = jddist(f"{PRICE} book.csv")
    assert refused.status == 2 and "row 1: column 'Book'" in refused.err
    pairs = ("Book=name", "Ticker=underlyings", "Sort=payoff", "Lots=quantity")
    flags = " ".join(f"--column {pair}" for pair in pairs)
    shares, option = json.loads(jddist(f"{PRICE} book.csv {flags} --greeks --store run.zarr -o out.xlsx").out)
    assert (shares["ci_low"], shares["ci_high"], shares["value"]) == (64, 64, 19_200) and holds(
        option, put(1)
    )
    assert shares["delta"] == [pytest.approx(1, abs=1e-9)]
    assert [shares[key] for key in ("gamma", "vega", "rho", "theta")] == [[0], [0], 0, 0]
    by_asset = next(line for line in openpyxl.load_workbook("out.xlsx")["Total"].values if line[0] == "Orla")
    assert by_asset[1] == pytest.approx(300 + 1000 * (put(1, 64.01) - put(1, 63.99)) / 0.02, abs=10)
    assert package.load_result("run.zarr").price.sel(scenario="Call").item() == 64
    assert "A holding of Orla" in package.report("run.zarr")


@pytest.mark.parametrize("method", ["one-step", "true-martingale", "andersen-broadie", "longstaff-schwartz"])
def test_every_method_gives_a_share_its_spot(method):
    model = package.Model(64, 0.02, 0.3, dividend=0.05, jumps=[package.Merton(1, -0.1, 0.2)])
    result = package.price(package.Scenario(model, package.Option("stock")), method, greeks=True)
    assert (result.price.item(), result.delta.item()) == (64, pytest.approx(1, abs=1e-9))


def test_a_dry_run_gives_a_time_that_grows_with_the_work(jddist):
    loose, tight = (
        json.loads(jddist(f"price put.toml --dry-run --json --rtol {x}").out)[0] for x in (0.05, 1e-5)
    )
    assert 0 < 10 * loose["cpu_seconds"] < tight["cpu_seconds"]
    assert "CPU time is roughly" in jddist("price put.toml --dry-run").out
