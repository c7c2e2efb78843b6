"""Trades that take their model from one market, and columns that are kept."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jddist
from jddist.errors import InputError
from jddist.reading import examples, load
from jddist.scenario import Model, Scenario
from tests.grid import grid_price

NAMES = ["SX5E Index", "SPX Index", "0700", "Alpha, Inc."]
MATRIX = np.array([[1, 0.5, 0.3, 0.1], [0.5, 1, 0.4, 0.2], [0.3, 0.4, 1, 0.6], [0.1, 0.2, 0.6, 1]])
HESTON = {"v0": [0.01, 0.02, 0.03, 0.04], "kappa": 1, "theta": 0.05, "sigma": 0.7, "rho": -0.7}
PUT = {"payoff": "min-put", "strike": 40, "expiry": "2028-01-14", "periods": 2}


def model(assets):
    """The model of these assets, as one would write it out."""

    def part(values):
        return [values[n] for n in assets] if len(assets) > 1 else values[assets[0]]

    matrix = MATRIX[np.ix_(assets, assets)].tolist() if len(assets) > 1 else None
    paid = [{"date": "2027-05-06", "amount": 1, "asset": assets.index(1)}] if 1 in assets else []
    return {
        "names": [NAMES[n] for n in assets],
        "spot": part([10, 20, 30, 40]),
        "rate": {"times": [1, 2], "values": [0.01, 0.02]},
        "volatility": part([0.1, {"dates": ["2027-06-01"], "values": [0.2]}, 0.3, 0.4]),
        "correlation": matrix,
        "jumps": [
            {"law": "merton", "intensity": 1, "mean": part([0, -0.1, -0.2, -0.3]), "stdev": 0.1}
            | {"size_correlation": matrix}
        ],
        "discrete_dividends": [*paid, {"time": 0.7, "fraction": part([0.01, 0.02, 0.03, 0.04])}],
        "quanto": {"rate": part([0.01, 0.02, 0.03, 0.04]), "fx_volatility": 0.1, "fx_correlation": 0.2},
    }


MARKET = {"valuation_date": "2027-01-15", "model": model([0, 1, 2, 3])}


def trade(market=MARKET, overrides=None, **cells):
    row = {"name": "a", "underlyings": "0700|SPX Index"} | PUT | cells
    (scenario,) = load(io.StringIO(pd.DataFrame([row]).to_csv(index=False)), overrides, market=market)
    return scenario


@settings(max_examples=30, derandomize=True, database=None, deadline=None)
@given(
    assets=st.lists(st.integers(0, 3), min_size=1, unique=True),
    between=st.sampled_from(["|", " ", ", ", "/"]),
)
def test_a_trade_has_the_model_written_out(assets, between):
    found = trade(underlyings=between.join(NAMES[n].lower() for n in assets))
    written = Scenario(model(assets), PUT, valuation_date="2027-01-15")
    assert (found.model, found.option) == (written.model, written.option)
    assert Scenario.from_dict(found.to_dict()) == found


def test_a_trades_own_values_override_the_markets():
    own = trade(spot="31|21", rate="5%", jump_intensity=2, fx_volatility=0.3, valuation_date="2027-01-18")
    assert (own.model.spot, own.model.rate, own.valuation_date.day) == ((31, 21), 0.05, 18)
    assert (own.model.jumps[0].intensity, own.model.jumps[0].mean) == (2, (-0.2, -0.1))
    assert (own.model.quanto.fx_volatility, own.model.quanto.rate) == (0.3, (0.03, 0.02))
    assert trade(jump_law="none").model.jumps == ()
    assert trade(overrides={"spot.1": 5, "rate": 0}, rate="5%").model.spot == (30, 5)
    assert trade(overrides={"underlyings": "0700"}).model.spot == 30


def test_volatility_and_heston_displace_each_other():
    smile = MARKET | {"model": MARKET["model"] | {"volatility": None, "heston": HESTON}}
    assert trade(smile, volatility="20%").model.heston is None
    heston = trade(smile, kappa=3).model.heston
    assert (heston.kappa, heston.v0) == (3, (0.03, 0.02))


def test_a_market_is_a_file_or_a_model(write):
    assert trade(write("market.json", MARKET)) == trade()
    assert trade(Model(**MARKET["model"]), valuation_date="2027-01-15") == trade()


def test_sweeps_run_over_a_market(write):
    sweep = {"underlyings": ["0700", "SPX Index"], "rate": [0, 0.01]}
    found = load(write("a.json", {"option": PUT, "sweep": sweep}), market=MARKET)
    assert [(s.model.spot, s.model.rate) for s in found] == [(30, 0), (30, 0.01), (20, 0), (20, 0.01)]


def test_without_underlyings_a_trade_takes_the_whole_market_with_a_notice(caplog):
    assert trade(underlyings=None).model.assets == 4
    assert "all 4 assets" in caplog.text


@pytest.mark.parametrize(
    ("market", "cells", "words"),
    [
        (
            MARKET,
            {"underlyings": "SPX Indx"},
            "row 2 ('a'): underlyings: unknown asset 'SPX Indx'; did you mean",
        ),
        (MARKET, {"underlyings": "0700|0700"}, "twice"),
        (MARKET, {"spot": "1|2|3"}, "spot: has length 3"),
        (MARKET | {"option": PUT}, {}, "market: option: a market is"),
        (MARKET | {"valuation_date": "2027-07-01"}, {}, "market: model.volatility.1.dates: knot 1"),
        ({"model": {"spot": [1, 2], "rate": 0, "volatility": 0.2}}, {}, "have no names"),
        ({"model": {"spot": 1, "rate": 4, "volatility": 0.2}}, {}, "market: model.rate: 4 means"),
        ("absent.toml", {}, "absent.toml: no such file"),
        (None, {}, "--market"),
    ],
    ids=range(9),
)
def test_faults(market, cells, words):
    with pytest.raises(InputError) as caught:
        trade(market, **cells)
    assert words in str(caught.value)


BOOK = "Trade ID,spot,rate,volatility,payoff,strike,exercise_times,Theta,Notional,Dividend,Notes\n"
BOOK += '007,40,0,0.2,put,40,1,"-1,5",1000,1%,=1+1\n,40,0,0.2,put,40,1,,,,\n'
KEEP = ["trade id", "Theta", "Notional", "Dividend", "Notes"]


def test_kept_cells_stay_text_under_their_own_titles():
    first, second = load(io.StringIO(BOOK), keep=KEEP)
    assert first.kept == {
        "Trade ID": "007",
        "Theta": "-1,5",
        "Notional": "1000",
        "Dividend": "1%",
        "Notes": "=1+1",
    }
    assert second.kept == dict.fromkeys(first.kept, "")
    assert first.model.dividend == 0.01, "an input does not stop being one"


def test_keeping_is_offered_and_checked(refusal):
    assert "--keep 'Trade ID'" in refusal(io.StringIO(BOOK), keep=KEEP[1:])
    assert "cannot keep 'Dsek'" in refusal(io.StringIO(BOOK), keep=[*KEEP, "Dsek"])


DESK = "Deal No,Spot,rate,Vol (%),Option Type,Exercise,K,Tenor,Qty,Mark,Name,Description\n"
DESK += "007,40,0,20,Put,American,42,6M,-300,2.5,Aldor AG,first\n"
OWN_TITLES = {"Vol (%)": "volatility", "option type": "payoff", "Exercise": "style", "K": "strike"}
OWN_TITLES |= {"Tenor": "maturity", "Qty": "quantity", "Mark": "quote", "Name": "comment", "Deal No": "name"}


def test_a_desks_own_titles_are_read_as_keys_and_may_be_kept_too(caplog):
    (read,) = load(io.StringIO(DESK), columns=OWN_TITLES, keep=["Qty", "Name"])
    option = {"payoff": "put", "style": "american", "strike": 42, "maturity": 0.5}
    written = Scenario(Model(40, 0, 0.2), option, name="007", quantity=-300, quote=2.5)
    assert read == written.with_values({"kept": {"Qty": "-300", "Name": "Aldor AG"}})
    assert not caplog.text
    columns = OWN_TITLES | {"Deal No": "comment", "Description": "name"}
    assert load(io.StringIO(DESK), columns=columns)[0].name == "first"


def test_the_flags_that_a_refusal_offers_read_the_book(refusal):
    lines = refusal(io.StringIO(DESK)).splitlines()[1:]
    offered = dict(re.search("--column '(.*?)=(.*?)'", line).groups() for line in lines)
    assert all("row 1: column" in line for line in lines), "rows are not blamed for the header's faults"
    (read,) = load(io.StringIO(DESK), columns=offered | {"Name": "comment"})
    assert read == load(io.StringIO(DESK), columns=OWN_TITLES)[0]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"Qty": "quantiy"}, "cannot read column 'Qty' as 'quantiy': unknown key; did you mean 'quantity'"),
        ({"Size": "quantity"}, "cannot read column 'Size': no column has this title"),
        ({"Mark": "strike"}, "column 'Mark': "),
        ({"QTY": "quote"}, "given twice"),
        ({"Qty": 3}, "give titles with keys"),
    ],
)
def test_faults_of_a_desks_own_titles(refusal, columns, words):
    assert words in refusal(io.StringIO(DESK), columns=OWN_TITLES | columns)


def test_a_position_that_is_only_kept_gets_a_notice(caplog):
    columns = {title: key for title, key in OWN_TITLES.items() if title != "Qty"}
    assert load(io.StringIO(DESK), columns=columns, keep="Qty")[0].quantity == 1
    assert "pass --column 'Qty=quantity'" in caplog.text


def test_a_documents_keys_can_be_kept(document):
    (scenario,) = load(io.StringIO(json.dumps(document | {"Desk": "A", "comment": "x"})), keep="desk")
    assert scenario.kept == {"Desk": "A"}


def in_years(scenario):
    """The grid takes a dividend's time, and not its date."""
    document = scenario.to_dict()
    paid = [
        {"time": each.time, "amount": each.amount} for each in scenario._in_years().model.discrete_dividends
    ]
    return document | {"model": document["model"] | {"discrete_dividends": paid}}


def test_the_sample_book_loads_on_the_sample_market(caplog):
    book, market = (io.StringIO(examples.text(name)) for name in ("book", "market"))
    note, american, *others = load(book, market=market, keep=["Trade ID", "Desk"])
    assert (note.note.call, american.option.style, note.kept["Trade ID"]) == ("issuer", "american", "004711")
    assert not caplog.text
    errors = [abs(grid_price(in_years(s)) - s.quote) / s.quote_tolerance for s in (american, *others)]
    assert [error > 1 for error in errors] == [False, True, False]


def test_a_trade_has_the_very_figures_of_a_model_written_without_names():
    sizes = {
        "method": "longstaff-schwartz",
        "longstaff_schwartz.training_paths": 500,
        "longstaff_schwartz.paths": 500,
    }
    by_hand = model([2, 1]) | {"names": None, "correlation": 0.4}
    written = Scenario(by_hand, PUT, name="b", valuation_date="2027-01-15").with_values(sizes)
    result = jddist.price([trade(overrides=sizes), written])
    for key in ("lower", "lower_se"):
        first, second = result[key].values.ravel()
        assert first == second > 0
