"""Every product of the library against a closed form, a published value, a parity or the grid."""

import io

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import jddist
from jddist.language import library
from pipelines.references import case, cases
from tests.grid import grid_price
from tests.inline import priced, reach

RATE, YIELD, VOL = 0.04, 0.01, 0.25
MODEL = {"spot": 100, "rate": RATE, "dividend": YIELD, "volatility": VOL}
DRIFT = RATE - YIELD - VOL**2 / 2
QUICK = {"rtol": 3e-3, "max_effort": 0.5}
QUARTERS = np.arange(1, 5) / 4


def above(level, time, spot=100):
    """The chance that the price is then above a level."""
    return norm.cdf((np.log(spot / level) + DRIFT * time) / (VOL * np.sqrt(time)))


def share_above(level, time, spot=100):
    return spot * np.exp(-YIELD * time) * above(level, time, spot * np.exp(VOL**2 * time))


def call(strike, time=1, spot=100):
    return share_above(strike, time, spot) - strike * np.exp(-RATE * time) * above(strike, time, spot)


def put(strike, time=1):
    return call(strike, time) - 100 * np.exp(-YIELD * time) + strike * np.exp(-RATE * time)


def mean_extreme(side, dates):
    """The mean of the highest or lowest of today's price and a year's equal dates, by Spitzer's identity."""
    times = np.arange(1, dates + 1) / dates
    terms = 1 + side * np.exp(RATE * times) * (call if side > 0 else put)(100, times) / 100
    means = [1.0]
    for count in range(1, dates + 1):
        means.append(np.dot(terms[:count], means[::-1]) / count)
    return 100 * means[-1]


def touches(level):
    """The chance that the price rises to a level within a year, by reflection."""
    return above(level, 1) + (level / 100) ** (2 * DRIFT / VOL**2) * (1 - above(100**2 / level, 1))


def window_call():
    """Knocked out at 90 from 0.25 to 0.75. A Brownian bridge gives the chance to survive between those."""
    x = np.log(90) + (np.arange(900) + 0.5) * (step := 1.5 / 900)
    first = norm.pdf(x, np.log(100) + DRIFT / 4, VOL / 2)
    moves = norm.pdf(x - x[:, None], DRIFT / 2, VOL / np.sqrt(2))
    survives = 1 - np.exp(-4 * np.outer(x - np.log(90), x - np.log(90)) / VOL**2)
    return np.exp(-0.75 * RATE) * step**2 * first @ (moves * survives) @ call(100, 0.25, np.exp(x))


def first_touch():
    """Cash of 1 on the first of two half-years on which the price is above 110."""
    times = np.array([0.5, 1])
    law = multivariate_normal(DRIFT * times, VOL**2 * np.minimum.outer(times, times))
    early = above(110, 0.5)
    return np.exp(-RATE * times) @ [early, 1 - early - law.cdf([np.log(1.1)] * 2)]


def twin_win():
    """A share, and two puts that the barrier knocks out."""
    barrier = {"kind": "down-and-out", "level": 70, "watch": 12}
    option = {"payoff": "put", "strike": 100, "maturity": 1, "periods": 1, "barrier": barrier}
    return 100 * np.exp(-YIELD) + 2 * grid_price({"model": MODEL, "option": option})


def never_locked():
    note = {"maturity": 1, "periods": 4, "coupon_per_period": 0.02, "coupon_barrier": 0.8, "call": "auto"}
    return grid_price({"model": MODEL, "note": note | {"barrier": 0.7, "watch": "maturity"}})


BOND, DISCOUNTS = 100 * np.exp(-RATE), np.exp(-RATE * QUARTERS)
LOOKBACK = {"fixings": "monthly to 1Y", "expiry": 1, "extreme": 100}
TOUCH = {"barrier": 120, "up": True, "closes": "continuous to 1Y", "expiry": 1, "cash": 100}
LOCK_IN = {"observations": "3M to 1Y", "coupon": 0.02, "coupon_barrier": 0.8, "barrier": 0.7}
KNOWN = [
    ("lookback_option", LOOKBACK, lambda: 100 * np.exp(-YIELD) - np.exp(-RATE) * mean_extreme(-1, 12)),
    ("lookback_option", LOOKBACK | {"strike": 95}, lambda: np.exp(-RATE) * (mean_extreme(1, 12) - 95)),
    (
        "lookback_option",
        {"fixings": [k / 12 for k in range(13)], "expiry": 1, "strike": 105, "call": False},
        lambda: np.exp(-RATE) * (105 - mean_extreme(-1, 12)),
    ),
    ("digital_option", {"strike": 105, "expiry": 1, "payment": 2}, lambda: np.exp(-2 * RATE) * above(105, 1)),
    ("digital_option", {"strike": 105, "expiry": 1, "cash": 0, "shares": 1}, lambda: share_above(105, 1)),
    ("touch_option", TOUCH, lambda: BOND * touches(120)),
    ("touch_option", TOUCH | {"no_touch": True}, lambda: BOND * (1 - touches(120))),
    ("instant_touch_option", {"barrier": 110, "up": True, "closes": [0.5, 1]}, first_touch),
    (
        "window_barrier_option",
        {"strike": 100, "barrier": 90, "up": False, "window": "continuous from 0.25 to 0.75", "expiry": 1},
        window_call,
    ),
    (
        "forward_start_option",
        {"start": 0.25, "expiry": 1, "moneyness": 1.1},
        lambda: np.exp(-YIELD / 4) * call(110, 0.75),
    ),
    (
        "capped_note",
        {"finals": 1, "cap": 0.3, "participation": 2},
        lambda: BOND - put(100) + 2 * (call(100) - call(115)),
    ),
    (
        "capital_protected_note",
        {"finals": 1, "participation": 0.6, "protection": 0.9},
        lambda: BOND - put(100) + put(90) + 0.6 * call(100),
    ),
    ("twin_win", {"barrier": 0.7, "closes": "monthly to 1Y", "expiry": 1}, twin_win),
    ("lock_in_autocallable", LOCK_IN | {"lock_in": 9}, never_locked),
    ("lock_in_autocallable", LOCK_IN | {"lock_in": 0, "call_level": 9}, lambda: BOND + 2 * DISCOUNTS.sum()),
    (
        "range_accrual",
        {"low": 85, "high": 120, "coupon": 0.3, "closes": "3M to 1Y", "observations": [0.5, 1]},
        lambda: BOND + 15 * DISCOUNTS[[1, 1, 3, 3]] @ (above(85, QUARTERS) - above(120, QUARTERS)),
    ),
    (
        "decumulator",
        {"strike": 110, "knock_out": 95, "closes": "3M to 1Y", "guaranteed": 4},
        lambda: (put(110, QUARTERS) - 2 * call(110, QUARTERS)).sum(),
    ),
]


def assert_within(row, low, high):
    least, most = reach(row)
    assert least <= high and low <= most, row


def script(product, terms, model=MODEL):
    return {"model": model, "script": {"product": product, "terms": terms}}


@pytest.mark.parametrize(("product", "terms", "exact"), KNOWN, ids=[known[0] for known in KNOWN])
def test_a_product_holds_its_closed_form(product, terms, exact):
    value = exact()
    assert_within(
        priced(script(product, terms), **QUICK), value - 2e-5 * abs(value), value + 2e-5 * abs(value)
    )


@pytest.mark.parametrize(("knock_in", "value"), [(False, 2.638713), (True, 3.615783)])
def test_a_double_barrier_holds_quantlibs_value(knock_in, value):
    """From its AnalyticDoubleBarrierEngine."""
    terms = {"strike": 100, "low": 80, "high": 120, "closes": "continuous to 3M", "expiry": 0.25}
    model = {"spot": 100, "rate": 0.1, "volatility": 0.25}
    row = priced(script("double_barrier_option", terms | {"knock_in": knock_in}, model), **QUICK)
    assert_within(row, value, value)


@pytest.mark.parametrize("name", ["asian-put", "accumulator", "bermudan-asian", "convertible"])
def test_some_known_cases_hold_roughly(name):
    known = case(name)
    assert_within(priced(known.scenario, atol=10 * known.scenario.run.atol), known.low, known.high)


@pytest.mark.slow
@pytest.mark.parametrize("known", cases("scripts"), ids=lambda known: known.name)
def test_a_known_case_holds_and_meets_its_tolerance(known):
    row = priced(known.scenario)
    assert_within(row, known.low, known.high)
    assert row["ci_high"] - row["ci_low"] <= known.scenario.run.atol
    total, width = sum(flow["present_value"] for flow in row["cash_flows"]), known.scenario.run.atol
    assert row["ci_low"] - width <= total <= row["ci_high"] + width


def test_no_product_goes_unchecked():
    checked = {known[0] for known in KNOWN} | {known.scenario.script.product for known in cases("scripts")}
    assert set(library.names()) - checked == {"double_barrier_option"}


@pytest.mark.slow
@pytest.mark.parametrize("name", library.names())
def test_a_products_example_prices(name):
    (scenario,) = jddist.load(io.StringIO("\n".join(library.example(name))))
    assert priced(scenario, rtol=0.01)["converged"]
