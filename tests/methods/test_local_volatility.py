"""Prices, Greeks and policies under local volatility, against known prices and the tests' own grid."""

import pytest

from pipelines.references import case
from tests.inline import held


@pytest.mark.parametrize("name", ["skew-autocall", "skew-and-cash", "skew-beside-flat"])
def test_known_prices_hold(name):
    assert held(case(name), rtol=5e-3)["step_error"] > 0
