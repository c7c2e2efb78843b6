"""A desk's night run: ``jddist risk`` on a book of notes and scripts under way, on 20 assets with quotes.

python -m pipelines.night [TRADES] [compile] [tenth] [resume] [whole]

``compile`` runs a few trades, so that no other part pays for compiling. ``tenth`` runs the first tenth of the
book, ``resume`` also kills such a run halfway and continues it, and ``whole`` runs all of it. By default
there are 500 trades, and all four parts. Each run has a worker a core.
"""

from __future__ import annotations

import json
import math
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from pipelines import night_book
from pipelines.measuring import table

_PARTS = ("compile", "tenth", "resume", "whole")
_FIRST_FEW = 3  # trades, among them a script and one on two assets
_BASIS_POINT = 0.01  # of a notional of 100
_POLL_SECONDS, _TELL_SECONDS = 0.25, 60


class Night(NamedTuple):
    """One command. Its CPU seconds are those of all its processes, and memory is each one's peak."""

    seconds: float
    cpu: float
    command_mb: float
    worker_mb: float
    status: int
    found: dict[str, list[dict[str, Any]]]

    @property
    def figures(self) -> str:
        """All the output but its times, to the last bit."""
        prices = [row | {"cpu_seconds": None} for row in self.found["prices"]]
        return json.dumps(self.found | {"prices": prices})


def run(folder: Path, killed_after: float = math.inf) -> Night:
    """Run the book in a `folder`, and kill all its processes once they have taken so many CPU seconds."""
    command = [sys.executable, "-m", "jddist", "risk", "book.csv", "--market", "market.toml", "--json"]
    command += ["--rtol", "0", "--atol", str(_BASIS_POINT), "--store", "run.zarr", "--drop-increments"]
    cpu, peak, started = dict[psutil.Process, float](), dict[int, float](), time.monotonic()
    told = started
    with (
        (folder / "risk.json").open("w") as output,
        (folder / "notices.txt").open("w") as notices,
        psutil.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=notices) as parent,
    ):
        try:
            while parent.poll() is None and sum(cpu.values()) < killed_after:
                with suppress(psutil.NoSuchProcess):
                    for process in (parent, *parent.children(recursive=True)):
                        cpu[process] = sum(process.cpu_times()[:2])
                        peak[process.pid] = max(peak.get(process.pid, 0), process.memory_info().rss / 1e6)
                if time.monotonic() - told > _TELL_SECONDS:
                    told = time.monotonic()
                    print(f"  {told - started:.0f} s, {sum(cpu.values()):.0f} of CPU", file=sys.stderr)
                time.sleep(_POLL_SECONDS)
        finally:
            for process in cpu:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
    text = (folder / "risk.json").read_text()
    if not text and killed_after == math.inf:
        sys.exit((folder / "notices.txt").read_text())
    memory = peak.pop(parent.pid), max(peak.values(), default=0)
    return Night(
        time.monotonic() - started, sum(cpu.values()), *memory, parent.returncode, json.loads(text or "{}")
    )


def _night(trades: int, killed_after: float | None = None) -> Night:
    print(
        f"{trades} trades" + f", killed after {killed_after or 0:.0f} s" * bool(killed_after), file=sys.stderr
    )
    with tempfile.TemporaryDirectory() as name:
        night_book.write(folder := Path(name), trades)
        if killed_after and run(folder, killed_after).status >= 0:
            sys.exit("The run ended before it could be killed.")
        return run(folder)


def _row(label: str, night: Night) -> list[Any]:
    prices = night.found["prices"]
    counts = [sum(row["status"] == "ended" for row in prices), sum(row["converged"] for row in prices)]
    whole = (f"{x:.0f}" for x in (night.seconds, night.cpu, night.command_mb, night.worker_mb))
    return [
        label,
        len(prices),
        *counts,
        len(night.found["sensitivities"]),
        *whole,
        f"{night.cpu / len(prices):.2f}",
    ]


def main(*arguments: str) -> bool:
    """Return whether every trade met the tolerance, and a resumed run gave the same bits."""
    trades = next((int(argument) for argument in arguments if argument.isdigit()), 500)
    parts = [argument for argument in arguments if not argument.isdigit()] or _PARTS
    if unknown := set(parts) - set(_PARTS):
        sys.exit(f"There is no part {min(unknown)!r}. Name any of: {', '.join(_PARTS)}.")
    nights, tenth = {}, max(trades // 10, 1)
    if "compile" in parts:
        nights["the first few"] = _night(_FIRST_FEW)
    if "tenth" in parts or "resume" in parts:
        nights["a tenth"] = _night(tenth)
    if "resume" in parts:
        nights["a tenth, resumed"] = _night(tenth, nights["a tenth"].cpu / 2)
    if "whole" in parts:
        nights["the book"] = _night(trades)
    header = ["run", "trades", "ended", "met 1 bp", "sensitivities", "seconds", "CPU s", "command's MB"]
    table(
        "A night run", [*header, "a worker's MB", "CPU s a trade"], [_row(*each) for each in nights.items()]
    )
    is_same = "resume" not in parts or nights["a tenth, resumed"].figures == nights["a tenth"].figures
    if "resume" in parts:
        print(
            f"After a kill halfway, the figures are {'the same' if is_same else 'NOT the same'} bit for bit."
        )
    return is_same and not any(night.status for night in nights.values())


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
