"""Many scenarios in one run."""

import logging
from unittest import mock

import cloudpickle
import numpy as np
import pytest

import jddist
from tests.conftest import local_client
from tests.scenarios import SMALL, document, merton

FIGURES = ["lower", "lower_se", "upper", "upper_se"]


def put(name, **keys):
    return jddist.Scenario.from_dict(document(name, **keys) | SMALL)


@pytest.mark.slow
def test_a_scenarios_figures_do_not_depend_on_its_neighbours_or_on_other_methods(client):
    book = [put("a", spot=90), put("b", jumps=merton(1, -0.1, 0.2)), put("c", spot=110)]
    together = jddist.price(book, ["one-step", "andersen-broadie", "true-martingale"], client=client)
    alone = jddist.price(book[1], ["true-martingale", "one-step"], client=client)
    for method in ("one-step", "true-martingale"):
        here = {"scenario": "b", "method": method}
        assert together[FIGURES].sel(here).equals(alone[FIGURES].sel(here))
    assert client.status == "running"


def test_a_scenario_that_fails_is_named_and_the_others_are_kept(client):
    def picky(x):
        if len(x) > 2000:
            raise MemoryError("too many paths")
        return 100 - x[:, 0]

    book = [put("first"), put("picky", payoff=picky), put("last")]
    with pytest.raises(jddist.RunError, match=r"1 of 3 scenarios failed:\n  picky: .*too many") as failure:
        jddist.price(book, "longstaff-schwartz", client=client)
    assert failure.value.result.scenario.values.tolist() == ["first", "last"]
    assert np.isfinite(failure.value.result.lower).all()


def test_few_tasks_are_in_flight_however_long_the_book():
    book = [put(k, spot=90 + k, option={"periods": 2}) for k in range(40)]
    cluster, client = local_client(1, processes=False, protocol="tcp://", silence_logs=logging.ERROR)
    with cluster, client:
        counts = []
        result = jddist.price(
            book,
            "longstaff-schwartz",
            client=client,
            progress=lambda *_: counts.append(len(cluster.scheduler.tasks)),
        )
    assert 0 < max(counts) <= 12
    assert (np.diff(result.lower.values[:, 0]) < 0).all()


@pytest.mark.slow
def test_a_large_scenario_is_not_copied_into_each_task():
    correlation = (0.7 * np.eye(120) + 0.3).tolist()
    scenario = put("large", payoff="basket-put", correlation=correlation, option={"periods": 3})
    scenario = scenario.with_values({"longstaff_schwartz.training_paths": 40_000})
    cluster, client = local_client(1, processes=False, protocol="tcp://", silence_logs=logging.ERROR)
    with cluster, client, mock.patch.object(client, "submit", wraps=client.submit) as submit:
        jddist.price(scenario, "longstaff-schwartz", client=client)
    sizes = [
        len(cloudpickle.dumps([a for a in call.args if isinstance(a, bytes)]))
        for call in submit.call_args_list
    ]
    assert len(sizes) > 30 and sum(size > 10_000 for size in sizes) == 1


@pytest.mark.parametrize("name", ["../x", "[red]", "=1+1"])
def test_a_name_never_becomes_a_path(client, tmp_path, name):
    jddist.price(put(name), "longstaff-schwartz", client=client, store=tmp_path / "run.zarr")
    assert [path.name for path in tmp_path.iterdir()] == ["run.zarr"]
    assert jddist.load_result(tmp_path / "run.zarr").scenario.item() == name
    assert jddist.load_policy(tmp_path / "run.zarr", name).scenario.name == name


def test_a_run_that_cannot_fit_the_disk_is_refused_before_any_work(client, tmp_path):
    huge = put("huge", payoff="min-put", assets=500, option={"periods": 2000})
    with pytest.raises(jddist.InputError, match="more than is free"):
        jddist.price(
            huge.with_values({"longstaff_schwartz.training_paths": 10**9}),
            "longstaff-schwartz",
            client=client,
            store=tmp_path,
        )
    assert not any(tmp_path.iterdir())
