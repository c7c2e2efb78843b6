"""A market with quotes in place of a volatility: it is fitted once, and priced as the fitted model is."""

import json
import pickle
import re

import pytest

import jddist
from jddist.api.fitting import fitted
from jddist.api.preparing import identity
from jddist.calibration.kinds import KINDS, FitKind
from tests.calibration.markets import HESTON, MERTON, market, options, quoted

SMILE = quoted(market(heston=HESTON), options(strikes=7))
ROWS = [row | {"asset": "A"} for row in SMILE]
ROWS += [
    {"asset": "B", "maturity": t, "strike": f"{k}%", "implied_volatility": 0.3}
    for t in (0.5, 2)
    for k in (80, 90, 100, 110, 120)
]
MARKET = {
    "names": ["A", "B", "C"],
    "spot": [100, 50, 20],
    "rate": 0.03,
    "volatility": {"C": 0.4},
    "quotes": ROWS,
}


def trade(*underlyings, maturity=1, **changes):
    option = jddist.Option("min-put", 60, maturity=maturity, periods=1)
    model = jddist.Model(**MARKET | changes)
    return jddist.Scenario(
        model, option, name="-".join(underlyings), underlyings=underlyings, run={"rtol": 0.02}
    )


@pytest.fixture
def fits(monkeypatch):
    """The first strike of each group of quotes that has been fitted."""
    done = []
    for kind in (FitKind, type(KINDS["local"])):

        def counted(self, group, original=kind.fitted):
            done.append(group.quotes[0].strike)
            return original(self, group)

        monkeypatch.setattr(kind, "fitted", counted)
    return done


def test_each_asset_is_fitted_once_for_a_book_and_its_errors_are_told_once(fits, caplog):
    book = fitted([trade("A"), trade("B", "A"), trade("C", "B"), trade("C")])
    assert len(fits) == 2
    assert [message[:42] for message in caplog.messages if "Compiling" not in message] == [
        "A: fitted local volatility to 21 quotes: r",
        "B: fitted local volatility to 10 quotes: r",
    ]
    alone, pair, mixed, own = (scenario.model._plain().volatility for scenario in book)
    assert (pair[1], mixed, own) == (alone, (0.4, pair[0]), 0.4)
    assert alone == jddist.calibrate({"spot": 100, "rate": 0.03}, SMILE, fit="local").model.volatility
    assert pair[0].prices[0][2:-2] == (40, 45, 50, 55, 60)


def test_only_a_poor_fit_is_a_warning_on_its_trades():
    good, poor = fitted([trade("A"), trade("A").with_values({"model.fit": "curve"})])
    assert good.model.fitted.rmse < 0.005 < poor.model.fitted.rmse
    assert good._notices() == [] and any("rmse" in notice for notice in poor._notices())


def test_a_fit_travels_with_its_scenario_and_is_made_again_only_when_its_inputs_change(fits):
    (base,) = fitted([given := trade("B", "C")])
    copies = [
        pickle.loads(pickle.dumps(base)),
        jddist.Scenario.from_dict(json.loads(json.dumps(base.to_dict()))),
    ]
    assert fitted([*copies, base.with_values({"strike": 5})])[:2] == [base, base] and len(fits) == 1
    assert len({identity([each]) for each in (given, base, *copies)}) == 1
    assert identity([given]) != identity([trade("B", "C", quotes=ROWS[:-1])])
    assert fitted([base.with_values({"rate": 0.05})])[0].model.fitted != base.model.fitted and len(fits) == 2


def test_a_volatility_of_ones_own_overrides_the_quotes():
    assert trade("A", "C").with_values({"volatility": 0.1}).model.quotes is None
    (changed,) = fitted([trade("B", "C", fit="curve").with_values({"volatility.1": 0.1})])
    curve, own = changed.model._plain().volatility
    assert (curve.values, own) == (pytest.approx((0.3, 0.3)), 0.1)


def test_a_curve_goes_through_the_quotes_at_the_forward_beside_the_given_jumps():
    rows = [[t, k, level - (k - 100) / 1000] for t, level in ((0.5, 0.3), (1, 0.25)) for k in (90, 100, 110)]
    fit = jddist.calibrate({"spot": 100, "rate": 0, "jumps": [MERTON]}, rows, fit="curve")
    assert [quote["model_volatility"] for quote in fit.quotes[1::3]] == pytest.approx([0.3, 0.25], abs=1e-6)
    assert fit.model.jumps == (jddist.Merton(0.5, -0.2, 0.15),) and fit.model.volatility.times == (0.5, 1)


def test_heston_needs_no_first_guess_and_an_asset_without_quotes_keeps_its_law():
    heston = fitted([trade("C", "A", fit="heston")])[0].model._plain().heston
    assert {key: getattr(heston, key)[1] for key in HESTON} == pytest.approx(HESTON, rel=1e-4)
    assert (heston.v0[0], heston.theta[0], heston.sigma[0]) == pytest.approx((0.16, 0.16, 0))


@pytest.mark.slow
def test_bates_adds_jumps_to_the_quoted_assets_alone():
    rows = [row | {"asset": "A"} for row in quoted(market(heston=HESTON, jumps=[MERTON]), options(strikes=7))]
    model = fitted([trade("A", "C", fit="bates", quotes=rows, volatility=0.4)])[0].model
    assert model.fitted.rmse < 1e-6 and model._plain().jumps[0].intensity == pytest.approx((0.5, 0), rel=1e-3)


def test_a_store_holds_the_quotes_and_the_fit_and_is_read_without_fitting(tmp_path, fits):
    given, store = trade("B", fit="curve"), tmp_path / "run.zarr"
    result = jddist.price(given, store=store)
    plain = jddist.price(
        fitted([given])[0].with_values({"volatility": fitted([given])[0].model._plain().volatility})
    )
    assert result.price.item() == plain.price.item()
    assert jddist.price(given, store=store).cpu_seconds.item() == result.cpu_seconds.item()
    fits.clear()
    model = json.loads(jddist.load_result(store).input.item())["model"]
    assert len(model["quotes"]) == 10 and model["fitted"]["volatility"]["values"] == pytest.approx([0.3, 0.3])
    assert len(jddist.load_policy(store).scenario.model.quotes) == 10
    words = " ".join(re.sub("<[^>]*>", " ", jddist.report(store)).split())
    assert "B a volatility curve 10 0.00" in words and not fits


def test_a_trade_far_beyond_the_quotes_gets_a_notice(caplog):
    trade("A", maturity=2.2)
    assert not caplog.messages
    trade("C", "B", maturity=4)
    assert "far beyond the last quote of B, at 2 years" in caplog.text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"volatility": None}, "volatility: missing for 'C', without quotes"),
        ({"quotes": [*ROWS, ROWS[0] | {"asset": "AA"}]}, "row 31: asset: unknown asset 'AA'; use one of"),
        ({"fit": "sabr"}, "fit: unknown value 'sabr'; use one of: local, curve, heston, bates"),
        ({"spot": [4000, 50, 20]}, "A: the strikes run from .* and the spot is 4000"),
        ({"fit": "heston", "quotes": ROWS[18:]}, "A: too few quotes: 5 parameters need at least 5"),
        (
            {"fit": "heston", "volatility": {"C": {"times": [1], "values": [0.2]}}},
            "C has no quotes, and only a flat",
        ),
    ],
)
def test_a_market_that_cannot_be_fitted_is_refused_before_any_pricing(changes, words):
    with pytest.raises(jddist.InputError, match=words):
        jddist.price(trade("A", "B", "C", **changes))
