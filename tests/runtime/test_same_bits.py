"""Each kind of trade has the same figures in one task, on a cluster, and after any loss of finished work."""

import logging
import os
import random
import shutil

import pytest

import jddist
from jddist.methods import blocks, longstaff_schwartz
from jddist.methods.one_step import fit
from jddist.runtime import checkpoints, pool
from jddist.runtime.plan import Handout
from pipelines.references import case
from tests.conftest import local_client
from tests.runtime.conftest import same_figures
from tests.scenarios import SMALL

pytestmark = pytest.mark.slow

QUICK = {"rtol": 0.02, "one_step.training_paths": 512, "one_step.training_points": 32, "one_step.units": 4}
PAPER = {"option.periods": 4, "method": ["true-martingale", "andersen-broadie"]} | {
    f"{table}.{key}": size for table, sizes in SMALL.items() for key, size in sizes.items()
}
TRADES = {
    "a callable note with a watched barrier": ("callable-one-share", {"note.watch": 12}, False),
    "an autocall with memory": ("memory-autocall-2", {"note.periods": 4}, False),
    "an American put": ("crash-put", {}, False),
    "Bates's model": ("bates-call", {"option.periods": 3}, False),
    "a fit in two passes": (
        "callable-one-share",
        {"note.watch": 12, "one_step.training_paths": 256, "one_step.paths": 32768},
        False,
    ),
    "Greeks": ("paper-n2-l1-s40", {"option.periods": 3}, True),
    "the paper's methods": ("paper-n2-l1-s40", PAPER, False),
}


@pytest.fixture(scope="module")
def three_workers():
    """They are in this process, so that they see the finer cut."""
    cluster, client = local_client(3, processes=False, protocol="tcp://", silence_logs=logging.CRITICAL)
    with cluster, client:
        yield client


@pytest.fixture(autouse=True)
def finer_cut(monkeypatch):
    """Cut a small run as a large one is cut: into chunks, parts and blocks, each of them kept."""
    monkeypatch.setattr(blocks, "TASK_EFFORT", 0.005)
    monkeypatch.setattr(fit, "_CHUNK_PATHS", 256)
    monkeypatch.setattr(longstaff_schwartz, "_CHUNK_PATHS", 2048)
    monkeypatch.setattr(fit.FitSize, "drafts", lambda size, problem: size.training(problem).chunks == 1)
    monkeypatch.setattr(fit, "_PART_EFFORT", 1e-4)
    monkeypatch.setattr(pool, "_WORTH_SPREADING", 0)
    monkeypatch.setattr(pool, "_WORTH_CHECKPOINTS", 0)
    monkeypatch.setattr(checkpoints, "_JOURNAL_SECONDS", 0)


@pytest.mark.parametrize(("name", "values", "greeks"), TRADES.values(), ids=TRADES)
def test_neither_workers_nor_a_resume_change_a_bit(
    three_workers, tmp_path, monkeypatch, name, values, greeks
):
    trade = case(name).scenario.with_values(QUICK | values)
    spread = jddist.price(trade, greeks=greeks, client=three_workers, store=tmp_path)

    folder = tmp_path / "scenarios/0"
    runs, steps = sorted(folder.glob("*.blocks.*")), sorted(folder.glob("*.steps.*"), key=os.path.getmtime)
    assert len(steps) > 1 and any(".blocks.0-" not in run.name for run in runs)
    parts = runs + steps
    stages = [path for path in folder.iterdir() if path.is_dir() and path not in parts]
    for path in stages + random.Random(0).sample(parts, len(parts) // 2):
        if not path.name.startswith("increments"):
            shutil.rmtree(path)
    assert same_figures(jddist.price(trade, greeks=greeks, store=tmp_path), spread)

    monkeypatch.setattr(Handout, "_spreads", lambda *_: False)
    assert same_figures(jddist.price(trade, greeks=greeks), spread)
