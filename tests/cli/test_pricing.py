"""The command from a file to its figures, on the cluster that it starts itself."""

import base64
import csv
import functools
import json
import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from jddist import api
from jddist.errors import RunError
from tests.results.samples import entry

QUICK = "price put.toml --method longstaff-schwartz"


def binomial_put(steps=1500):
    """The put of put.toml, on a Cox-Ross-Rubinstein tree."""
    up, growth = np.exp(0.2 / steps**0.5), np.exp(0.06 / steps)
    chance = (growth - 1 / up) / (up - 1 / up)
    value = np.zeros(steps + 2)
    for step in range(steps, -1, -1):
        value = (chance * value[1:] + (1 - chance) * value[:-1]) / growth
        if step % (steps // 3) == 0:
            value = np.maximum(value, 40 - 36 * up ** np.arange(-step, step + 1, 2))
    return value[0]


def figures(text):
    return [{key: value for key, value in row.items() if key != "cpu_seconds"} for row in json.loads(text)]


def test_a_stored_run_is_printed_shown_reported_and_repeated(jddist, folder):
    priced = jddist(f"{QUICK} --method one-step --seed 5 --greeks --json --store run.zarr -o out.json")
    assert priced.status == 3  # A lower bound alone meets no tolerance.
    assert "no upper bound" in priced.err
    only_lower, both = json.loads(priced.out)
    assert (only_lower["method"], only_lower["upper"]) == ("longstaff-schwartz", None)
    assert both["lower"] - 4 * both["lower_se"] - 1e-3 < binomial_put()
    assert both["upper"] + 4 * both["upper_se"] + 1e-3 > binomial_put()
    assert len(both["delta"]) == 1
    assert (folder / "out.json").read_text() == priced.out == jddist("show run.zarr --json").out

    assert jddist("drop-increments run.zarr").status == 0
    assert "estimates, not bounds" in jddist("show run.zarr").out
    reported = jddist("report run.zarr -o page.html")
    assert (reported.status, reported.out) == (0, "")
    page = (folder / "page.html").read_text()
    assert page.count("<img") == 3
    (folder / "again.json").write_bytes(base64.b64decode(re.search('json;base64,([^"]+)', page)[1]))
    assert figures(jddist("price again.json --greeks --json").out) == figures(priced.out)


def test_awkward_names_disturb_neither_the_table_nor_the_files(jddist, folder):
    names = ["=1+1", "../x", "[red]", "<b>x</b>"]
    lines = ["name,spot,rate,volatility,payoff,strike,maturity,periods"]
    (folder / "book.csv").write_text("\n".join(lines + [f"{name},36,6%,0.2,put,40,1,2" for name in names]))
    ended = jddist("price book.csv --rtol 10% --store run.zarr -o out.csv")
    assert ended.status == 0
    assert [line.split()[0] for line in ended.out.splitlines()] == ["scenario", *names]
    with open("out.csv", newline="") as file:
        assert [row["scenario"] for row in csv.DictReader(file)] == ["'=1+1", *names[1:]]
    assert sorted(os.listdir()) == ["book.csv", "out.csv", "put.toml", "run.zarr"]


def test_a_missed_tolerance_exits_3_with_the_bounds(jddist):
    ended = jddist("price put.toml --rtol 1e-9 --set run.max_effort=0.01")
    assert ended.status == 3
    assert "one-step *" in ended.out
    assert "max_effort" in ended.err


def test_the_manuals_note_under_way(jddist, folder):
    page = (Path(__file__).parents[2] / "docs/live.md").read_text(encoding="utf-8")
    for name, kind in (("note.toml", "toml"), ("closes.csv", "csv")):
        (folder / name).write_text(re.findall(rf"```{kind}\n(.*?)```", page, re.DOTALL)[0])
    (row,) = json.loads(jddist("price note.toml --fixings closes.csv --json --rtol 0.05").out)
    assert (row["status"], [event["cash"] for event in row["history"][-3:]]) == ("live", [2.5, 0, 0])


def test_a_dry_run_writes_nothing(jddist):
    (plan,) = json.loads(jddist("price put.toml --dry-run --json").out)
    ended = jddist("price put.toml --dry-run --store run.zarr -o out.csv")
    assert ended.status == 0
    assert plan["tasks"] > 0
    assert f"about {plan['tasks']:,} tasks" in ended.out
    assert os.listdir() == ["put.toml"]


def test_a_failure_in_a_book_exits_1_and_keeps_the_rest(jddist, folder, monkeypatch):
    def fail(**arguments):
        return SimpleNamespace(entries=[entry("good")], attrs={}, failure=RunError("'bad' failed."))

    monkeypatch.setattr(api, "price_entries", fail)
    ended = jddist("price put.toml -o out.csv")
    assert (ended.status, ended.err) == (1, "Error: 'bad' failed.\n")
    assert "good" in ended.out
    assert "good" in (folder / "out.csv").read_text()


def test_a_terminal_shows_progress_and_ctrl_c_leaves_a_store_to_show(jddist):
    screen, terminal = pty.openpty()
    words = f"{QUICK} --set longstaff_schwartz.paths=200000000 --store run.zarr".split()
    command = [sys.executable, "-m", "jddist", *words]
    environment = os.environ | {"TERM": "xterm"}
    # A suite that runs as a background job would hand down an ignored SIGINT.
    heed = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    pipes = {"stdout": subprocess.PIPE, "stderr": terminal}
    with subprocess.Popen(command, **pipes, env=environment, preexec_fn=heed) as process:
        os.close(terminal)
        shown = b""
        try:
            while not re.search(rb"0/1.*longstaff-schwartz", shown):
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            with suppress(OSError):  # Linux's way of saying that the terminal was closed.
                while chunk := os.read(screen, 4096):
                    shown += chunk
            assert (process.wait(60), process.stdout.read()) == (130, b"")
        finally:
            process.kill()
            os.close(screen)
    assert b"same command again" in shown
    assert b"Traceback" not in shown
    assert "Unfinished run: 0 of 1 scenario" in jddist("show run.zarr").out


@pytest.mark.parametrize("command", ["price", "risk"])
@pytest.mark.parametrize("others", ["", " put.toml"])
def test_a_script_whose_value_is_not_finite_is_bad_input(jddist, folder, command, others):
    script = "def bad(expiry):\\n    with each(expiry):\\n        pay(log(spot[0] - 95))"
    (folder / "bad.toml").write_text(
        "model = { spot = 100, rate = 0, volatility = 0.2 }\n"
        f'script = {{ text = "{script}", terms = {{ expiry = 1 }} }}'
    )
    ended = jddist(f"{command} bad.toml{others}")
    assert ended.status == 2 and re.search("line 3 .*not finite", ended.err)
    assert ("put" in ended.out) == bool(others)
