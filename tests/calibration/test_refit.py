"""A fit to a moved market, from the first fit, is what a fit from nothing gives."""

import pickle

import numpy as np
import pytest

import jddist
from jddist.api.fitting import fitted
from jddist.calibration.refit import Refit
from tests.calibration.markets import HESTON, MERTON, market, options, quoted

PUT = jddist.Option("put", 100, maturity=1, periods=1)
QUOTES = quoted(market(heston=HESTON, jumps=[MERTON]), options(strikes=7))
# Options that are not quoted, whose prices the whole fitted model decides.
PROBES = [(0.3, 85), (1, 70), (1, 100), (1.5, 120)]


def scenario(fit, rows=QUOTES, **more):
    return fitted([jddist.Scenario(market(quotes=rows, fit=fit, **more), PUT)])[0]


def probed(model):
    return np.array([row["implied_volatility"] for row in quoted(model, PROBES)])


@pytest.mark.parametrize(
    ("fit", "linear"),
    [
        ("local", False),
        ("local", True),
        ("curve", True),
        pytest.param("heston", False, marks=pytest.mark.slow),
        pytest.param("bates", False, marks=pytest.mark.slow),
    ],
)
def test_slopes_by_the_quotes_and_the_spot_are_those_of_cold_fits(fit, linear):
    base = scenario(fit)
    refit = pickle.loads(pickle.dumps(Refit(base)))
    given = np.array([quote.implied_volatility for quote in refit.quotes])
    bucket = np.array([quote.maturity == 0.5 for quote in refit.quotes])

    def cold(volatilities, spot):
        rows = [row | {"implied_volatility": v} for row, v in zip(QUOTES, volatilities, strict=True)]
        return probed(scenario(fit, rows, spot=spot).model._plain())

    def warm(volatilities, spot):
        return probed(refit.moved(base.model._plain()._with(spot=spot), volatilities, linear))

    for shift, move in ((2e-4 * bucket, 0.0), (0 * bucket, 0.02)):
        expected = cold(given + shift, 100 + move) - cold(given - shift, 100 - move)
        small = warm(given + shift / 10, 100 + move / 10) - warm(given - shift / 10, 100 - move / 10)
        np.testing.assert_allclose(10 * small, expected, atol=0.02 * np.abs(expected).max() + 1e-6)


def test_a_stress_is_fitted_from_the_base_and_other_assets_stay():
    rows = [row | {"asset": asset} for asset in (0, 1) for row in QUOTES]
    base = fitted(
        [
            jddist.Scenario(
                market(spot=[100, 100], quotes=rows), jddist.Option("min-put", 100, maturity=1, periods=1)
            )
        ]
    )[0]
    refit, plain = Refit(base), base.model._plain()
    stressed = np.array([quote.implied_volatility + 0.08 * quote.asset for quote in refit.quotes])
    moved = refit.moved(plain._with(spot=(100.0, 90.0)), stressed)
    assert moved.volatility[0] is plain.volatility[0]
    found = np.array([row["implied_volatility"] for row in quoted(moved, options(strikes=7))])
    assert np.abs(found - stressed).max() < 0.004
    with pytest.raises(jddist.InputError, match="a quoted volatility of asset 0 falls to -"):
        refit.moved(volatilities=stressed - 0.3)


def test_trades_on_one_asset_share_its_fits_to_a_moved_market():
    rows = [row | {"asset": asset} for asset in (1, 0) for row in QUOTES]
    pair = jddist.Scenario(
        market(spot=[104, 100], quotes=rows), jddist.Option("min-put", 100, maturity=2, periods=1)
    )
    first, second = fitted([scenario("local"), pair])
    alone = Refit(first).moved(first.model._plain()._with(spot=101.0)).volatility
    beside = Refit(second).moved(second.model._plain()._with(spot=(104.0, 101.0))).volatility[1]
    assert beside.local is alone.local
