"""The command on quotes: ``calibrate --fit``, and a market that names its sheets."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import jddist as package

MARKET = '[model]\nnames = ["A", "B"]\nspot = [100, 50]\nrate = "curve.csv"\nvolatility = { B = 0.4 }\n'
GRID = "Strike,6M,1Y\n80%,29%,27%\n100%,25%,24%\n120%,22%,22%\n"
ROWS = "Who,When,Level,Bid IV,Ask IV\n" + "".join(f"A,1Y,{k},0.24,0.26\n" for k in (90, 100, 110))
COLUMNS = "--column Who=asset --column When=maturity --column Level=strike"
TRADE = 'underlyings = "A"\n[option]\npayoff = "put"\nstrike = 100\nmaturity = 1\nperiods = 1\n'


@pytest.fixture(autouse=True)
def files(folder):
    (folder / "data").mkdir()
    texts = {"data/market.toml": MARKET, "data/curve.csv": "Tenor,Zero rate\n1Y,3%\n", "rows.csv": ROWS}
    for name, text in (texts | {"grid.csv": GRID, "trade.toml": TRADE}).items():
        (folder / name).write_text(text)


def test_a_surface_beside_a_flat_asset_is_printed_as_a_market_that_needs_no_other_file(jddist, folder):
    ending = jddist(f"calibrate data/market.toml rows.csv --fit local {COLUMNS}")
    assert "100% inside their spreads" in ending.err and "not fitted, for lack of quotes: B" in ending.err
    (folder / "fitted.toml").write_text(ending.out)
    model = package.load("trade.toml", {"underlyings": "A|B", "payoff": "min-put"}, market="fitted.toml")[
        0
    ].model
    assert (model.rate.values, model.volatility[1], model.quotes) == ((0.03,), 0.4, None)
    np.testing.assert_allclose(model.volatility[0].local, 0.25, atol=1e-4)
    printed = json.loads(jddist(f"calibrate fitted.toml rows.csv --json {COLUMNS}").out)
    assert printed["inside_spreads"] == 1 and "local" in printed["scenario"]["model"]["volatility"][0]


@pytest.mark.parametrize(("fit", "key"), [("curve", "volatility"), ("heston", "heston")])
def test_the_fit_replaces_what_the_scenario_had(jddist, fit, key):
    model = tomllib.loads(jddist(f"calibrate put.toml grid.csv --fit {fit}").out)["model"]
    assert model.keys() == {"spot", "rate", key} and isinstance(model[key], dict)


@pytest.mark.slow
def test_a_markets_own_quotes_are_fitted_and_drawn(jddist, folder):
    columns = '[quote_columns]\nWho = "asset"\nWhen = "maturity"\nLevel = "strike"\n'
    (folder / "data/market.toml").write_text(f'{MARKET}quotes = "../rows.csv"\n{columns}')
    ending = jddist("calibrate data/market.toml --plot fit.svg")
    assert ending.status == 0 and tomllib.loads(ending.out).keys() == {"model"}
    assert "Local volatility" in (folder / "fit.svg").read_text()
    ending = jddist("price trade.toml --market data/market.toml --set fit=curve --json")
    # Black and Scholes's put at 25%.
    assert json.loads(ending.out)[0]["price"] == pytest.approx(8.3930, abs=0.01)
    assert ending.err.count("A: fitted a volatility curve to 3 quotes") == 1


def test_the_plot_has_a_panel_for_each_maturity_and_the_surface():
    fit = package.calibrate({"spot": 100, "rate": 0}, "grid.csv", fit="local")
    short, long, surface, _ = package.plot.surface(fit, ax=Figure()).axes
    assert [panel.get_title("left")[:4] for panel in (short, long)] == ["0.5y", "1y: "]
    assert long.lines[0].get_ydata() == pytest.approx([0.27, 0.24, 0.22], abs=1e-3)
    drawn = surface.collections[0].get_array()
    assert drawn.shape[0] == 2 and drawn[0, 0] > 0.29 > 0.22 > drawn[0, -1]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("put.toml", "there are no quotes"),
        ("put.toml grid.csv --fit sabr", "use one of: local, curve, heston, bates"),
        ("put.toml rows.csv", "--column 'TITLE=maturity'"),
        ("data/market.toml grid.csv --fit local", "asset: missing, and the model has 2 assets"),
    ],
)
def test_bad_input_ends_with_2(jddist, words, said):
    ending = jddist(f"calibrate {words}")
    assert (ending.status, ending.out) == (2, "") and said in ending.err


@pytest.mark.slow
def test_the_manuals_desk_goes_from_notes_and_quotes_to_verdicts(jddist, folder):
    page = (Path(__file__).parents[2] / "docs/quotes.md").read_text(encoding="utf-8")
    *examples, command = re.findall(r"^(?:\$ )?jddist (.*)", page, re.MULTILINE)[:4]
    assert [jddist(words).status for words in examples] == [0, 0, 0]
    ending = jddist("", *shlex.split(command), "--json", "--store", "run.zarr")
    assert (ending.status, [row["verdict"] for row in json.loads(ending.out)]) == (
        4,
        ["agrees", "agrees", "too high"],
    )
    report = package.report("run.zarr")
    assert [report.count(f'alt="The fit of {name}"') for name in ("Aldor", "Brenk", "Corva")] == [1, 1, 1]
