"""A surface in the store, the policy, the audit, the plots and the report."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jddist

SURFACE = jddist.LocalVolatility([0.5, 1], [60, 100, 130], [[0.6, 0.22, 0.18], [0.45, 0.24, 0.2]])
MODEL = jddist.Model(spot=[100, 95], rate=0.05, volatility=[SURFACE, 0.3], correlation=0.5)
PUT = jddist.Scenario(MODEL, jddist.Option("min-put", 100, maturity=1, periods=4), name="put")


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("local") / "run.zarr"
    assert jddist.price(PUT, client=client, store=path, rtol=0.01).converged.all()
    return path


def test_the_store_gives_the_result_again_and_keeps_the_paths(store, client):
    again = jddist.price(PUT, client=client, store=store, rtol=0.01)
    assert again.step_error.item() == jddist.load_result(store).step_error.item() > 0
    assert jddist.load_increments(store).prices.sizes["asset"] == 2


def test_an_audit_finds_no_loss_in_the_stored_policy_and_some_in_never_exercising(store, client):
    policy, loose = jddist.load_policy(store), PUT.with_values({"rtol": 0.01})
    rules = policy.exercise, lambda time, prices: np.zeros(len(prices), bool)
    good, poor = (jddist.audit(loose, rule, client=client) for rule in rules)
    assert good.loss_ci_high < poor.loss_ci_low


def test_the_plots_and_the_report_show_it(store, tmp_path):
    assert jddist.plot.exercise_region(jddist.load_policy(store), [0.5], ax=Figure()).axes[0].has_data()
    jddist.report(store, tmp_path / "report.html")
    assert "local volatility" in (tmp_path / "report.html").read_text(encoding="utf-8")
