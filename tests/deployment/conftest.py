import pytest

from tests.deployment.services import BOOK, finished, need, running
from tests.deployment.slurm import single_node


@pytest.fixture(scope="session")
def slurm_node():
    need("dask_jobqueue", "cryptography")
    with single_node() as node:
        yield node


@pytest.fixture
def slurm(slurm_node, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", slurm_node.configuration)
    yield slurm_node
    slurm_node.cancel_all()


@pytest.fixture(scope="session")
def local_figures(tmp_path_factory):
    """What an undisturbed run on this machine gives, which every other run must equal bit for bit."""
    with running(["jddist", "price", BOOK, "--json"], tmp_path_factory.mktemp("local") / "log") as command:
        rows = finished(command)
    assert len(rows) == 4
    return rows
