"""``jddist risk`` and ``jddist solve`` on a small book."""

import base64
import csv
import json
import re

import openpyxl
import pytest

MARKET = """
[model]
names = ["Aldor", "Brenk", "Corvo"]
spot = [100, 50, 20]
rate = 0.02
volatility = [{ times = [0.5, 1], values = [0.25, 0.22] }, 0.3, 0.2]
correlation = 0.5
"""
BOOK = """name,underlyings,quantity,payoff,strike,maturity,periods,max_effort,rtol
=first,Brenk Aldor,10,basket-put,75,1,2,0.5,0.05
second,Aldor,-4,put,100,1,2,0.5,0.05
"""
STRESS = """
[[stress]]
name = "Brenk falls"
spot = { brenk = "-10%", Corvo = "-10%" }

[ladder]
spot = ["0%", "-5%"]
"""
RISK = "risk book.csv --market market.toml --stress stress.toml --store run.zarr"


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A folder whose store every test shares, so that the book is run once."""
    folder = tmp_path_factory.mktemp("desk")
    for name, text in {"market.toml": MARKET, "book.csv": BOOK, "stress.toml": STRESS}.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def found(desk, jddist, monkeypatch):
    monkeypatch.chdir(desk)
    ending = jddist(f"{RISK} --json")
    assert ending.status == 0, ending.err
    return json.loads(ending.out)


def value(rows, **labels):
    return sum(row["value"] for row in rows if labels.items() <= row.items())


def test_json_has_the_four_lists_per_unit(found, jddist):
    assert list(found) == ["prices", "sensitivities", "stresses", "fits"]
    assert found["prices"] == json.loads(
        jddist("price book.csv --market market.toml --store run.zarr --json").out
    )
    assert list(found["sensitivities"][0]) == ["scenario", "risk", "asset", "other", "bucket", "value", "se"]
    labels = [
        (r["risk"], r["asset"], r["bucket"]) for r in found["sensitivities"] if r["scenario"] == "second"
    ]
    assert labels == [
        *((name, "Aldor", None) for name in ("delta", "gamma")),
        *(("vega", "Aldor", time) for time in (0.5, 1)),
        *(("rate", None, None), ("dividend", "Aldor", None), ("theta", None, None)),
    ]
    changes = {(row["scenario"], row["stress"]): row for row in found["stresses"]}
    assert changes["=first", "Brenk falls"]["ci_low"] > 0
    for unmoved in (("second", "Brenk falls"), ("=first", "spot 0%")):
        assert [changes[unmoved][key] for key in ("change", "ci_low", "ci_high")] == [0, 0, 0]


def test_the_terminal_ends_with_the_totals_by_asset(found, jddist):
    lines = [line.split() for line in jddist(RISK).out.splitlines()]
    (cells,) = (line for line in lines if line[:3] == ["total", "vega", "Aldor"])
    vegas = [
        value(found["sensitivities"], scenario=s, risk="vega", asset="Aldor") for s in ("=first", "second")
    ]
    assert float(cells[3]) == pytest.approx(10 * vegas[0] - 4 * vegas[1], abs=float(cells[4]) / 10)
    assert ["total", "Brenk", "falls"] in [line[:3] for line in lines]


def test_the_workbook_has_rows_and_totals(found, jddist):
    assert jddist(f"{RISK} -o risk.xlsx").status == jddist(f"{RISK} -o risk.xlsx").status == 0
    book = openpyxl.load_workbook("risk.xlsx")
    assert book["Sensitivities"].max_row == 1 + len(found["sensitivities"])
    assert (book["Stresses"]["A2"].value, book["Stresses"]["A2"].data_type) == ("=first", "s")
    totals = {row[:3]: row[3] for row in book["Totals by asset"].values}
    deltas = [
        value(found["sensitivities"], scenario=s, risk="delta", asset="Aldor") for s in ("=first", "second")
    ]
    assert totals["delta", "Aldor", None] == pytest.approx(10 * deltas[0] - 4 * deltas[1])
    assert totals["correlation", "Aldor", "Brenk"] == pytest.approx(
        10 * value(found["sensitivities"], risk="correlation")
    )
    first, second = (row for row in found["stresses"] if row["stress"] == "spot -5%")
    low = next(row[2] for row in book["Stress totals"].values if row[0] == "spot -5%")
    assert low == pytest.approx(10 * first["ci_low"] - 4 * second["ci_high"])


def test_other_files_hold_the_same_and_replace_only_their_like(found, jddist, desk):
    for name in ("risk.json", "risk.csv", "risk.json", "risk.csv"):
        assert jddist(f"{RISK} -o {name}").status == 0
    assert json.loads((desk / "risk.json").read_text()) == found
    rows = list(csv.DictReader((desk / "risk.csv").read_text().splitlines()))
    assert [float(r["value"]) for r in rows if r["table"] == "sensitivities"] == [
        r["value"] for r in found["sensitivities"]
    ]
    assert rows[0]["scenario"] == "'=first"
    (desk / "mine.csv").write_text("a,b\n")
    assert jddist(f"{RISK} -o mine.csv").status == jddist(f"{RISK} -o book.csv --overwrite").status == 2


@pytest.mark.parametrize("command", [f"{RISK} -o page.html", "report run.zarr -o page.html"])
def test_the_report_has_the_totals_and_the_pictures(command, found, jddist, desk):
    assert jddist(command).status == 0
    page = (desk / "page.html").read_text()
    assert "The book's risk" in page.replace("&#39;", "'")
    images = dict(re.findall(r'<img alt="([^"]*)" src="data:image/svg\+xml;base64,([^"]*)"', page))
    for text in ("Vega by maturity", "The correlation matrix&#39;s risk"):
        assert b"Brenk" in base64.b64decode(images[text])
    assert b"-5%" in base64.b64decode(images["The ladder"])


def test_bad_stresses_are_named_and_the_others_come_out(found, jddist, desk):
    bad = {"typo": "spot = { Aldro = -0.1 }", "key": "volatilty = 0.1", "calm": 'volatility = "-40%"'}
    (desk / "bad.toml").write_text(
        "".join(f'[[stress]]\nname = "{k}"\n{v}\n' for k, v in bad.items()) + STRESS
    )
    ending = jddist(f"{RISK} --json".replace("stress.toml", "bad.toml"))
    assert ending.status == 2
    for words in (
        "did you mean 'Aldor'?",
        "did you mean 'volatility'?",
        "second: stress 'calm': a volatility would",
    ):
        assert words in ending.err
    rows = json.loads(ending.out)["stresses"]
    assert [row for row in rows if row["stress"] not in bad] == found["stresses"]
    assert all(row["change"] is None and row["notices"] for row in rows if row["stress"] in bad)


def test_solve_goes_row_by_row(jddist, folder):
    rows = "name,quote,spot,rate,volatility,payoff,strike,maturity,style\n"
    rows += "".join(f"{row},100,0,0.3,call,100,1,european\n" for row in ("fair,7.9656", "dear,101", "bare,"))
    (folder / "book.csv").write_text(rows)
    ending = jddist("solve book.csv --for volatility --json -o solved.xlsx")
    fair, dear, bare = json.loads(ending.out)
    assert ending.status == 2
    assert (fair["key"], fair["value"]) == ("volatility", pytest.approx(0.2, abs=3e-4))
    assert dear["value"] is bare["value"] is None
    assert re.search(
        r"dear: no value of volatility gives 101. The prices found are .* 11.92\d* at 0.3,", ending.err
    )
    assert "bare: there is no target" in ending.err
    assert openpyxl.load_workbook("solved.xlsx")["Solved"]["C2"].value == pytest.approx(fair["value"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve put.toml --for strik --target 4", "did you mean 'strike'?"),
        ("solve put.toml --for periods --target 4", "not one number that can vary freely"),
        ("solve put.toml --for strike --target much", "target: "),
        ("risk put.toml --stress missing.toml", "no such file"),
        ("risk put.toml -o risk.zarr", "must end in one of"),
    ],
)
def test_bad_questions_are_refused_before_any_work(words, message, jddist):
    ending = jddist(words)
    assert (ending.status, ending.out) == (2, "")
    assert message in ending.err


QUOTED = """
valuation_date = 2027-01-15

[model]
names = ["Aldor", "Brenk"]
spot = [100, 50]
rate = 0
fit = "curve"
quotes = [
    { asset = "Aldor", maturity = 1, strike = 100, implied_volatility = 0.2 },
    { asset = "Brenk", maturity = 1, strike = 50, implied_volatility = 0.3 },
]
"""


def test_risk_fits_a_market_of_quotes_and_values_a_share_under_another_fit(jddist, folder):
    (folder / "quoted.toml").write_text(QUOTED)
    (folder / "share.csv").write_text("name,underlyings,payoff\nshare,Brenk,stock\n")
    found = json.loads(jddist("risk share.csv --market quoted.toml --set fit=curve --fits --json").out)
    assert [row["value"] for row in found["sensitivities"] if row["risk"] == "delta"] == [pytest.approx(0.5)]
    assert {row["price"] for row in found["fits"]} - {None} == {50}


def test_solve_takes_a_spot_by_its_name_on_a_market_of_quotes(jddist, folder):
    (folder / "quoted.toml").write_text(QUOTED)
    (folder / "shares.csv").write_text("name,underlyings,payoff\na,Aldor,stock\nb,Brenk,stock\n")
    ending = jddist("solve shares.csv --market quoted.toml --for spot.Brenk --target 55 --json")
    assert [row["value"] for row in json.loads(ending.out)] == [None, pytest.approx(55)]
    assert ending.status == 2
    assert "unknown asset 'Brenk'" in ending.err


def test_solve_leaves_the_accrued_coupon_out_of_a_clean_quote(jddist, folder):
    """A bond that is half way to its only coupon is worth 100 and half of that, clean."""
    (folder / "bond.toml").write_text(
        'valuation_date = 2027-01-15\nquote = 102\nquote_basis = "clean"\n'
        "[model]\nspot = 100\nrate = 0\nvolatility = 0.01\n"
        "[note]\ninitial = 10\nstart_date = 2027-01-05\nobservation_dates = [2027-01-25]\n"
        "coupon_per_period = 0.03\n"
    )
    (row,) = json.loads(jddist("solve bond.toml --for coupon_per_period --json").out)
    assert row["value"] == pytest.approx(0.04, abs=1e-4)
