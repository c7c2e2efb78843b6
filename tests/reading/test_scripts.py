"""Scripts as users give them: in Python, in files, in books, and with sweeps and overrides."""

import datetime as dt
import json
import logging
import pickle

import pandas as pd
import pytest

import jddist
from jddist import InputError, Model, Scenario, Script

FORWARD = """\
def forward(strike, rate, expiry, paid=[]):
    with each(expiry):
        pay(rate * (spot[0] - strike), when=paid)
"""
STRIP = "def strip(dates):\n    with each(dates):\n        pay(1)\n"
MODEL = Model(spot=100, rate=0.03, volatility=0.2)
TOML = """
[model]
spot = 100
rate = 0.03
volatility = 0.2
[script]
file = "own/forward.py"
[script.terms]
strike = 95
rate = "18%"
expiry = 1
"""


def forward(strike, rate, expiry, paid=[]):  # noqa: B006
    with each(expiry):  # noqa: F821
        pay(rate * (spot[0] - strike), when=paid)  # noqa: F821


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/forward.py").write_bytes(FORWARD.replace("\n", "\r\n").encode("utf-8-sig"))
    (tmp_path / "trade.toml").write_text(TOML)
    return tmp_path


def book(folder, text, **more):
    (folder / "book.csv").write_text(text)
    return jddist.load(folder / "book.csv", market=MODEL, **more)


def test_text_path_and_function_are_one_script(folder):
    terms = {"strike": 95, "rate": "18%", "expiry": 1}
    path = folder / "own/forward.py"
    scripts = [Script(source, terms) for source in (FORWARD, path, str(path))]
    assert scripts[0] == scripts[1] == scripts[2] == jddist.load(folder / "trade.toml")[0].script
    assert Script(forward, terms=terms).terms == scripts[0].terms == {"strike": 95, "rate": 0.18, "expiry": 1}
    assert hash(scripts[0]) == hash(scripts[1])


def test_a_stored_scenario_holds_the_text_and_the_dates():
    terms = {"strike": 50, "fixings": "3M from 2027-01-15 to 1Y on XNYS", "call": False}
    scenario = Scenario(MODEL, Script("asian_option", terms), valuation_date="2027-01-15")
    stored = json.loads(json.dumps(scenario.to_dict()))
    assert "def asian_option(" in stored["script"]["text"]
    assert stored["script"]["terms"]["fixings"] == ["2027-04-15", "2027-07-15", "2027-10-15", "2028-01-18"]
    assert Scenario.from_dict(stored) == scenario == pickle.loads(pickle.dumps(scenario))
    assert len(scenario.with_values({"fixings.every": "1M"}).script.dates) == 12


@pytest.mark.parametrize(
    ("given", "times"),
    [
        (0.5, [0.5]),
        ("6M|1Y", [0.5, 1]),
        ([-0.5, 0, 2], [2]),
        ({"maturity": 1, "periods": 4}, [0.25, 0.5, 0.75, 1]),
        ("{ maturity = 1, periods = 2 }", [0.5, 1]),
        ("continuous from 2027-01-01 to 1Y on XNYS", [1]),
        ("2 periods to 1Y", [0.5, 1]),
        ("quarterly to 8M", [0.25, 0.5, 2 / 3]),
        ("every 6 months from 1 to 1Y", [1.5, 2]),
        (dt.date(2028, 1, 1), [1]),
        ("2027-03-15|1 Jan 2028", [73 / 365, 1]),
        ({"start": "2027-01-01", "end": "2028-01-01", "periods": 2}, [181 / 365, 1]),
        ("1Y from 2027-01-01 to 2Y, roll none", [1, 731 / 365]),
        ("1Y from 2027-01-01 to 1Y on XLON, modified-following, lag 2", [370 / 365]),
    ],
)
def test_the_forms_of_a_schedule(given, times):
    terms = {"barrier": 90, "up": False, "closes": given, "expiry": 0}
    script = Script("touch_option", terms, valuation_date="2027-01-01")
    assert script.times == pytest.approx(times)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([1, 0.5], "increasing order"),
        ([], "empty"),
        ("2027-03-15", "valuation_date"),
        ("sometimes", "monthly to 1Y"),
        ({"maturity": 1}, "periods: missing"),
        ({"maturity": 1, "periods": 10**6}, "limit"),
        ({"maturity": 1, "periods": 5000}, "limit of 2,000"),
        ({"start": 2, "end": 1, "periods": 3}, "empty"),
        ({"maturity": 1, "periods": 2, "calendar": "XNYS"}, "start date and a step"),
        (True, "not a number"),
    ],
)
def test_a_bad_schedule_is_named(given, words):
    with pytest.raises(InputError, match=f"(?s)dates.*{words}|{words}.*dates"):
        Scenario(MODEL, Script(STRIP, {"dates": given}))


def test_a_misspelt_or_missing_term_is_named_with_the_list():
    with pytest.raises(InputError) as error:
        Script(FORWARD, {"strik": 95, "rate": 1})
    unknown, missing = str(error.value).splitlines()
    assert "did you mean 'strike'" in unknown
    assert missing.startswith("terms.expiry: missing")
    assert all("strike, rate, expiry, paid (optional)" in line for line in (unknown, missing))


def test_a_labelled_list_follows_the_assets():
    model = Model(spot=[100, 50], names=["A", "B"], rate=0, volatility=0.2)
    for initial in ({"B": 52, "A": 96}, pd.Series([52, 96], ["B", "A"])):
        script = Script("buffered_note", {"finals": 1, "buffer": 0.1, "initial": initial})
        assert Scenario(model, script).script.terms["initial"] == (96, 52)


def test_sweeps_and_overrides_reach_the_terms_first(folder):
    path = folder / "trade.toml"
    (changed,) = jddist.load(path, {"rate": "2", "script.terms.strike": 90, "credit_spread": "1%"})
    assert (changed.model.rate, changed.script.credit_spread) == (0.03, 0.01)
    assert changed.script.terms == {"strike": 90, "rate": 2, "expiry": 1}
    assert jddist.load(path, {"model.rate": 0.05})[0].model.rate == 0.05
    for key in ("strik", "script.terms.strik", "barrier"):
        with pytest.raises(InputError, match=r"cannot set.*strike"):
            jddist.load(path, {key: 1})
    path.write_text(TOML + '[sweep]\nrate = [1, 2]\n"script.terms.expiry" = ["6M", 2]\n')
    swept = jddist.load(path)
    assert [scenario.name for scenario in swept[:2]] == ["trade[rate=1,expiry=0.5]", "trade[rate=1,expiry=2]"]
    assert swept[3].swept == {"script.terms.rate": 2, "script.terms.expiry": 2}


def test_a_book_mixes_products_notes_and_options(folder):
    own, asian, put, note = book(
        folder,
        "name,product,payoff,strike,rate,model.rate,expiry,periods,call,fixings.maturity,fixings.periods,"
        "coupon_per_period,credit_spread\n"
        "own,forward,,95,18%,4%,1Y,,,,,,1%\n"
        "asian,Asian Option,,100,5%,,,,no,1,12,0,\n"
        "put,,put,90,6%,,1Y,4,,,,,\n"
        "note,note,,80%,,,2Y,8,auto,,,2%,2%\n",
        products=folder / "own/forward.py",
    )
    assert [scenario.model.rate for scenario in (own, asian, put, note)] == [0.04, 0.05, 0.06, 0.03]
    assert (own.script.terms, own.script.credit_spread) == ({"strike": 95, "rate": 0.18, "expiry": 1}, 0.01)
    assert (asian.script.terms["call"], len(asian.script.times)) == (False, 12)
    assert (put.option.strike, put.option.maturity) == (90, 1)
    assert (note.note.call, note.note.strike, note.note.credit_spread) == ("auto", 0.8, 0.02)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("product,strike,fixing\nasian_option,100,1", "did you mean 'fixings'.*strike, fixings, call"),
        ("product,strike,name\nasian_option,100,a", "fixings: missing.*strike, fixings, call"),
        ("product,strike,fixings,barrier\nasian_option,100,1,90", "barrier: unknown term.*strike, fixings"),
        ("product,strike,fixings,memory\nasian_option,100,1,yes", "memory: unknown term"),
        ("product,strike,fixings\nasain_option,100,1", "^[^\n]*did you mean 'asian_option'[^\n]*$"),
        ("product,payoff,strike,fixings,expiry\nasian_option,,9,1,\n,put,9,1,1", "fixings: only a script"),
    ],
)
def test_a_book_names_its_faults(folder, text, words):
    with pytest.raises(InputError, match=words):
        book(folder, text)


def test_a_quote_in_per_cent_is_of_the_notional(folder):
    text = "product,finals,buffer,notional,quote\nbuffered_note,1,10%,,98.5%\nbuffered_note,1,10%,1000,98.5%"
    assert [trade.quote for trade in book(folder, text)] == [98.5, 985]


def test_a_sheet_with_decimal_commas(folder):
    text = "Product;Resets;Local cap;Local floor;Notional\r\ncliquet;0,5|1,25;2,5%;-0,025;1.000,50\r\n"
    (trade,) = book(folder, text + "\r\n")
    assert trade.script.terms == {
        "resets": (0.5, 1.25),
        "local_cap": 0.025,
        "local_floor": -0.025,
        "notional": 1000.5,
    }


def test_a_desks_own_titles(folder):
    (put,) = book(folder, "Product,payoff,strike,maturity,periods\nSnowball,put,9,1,4", keep="Product")
    assert (put.kept, put.option.strike) == ({"Product": "Snowball"}, 9)
    text = "Type,Dates,Floor (%),local_cap\ncliquet,1|2,-5,5%"
    (trade,) = book(folder, text, columns={"Type": "product", "Dates": "resets", "Floor": "local_floor"})
    assert trade.script.terms == {"resets": (1, 2), "local_cap": 0.05, "local_floor": -0.05}


def test_what_is_likely_a_slip_gets_a_notice(caplog):
    terms = {"observations": [1, 2], "levels": [0.9, 0.8, 0.7], "coupon": 0, "barrier": 55, "closes": 2}
    with caplog.at_level(logging.WARNING):
        Scenario(MODEL, Script("step_down_autocallable", terms))
        two = Model(spot=[1, 2], rate=0, volatility=0.2)
        Scenario(two, Script("asian_option", {"strike": 1, "fixings": 90}))
    for words in ("levels has 3 items", 'write "55%"', "only 1 of the 2 assets", "90 is read as years"):
        assert words in caplog.text
