"""A script's past is replayed on fixings as a plain interpreter would run it."""

import datetime as dt
import io
import json

import pandas as pd
import pytest

import jddist
from jddist.api.replaying import standing
from jddist.contracts.script_logic import ScriptLogic
from jddist.contracts.script_past import to_come
from jddist.reading import load
from tests.language import plain
from tests.language.drawn import GRID, Drawn
from tests.language.test_meaning import assert_same, walked

START = dt.date(2027, 1, 1)
BOOK = """name,product,underlyings,start,observations,coupon,closes
s,snowball,A,2027-01-04,1M from 2027-01-04 to 6M,1%,{} from 2027-01-04 to 6M
"""


def snowball(today, changes, closes="1D"):
    days = pd.bdate_range("2027-01-04", today).date
    prices = pd.Series(100.0, days)
    for day, price in changes.items():
        prices[dt.date.fromisoformat(day)] = price
    market = {"valuation_date": today, "model": {"names": ["A"], "spot": 99, "rate": 0, "volatility": 0.2}}
    fixings = pd.DataFrame({"Date": days, "A": prices.values}).dropna()
    (scenario,) = jddist.load(io.StringIO(BOOK.format(closes)), market=market, fixings=fixings)
    return scenario


@pytest.mark.parametrize("closes", ["1D", "continuous"])
def test_a_touch_is_told_with_its_day_and_is_then_a_constant(closes):
    scenario = snowball("2027-03-10", {"2027-02-10": 74, "2027-02-12": 73}, closes)
    replay = standing(scenario)
    assert [(entry["date"], entry["event"]) for entry in replay.history] == [
        ("2027-02-10", "touched became true")
    ]
    assert replay.figures["next_date"] == "2027-04-05"
    dated = to_come(scenario._resolved_terms(), replay)
    assert dated.first == {"touched": 1, "initial": (100,)}
    assert not ScriptLogic(dated).variables


def test_a_call_ends_it():
    replay = standing(snowball("2027-03-10", {"2027-03-04": 104}))
    (entry,) = replay.history
    assert (entry["date"], entry["event"], entry["cash"], replay.ended) == ("2027-03-04", "called", 102, True)


def test_a_missing_close_is_an_error_only_if_it_matters():
    with pytest.raises(jddist.InputError, match=r"no fixing of 'A' on 2027-02-17"):
        snowball("2027-03-10", {"2027-02-17": None})
    assert standing(snowball("2027-03-10", {"2027-01-20": 74, "2027-02-17": None})).state["touched"] == 1


@pytest.mark.parametrize("seed", range(20))
def test_random_scripts_pay_the_same_from_any_day_on(seed):
    """Each of the grid's steps is 15 days."""
    drawn, today = Drawn(seed), GRID[seed % 12]
    closes = {round(360 * time): prices[:, 0].tolist() for time, prices in drawn.paths(1).items()}
    names, now = list("ABC"[: drawn.assets]), round(360 * today)
    terms = dict(drawn.terms)
    for name in ("dense", "sparse", "other", "paid"):
        terms[name] = [(round(360 * time) - now) / 360 for time in terms[name]]

    def prices(time):
        return closes[now + round(360 * time)]

    expected = plain.Path(drawn.text, terms, prices).events
    expected = [event for event in expected if event[0] > 0 or event[1] in ("pay", "failure")]
    model = jddist.Model(spot=closes[now], rate=0, volatility=0.2, names=names)
    script = jddist.Script(drawn.text, terms, valuation_date=START + dt.timedelta(now), day_count="ACT/360")
    sheet = pd.DataFrame(
        [[START + dt.timedelta(day), *row] for day, row in closes.items()], columns=["Date", *names]
    )
    text = io.StringIO(json.dumps(jddist.Scenario(model, script).to_dict()))
    if any(event[1] == "failure" and event[0] <= 0 for event in expected):
        with pytest.raises(jddist.InputError, match="not finite"):
            standing(*load(text, fixings=sheet))
        return
    (scenario,) = load(text, fixings=sheet)
    replay = standing(scenario)
    past = sum(event[2] for event in expected if event[0] <= 0)
    assert sum(entry["cash"] for entry in replay.history) == pytest.approx(past)
    later = (
        []
        if replay.ended
        else walked(ScriptLogic(to_come(scenario._resolved_terms(), replay)), prices, False)
    )
    assert_same(later, [event for event in expected if event[0] > 0])
