"""Inputs that keep their documented meaning, with a notice since users often intend another; and shares."""

import io
import math
import re

import numpy as np
import pytest

from jddist.errors import InputError
from jddist.reading import load
from jddist.scenario import Barrier, Heston, Model, Option, Scenario

MARKET = {
    "valuation_date": "2027-01-15",
    "model": {"names": ["A", "B"], "spot": [50, 80], "rate": 0.03, "volatility": 0.25},
}
PUT = {"underlyings": "A", "payoff": "put", "style": "european", "strike": 50, "expiry": "2027-04-15"}


def book(*rows, overrides=None, market=MARKET):
    titles = list(dict.fromkeys(key for row in rows for key in row))
    lines = [titles, *([str(row.get(key, "")) for key in titles] for row in rows)]
    return load(io.StringIO("\n".join(map(",".join, lines))), overrides, market=market)


@pytest.mark.parametrize(
    ("key", "text", "level", "remedy"),
    [
        ("volatility", "+1%", 0.01, "volatility=21%"),
        ("rate", "+0.005", 0.005, "rate=0.035"),
        ("spot", "90%", 0.9, "spot=90"),
        ("spot", "+10%", 0.1, "spot=110"),
        ("spot", "+5", 5, "spot=105"),
    ],
)
def test_an_override_is_a_level(key, text, level, remedy, caplog):
    (trade,) = book(PUT, overrides={key: text})
    assert getattr(trade.model, key) == level
    assert f"{key}={text} is read as a level" in caplog.text and remedy in caplog.text


def test_a_swept_value_is_a_level(write, caplog):
    option = {"payoff": "put", "strike": 1, "exercise_times": 1}
    model = {"rate": 0, "volatility": 0.2}
    load(write("a.json", {"model": model, "option": option, "sweep": {"spot": ["90%", "110%"]}}))
    assert caplog.text.count("is read as a level") == 1


def test_plain_levels_get_no_notice(caplog):
    book(PUT, overrides={"volatility": "21%", "spot": "45", "rate": "-0.5%", "quantity": "+5"})
    assert not caplog.text


@pytest.mark.parametrize(
    ("terms", "noticed"),
    [
        ({}, True),
        ({"style": "", "expiry": "", "exercise_times": 1}, True),
        ({"watch": "maturity"}, False),
        ({"style": "american"}, False),
        ({"style": "", "periods": 4}, False),
    ],
)
def test_a_european_barrier_without_a_watch(terms, noticed, caplog):
    book(PUT | {"barrier_kind": "down-and-out", "barrier": 40} | terms)
    assert ('watch = "continuous"' in caplog.text) == noticed


def test_the_barriers_notice_is_given_in_python_too(caplog):
    option = Option("call", 50, maturity=1, style="european", barrier=Barrier("up-and-in", 60))
    Scenario(Model(50, 0.03, 0.2), option)
    assert "on expiry alone" in caplog.text


def test_day_counts_keep_their_meanings_and_say_so(caplog):
    (dated,) = book(PUT | {"day_count": "ACT/360"})
    assert dated.option.times == (0.25,)
    assert "for volatility" in caplog.text and "the place of the market's, ACT/365F" in caplog.text
    caplog.clear()
    (tenor,) = book(PUT | {"expiry": "90D"}, market=MARKET | {"day_count": "ACT/360"})
    assert tenor.option.times == (90 / 365,)
    assert "90 / 365" in caplog.text and "market's" not in caplog.text
    caplog.clear()
    book(PUT | {"day_count": "act/365f", "valuation_date": "2027-01-15"})
    assert not caplog.text
    book(PUT | {"valuation_date": "2027-01-14"})
    assert "valuation_date, 2027-01-14, takes the place" in caplog.text


def heston_pair(correlation, sigma):
    model = Model([1, 1], 0, correlation=correlation, heston=Heston(0.04, 1.5, 0.04, sigma, -0.7))
    return Scenario(model, Option("min-put", 1, exercise_times=1))


def test_a_correlation_that_heston_cannot_give(caplog):
    heston_pair(0.5, 0.5), heston_pair(1, 0)
    assert not caplog.text
    heston_pair([[1, 1], [1, 1]], 0.5)
    rng, steps, paths = np.random.default_rng(0), 100, 5000
    variances, returns = np.full((2, paths), 0.04), np.zeros((2, paths))
    for _ in range(steps):
        shared, roots = rng.standard_normal(paths), np.sqrt(np.maximum(variances, 0) / steps)
        returns += roots * shared
        drivers = -0.7 * shared + math.sqrt(0.51) * rng.standard_normal((2, paths))
        variances += 1.5 * (0.04 / steps - roots**2) + 0.5 * roots * drivers
    said = float(re.search(r"only about (0\.\d+)", caplog.text)[1])
    assert said == pytest.approx(np.corrcoef(returns)[0, 1], abs=0.04)


def test_shares_have_no_terms():
    shares = {"underlyings": "B", "payoff": " Stock", "strike": "n/a", "expiry": "0", "quantity": 200}
    held, put = book(shares, PUT, overrides={"maturity": 2, "strike": 45})
    assert (held.option.payoff, held.model.spot, put.option.times) == ("stock", 80, (2,))
    assert Scenario.from_dict(held.to_dict()) == held
    with pytest.raises(InputError, match="expiry: a holding of stock has no such term"):
        book(shares | {"expiry": "2027-04-15"})
    with pytest.raises(InputError, match="stock is one asset"):
        book(shares | {"underlyings": "A|B"})
