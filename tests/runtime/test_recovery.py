"""Whatever happens on the way, a run ends with the figures of an undisturbed one."""

import os
import shutil
import signal
import threading

import pytest

import jddist
from tests.conftest import local_client
from tests.deployment.services import finished, running, until
from tests.runtime.conftest import WIDE, flip, truncate

pytestmark = pytest.mark.slow


def command(store, log, *wrapper):
    return running([*wrapper, "jddist", "price", WIDE, "--json", "--workers", 2, "--store", store], log)


def records(store):
    """When each finished piece of work was written."""
    files = store.glob("scenarios/0/*/zarr.json")
    return {f.parent.name: f.stat().st_mtime_ns for f in files if not f.parent.name.startswith("increments")}


def test_a_worker_is_killed_in_each_stage(undisturbed):
    cluster, client = local_client(3)
    killed, killers = {}, []

    def kill(stage, pids):
        busy = until(lambda: [worker for worker, tasks in client.processing().items() if tasks], "a task")
        if busy[0] not in pids:  # It has only just replaced one.
            pids = client.run(os.getpid, workers=busy[:1])
        os.kill(pids[busy[0]], signal.SIGKILL)
        killed[stage] = busy[0]

    def on_stage(done, total, stage):
        if (stage := stage.split(",")[0]) not in (*killed, "starting", "done"):
            for killer in killers:
                killer.join()
            until(lambda: len(client.nthreads().keys() - killed.values()) >= 2, "a new worker")
            killers.append(threading.Thread(target=kill, args=(stage, client.run(os.getpid)), daemon=True))
            killers[-1].start()

    with cluster, client:
        result = jddist.price(jddist.load(WIDE), client=client, progress=on_stage)
    assert len(killed) >= 7
    assert undisturbed.equals(result)


def test_a_run_continues_after_a_full_disk_a_kill_and_ctrl_c_even_beside_an_equal_run(
    client, undisturbed, tmp_path
):
    store, kept = tmp_path / "run.zarr", {}
    with command(store, tmp_path / "log", "sh", "-c", 'ulimit -f 4000 && exec "$@"', "sh") as cramped:
        assert cramped.wait(120) == 1
    assert "Make room, and repeat the run" in cramped.errors() and "Traceback" not in cramped.errors()

    for ending, status, moment in [
        (signal.SIGKILL, -signal.SIGKILL, "longstaff-schwartz.lower.blocks.*"),
        (signal.SIGINT, 130, "true-martingale.fit"),
    ]:
        with command(store, tmp_path / "log") as stopped:
            until(lambda moment=moment: any(store.glob(f"scenarios/0/{moment}/zarr.json")), moment)
            os.killpg(stopped.pid, ending)
            assert stopped.wait(60) == status
        kept, partial = records(store) | kept, jddist.load_result(store)
        assert partial.sizes["scenario"] == 0 and partial.attrs["blocks_done"] >= 2

    with command(store, tmp_path / "log") as other:
        until(lambda: records(store).keys() - kept.keys(), "the other run")
        assert undisturbed.equals(jddist.price(jddist.load(WIDE), client=client, store=store))
        assert [row["upper"] for row in finished(other)] == undisturbed.result.upper.values[0].tolist()
    assert undisturbed.equals(jddist.load_result(store))
    after = records(store)
    assert {key for key in kept if after[key] != kept[key] and not key.endswith(".policy")} == set()


def test_damaged_files_are_made_again_and_threads_give_the_bits_of_processes(undisturbed, tmp_path):
    store = shutil.copytree(undisturbed.store, tmp_path / "run.zarr")
    folder = store / "scenarios/0"
    for fit in folder.glob("*.fit*"):  # Without these, the training paths must be read again.
        shutil.rmtree(fit)
    faults = [os.unlink, truncate, lambda file: flip(file, 0.5), lambda file: flip(file, 0.9999999)]
    for pattern in (
        "longstaff-schwartz/prices",
        "true-martingale/wiener",
        "true-martingale/jumps",
        "one*/prices",
    ):
        for fault, file in zip(faults, sorted(folder.glob(f"increments.{pattern}/c.*")), strict=False):
            fault(file)
    keys = ("longstaff-schwartz.lower", "*.lower.blocks.0-*", "result", "true-martingale.upper")
    for fault, key in zip(faults, keys, strict=True):
        fault(next(folder.glob(f"{key}/zarr.json")))
    assert undisturbed.equals(jddist.price(jddist.load(WIDE), store=store))
    for method in ("longstaff-schwartz", "true-martingale", "one-step"):
        assert jddist.load_increments(store, method=method).prices.notnull().all()
