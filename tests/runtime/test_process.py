"""What pricing does to the process of the user who calls it."""

import gc
import json
import logging
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Scheduler

import jddist
from jddist.api import entries, needs
from jddist.runtime import process
from jddist.runtime.deploy import local
from tests.deployment.services import REPOSITORY
from tests.runtime.conftest import same_figures, tiny

SCRIPT = """
import json, multiprocessing, sys, tempfile
import psutil
import jddist
from jddist.api import needs

put = jddist.Scenario.from_dict(json.loads(sys.argv[1]))

def lower():
    with tempfile.TemporaryDirectory() as store:
        result = jddist.price(put, store=store)
        return result.lower.item() + jddist.load_increments(store).prices.sum().item()

def forked():
    with multiprocessing.get_context("fork").Pool(1) as child:
        return child.apply_async(lower).get(60)

jddist.price(put)
found = {"loaded": sorted({"distributed", "zarr"} & set(sys.modules))}
before = psutil.Process().memory_info().rss
for _ in range(120):
    jddist.price(put)
found["grown"] = psutil.Process().memory_info().rss - before
found["figures"] = [lower(), forked()]

needs._SMALL_EFFORT = 0  # From here on, each call starts a scheduler.
found["figures"] += [lower(), forked()]
from distributed import Client
with Client(processes=False, host="127.0.0.1", protocol="tcp://", dashboard_address="127.0.0.1:0"):
    found["figures"] += [lower(), forked()]
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def script():
    command = [sys.executable, "-c", SCRIPT, json.dumps(tiny().to_dict())]
    done = subprocess.run(command, capture_output=True, text=True, cwd=REPOSITORY)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_a_small_run_loads_neither_a_scheduler_nor_zarr(script):
    assert script["loaded"] == []


def test_120_calls_grow_the_process_by_under_6_mb(script):
    assert script["grown"] < 6e6


def test_a_forked_child_gives_its_parents_figures_whatever_ran_them(script):
    assert script["figures"] == script["figures"][:1] * 6


def test_larger_runs_from_several_threads_start_clusters_and_leave_nothing_of_them(monkeypatch):
    def schedulers():
        gc.collect()
        return sum(type(found) is Scheduler for found in gc.get_objects())

    def overlap(done, total, text):
        if text == "starting":
            together.wait(60)

    def start(**options):
        started.append(options)
        return plain(**options)

    small, together, started, plain = jddist.price(tiny()), threading.Barrier(3), [], local._start
    monkeypatch.setattr(local, "_start", start)
    monkeypatch.setattr(needs, "_SMALL_EFFORT", 0)
    level, before = logging.getLogger("distributed").level, schedulers()
    with ThreadPoolExecutor(3) as threads:
        results = list(threads.map(lambda _: jddist.price(tiny(), progress=overlap), range(3)))
    assert len(started) == 3 and all(same_figures(result, small) for result in results)
    assert logging.getLogger("distributed").level == level <= logging.CRITICAL
    assert schedulers() <= before


def test_accelerate_is_held_to_one_thread_in_each_thread_that_does_sums(monkeypatch):
    limited, summing = set(), set()

    def payoff(x):
        summing.add(threading.get_ident())
        return 100 - x[:, 0]

    monkeypatch.setattr(
        process, "_accelerate_threading", lambda: lambda _: limited.add(threading.get_ident())
    )
    jddist.price(tiny(payoff=payoff))
    assert summing - {threading.get_ident()} <= limited != set()


def test_progress_gives_the_stage_and_the_width_so_far(monkeypatch):
    def priced(pool, *arguments):
        pool.announce("one-step.pilot.3.1024-64", 0.012345)
        pool.announce("one-step.2048-256.fit")
        return plain(pool, *arguments)

    texts, plain = [], entries._priced
    monkeypatch.setattr(entries, "_priced", priced)
    jddist.price(tiny(), progress=lambda done, total, text: texts.append(text))
    assert texts[:3] == ["starting", "one-step pilot, width 0.0123", "one-step fit, width 0.0123"]
    assert (texts[3], texts[-1]) == ("longstaff-schwartz fit", "done")
