"""What the studies share: clusters on loopback, timing, and tables."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dask
import xarray as xr
from distributed import Client, LocalCluster

import jddist
from pipelines.references import case

METHODS = ["longstaff-schwartz", "true-martingale", "andersen-broadie", "one-step"]


@contextmanager
def cluster(workers: int | None = None, processes: bool = True) -> Iterator[Client]:
    """Single-threaded workers, one a core by default, with their kernels loaded."""
    options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),  # As the command has it.
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=processes,
            silence_logs=logging.ERROR,
            **options,
        ) as started,
        Client(started, set_as_default=False) as client,
    ):
        small = {"longstaff_schwartz.paths": 2000, "andersen_broadie.outer_paths": 20, "run.rtol": 0.01}
        names = ("paper-n2-l1-s40", "spread-call")
        copies = range(2 * len(client.nthreads()))
        book = [case(n).scenario.with_values(small | {"name": f"{n}-{k}"}) for k in copies for n in names]
        jddist.price(book, METHODS, client=client)
        yield client


@contextmanager
def one_core() -> Iterator[Client]:
    """One worker thread in this process, so that the process's CPU time includes the scheduling."""
    with cluster(1, processes=False) as client:
        yield client


def timed(client: Client, scenarios: Any, *arguments: Any, **options: Any) -> tuple[xr.Dataset, float]:
    """A result from `one_core`, and all the CPU seconds that it took."""
    started = time.process_time()
    result = jddist.price(scenarios, *arguments, client=client, **options)
    return result, time.process_time() - started


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
    print(title, "", *lines, "", sep="\n", flush=True)
