"""A container or a compute node where neither the package's folder nor the home folder can be written."""

import os
import shutil
import sys

import pytest

from tests.deployment.services import BOOK, REPOSITORY, environment, finished, running, unavailable

pytestmark = pytest.mark.slow


def test_kernels_compile_where_nothing_but_the_temporary_folder_can_be_written(tmp_path, local_figures):
    site, home = tmp_path / "site", tmp_path / "home"
    shutil.copytree(REPOSITORY / "jddist", site / "jddist", ignore=shutil.ignore_patterns("__pycache__"))
    home.mkdir()
    locked = {home, site, *site.rglob("*")}
    for path in locked:
        path.chmod(0o555)
    bound = []
    if os.geteuid() == 0:  # Root obeys permissions only without this capability.
        if not shutil.which("setpriv"):
            unavailable("as root, this test needs setpriv: run `apt-get install util-linux`")
        bound = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    env = environment(HOME=str(home), XDG_CACHE_HOME=str(home), TMPDIR=str(tmp_path), PYTHONPATH=str(site))
    env.pop("NUMBA_CACHE_DIR", None)
    price = [sys.executable, "-m", "jddist", "price", BOOK, "--json", "--method", "longstaff-schwartz"]
    try:
        with running([*bound, *price], tmp_path / "log", env, cwd=home) as command:
            rows = finished(command)
        assert {home, site, *home.rglob("*"), *site.rglob("*")} == locked
    finally:
        for path in locked:
            path.chmod(0o755)
    assert "Compiling" in command.errors() and "NUMBA_CACHE_DIR" in command.errors()
    assert [row["lower"] for row in rows] == [r["lower"] for r in local_figures if r["method"] != "one-step"]
