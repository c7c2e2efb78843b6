"""The cache of compiled kernels only saves time."""

import errno
import os
import runpy
import sys
import types

import pytest
from numba.core import caching, config

from jddist.numerics import compiled

SOURCE = "from jddist.numerics.compiled import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"


@pytest.fixture
def loaded(tmp_path, monkeypatch):
    """Load a kernel as a new process would, call it, and say whether it came from the cache."""
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setitem(sys.modules, "doubling", types.ModuleType("doubling"))
    (tmp_path / "doubling.py").write_text(SOURCE)

    def load():
        twice = runpy.run_path(str(tmp_path / "doubling.py"), run_name="doubling")["twice"]
        assert twice(1.5) == 3
        return bool(twice.stats.cache_hits)

    return load


@pytest.mark.parametrize(("kind", "size"), [("nbi", 0), ("nbi", 40), ("nbc", 0), ("nbc", 400)])
def test_a_damaged_file_is_replaced(loaded, tmp_path, kind, size):
    assert not loaded()
    os.truncate(next(tmp_path.rglob(f"*.{kind}")), size)
    assert [loaded(), loaded()] == [False, True]


def no_room(*arguments):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_full_disk_only_costs_the_cache(loaded, monkeypatch, caplog):
    monkeypatch.setattr("jddist.numerics.compiled._notice.said_unsaved", False)

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", no_room)
    assert [loaded(), loaded()] == [False, False]
    assert caplog.text.count(os.strerror(errno.ENOSPC)) == 1


def test_the_notice_says_when_every_run_will_compile(monkeypatch, caplog):
    def no_folder(function):
        raise RuntimeError("no locator available")

    def twice(x):
        return 2 * x

    for flag in ("said", "has_no_folder"):
        monkeypatch.setattr(compiled._notice, flag, False)
    monkeypatch.setattr(compiled, "_Cache", no_folder)
    twice.__module__ = "jddist.numerics"
    assert compiled.kernel(twice)(1.5) == 3
    assert "on every run" in caplog.text and "NUMBA_CACHE_DIR" in caplog.text


def test_an_edit_to_any_file_of_the_package_changes_the_key(tmp_path):
    (tmp_path / "room").mkdir()
    keys = set()
    for name, text in (
        ("kernels.py", SOURCE),
        ("room/limits.py", "MOST = 1"),
        ("room/limits.py", "MOST = 2"),
    ):
        (tmp_path / name).write_text(text)
        keys.add(compiled._source_digest.__wrapped__(tmp_path))
    assert len(keys) == 3


@pytest.mark.parametrize("disk_fills", [False, True])
def test_code_from_before_an_upgrade_never_runs(loaded, monkeypatch, disk_fills):
    """The disk may fill up between the new index and the new code."""
    assert [loaded(), loaded()] == [False, True]
    monkeypatch.setattr(compiled, "_source_digest", lambda: "upgraded")
    if disk_fills:
        with monkeypatch.context() as full:
            full.setattr(caching.IndexDataCacheFile, "_save_data", no_room)
            assert not loaded()
    assert [loaded(), loaded()] == [False, True]
