"""Time and memory against paths, workers and the length of a book. It needs two idle cores.

python -m pipelines.scaling [paths] [workers] [book]
"""

from __future__ import annotations

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jddist
from pipelines.measuring import cluster, table
from pipelines.references import case

PAIR = case("paper-n2-l1-s40").scenario


class Usage(NamedTuple):
    """Of one run. The client's process holds the scheduler too."""

    seconds: float
    worker_mb: float
    client_mb: float
    worker_cpu: float
    client_cpu: float
    tasks: int
    stored_mb: float


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _measure(book: list[jddist.Scenario], workers: int) -> Usage:
    with cluster(workers) as client, tempfile.TemporaryDirectory() as store:

        def counters() -> np.ndarray:
            worker_cpu = sum(client.run(time.process_time).values())
            return np.array(
                [time.perf_counter(), worker_cpu, time.process_time(), client.cluster.scheduler.n_tasks]
            )

        before = counters()
        jddist.price(book, client=client, store=store)
        seconds, worker_cpu, client_cpu, tasks = counters() - before
        peaks = max(client.run(_peak_mb).values()), _peak_mb()
        stored = sum(file.stat().st_size for file in Path(store).rglob("*") if file.is_file())
        return Usage(seconds, *peaks, worker_cpu, client_cpu, int(tasks), stored / 1e6)


def measure(book: list[jddist.Scenario], workers: int = 2) -> Usage:
    """In a process of its own, so that peaks of memory are this run's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_measure, book, workers).result()


def sweep(count: int) -> list[jddist.Scenario]:
    spots = np.linspace(34, 46, count).tolist()
    return [PAIR.with_values({"name": f"spot {spot}", "spot": spot}) for spot in spots]


def _sized(method: str, paths: int) -> list[jddist.Scenario]:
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
    return [PAIR.with_values(sizes | {"method": method})]


def paths() -> None:
    rows = []
    for method in ("true-martingale", "one-step"):
        small, large = (measure(_sized(method, count)) for count in (200_000, 2_000_000))
        pairs = zip(small[:3], large[:3], strict=True)
        rows.append([method, *(f"{a:.3g} to {b:.3g} ({b / a:.2f})" for a, b in pairs)])
    table("From 200,000 to 2,000,000 training paths", ["method", "seconds", "worker MB", "client MB"], rows)


def workers() -> None:
    max_call = case("bcj2019-sym-d20-s100").scenario
    books = {
        "true-martingale, 2,000,000 training paths": _sized("true-martingale", 2_000_000),
        "one-step, 20 assets to a width of 0.001": [max_call.with_values({"atol": 0.001})],
        "one-step, a sweep of 200": sweep(200),
    }
    speeds, loads = [], []
    for name, book in books.items():
        pairs = [(measure(book, 1), measure(book, 2)) for _ in range(3)]
        pairs.sort(key=lambda pair: pair[0].seconds / pair[1].seconds)
        (one, two), ratios = pairs[1], ", ".join(f"{a.seconds / b.seconds:.2f}" for a, b in pairs)
        speeds.append([name, f"{one.seconds:.1f}", f"{two.seconds:.1f}", ratios])
        per_task = (f"{1e3 * cpu / one.tasks:.0f}" for cpu in (one.worker_cpu, one.client_cpu))
        feeds, writes = one.worker_cpu / one.client_cpu, one.stored_mb / one.worker_cpu
        loads.append([name, one.tasks, *per_task, f"{feeds:.0f}", f"{writes:.2f}"])
    table(
        "Workers, three times; the seconds are the median pair's",
        ["run", "seconds on 1", "seconds on 2", "speed-up"],
        speeds,
    )
    header = ["run", "tasks", "worker ms a task", "client ms a task", "ratio", "MB stored a worker-second"]
    table("Load on the client, the scheduler and the store", header, loads)


def book() -> None:
    found = {count: measure(sweep(count)) for count in (100, 1000)}
    rows = [[n, f"{u.seconds:.0f}", f"{u.client_mb:.0f}", f"{u.worker_mb:.0f}"] for n, u in found.items()]
    table("A book, on 2 workers", ["scenarios", "seconds", "client MB", "worker MB"], rows)


if __name__ == "__main__":
    for study in (paths, workers, book):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
