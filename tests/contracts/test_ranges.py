"""Interval arithmetic decides whether a value may be held at 0, so a range must hold every value."""

import itertools

import numpy as np
import pytest

from jddist.contracts import expressions as ex
from jddist.contracts import ranges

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
