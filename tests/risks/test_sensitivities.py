"""Each kind of sensitivity against differences of independent prices."""

import functools
import itertools
import math

import pytest
from scipy.stats import norm

import jddist
from pipelines import risk as study
from tests.calibration.markets import HESTON
from tests.grid import grid_greeks, grid_price
from tests.risks.references import assert_agree, by_label, heston_put, slope


def rows_of(scenario, **run):
    return jddist.risk(jddist.Scenario.from_dict(scenario).with_values(run)).sensitivities


def test_every_kind_of_parameter_on_one_asset():
    scenario = {
        "model": {
            "spot": 95,
            "rate": {"times": [0.5, 1, 3], "values": [0.02, 0.03, 0.035]},
            "volatility": {"times": [0.5, 1], "values": [0.28, 0.25]},
            "dividend": 0.01,
            "discrete_dividends": [{"time": 0.6, "amount": 2.0}],
            "quanto": {"rate": 0.01, "fx_volatility": 0.12, "fx_correlation": 0.4},
            "jumps": [{"law": "merton", "intensity": 0.3, "mean": -0.15, "stdev": 0.1}],
        },
        "note": {
            "maturity": 1,
            "periods": 2,
            "coupon_per_period": 0.06,
            "call": "issuer",
            "credit_spread": 0.01,
        },
    }
    rows = rows_of(scenario, rtol=0.01)
    scenario["note"]["initial"] = 95
    of, greeks = functools.partial(slope, grid_price, scenario), grid_greeks(scenario, bumps=False)
    references = {
        ("delta", 0): greeks["delta"] * 0.95,
        ("gamma", 0): greeks["gamma"] * 0.95**2,
        **{("vega", 0, t): of(f"model.volatility.values.{k}", 0.01) for k, t in enumerate((0.5, 1))},
        **{("rate", t): of(f"model.rate.values.{k}", 1e-4) for k, t in enumerate((0.5, 1, 3))},
        ("dividend", 0): of("model.dividend", 1e-4),
        ("cash_dividend", 0): of("model.discrete_dividends.0.amount", 0.01, relative=True),
        ("jump_intensity", 0): of("model.jumps.0.intensity", 0.01),
        ("fx_correlation", 0): of("model.quanto.fx_correlation", 0.01),
        ("credit_spread",): of("note.credit_spread", 1e-4),
        ("theta",): greeks["theta"] / 365,
    }
    assert list(by_label(rows)) == list(references)
    assert_agree(rows, references, within=0.04)
    assert by_label(rows)["rate", 3] == pytest.approx((0, 0), abs=1e-6)


def geometric_put(scenario):
    """Black's formula, for a geometric mean of lognormal prices."""
    model, count = scenario["model"], len(scenario["model"]["volatility"])
    volatilities, pairs = model["volatility"], [(i, j) for i in range(count) for j in range(count)]
    variance = (
        sum(volatilities[i] * volatilities[j] * model["correlation"][i][j] for i, j in pairs) / count**2
    )
    drift = variance / 2 - sum(v**2 for v in volatilities) / (2 * count)
    low = (drift - variance / 2) / variance**0.5
    return 100 * (norm.cdf(-low) - math.exp(drift) * norm.cdf(-low - variance**0.5))


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.5, 0.0])
def test_many_pairs_share_one_run_where_the_matrix_has_equal_eigenvalues(correlation):
    matrix = [[1 if i == j else correlation for j in range(4)] for i in range(4)]
    scenario = {
        "model": {"spot": 100, "rate": 0, "volatility": [0.2, 0.25, 0.3, 0.4], "correlation": matrix},
        "option": {"payoff": "geometric-put", "strike": 100, "exercise_times": [1]},
    }
    of = functools.partial(slope, geometric_put, scenario)
    references = {("vega", k): of(f"model.volatility.{k}", 0.01) for k in range(4)}
    for i, j in itertools.combinations(range(4), 2):
        references["correlation", i, j] = of(f"model.correlation.{i}.{j} model.correlation.{j}.{i}", 0.01)
    assert_agree(rows_of(scenario, rtol=0.01), references)


def test_a_parameter_at_the_end_of_its_range_moves_one_way():
    jumps = [{"law": "merton", "intensity": 0.0, "mean": -0.2, "stdev": 0.1}]
    scenario = {
        "model": {"spot": 100, "rate": 0.03, "volatility": 0.2, "jumps": jumps},
        "option": {"payoff": "put", "strike": 100, "exercise_times": [0.5, 1]},
    }
    more = scenario | {"model": scenario["model"] | {"jumps": [jumps[0] | {"intensity": 0.002}]}}
    reference = (grid_price(more) - grid_price(scenario)) / 0.2
    assert_agree(rows_of(scenario, rtol=0.01), {("jump_intensity", 0): reference}, within=0.05)


def test_a_row_that_cannot_move_is_left_out_with_a_notice(caplog):
    scenario = {
        "model": {"spot": 100, "rate": 0, "volatility": [0.2, 0.3, 0.4], "correlation": 1},
        "option": {"payoff": "basket-put", "strike": 100, "exercise_times": [1]},
    }
    rows = rows_of(scenario, rtol=0.05, max_effort=0.2)
    assert "correlation" not in set(rows.risk)
    assert "a row of correlation is left out" in caplog.text
    assert (rows.value[rows.risk == "vega"] > 0).all()


@pytest.mark.parametrize(
    "terms", [{"payoff": "put", "strike": 300, "maturity": 1, "periods": 2}, {"payoff": "stock"}]
)
def test_what_is_paid_today_has_only_a_delta(terms):
    rows = by_label(rows_of({"model": {"spot": 100, "rate": 0.05, "volatility": 0.2}, "option": terms}))
    assert abs(rows.pop(("delta", 0))[0]) == pytest.approx(1)
    assert set(rows.values()) == {(0, 0)}
    assert ("vega", 0) in rows


@pytest.mark.slow
def test_a_script_with_a_running_sum_has_the_closed_forms_slopes():
    text = """
def geometric_asian(fixings, expiry):
    total = 0
    with each(fixings):
        total += sum(log(spot))
    with each(expiry):
        pay(max(exp(total / len(fixings)) - 100, 0))
"""
    scenario = {
        "model": {"spot": 100, "rate": 0.03, "volatility": {"times": [0.5, 1], "values": [0.3, 0.25]}},
        "script": {"text": text, "terms": {"fixings": [0.5, 1], "expiry": 1}, "credit_spread": 0.01},
    }

    def price(scenario):
        rate, (short, long) = scenario["model"]["rate"], scenario["model"]["volatility"]["values"]
        first, both = short**2 / 2, long**2
        mean, deviation = 0.75 * rate - (first + both) / 4, math.sqrt(first + (both - first) / 4)
        call = math.exp(mean + deviation**2 / 2) * norm.cdf(mean / deviation + deviation) - norm.cdf(
            mean / deviation
        )
        return 100 * call * math.exp(-rate - scenario["script"]["credit_spread"])

    of = functools.partial(slope, price, scenario)
    references = {("vega", 0, t): of(f"model.volatility.values.{k}", 0.01) for k, t in enumerate((0.5, 1))}
    references |= {("rate",): of("model.rate", 1e-4), ("credit_spread",): of("script.credit_spread", 1e-4)}
    assert_agree(rows_of(scenario, rtol=0.01), references, within=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    "option",
    [
        {"payoff": "put", "strike": 100, "maturity": 1, "periods": 4, "rights": 2},
        {"payoff": "put", "strike": 100, "maturity": 0.5, "style": "american"},
    ],
    ids=["swing", "american"],
)
def test_several_rights_and_exercise_at_any_moment(option):
    scenario = {"model": {"spot": 97, "rate": 0.06, "volatility": 0.25}, "option": option}
    greeks = grid_greeks(scenario)
    references = {("vega", 0): greeks["vega"] * 0.01, ("rate",): greeks["rho"] * 1e-4}
    assert_agree(rows_of(scenario, rtol=0.01), references, within=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("name", study.known_cases())
def test_the_reference_cases(name):
    known = study.known_cases()[name]
    found = jddist.risk(known.scenario, study.stresses_of(known))
    rows = study.beside(known, found.sensitivities)
    assert len(rows) == len(known.record["sensitivities"])
    assert (rows.miss <= 4).all(), rows
    assert rows.close.all() or name == "callable-beside-its-barrier", rows
    assert found.stresses.converged.all()
    for row, stress in zip(found.stresses.itertuples(), known.record["stresses"], strict=True):
        assert abs(row.change - stress["change"]) <= row.ci_high - row.ci_low, row


@pytest.mark.slow
def test_under_heston_vega_is_per_point_of_todays_volatility():
    """Two dates, of which the first pays nothing, so that the fitted value has the variance to follow."""
    note = {"observation_times": [0.25, 0.75], "strike": 0.85, "notional": 85, "initial": 100}
    model = {"spot": 100, "rate": 0.03, "heston": dict(HESTON)}
    put = {"model": model, "option": {"strike": 85, "exercise_times": [0.75]}}
    vega = -slope(heston_put, put, "model.heston.v0", 0.01 * 2 * HESTON["v0"] ** 0.5, 1e-4)
    assert_agree(rows_of({"model": model, "note": note}, rtol=0.01), {("vega", 0): vega})
