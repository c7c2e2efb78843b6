"""A local volatility surface as an input."""

import pickle

import numpy as np
import pytest

import jddist
from jddist import InputError, LocalVolatility, Model, Option, Scenario
from jddist.api.preparing import identity

ROWS = [[0.7, 0.38, 0.2, 0.16], [0.5, 0.3, 0.22, 0.15]]
TABLE = {"times": [0.25, 1], "prices": [50, 80, 100, 130], "local": ROWS}
PUT = {"payoff": "min-put", "strike": 100, "maturity": 1, "periods": 4}


def scenario(volatility, **more):
    model = Model([100, 90], 0.03, volatility, names=["A", "B"])
    return Scenario(model, Option(**PUT), **more)


def test_a_surface_is_the_same_however_it_is_given():
    surface = LocalVolatility([0.25, 1], [50, 80, 100, 130], np.array(ROWS))
    text = "{times = ['3M', '1Y'], prices = [50, 80, 100, 130], local = " + str(ROWS) + "}"
    assert {scenario(each).model.volatility for each in (surface, TABLE, text)} == {surface}
    assert scenario({"B": 0.2, "A": TABLE}).model.volatility == (surface, 0.2)


def test_a_surface_goes_through_a_dict_and_a_pickle():
    steep = TABLE | {"local": [["600%", 0.38, 0.2, 0.16], ROWS[1]]}
    given = scenario([steep, {"times": [1], "values": [0.2]}])
    for again in (Scenario.from_dict(given.to_dict()), pickle.loads(pickle.dumps(given))):
        assert again == given and identity([again]) == identity([given])
    assert identity([given]) != identity([given.with_values({"volatility.0.local.1.2": 0.23})])


def test_the_resolved_surface_has_times_ahead_and_prices_for_each_row():
    dated = {"dates": ["2025-01-01", "2025-03-15", "2026-01-01"], "prices": [80, 100]}
    dated["local"] = [[0.9, 0.8], [0.3, 0.2], [0.25, 0.22]]
    surface = scenario(dated, valuation_date="2025-01-01")._in_years().model.volatility
    assert (surface.times, surface.prices) == ((0.2, 1), ((80, 100), (80, 100)))
    assert surface.local == ((0.3, 0.2), (0.25, 0.22))
    assert not hasattr(surface, "dates")
    with pytest.raises(InputError, match=r"volatility\.dates: calendar dates need a valuation_date"):
        scenario(dated)
    with pytest.raises(InputError, match=r"row 1 \(2025-01-01\) is before the valuation date"):
        scenario(dated, valuation_date="2025-02-01")


def test_a_part_of_the_market_and_a_changed_value_keep_the_surface():
    assert scenario([0.2, TABLE], underlyings=["B"]).model.volatility == LocalVolatility(**TABLE)
    changed = scenario(0.2).with_values({f"volatility.{key}": value for key, value in TABLE.items()})
    assert changed.model.volatility == LocalVolatility(**TABLE)
    assert changed.with_values({"volatility.values": [0.2, 0.3]}).model.volatility == jddist.Curve(
        [0.25, 1], [0.2, 0.3]
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"prices": [50, 100, 80, 130]}, r"prices: knot 3 \(80\) does not come after knot 2 \(100\)"),
        ({"prices": [[1, 2, 3, 4], [1, 2, 2, 4]]}, r"prices: row 2: knot 3 \(2\)"),
        ({"times": [1, 0.25]}, r"times: time 2 \(0.25\) does not come after"),
        ({"local": [ROWS[0], ROWS[1][:3]]}, r"row 2 \(1\) has 3 values, but prices has 4 knots"),
        ({"local": ROWS[:1]}, "has 1 row, but times has length 2"),
        ({"local": [ROWS[0], [0.5, 0, 0.2, 0.1]]}, "row 2: knot 2: 0 is out of range.*positive"),
        ({"local": [ROWS[0], [50, 30, 22, 15]]}, 'row 2: knot 1: 50 means 5000%; did you mean 0.5 or "50%"'),
        ({"prices": ["50%", 80, 100, 130]}, "knot 1: '50%' is a percentage"),
        ({"local": None}, "local: missing"),
        ({"prices": list(range(1, 2002))}, "limit of 2,000 knots"),
    ],
)
def test_a_fault_names_its_knot(change, words):
    with pytest.raises(InputError, match=words):
        scenario(TABLE | change)


def test_knots_in_other_units_than_the_spot_get_a_notice(caplog):
    scenario(TABLE | {"prices": [0.5, 0.8, 1, 1.3]})
    assert "far from the spot of 100" in caplog.text
