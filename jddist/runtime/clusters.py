"""Where the work runs: a client for each kind of cluster, closed on every way out."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jddist.errors import InputError, RunError
from jddist.runtime.signals import interruptible, uninterrupted

if TYPE_CHECKING:
    from distributed import Client, LocalCluster


@dataclass(frozen=True)
class Tls:
    """PEM files: the authority that signed the cluster's certificates, a certificate, and its key."""

    ca_file: str | os.PathLike[str] | None = None
    cert: str | os.PathLike[str] | None = None
    key: str | os.PathLike[str] | None = None


@contextmanager
def connect(
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: str | os.PathLike[str] | None = None,
    cluster: str | os.PathLike[str] | None = None,
    tls: Tls | None = None,
    timeout: float | None = None,
    small: bool = False,
) -> Iterator[Client]:
    """Give the command a client, which does not become dask's default one."""
    from jddist.runtime import local

    with interruptible(), local.quiet(), _clean_up() as stack:
        embed = small and workers is None
        yield _local_client(stack, local.threads if embed else lambda: local.processes(workers))


@contextmanager
def borrow_or_embed(client: Client | None) -> Iterator[Client]:
    """Give the Python API a client: the caller's, else dask's current one, else an embedded one.

    Only the embedded one is closed afterwards. It runs on threads, so it needs no ``__main__``
    guard, and it never becomes dask's default client.
    """
    from distributed import Client

    from jddist.runtime import local

    if client is None:
        try:
            client = Client.current()
        except ValueError:
            client = None
    if client is None:
        with local.quiet(), _clean_up() as stack:
            yield _local_client(stack, local.threads)
        return
    if not isinstance(client, Client):
        raise InputError(
            f"client must be a distributed.Client, not {type(client).__name__}. "
            "Pass Client(cluster) or Client(address), or leave it out."
        )
    if client.asynchronous:
        raise InputError("client is asynchronous. Pass one made without asynchronous=True.")
    if client.status != "running":
        raise InputError(f"client is {client.status}. Pass a running one, or leave it out.")
    yield client


@contextmanager
def _clean_up() -> Iterator[ExitStack]:
    """A stack of things to close, which a second Ctrl-C does not leave half closed."""
    stack = ExitStack()
    try:
        yield stack
    finally:
        with uninterrupted():
            stack.close()


def _local_client(stack: ExitStack, start: Callable[[], LocalCluster]) -> Client:
    from distributed import Client

    with uninterrupted():
        try:
            cluster = stack.enter_context(start())
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"The local cluster did not start: {error.__cause__ or error}. "
                "It needs loopback networking and a temporary folder that can be written (TMPDIR)."
            ) from error
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
    return client
