"""What `calibrate` takes and gives back."""

import datetime as dt
import io
import json

import pandas as pd
import pytest
from matplotlib.figure import Figure

import jddist

TODAY = dt.date(2027, 1, 4)
MODEL = jddist.Model(spot=1000, rate=0.02, volatility=jddist.Curve([0.2, 1], [0.5, 0.5]))
ROWS = [
    {"maturity": 0.2, "strike": 1000.0, "implied_volatility": 0.25},
    {"maturity": 1.0, "strike": 1100.5, "implied_volatility": 0.215},
]


def values(fit):
    return pytest.approx(fit.model.volatility.values, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "maturity,strike,implied_volatility\n0.2,1000,0.25\n1,1100.5,0.215\n",
        "Close of business\r\n\r\nExpiry;Strike;Implied Volatility\r\n"
        "18.03.2027;1000;25%\r\n04.01.2028;1.100,5;21,5%",
        "Maturity\tStrike\tIV (%)\t# source\n73D\t1000\t25\tbroker\n1Y\t1100.5\t21.5\tscreen\n",
        "strike,implied_volatility,maturity,weight\n1000,25%,2027-03-18,\n1100.5,21.5%,12M,2\n",
    ],
)
def test_quotes_are_read_as_people_write_them(text):
    assert values(jddist.calibrate(MODEL, io.StringIO(text), valuation_date=TODAY)) == (0.25, 0.215)


def test_every_container_of_quotes_gives_the_same_fit(tmp_path):
    frame = pd.DataFrame(ROWS)
    frame.to_excel(tmp_path / "quotes.xlsx", index=False)
    frame.to_csv(tmp_path / "quotes.csv")
    (tmp_path / "quotes.json").write_text(json.dumps(ROWS))
    first = jddist.calibrate(MODEL, ROWS)
    assert first.quotes == [
        row | {"model_volatility": pytest.approx(row["implied_volatility"])} for row in ROWS
    ]
    for source in [frame, frame.to_dict("list"), first.quotes, *tmp_path.iterdir()]:
        assert jddist.calibrate(MODEL, source).quotes == first.quotes


def test_a_scenario_comes_back_with_its_dates_and_its_contract():
    knots = [TODAY + dt.timedelta(72), TODAY + dt.timedelta(360)]
    model = jddist.Model(spot=1000, rate=0.02, volatility=jddist.Curve(dates=knots, values=[0.5, 0.5]))
    option = jddist.Option("put", 1000, exercise_dates=knots, valuation_date=TODAY, day_count="ACT/360")
    trade = jddist.Scenario(model, option, name="mine", quantity=-3)
    fit = jddist.calibrate(trade, ROWS)
    assert values(fit) == (0.25, 0.215)
    assert fit.model.volatility.dates == tuple(knots)
    assert fit.scenario == trade.with_values({"model.volatility": fit.model.volatility})
    assert jddist.calibrate(MODEL, ROWS).scenario is None


def test_assets_go_by_name_before_index():
    model = jddist.Model(spot=1000, rate=0, volatility=0.5, names=["1", "Toyota", "0005"])
    rows = [
        ROWS[0] | {"asset": asset, "implied_volatility": v}
        for asset, v in [(1, 0.1), ("toyota", 0.2), (2, 0.3)]
    ]
    fit = jddist.calibrate(model, rows)
    assert fit.model.volatility == pytest.approx((0.1, 0.2, 0.3))
    assert [quote["asset"] for quote in fit.quotes] == ["1", "toyota", 2]


def test_kept_columns_are_passed_on_as_text():
    text = "ID,maturity,strike,implied_volatility\n007,0.2,1000,0.25\n=A1,1,1100.5,0.215\n"
    assert [quote["ID"] for quote in jddist.calibrate(MODEL, io.StringIO(text), keep="ID").quotes] == [
        "007",
        "=A1",
    ]
    assert "ID" not in jddist.calibrate(MODEL, io.StringIO(text)).quotes[0]


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"implied_volatility": -0.2}, "implied_volatility: -0.2 is out of range.*no option's price"),
        ({"implied_volatility": 21.5}, 'did you mean 0.215 or "21.5%"'),
        (
            {"implied_volatility": 4, "maturity": 30},
            "400% over 30 years makes a call worth the whole forward",
        ),
        ({"strike": 0}, "strike: 0 is out of range"),
        ({"bid_volatility": 0.3, "ask_volatility": 0.2}, "bid_volatility: 0.3 is above the ask"),
        ({"type": "straddle"}, "neither call nor put"),
        ({"maturity": None}, "maturity: missing"),
        ({"expiry": "2028-01-04"}, "maturity is given too"),
        ({"maturity": "03/04/2027"}, "ambiguous"),
        ({"weight": -1}, "weight: -1 is out of range"),
        ({"asset": 1}, "unknown asset '1', as the model has 1 asset"),
    ],
)
def test_a_bad_quote_is_refused_by_its_row(cells, said):
    with pytest.raises(jddist.InputError, match=f"row 1: .*{said}"):
        jddist.calibrate(MODEL, [ROWS[0], ROWS[1] | cells], valuation_date=TODAY)


@pytest.mark.parametrize(
    ("model", "quotes", "said"),
    [
        (MODEL, [ROWS[0] | {"maturity": "2027-06-18"}], "need a valuation_date"),
        (MODEL, [ROWS[0] | {"maturity": 0}], "too few quotes: every row has expired"),
        (MODEL, None, "there are no quotes"),
        (MODEL, [1, 2], "the quotes are no table"),
        (jddist.Model([1, 2], 0, 0.2), ROWS, "asset: missing, and the model has 2 assets"),
        (
            {"spot": 1, "rate": {"dates": ["2028-01-04"], "values": [0]}, "volatility": 0.2},
            ROWS,
            "valuation_date",
        ),
        (jddist.Equation(spot=1, rate=0, drift=max, diffusion=max), ROWS, "no characteristic function"),
        ([MODEL], ROWS, "cannot be fitted"),
    ],
)
def test_what_cannot_be_fitted_is_refused(model, quotes, said):
    with pytest.raises(jddist.InputError, match=said):
        jddist.calibrate(model, quotes)


def test_maturities_that_look_like_days_get_a_notice(caplog):
    jddist.calibrate(MODEL, [ROWS[0] | {"maturity": 90}])
    assert "maturity of 90 is read as years" in caplog.text


def test_the_plot_shows_the_worst_assets_quotes_and_fit():
    model = jddist.Model(spot=100, rate=0, volatility=0.5, names=["A", "$B$", "C", "D"])
    rows = [
        {"asset": asset, "maturity": 1, "strike": 100 + 10 * side, "implied_volatility": 0.2 - side * skew}
        for asset, skew in enumerate([0.01, 0.02, 0.001, 0.03])
        for side in (1, -1)
    ]
    fit = jddist.calibrate(model, rows)
    panels = jddist.plot.smile(fit, ax=Figure()).axes
    assert [p.get_title("left") for p in panels] == [
        "A: rmse 1.00 points",
        r"\$B\$: rmse 2.00 points",
        "D: rmse 3.00 points",
    ]
    assert panels[0].collections[0].get_offsets().ravel().tolist() == pytest.approx([90, 0.21, 110, 0.19])
    assert panels[0].lines[0].get_ydata() == pytest.approx([0.2, 0.2])
    assert len(jddist.plot.smile(fit, "C", Figure()).axes) == 1
    assert (
        jddist.plot.smile(jddist.calibrate(MODEL, ROWS), ax=Figure()).axes[0].get_xlabel()
        == "Maturity in years"
    )
