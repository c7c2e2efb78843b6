"""Risk to quotes, against moving them, fitting from nothing, and pricing with no code of jddist."""

import functools
import math

import pytest

import jddist
from tests.calibration.markets import HESTON, market, options, quoted
from tests.grid import grid_price
from tests.grid.heston import heston_note
from tests.risks.references import assert_agree, by_label, heston_put

MATURITIES = (0.25, 0.5, 1.0, 2.0)
QUOTES = quoted(market(heston=HESTON | {"sigma": 0.5}), options(MATURITIES, 7))
AUTOCALL = {"maturity": 1, "periods": 4, "coupon_per_period": 0.02, "call": "auto", "initial": 100}
AUTOCALL |= {"barrier": 0.7, "watch": "maturity", "coupon_barrier": 0.8}
CALLABLE = {"maturity": 1, "periods": 4, "coupon_per_period": 0.025, "call": "issuer", "initial": 100}
CALLABLE |= {"barrier": 0.7, "watch": 52}
PUT = {"payoff": "put", "strike": 85, "exercise_times": [0.75]}


def requoted(fit, terms, shift=lambda quote: 0, spot=100, rate=0.03):
    """Return the independent price in the model that is fitted to moved quotes."""
    rows = [quote | {"implied_volatility": quote["implied_volatility"] + shift(quote)} for quote in QUOTES]
    model = jddist.calibrate({"spot": spot, "rate": rate}, rows, fit=fit).model
    scenario = jddist.Scenario.from_dict({"model": model, **terms}).to_dict()
    if fit != "heston":
        return grid_price(scenario)
    return heston_note(scenario) if "note" in terms else heston_put(scenario)


def scenario_of(fit, terms, **more):
    return jddist.Scenario.from_dict(
        {"model": {"spot": 100, "rate": 0.03, "quotes": QUOTES, "fit": fit}, **terms, **more}
    )


@pytest.mark.parametrize("note", [AUTOCALL, CALLABLE | {"watch": "maturity"}], ids=["auto", "issuer"])
def test_the_heston_grid_is_the_plain_one_where_the_variance_stands_still(note):
    still = {"v0": 0.0625, "kappa": 1, "theta": 0.0625, "sigma": 0, "rho": 0}
    found = heston_note({"model": {"spot": 95, "rate": 0.03, "heston": still}, "note": note})
    plain = grid_price({"model": {"spot": 95, "rate": 0.03, "volatility": 0.25}, "note": note})
    assert found == pytest.approx(plain, abs=0.01)


@pytest.mark.parametrize(
    ("fit", "terms"),
    [
        pytest.param("curve", {"option": PUT}, marks=pytest.mark.slow),
        pytest.param("local", {"note": AUTOCALL}, marks=pytest.mark.slow),
        pytest.param("local", {"note": CALLABLE}, marks=pytest.mark.slow),
        pytest.param("heston", {"option": PUT}, marks=pytest.mark.slow),
        pytest.param("heston", {"note": AUTOCALL}, marks=pytest.mark.slow),
        pytest.param("heston", {"note": CALLABLE | {"watch": "maturity"}}, marks=pytest.mark.slow),
    ],
    ids=["curve", "local-autocall", "local-callable", "heston", "heston-autocall", "heston-callable"],
)
def test_vega_skew_and_delta_are_those_of_moving_the_quotes(fit, terms):
    price, h = functools.partial(requoted, fit, terms), 2e-3

    def per_point(move):
        return (price(lambda quote: h * move(quote)) - price(lambda quote: -h * move(quote))) / (200 * h)

    base, up, down = price(), price(spot=101), price(spot=99)
    references = {("vega", 0, t): per_point(lambda quote, t=t: quote["maturity"] == t) for t in MATURITIES}
    references["skew", 0] = per_point(lambda quote: math.log(100 / quote["strike"]) / 0.1)
    references |= {("delta", 0): (up - down) / 2, ("gamma", 0): up - 2 * base + down}
    references[("rate",)] = (price(rate=0.031) - price(rate=0.029)) / 20
    fall = {"name": "fall", "spot": -0.05, "volatility": 0.02}
    found = jddist.risk(
        scenario_of(fit, terms), [fall], rtol=0.01 if (fit, *terms) == ("heston", "option") else None
    )
    assert_agree(found.sensitivities, references, within=0.06, rounded=0.01)
    values, errors = zip(
        *(figures for label, figures in by_label(found.sensitivities).items() if label[0] == "vega"),
        strict=True,
    )
    assert sum(values) == pytest.approx(per_point(lambda quote: 1), abs=2 * sum(errors))
    (row,) = found.stresses.itertuples()
    assert row.change == pytest.approx(
        price(lambda quote: 0.02, spot=95) - base, abs=row.ci_high - row.ci_low + 1e-3
    )


@pytest.mark.slow
def test_each_fit_has_its_price_its_error_and_its_verdict(tmp_path):
    """The quotes are Heston's, and a curve misses their skew."""
    fair = requoted("heston", {"option": PUT})
    trade = scenario_of("curve", {"option": PUT}, quote=fair, quote_tolerance=0.03)
    plain = jddist.Scenario.from_dict({"name": "plain", "model": market(volatility=0.2), "option": PUT})
    fits = jddist.risk([trade, plain], fits=True, rtol=0.01, store=tmp_path / "run.zarr").fits.set_index(
        "fit"
    )
    assert set(fits.scenario) == {"scenario"}
    assert fits.verdict.to_dict() == {
        "local": "agrees",
        "curve": "too high",
        "heston": "agrees",
        "bates": "agrees",
    }
    assert fits.rmse["heston"] < 1e-4 < 0.01 < fits.rmse["curve"]
    assert "price beside the quote" in jddist.report(tmp_path / "run.zarr")
