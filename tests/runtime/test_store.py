import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jddist
from tests.runtime.conftest import contents, flip, same_figures, tiny, truncate
from tests.scenarios import SMALL, document, merton

FORMAT_1, FORMAT_2 = (Path(__file__).with_name(f"format-{number}") for number in (1, 2))
PUT = jddist.Scenario.from_dict(
    document("put", jumps=merton(2, -0.1, 0.2)) | SMALL | {"run": {"method": "true-martingale"}}
)


@pytest.fixture
def store(tmp_path):
    jddist.price(PUT, store=tmp_path / "run.zarr")
    return tmp_path / "run.zarr"


@pytest.mark.parametrize("change", [{"seed": 1}, {"spot": 99}, {"method": "one-step"}, {"name": "other"}])
def test_another_runs_store_is_refused_and_left_untouched(client, store, change):
    before = contents(store)
    with pytest.raises(jddist.InputError, match="holds another run"):
        jddist.price(PUT.with_values(change), client=client, store=store)
    assert contents(store) == before


def test_a_folder_or_file_that_is_no_store_is_refused_and_left_untouched(client, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for place, message in ((tmp_path, "not a jddist store"), (tmp_path / "notes.txt", "is a file")):
        with pytest.raises(jddist.InputError, match=message):
            jddist.price(PUT, client=client, store=place)
    assert contents(tmp_path) == {tmp_path / "notes.txt": b"mine"}


def test_a_later_format_is_refused(store):
    header = store / "zarr.json"
    header.write_text(header.read_text().replace('"format": 3', '"format": 4'))
    with pytest.raises(jddist.InputError, match=r"format 4.*Upgrade jddist"):
        jddist.load_result(store)


def test_increments_open_in_xarray_and_can_be_dropped(store):
    paths = jddist.load_increments(store, method="true-martingale")
    assert dict(paths.sizes) == {"date": 6, "asset": 1, "driver": 1, "cell": 10, "path": 5000}
    quiet = (paths.jumps.sum(("date", "cell")) == 0).values
    drift = 0.04 - 0.02 - 2 * np.expm1(-0.1 + 0.02)
    ends = 100 * np.exp(drift + 0.2 * paths.wiener.sum(("date", "driver")).values)
    assert quiet.mean() == pytest.approx(np.exp(-2), abs=0.02)
    np.testing.assert_allclose(paths.prices[-1, 0].values[quiet], ends[quiet], rtol=1e-5)

    result = jddist.load_result(store)
    jddist.drop_increments(store)
    assert not list(store.rglob("increments*")) and jddist.load_result(store).equals(result)
    with pytest.raises(jddist.InputError, match="dropped"):
        jddist.load_increments(store)


@pytest.mark.parametrize(
    ("fault", "pattern"),
    [
        (os.unlink, "jumps/c.*"),
        (truncate, "wiener/c.*"),
        (lambda file: os.truncate(file, 0), "prices/c.*"),
        (lambda file: flip(file, 0.5), "prices/c.*"),
        (lambda file: flip(file, 0.99999), "jumps/c.*"),
        (shutil.rmtree, "wiener"),
        (os.unlink, "prices/zarr.json"),
        (truncate, "zarr.json"),
    ],
)
def test_damaged_paths_are_refused_and_pricing_again_mends_them(store, fault, pattern):
    result, sound = jddist.load_result(store), jddist.load_increments(store, method="true-martingale").load()
    fault(next(store.glob(f"scenarios/0/increments.true-martingale/{pattern}")))
    with pytest.raises(jddist.InputError, match=r"missing or damaged\. Repeat the run"):
        jddist.load_increments(store, method="true-martingale")
    assert same_figures(jddist.price(PUT, store=store), result)
    assert jddist.load_increments(store, method="true-martingale").equals(sound)


def test_every_methods_paths_pass_their_check(tmp_path):
    methods = ["one-step", "andersen-broadie", "true-martingale"]
    jddist.price(PUT, methods, rtol=0.01, store=tmp_path)
    before = contents(tmp_path)
    assert all(jddist.load_increments(tmp_path, method=m).prices.notnull().all() for m in methods)
    jddist.price(PUT, methods, rtol=0.01, store=tmp_path)
    assert contents(tmp_path) == before


def test_a_finished_store_is_returned_untouched_and_a_damaged_dataset_is_written_again(store):
    before, result = contents(store), jddist.load_result(store)
    assert jddist.price(PUT, store=store).equals(result) and contents(store) == before
    os.unlink(store / "result/upper/c/0/0")
    jddist.price(PUT, store=store)
    assert xr.open_zarr(store, group="result", consolidated=False).upper.equals(result.upper)


@pytest.mark.parametrize("emptied", [["zarr.json"], ["zarr.json", "scenarios/zarr.json"]])
def test_an_empty_header_is_mended_by_its_own_run_and_by_no_other(store, emptied):
    result = jddist.load_result(store)
    for name in emptied:
        os.truncate(store / name, 0)
    before = contents(store)
    for other in ([PUT.with_values({"seed": 1})], [PUT, tiny("more")]):
        with pytest.raises(jddist.InputError, match="left as it is"):
            jddist.price(other, store=store)
    assert contents(store) == before
    assert jddist.price(PUT, store=store).equals(result)
    assert xr.open_zarr(store, group="result", consolidated=False).lower.equals(result.lower)
    assert jddist.load_result(store).equals(result)


def test_a_strangers_folder_with_an_empty_zarr_json_is_not_taken_over(tmp_path):
    (tmp_path / "zarr.json").touch()
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "scenarios/notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(jddist.InputError, match="left as it is"):
        jddist.price(tiny(), store=tmp_path)
    assert contents(tmp_path) == before


def test_a_file_managers_litter_does_not_make_a_folder_someone_elses(tmp_path):
    for name in (".DS_Store", "._.DS_Store", "Thumbs.db"):
        (tmp_path / name).write_text("icons")
    assert jddist.price(tiny(), store=tmp_path).equals(jddist.load_result(tmp_path))


def test_a_file_url_names_the_folder_that_it_seems_to_or_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(jddist.InputError, match="three slashes"):
        jddist.price(tiny(), store="file://out/run.zarr")
    jddist.price(tiny(), store=(tmp_path / "my runs" / "#1.zarr").as_uri())
    assert os.listdir() == ["my runs"] and os.listdir("my runs") == ["#1.zarr"]


def test_paths_that_cannot_be_deleted_are_reported(store, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(os, "unlink", refuse)  # Permissions would not stop root.
    with pytest.raises(jddist.RunError, match=r"Cannot delete .*Read-only"):
        jddist.drop_increments(store)


def test_an_error_in_another_file_is_not_blamed_on_the_store(tmp_path):
    def payoff(x):
        if len(x) > 500:
            raise OSError(errno.ENOSPC, "No space left on device", "my.log")
        return 100 - x[:, 0]

    with pytest.raises(jddist.RunError, match=r"1 of 2 scenarios failed:\n  put: .*my\.log"):
        jddist.price([tiny(payoff=payoff), tiny("sound")], store=tmp_path)


def test_notices_and_the_date_are_kept(tmp_path):
    priced = jddist.price(tiny(rate=0.75), store=tmp_path)
    loaded = jddist.load_result(tmp_path)
    assert "per cent" in priced.notices.item() and loaded.notices.item() == priced.notices.item()
    assert loaded.attrs["date"] == priced.attrs["date"]


def test_a_mended_quote_needs_no_new_work(tmp_path):
    first = jddist.price(tiny(quote=50), store=tmp_path)
    second = jddist.price(tiny(quote=0.01, quantity=3), store=tmp_path)
    assert second.cpu_seconds.equals(first.cpu_seconds)
    assert second.verdict.item() != first.verdict.item() and second.quantity.item() == 3
    assert jddist.load_result(tmp_path).equals(second)


def test_a_store_of_format_1_is_left_as_it_is_and_its_header_can_be_mended(tmp_path):
    store = shutil.copytree(FORMAT_1 / "run.zarr", tmp_path / "run.zarr")
    book, before, result = jddist.load(FORMAT_1 / "put.toml"), contents(store), jddist.load_result(store)
    assert jddist.price(book, greeks=True, store=store).equals(result) and contents(store) == before
    os.truncate(store / "zarr.json", 0)
    assert jddist.price(book, greeks=True, store=store).equals(result)
    assert jddist.load_result(store).equals(result)


def test_damaged_paths_of_another_release_do_not_cost_its_figures(tmp_path, caplog):
    store = shutil.copytree(FORMAT_1 / "run.zarr", tmp_path / "run.zarr")
    result = jddist.load_result(store)
    os.unlink(store / "scenarios/0/increments.true-martingale/prices/c.0.0.0")
    assert jddist.price(jddist.load(FORMAT_1 / "put.toml"), greeks=True, store=store).equals(result)
    assert "only the release that made them" in caplog.text


def test_a_store_of_format_1_opens_whole(client, tmp_path):
    store = shutil.copytree(FORMAT_1 / "run.zarr", tmp_path / "run.zarr")
    printed = json.loads((FORMAT_1 / "printed.json").read_text())
    book = jddist.load(FORMAT_1 / "put.toml")
    plain = xr.open_zarr(store, group="result", consolidated=False).load()
    for result in (
        plain,
        jddist.load_result(store),
        jddist.price(book, greeks=True, client=client, store=store),
    ):
        for row in printed:
            found = result.sel({"scenario": row["scenario"], "method": row["method"]})
            assert [float(found[key]) for key in ("lower", "upper", "rho")] == [
                row["lower"],
                row["upper"],
                row["rho"],
            ]
    for row in printed:
        policy = jddist.load_policy(store, method=row["method"])
        assert policy.continuation(0.5, [95, 100]) == pytest.approx(11, abs=1)
        assert jddist.load_increments(store, method=row["method"]).prices.notnull().all()


def test_a_store_of_format_2_opens_whole_and_is_left_as_it_is(tmp_path):
    store = shutil.copytree(FORMAT_2 / "run.zarr", tmp_path / "run.zarr")
    book, before = jddist.load(FORMAT_2 / "book.toml"), contents(store)
    figures = json.loads((FORMAT_2 / "figures.json").read_text())
    plain = xr.open_zarr(store, group="result", consolidated=False)
    for result in (plain, jddist.load_result(store), jddist.price(book, store=store)):
        assert {key: result[key].values.tolist() for key in figures} == figures
    assert contents(store) == before
    for scenario in book:
        for method in scenario.run.method:
            policy = jddist.load_policy(store, scenario.name, method)
            assert policy.continuation(0.5, [95, 100]) == pytest.approx(11, abs=1)
            assert jddist.load_increments(store, scenario.name, method).prices.notnull().all()
