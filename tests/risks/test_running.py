"""Risk has the same bits in one task, on a cluster, and after any loss of finished work."""

import logging
import shutil

import pandas as pd
import pytest

import jddist
from jddist.api import risking
from jddist.runtime import pool
from jddist.runtime.plan import Handout
from tests.conftest import local_client

MODEL = {"spot": [98, 103], "rate": 0.03, "volatility": [0.2, 0.3], "correlation": 0.4}
NOTE = {"maturity": 1, "periods": 2, "coupon_per_period": 0.05, "call": "issuer"}
TRADE = jddist.Scenario.from_dict({"model": MODEL, "note": NOTE, "run": {"rtol": 0.01, "max_effort": 0.3}})
STRESSES = [{"name": "../fall", "spot": -0.1}, {"name": "later", "days": 10}]


def assert_same(found, other):
    for name in ("sensitivities", "stresses"):
        pd.testing.assert_frame_equal(found[name], other[name], check_exact=True)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    store = tmp_path_factory.mktemp("risk") / "run.zarr"
    return jddist.risk(TRADE, STRESSES, store=store), store


def test_whole_tasks_give_the_same_bits(first, monkeypatch):
    monkeypatch.setattr(Handout, "_spreads", lambda *arguments: False)
    assert_same(jddist.risk(TRADE, STRESSES), first[0])


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits(first, monkeypatch):
    solved = jddist.solve(TRADE, "coupon_per_period", 95)
    monkeypatch.setattr(pool, "_WORTH_SPREADING", 0)
    cluster, client = local_client(2, silence_logs=logging.CRITICAL)
    with cluster, client:
        assert_same(jddist.risk(TRADE, STRESSES, client=client), first[0])
        assert jddist.solve(TRADE, "coupon_per_period", 95, client=client).equals(solved)


def test_a_store_gives_what_it_has_and_makes_only_the_rest(first, monkeypatch):
    found, store = first
    lost, _ = sorted((store / "scenarios" / "0").glob("stress.*"))
    shutil.rmtree(lost)
    monkeypatch.setattr(risking, "sensitivities", None)
    assert_same(jddist.risk(TRADE, STRESSES, store=store), found)
    assert lost.exists()
    assert jddist.load_result(store).price.item() == found.prices.price.item()


def test_a_trade_that_fails_leaves_the_others(first, monkeypatch):
    real = risking.sensitivities

    def fail_for_one(pool, problem, found):
        if problem.scenario.name == "bad":
            raise jddist.RunError("it overflowed")
        return real(pool, problem, found)

    monkeypatch.setattr(risking, "sensitivities", fail_for_one)
    with pytest.raises(jddist.RunError, match="bad: sensitivities: it overflowed") as failure:
        jddist.risk([TRADE, TRADE.with_values({"name": "bad"})])
    pd.testing.assert_frame_equal(
        failure.value.result.sensitivities, first[0].sensitivities, check_exact=True
    )
