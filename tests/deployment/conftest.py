import pytest

from tests.deployment.services import need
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
