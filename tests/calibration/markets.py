"""Models and quotes that the tests of calibration share."""

import numpy as np

import jddist
from jddist.calibration.european import volatilities
from jddist.calibration.quotes import Quote
from jddist.scenario.times import DayCounter

HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.7, "rho": -0.7}
MERTON = {"law": "merton", "intensity": 0.5, "mean": -0.2, "stdev": 0.15}
KOU = {"law": "kou", "intensity": 1.0, "p_up": 0.3, "eta_up": 10.0, "eta_down": 5.0}
MATURITIES = (0.1, 0.5, 2.0)


def market(**fields):
    return jddist.Model(**{"spot": 100, "rate": 0.03} | fields)


def options(maturities=MATURITIES, strikes=5):
    """Maturities and strikes from two standard deviations (at 22%) below the spot to one and a half above."""
    return [
        (t, 100 * float(np.exp(0.22 * x * t**0.5))) for t in maturities for x in np.linspace(-2, 1.5, strikes)
    ]


def quoted(model, terms=None):
    """The model's own implied volatilities, as a sheet's rows."""
    quotes = [Quote(asset, *term, 0.22) for asset in range(model.assets) for term in terms or options()]
    found = volatilities(model._in_years(DayCounter()), quotes).tolist()
    return [
        {"asset": q.asset, "maturity": q.maturity, "strike": q.strike, "implied_volatility": volatility}
        for q, volatility in zip(quotes, found, strict=True)
    ]


def implied(price, forward, strike, maturity):
    """The textbook implied volatility of an undiscounted option that is out of the money."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    side = 1 if strike >= forward else -1

    def excess(deviation):
        high = np.log(forward / strike) / deviation + deviation / 2
        return side * (forward * ndtr(side * high) - strike * ndtr(side * (high - deviation))) - price

    return brentq(excess, 1e-4, 10, xtol=1e-13) / maturity**0.5
