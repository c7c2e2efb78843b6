"""Interval arithmetic decides whether a value may be held at 0, so a range must hold every value."""

import itertools

import numpy as np
import pytest

import jddist
from jddist.contracts import expressions as ex
from jddist.contracts import ranges
from tests.inline import priced
from tests.scenarios import kou

PRICE = ex.unknown("price", 0)
SHORTFALL = -ex.minimum(PRICE - 100, 0.0)  # Its least value is -0.
OPERANDS = [PRICE, SHORTFALL, PRICE - 100, -PRICE, ex.minimum(PRICE, 2.0), PRICE < 100, -1.0, 0.5, 3.0]


@pytest.mark.parametrize(
    "operation", [ex.add, ex.subtract, ex.multiply, ex.divide, ex.mod, ex.power, ex.minimum, ex.maximum]
)
def test_a_range_holds_every_finite_value(operation):
    prices = np.array([0, 1e-3, 0.7, 1, 2, 50, 99.9, 100, 100.1, 1e4])
    for a, b in itertools.product(OPERANDS, repeat=2):
        ((low, high),) = ranges.of([root := operation(a, b)], {})
        values = np.ravel(ex.Formulas([root])(lambda key: prices))
        values = values[np.isfinite(values)]
        assert ((low <= values) & (values <= high)).all()


@pytest.mark.parametrize(
    ("value", "power"),
    [
        (ex.maximum(PRICE - 100, 0), 1),
        (ex.power(PRICE / 100, 4), 4),
        (ex.sqrt(PRICE) + SHORTFALL, 0.5),
        (ex.power(ex.log(PRICE), 2), 0),
        (ex.exp(ex.log(PRICE) / 2), 1),
        (ex.minimum(PRICE * PRICE, 5), 0),
    ],
)
def test_the_power_by_which_a_value_grows(value, power):
    assert ranges.powers([value], {}, {}) == [power]


def test_cash_with_no_finite_mean_is_refused():
    """Under these jumps a price has no fourth moment. Its logarithm has every moment."""
    model = {"spot": 100, "rate": 0, "volatility": 0.2, "jumps": kou(1, 0.4, 3.5, 5)}

    def paying(amount):
        text = f"def power(expiry):\n    with each(expiry):\n        pay({amount})\n"
        return priced({"model": model, "script": {"text": text, "terms": {"expiry": 1}}}, rtol=0.05)

    with pytest.raises(jddist.InputError, match="no ceiling"):
        paying("(spot[0] / 100) ** 4")
    assert paying("log(spot[0] / 100) ** 2")["converged"]
