"""The variance in the store, the policy, the audit, the plots and the report."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import jddist
from jddist.cli import main
from tests.processes.markets import assert_mean

pytestmark = pytest.mark.slow

HESTON = {"v0": [0.04, 0.09], "kappa": 1.5, "theta": 0.05, "sigma": 0.7, "rho": -0.7}
JUMPS = [{"law": "merton", "intensity": 0.3, "mean": -0.1, "stdev": 0.1, "size_correlation": 0.5}]
MODEL = {"spot": 100, "rate": 0.05, "heston": HESTON, "correlation": 0.5, "jumps": JUMPS}
YEAR = {"maturity": 1, "periods": 4}
TERMS = {
    "put": {"option": YEAR | {"payoff": "min-put", "strike": 100}},
    "note": {"note": YEAR | {"coupon_per_period": 0.04, "call": "issuer", "barrier": 0.7, "watch": 12}},
}
DOCUMENTS = [{"name": name, "model": MODEL, "run": {"rtol": 0.01}} | terms for name, terms in TERMS.items()]
BOOK = [jddist.Scenario.from_dict(document) for document in DOCUMENTS]


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("heston") / "run.zarr"
    assert jddist.price(BOOK, client=client, store=path).converged.all()
    return path


def test_the_command_gives_the_same_figures_with_the_step_error(store, client, tmp_path, capsys):
    (tmp_path / "book.json").write_text(json.dumps(DOCUMENTS))
    with pytest.raises(SystemExit) as leaving:
        main(["price", str(tmp_path / "book.json"), "--json", "--scheduler", client.scheduler.address])
    rows, stored = json.loads(capsys.readouterr().out), jddist.load_result(store).isel(method=0)
    assert leaving.value.code == 0
    for key in ("lower", "upper", "step_error"):
        assert [row[key] for row in rows] == stored[key].values.tolist()


def test_the_store_keeps_the_variances(store):
    paths = jddist.load_increments(store, "put")
    plain = paths.variances.values[..., np.arange(paths.sizes["path"]) % paths.wide_every > 0]
    decay = np.exp(-1.5 * paths.time.values)[:, None]
    assert_mean(plain, 0.05 + (np.array(HESTON["v0"]) - 0.05) * decay)


def test_the_issuer_calls_in_a_calm_market_and_not_in_a_wild_one(store):
    policy = jddist.load_policy(store, "note")
    assert policy.exercise(0.25, [95, 95], variance=0.005)
    assert not policy.exercise(0.25, [95, 95], variance=[0.2, 0.2])
    assert policy.simulate(10).shape == (4, 10, 2)


def test_an_audit_shows_what_it_costs_to_ignore_the_variance(store, client):
    policy = jddist.load_policy(store, "note")

    def aware(time, prices, state, variance):
        return policy.exercise(time, prices, state=state, variance=variance)

    def blind(time, prices, state):
        return policy.exercise(time, prices, state=state, variance=0.3)

    good, poor = (jddist.audit(BOOK[1], rule, client=client) for rule in (aware, blind))
    assert good.loss_ci_high < poor.loss_ci_low


def test_plots_and_the_report_know_the_variance(store, tmp_path):
    policy = jddist.load_policy(store, "put")
    figure = jddist.plot.exercise_region(policy, [0.5], variance=0.1, ax=Figure())
    assert figure.axes[0].has_data()
    jddist.report(store, tmp_path / "report.html")
    assert "Heston" in (tmp_path / "report.html").read_text(encoding="utf-8")
