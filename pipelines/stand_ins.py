"""Many dask workers in one process, whose trades only wait. They load a scheduler as real ones would.

python -m pipelines.stand_ins ADDRESS WORKERS THREADS

A trade waits for its ``max_effort`` in seconds, and is then given the figures of the first that came.
"""

from __future__ import annotations

import asyncio
import gc
import logging
import sys
import time
from typing import Any

import dask
from distributed import Worker

from jddist.api import entries, needs

# What a worker does by itself, which hundreds in one process cannot afford. Heartbeats stay as they are.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "60s",
    "distributed.admin.tick.cycle": "60s",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
_SWITCH_SECONDS = 0.1  # Each thread that waits for the lock wakes up this often, to ask for it.


def _only_wait() -> None:
    priced, first = entries._priced, {}

    def wait(pool: Any, scenario: Any, greeks: bool) -> dict[str, Any]:
        if not first:
            first.update(priced(pool, scenario, greeks))
        time.sleep(scenario.run.max_effort)
        return first | entries._labels(scenario) | {"rows": [dict(row) for row in first["rows"]]}

    entries._priced = wait
    needs.need = lambda scenario, *_: needs.Need(scenario.run.max_effort)


async def _serve(address: str, workers: int, threads: int) -> None:
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False, "memory_limit": 0}
    started = [await Worker(address, nthreads=threads, **options) for _ in range(workers)]
    # A collection, or a wait for the interpreter's lock, would hold up all the workers in place of one.
    gc.disable()
    sys.setswitchinterval(_SWITCH_SECONDS)
    await asyncio.gather(*(worker.finished() for worker in started))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    _only_wait()
    with dask.config.set(_QUIET):
        asyncio.run(_serve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
