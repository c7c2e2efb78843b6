import pytest
from distributed import Client, LocalCluster


def local_client(workers, **options):
    """Worker processes on loopback. The client does not become dask's default one."""
    cluster = LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", **options
    )
    return cluster, Client(cluster, set_as_default=False)


@pytest.fixture(scope="session")
def client():
    cluster, client = local_client(2)
    with cluster, client:
        yield client
