"""Workers and connections that come and go during a run."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from distributed import get_worker

import jddist
from jddist.api import needs
from jddist.runtime import dask_workers, preflight
from jddist.runtime.dask_workers import DaskWorkers
from jddist.runtime.dispatch import Dispatcher, SpreadPool
from jddist.runtime.files import LocalFiles
from jddist.runtime.plan import Handout
from jddist.runtime.pool import Task
from jddist.runtime.records import Folder
from jddist.runtime.store import Store
from jddist.runtime.workers import Threads
from tests.deployment.services import until
from tests.runtime.conftest import same_figures, tiny


@pytest.fixture(autouse=True)
def frequent_counts(monkeypatch):
    monkeypatch.setattr(dask_workers, "_COUNT_SECONDS", 0.05)


def join(cluster, **options):
    """Add a worker called "late"."""
    spec = cluster.new_spec
    cluster.worker_spec["late"] = spec | {"options": spec["options"] | options}
    cluster.sync(cluster._correct_state)


class Waiting:
    """Work whose tasks wait until the test opens a gate. Workers in this process share the class."""

    gate, running = threading.Event(), set()

    def __init__(self, dispatcher, folder):
        self.dispatcher, self.folder = dispatcher, folder

    @staticmethod
    def wait(value):
        Waiting.running.add(threading.get_ident())
        assert Waiting.gate.wait(120)
        return value

    def whole(self, indices, seconds):
        return Task(Waiting.wait, indices)

    def spread(self, index):
        def blocks(pool):
            return pool.blocks("key", 600, lambda block: Task(Waiting.wait, block))

        return SpreadPool(self.dispatcher, self.folder).stage("key", 60, blocks)


@pytest.mark.parametrize("efforts", [[60], [0.1] * 600], ids=["one scenario", "a book"])
def test_a_run_that_starts_on_one_thread_uses_the_16_that_it_gains(near, tmp_path, efforts):
    cluster, client = near
    Waiting.gate.clear(), Waiting.running.clear()
    with closing(Dispatcher(DaskWorkers(client, int, None))) as dispatcher, ThreadPoolExecutor(1) as thread:
        work = Waiting(dispatcher, Folder(LocalFiles(tmp_path), "s"))
        ended = thread.submit(dict, dispatcher.each(Handout(efforts, [True] * len(efforts)), work))
        try:
            until(lambda: Waiting.running, "the first task")
            join(cluster, nthreads=16)
            until(lambda: len(Waiting.running) >= 14, "14 tasks at once", 60)
        finally:
            Waiting.gate.set()
        outcomes = ended.result()
    assert outcomes == ({0: list(range(600))} if len(efforts) == 1 else {k: k for k in range(600)})


@pytest.mark.slow
def test_a_long_book_is_surveyed_on_the_16_threads_that_it_gains(near, monkeypatch):
    (cluster, client), trade = near, tiny()
    Waiting.gate.clear(), Waiting.running.clear()
    monkeypatch.setattr(needs, "need", lambda *_: Waiting.wait(needs.Need(1.0, memory=1e18)))
    with ThreadPoolExecutor(1) as thread:
        book = [trade.with_values({"name": f"put {k}"}) for k in range(3000)]
        ended = thread.submit(jddist.price, book, client=client)
        try:
            until(lambda: Waiting.running, "the first task")
            join(cluster, nthreads=16)
            until(lambda: len(Waiting.running) >= 14, "14 tasks at once", 60)
        finally:
            Waiting.gate.set()
        with pytest.raises(jddist.InputError, match="more memory"):  # which ends the run there
            ended.result()


def on_the_late_worker():
    try:
        return get_worker().name == "late"
    except ValueError:
        return False


@pytest.mark.parametrize("fault", ["store", "versions", "memory"])
def test_a_late_worker_gets_the_checks_of_the_first(near, tmp_path, monkeypatch, fault):
    cluster, client = near
    read, versions = LocalFiles.read, preflight._versions()
    if fault == "store":
        monkeypatch.setattr(LocalFiles, "read", lambda *key: None if on_the_late_worker() else read(*key))
    if fault == "versions":
        other = {"scipy": "0.1"}
        monkeypatch.setattr(
            preflight, "_versions", lambda: versions | (other if on_the_late_worker() else {})
        )

    def replace_the_worker(done, total, text):
        if text == "starting":
            little = {"memory_limit": "5GB", "nthreads": 100_000} if fault == "memory" else {}
            join(cluster, **little)
            cluster.sync(cluster.workers[0].close)

    message = {"store": "does not see", "versions": r"has scipy 0\.1", "memory": "more memory"}[fault]
    with pytest.raises(jddist.RunError, match=rf"^Worker tcp:.*{message}"):
        jddist.price(tiny(), client=client, store=tmp_path, progress=replace_the_worker)
    assert jddist.load_result(tmp_path).sizes["scenario"] == 0


def test_a_run_ends_when_every_worker_has_gone_and_its_store_continues(near, tmp_path):
    cluster, client = near

    def lose_the_worker(done, total, text):
        if "lower" in text:
            cluster.scale(0)
            until(lambda: not client.nthreads(), "the worker to leave")

    with pytest.raises(jddist.RunError, match=r"Every worker has gone.* 0\.3 s.*--timeout"):
        jddist.price(tiny(), client=client, store=tmp_path, progress=lose_the_worker, timeout=0.3)
    assert jddist.load_result(tmp_path).attrs["blocks_done"] > 0
    assert same_figures(jddist.price(tiny(), store=tmp_path), jddist.price(tiny()))


def test_a_run_that_gives_up_does_not_break_an_equal_one_that_still_waits(near, tmp_path):
    cluster, client = near
    cluster.scale(0)
    until(lambda: not client.nthreads(), "the worker to leave")
    with ThreadPoolExecutor(1) as thread:
        patient = thread.submit(jddist.price, tiny(), client=client, store=tmp_path)
        with pytest.raises(jddist.RunError, match="No worker joined"):
            jddist.price(tiny(), client=client, store=tmp_path, timeout=0.3)
        cluster.scale(1)
        assert same_figures(patient.result(), jddist.price(tiny()))


def test_a_run_that_is_stopped_leaves_no_task_and_spares_an_equal_one(near, tmp_path):
    (cluster, client), book = near, [tiny(f"put {k}", spot=90 + k) for k in range(12)]

    def stop(done, total, text):
        if done:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as thread:
        other = thread.submit(jddist.price, book, client=client, store=tmp_path)
        with pytest.raises(KeyboardInterrupt):
            jddist.price(book, client=client, store=tmp_path, progress=stop)
        assert same_figures(other.result(), jddist.price(book))
    until(lambda: not cluster.scheduler.tasks, "the tasks to be released")


def test_tasks_that_are_lost_with_the_connection_are_sent_again(near):
    (_, client), cuts = near, []

    def cut(done, total, text):
        if "lower" in text and not cuts:
            cuts.append(client.loop.add_callback(client.scheduler_comm.comm.abort))

    assert same_figures(jddist.price(tiny(), client=client, progress=cut), jddist.price(tiny())) and cuts


def test_a_function_that_cannot_be_sent_is_explained(near):
    lock = threading.Lock()
    with pytest.raises(jddist.RunError, match=r"put: .*cannot be sent to the workers.*lock"):
        jddist.price(tiny(payoff=lambda x: 100 - x[:, 0] + lock.locked()), client=near[1])


def test_a_scenario_that_ruins_its_task_does_not_take_its_neighbours_with_it():
    class Poisoned:
        def whole(self, indices, seconds):
            return Task(lambda: [1 / (index - 7) for index in indices[:3]])  # It leaves the others undone.

    with closing(Dispatcher(Threads(2))) as dispatcher:
        outcomes = dict(dispatcher.each(Handout([0.01] * 40, [False] * 40), Poisoned()))
    assert isinstance(outcomes.pop(7), ZeroDivisionError)
    assert outcomes == {index: 1 / (index - 7) for index in range(40) if index != 7}


def test_threads_give_up_a_long_task_when_the_run_ends(tmp_path):
    def long():
        while True:
            Task(time.sleep, 0.01).compute()

    before = set(threading.enumerate())
    with closing(Dispatcher(Threads(2))) as dispatcher:
        SpreadPool(dispatcher, Store.at(tmp_path).folder(0)).hold(Task(long))
        time.sleep(0.05)
    until(lambda: set(threading.enumerate()) <= before, "the threads to end", 30)
