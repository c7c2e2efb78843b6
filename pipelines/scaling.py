"""Time and memory against paths, workers and the length of a book. It needs two idle cores.

python -m pipelines.scaling [paths] [workers] [feeding] [books] [limit] [growth]
"""

from __future__ import annotations

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from distributed import Client

import jddist
from pipelines.measuring import table
from pipelines.metering import IDLE_SECONDS, cluster, measure, worker
from pipelines.references import case

PAIR = case("paper-n2-l1-s40").scenario
LARGE = case("desk-min-put-10").scenario.with_values({"rtol": 6e-5})  # About 15 s on one worker.
BASKET = case("desk-basket-put-30").scenario
_LOOK_SECONDS, _WATCHED = 0.1, 200  # between two looks at a scheduler, and how many to take
TINY = {
    "method": "longstaff-schwartz",
    "periods": 2,
    "longstaff_schwartz.training_paths": 300,
    "longstaff_schwartz.paths": 500,
}


def sweep(count: int, values: dict[str, Any] | None = None) -> list[jddist.Scenario]:
    trade = PAIR.with_values(values or {})
    return [trade.with_values({"name": f"spot {s}", "spot": s}) for s in np.linspace(34, 46, count).tolist()]


def copies(scenario: jddist.Scenario, count: int = 1, **values: Any) -> list[jddist.Scenario]:
    return [scenario.with_values(values | {"name": f"copy {k}"}) for k in range(count)]


def _sized(method: str, paths: int) -> jddist.Scenario:
    sizes: dict[str, Any] = {
        "longstaff_schwartz.training_paths": paths,
        "longstaff_schwartz.paths": 2 * paths,
        "true_martingale.training_paths": paths,
        "true_martingale.paths": paths // 20,
        "one_step.training_paths": paths,
        "one_step.training_points": 32,
        "one_step.units": 4,
        "one_step.paths": paths // 20,
        "one_step.points": 128,
    }
    return PAIR.with_values(sizes | {"method": method})


def paths() -> None:
    rows = []
    with cluster(2) as two:
        for method in ("true-martingale", "one-step"):
            warm_up = partial(copies, _sized(method, 5000), 4)
            small, large = (measure(two, partial(copies, _sized(method, n)), warm_up) for n in (10**5, 10**6))
            pairs = [(small.seconds, large.seconds), (small.worker_mb, large.worker_mb)]
            writes = f"{large.stored_mb / large.worker_cpu:.0f}"
            rows.append(
                [method, *(f"{a:.3g} to {b:.3g}" for a, b in pairs), f"{large.client_mb:.0f}", writes]
            )
    header = ["method", "seconds", "worker MB", "client grows, MB", "MB stored a worker-second"]
    table("From 100,000 to 1,000,000 training paths", header, rows)


def workers() -> None:
    """Two busy cores may each be slower than one. So the workers' CPU seconds a second are given too."""
    book, warm_up, rows = partial(copies, LARGE), partial(copies, LARGE, 4, rtol=0.01), []
    with cluster(1) as one, cluster(2) as two:
        for _ in range(3):
            a, b = measure(one, book, warm_up), measure(two, book, warm_up)
            figures = (a.seconds, b.seconds, a.seconds / b.seconds, b.worker_cpu / b.seconds, a.unsaved)
            rows.append([*(f"{x:.2f}" for x in figures), "yes" if a.figures == b.figures else "NO", b.tasks])
    header = ["seconds on 1", "on 2", "speed-up", "cores busy", "most seconds unsaved", "same bits", "tasks"]
    table(f"One scenario, {LARGE.name} to rtol {LARGE.run.rtol:g}", header, rows)


def feeding() -> None:
    with cluster(2) as two:
        u = measure(two, partial(sweep, 1000), partial(sweep, 8), idle_seconds=IDLE_SECONDS)
    cpu = (f"{x:.2f}" for x in (u.worker_cpu, u.client_cpu, u.scheduler_cpu, u.idle_cpu))
    ratio, writes = u.worker_cpu / (u.client_cpu + u.scheduler_cpu), u.stored_mb / u.worker_cpu
    header = ["workers' CPU s", "client's", "scheduler's", "idling, left out", "ratio", "tasks"]
    row = [*cpu, f"{ratio:.0f}", u.tasks, f"{u.worker_cpu * 1e3 / u.files:.0f}", f"{writes:.1f}"]
    table("1,000 small trades", [*header, "worker ms a file", "MB stored a worker-second"], [row])


def books() -> None:
    rows = []
    with cluster(2) as two:
        for count in (1000, 10_000):
            u = measure(two, partial(sweep, count, TINY), partial(sweep, 8, TINY))
            sizes = (f"{x:.0f}" for x in (u.worker_mb, u.client_mb, u.stored_mb))
            rows.append([count, f"{u.seconds:.1f}", *sizes, u.files])
    header = ["trades", "seconds", "worker MB", "client grows, MB", "store MB", "files"]
    table("Books of tiny trades, on 2 workers", header, rows)


def limit() -> None:
    """Client and scheduler are a thread each, so the busier one sets how many workers they can feed."""
    rows = []
    for count, threads, trades, wait in ((200, 1, 10_000, 0.1), (250, 4, 5000, 2.0)):
        with cluster(count, threads) as stand_ins:
            book = partial(sweep, trades, TINY | {"max_effort": wait})
            warm_up = partial(sweep, 40, TINY | {"max_effort": 0.01})
            u = measure(stand_ins, book, warm_up, stored=False, idle_seconds=IDLE_SECONDS)
        busy, spare = trades * wait / u.seconds, 1 - u.idle_cpu / u.seconds
        feeds = spare * trades * wait / max(u.client_cpu, u.scheduler_cpu)
        costs = (f"{1e3 * u.client_cpu / trades:.2f}", f"{1e3 * u.scheduler_cpu / u.tasks:.1f}")
        idle = f"{u.idle_cpu / u.seconds:.0%}"
        rows.append(
            [f"{count} x {threads}", trades, wait, u.tasks, f"{busy:.0f}", *costs, idle, f"{feeds:.0f}"]
        )
    header = [
        "workers x threads",
        "trades",
        "seconds each",
        "tasks",
        "threads kept busy",
        "client ms a trade",
    ]
    table("Stand-in workers", [*header, "scheduler ms a task", "idle load", "threads at full load"], rows)


def _running(dask_scheduler: Any) -> tuple[int, int, bool]:
    """The threads, those that have a task, and whether the book is still being checked."""
    workers = dask_scheduler.workers.values()
    checking = any(task.prefix.name == "survey" for each in workers for task in each.processing)
    busy = sum(min(len(each.processing), each.nthreads) for each in workers)
    return sum(each.nthreads for each in workers), busy, checking


def growth() -> None:
    """The run is watched until it has been pricing for a while, and is then stopped."""
    seen: dict[bool, list[int]] = {True: [], False: []}

    def stop(*_: Any) -> None:
        if len(seen[False]) >= _WATCHED:
            raise InterruptedError

    with cluster(1) as one, Client(one.address, set_as_default=False) as client, ExitStack() as stack:
        thread = stack.enter_context(ThreadPoolExecutor(1))
        run = thread.submit(jddist.price, copies(BASKET, 3000), client=client, progress=stop)
        while not (run.done() or client.run_on_scheduler(_running)[2]):
            time.sleep(_LOOK_SECONDS)
        with worker(one.address, 16):
            while not run.done():
                threads, busy, checking = client.run_on_scheduler(_running)
                seen[checking] += [busy] * (threads > 1)
                time.sleep(_LOOK_SECONDS)
    if not isinstance(run.exception(), InterruptedError):
        run.result()
    row = [3000, *(f"{np.median(counts):.0f}" if counts else "" for counts in seen.values()), 14]
    header = ["baskets", "while they are checked", "while they are priced", "aim"]
    table("Tasks running at once, in the median, on one thread that 16 have joined", header, [row])


def main(*names: str) -> None:
    studies = {study.__name__: study for study in (paths, workers, feeding, books, limit, growth)}
    if unknown := set(names) - set(studies):
        sys.exit(f"There is no study {min(unknown)!r}. Name any of: {', '.join(studies)}.")
    for name in names or studies:
        started = time.perf_counter()
        studies[name]()
        print(f"{name} took {time.perf_counter() - started:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
