"""Prices of trades under way, against known values and against their own lives."""

import datetime as dt
import math
import random

import numpy as np
import pandas as pd
import pytest

from jddist.api.replaying import standing_of
from jddist.methods import rows
from tests.grid import grid_price
from tests.inline import assert_holds, inline_pool, priced, problem_of
from tests.lives import NOTE, closes, loaded, trade

QUARTERS = ["2027-04-05", "2027-07-06", "2027-10-05", "2028-01-05", "2028-04-05"]
JUMPS = [{"law": "merton", "intensity": 0.4, "mean": -0.15, "stdev": 0.12}]
ASIAN = """
def asian_put(strike, fixings):
    total = 0
    with each(fixings) as i:
        total += spot[0]
        if i == len(fixings) - 1:
            pay(max(strike - total / len(fixings), 0))
"""


def quarterly(*prices, **more):
    """Closes through these prices on the note's start and its first observations."""
    corners = dict(zip(("2026-03-31", "2026-06-30", "2026-09-30", "2026-12-31"), prices, strict=False))
    return closes(Aldor=dict(sorted((corners | more.get("also", {})).items())))


def known(today, spot, fixings, value, error, status, payments, model=(), **tables):
    document = trade(today, spot, **tables or {"note": NOTE})
    document["model"] |= dict(model)
    return document, fixings, value, error, status, payments


# Each value is from a replay written out for its case, QuantLib's calendars, and a grid for what is left.
KNOWN = {
    "touched-and-owed": known(
        *("2027-01-15", 37.5, quarterly(49.94, 46, 36, 37, also={"2026-08-20": 31})),
        *(81.51127, 1e-4, "live", QUARTERS, {"jumps": JUMPS}),
    ),
    "coupon-on-its-way": known(
        "2027-01-04", 45, quarterly(50.11, 46, 38, 45), 99.32585, 1e-4, "live", ["2027-01-06", *QUARTERS]
    ),
    "called-and-unpaid": known(
        "2027-01-04", 52, quarterly(50.11, 56, 47, 53), 102.48315, 2e-4, "ended", ["2027-01-06"]
    ),
    "called-today": known("2026-09-30", 51, quarterly(50, 38), 104.95686, 2e-4, "ended", ["2026-10-05"]),
    "called-and-paid": known("2027-01-15", 40, quarterly(49.86, 53, 55), 0, 0, "ended", []),
    "not-yet-struck": known(
        "2026-02-27", 50, None, 97.63749, 1e-4, "live", ["2026-07-06", "2026-10-05", "2027-01-06", *QUARTERS]
    ),
    "two-calendars": known(
        "2027-02-10",
        [91, 188],
        closes(Aldor={"2026-06-26": 100.37, "2026-10-15": 74}, Brenk={"2026-06-26": 198.77}),
        *(93.19207, 0.05, "live", ["2027-07-05", "2028-01-06"]),
        {"names": ["Aldor", "Brenk"], "rate": 0.02, "volatility": [0.24, 0.3], "correlation": 0.5},
        note={
            "start_date": "2026-06-26",
            "expiry": "2027-12-26",
            "every": "6M",
            "calendar": ["XLON", "TARGET"],
        }
        | {"payment_lag": 5, "coupon_per_period": 0.04, "call": "issuer", "barrier": 0.7, "watch": "daily"},
    ),
    "asian-half-way": known(
        *("2027-03-10", 47, closes(Aldor={"2026-09-15": 263.34 / 5}), 1.48589, 1e-4, "live", ["2027-09-15"]),
        script={
            "text": ASIAN,
            "terms": {
                "strike": 50,
                "fixings": {"start": "2026-09-15", "end": "1Y", "every": "1M", "calendar": "XLON"},
            },
        },
    ),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[pytest.mark.slow] * (n in ("coupon-on-its-way", "not-yet-struck")))
        for n in KNOWN
    ],
)
def test_known_values_hold_with_their_status_and_payment_dates(name):
    document, fixings, value, error, status, payments = KNOWN[name]
    scenario = loaded(document, fixings=fixings)
    row = priced(scenario)
    assert_holds(row, value, error)
    assert row["converged"] and standing_of(scenario)[0]["status"] == status
    assert [flow["date"] for flow in row["cash_flows"]] == payments
    assert sum(flow["present_value"] for flow in row["cash_flows"]) == pytest.approx(row["price"])


def with_greeks(scenario):
    with inline_pool() as pool:
        return rows.row(pool, problem_of(scenario), "one-step", True)


def test_unpaid_cash_bears_the_credit_spread_and_a_call_today_stays_one_in_the_greeks():
    row = with_greeks(
        loaded(trade("2026-09-30", 50, note=NOTE | {"credit_spread": 0.02}), fixings=quarterly(50, 38))
    )
    value = 105 * math.exp(-0.05 * 5 / 365)
    assert (row["price"], row["rho"], row["theta"]) == pytest.approx(
        (value, -value * 5 / 365, 0.05 * value), rel=2e-2
    )
    assert row["price"] == pytest.approx(value, rel=1e-6)
    assert [row["delta"][0], row["gamma"][0], row["vega"][0]] == pytest.approx([0, 0, 0], abs=1e-3)


@pytest.mark.slow
def test_a_note_that_is_not_yet_struck_has_no_delta():
    row = with_greeks(loaded(trade("2026-02-27", 50, note=NOTE | {"expiry": "1Y", "watch": "observations"})))
    assert abs(row["delta"][0]) < 4 * row["delta_se"][0] + 1e-4 and row["vega"][0] < -10


def test_unequal_coupons_that_are_owed_are_paid_with_the_next():
    coupons = [0.01, 0.02, 0.04, 0.08]
    note = {
        "observation_times": [-0.25, 0.25, 0.5, 0.75],
        "initial": 50,
        "coupon_per_period": coupons,
        "strike": 0.01,
    }
    note |= {"memory": True, "missed_coupons": 1, "coupon_barrier": [1, 1, 1, 0]}
    document = trade("2026-02-27", 50, note=note)
    # With no interest, it makes no difference when they are paid, and the last date pays all.
    assert_holds(priced(loaded(document), rate=0), 115, 1e-4)


@pytest.mark.parametrize("today", ["2026-04-15", "2026-06-30"])
def test_a_payment_lag_discounts_an_option(today):
    """Each date is paid a week later. On the second day, it is best to exercise at once."""
    option = {"payoff": "put", "strike": 50, "exercise_dates": ["2026-06-30", "2026-09-30", "2026-12-30"]}
    plain = trade(today, 30, option=option)
    row = priced(loaded(trade(today, 30, option=option | {"payment_lag": 5})), rtol=1e-4)
    assert_holds(row, grid_price(plain) * math.exp(-0.03 * 7 / 365), 1e-3)


def test_an_american_option_cannot_be_exercised_before_its_start():
    option = {
        "payoff": "put",
        "strike": 50,
        "style": "american",
        "start_date": "2026-10-01",
        "expiry": "2026-12-30",
    }
    dates = [str(dt.date(2026, 10, 1) + dt.timedelta(days)) for days in range(0, 91, 3)]
    value = grid_price(
        trade("2026-01-05", 30, option={"payoff": "put", "strike": 50, "exercise_dates": dates})
    )
    assert value < 19.5
    assert_holds(priced(loaded(trade("2026-01-05", 30, option=option))), value, 3e-3)


START, NAMES = dt.date(2026, 3, 31), ("Aldor", "Brenk")


def rule(every, **more):
    return {"start": START, "end": "6M", "every": every, "calendar": "XNYS"} | more


def drawn_note(rng):
    memory, call = rng.random() < 0.6, rng.choice(["none", "auto", "auto"])
    note = {
        "start_date": START,
        "expiry": "6M",
        "every": "1M",
        "calendar": rng.choice(["XNYS", "XLON", None]),
    }
    note |= {
        "payment_lag": rng.choice([0, 2, 30]),
        "memory": memory,
        "strike": rng.choice([1, 0.95]),
        "call": call,
    }
    note |= {
        "coupon_per_period": [rng.choice([0.01, 0.02]) for _ in range(6)],
        "coupon_barrier": rng.uniform(0.85, 1),
    }
    if call == "auto":
        note |= {"first_call": 2, "call_level": [rng.uniform(0.98, 1.1) for _ in range(4)]}
    if watch := rng.choice([None, "observations", "maturity", "weekly", "daily", "continuous"]):
        note |= {"barrier": rng.uniform(0.8, 0.95), "watch": watch}
        note["calendar"] = note["calendar"] or "TARGET"
    return {"note": note}, rng.choice([1, 2])


DAILY, MONTHLY, LATE, END = rule("1D"), rule("1M"), rule("1M", lag=3), "2026-09-30"
PRODUCTS = {
    "snowball": {
        "observations": MONTHLY,
        "coupon": 0.01,
        "closes": DAILY,
        "barrier": 0.92,
        "start": START,
        "payments": LATE,
    },
    "accumulator": {"strike": 97, "knock_out": 110, "closes": rule("1W"), "payments": rule("1W", lag=2)},
    "asian_option": {"strike": 90, "fixings": MONTHLY, "payment": "2026-10-05"},
    "cliquet": {"resets": MONTHLY, "local_cap": 0.05, "local_floor": -0.02, "start": START},
    "range_accrual": {"low": 95, "high": 105, "coupon": 0.01, "closes": rule("1W"), "observations": MONTHLY},
    "target_redemption_forward": {"strike": 98, "target": 15, "fixings": MONTHLY, "payments": LATE},
    "variance_swap": {"strike": 0.2, "closes": rule("1W"), "closes_a_year": 52, "start": START},
    "touch_option": {"barrier": 95, "up": False, "closes": DAILY, "expiry": END},
    "instant_touch_option": {"barrier": 104, "up": True, "closes": rule("1W"), "payments": rule("1W", lag=2)},
    "twin_win": {"barrier": 0.88, "closes": DAILY, "expiry": END, "start": START},
    "lookback_option": {"fixings": DAILY, "expiry": END},
    "forward_start_option": {"start": "2026-05-15", "expiry": END, "moneyness": 0.9},
    "step_down_autocallable": {
        "observations": MONTHLY,
        "levels": 1.02,
        "coupon": 0.01,
        "barrier": 0.9,
        "closes": DAILY,
        "start": START,
    },
}


def assert_paid_as_the_kernel_pays(tables, assets, seed):
    """A market with no volatility, whose yields make it follow the path, prices a trade at its cash."""
    days, names = pd.bdate_range(START, "2026-11-20"), NAMES[:assets]
    calm = np.minimum(np.arange(len(days)) / 10, 1)[:, None]  # A large early move would be too high a yield.
    steps = np.random.default_rng(seed).normal(0, 0.015, (len(days), assets)) * calm
    path = pd.DataFrame(100 * np.exp(steps.cumsum(0)), days, names)
    scenario = loaded(trade(START, names=names, **tables), fixings=path)
    dates = [day.date() for day in days]
    yields = [{"dates": dates[1:], "discounts": list(path[name][1:] / 100)} for name in names]
    row = priced(scenario.with_values({"model.rate": 0, "model.volatility": 0, "model.dividend": yields}))
    paid = {}
    for date, spots in zip(dates, path.values.tolist(), strict=True):
        today, _ = standing_of(scenario.with_values({"valuation_date": date, "model.spot": spots}))
        paid[str(date)] = today["paid_today"]
    assert today["status"] == "ended"
    close = {"abs": 1e-3 + 4 * row["lower_se"]}
    assert sum(paid.values()) - paid.pop(str(START)) == pytest.approx(row["price"], **close)
    assert paid == pytest.approx(
        dict.fromkeys(paid, 0) | {f["date"]: f["mean"] for f in row["cash_flows"]}, **close
    )


@pytest.mark.parametrize("seed", [pytest.param(n, marks=[pytest.mark.slow] * (n > 0)) for n in range(20)])
def test_what_a_random_note_pays_day_by_day_is_what_the_kernel_pays_on_that_path(seed):
    assert_paid_as_the_kernel_pays(*drawn_note(random.Random(seed)), seed)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "cliquet")) for n in PRODUCTS]
)
def test_what_a_library_product_pays_day_by_day_is_what_the_kernel_pays_on_that_path(name):
    assets = 1 + (name in ("twin_win", "step_down_autocallable"))
    assert_paid_as_the_kernel_pays({"script": {"product": name, "terms": PRODUCTS[name]}}, assets, len(name))
