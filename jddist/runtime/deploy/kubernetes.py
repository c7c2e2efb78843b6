"""A cluster on Kubernetes, as a DaskCluster object that the Dask operator turns into pods."""

from __future__ import annotations

import logging
import threading
import time
import uuid
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from typing import Any

import httpx
import kr8s
from dask_kubernetes.operator import KubeCluster, make_cluster_spec
from dask_kubernetes.operator.kubecluster.kubecluster import CreateMode
from distributed import Client
from kr8s.objects import new_class

from jddist.errors import InputError, RunError
from jddist.runtime.deploy.cluster_file import KubernetesCluster
from jddist.runtime.deploy.settings import ALLOWED_FAILURES, NO_DASHBOARD, TARGET_DURATION, WORKER_ENV
from jddist.runtime.deploy.signals import uninterrupted

logger = logging.getLogger("jddist")

_VOLUME_PATH = "/data"
_IMAGE_GROUP = 1000  # as in cluster/Dockerfile
_UNPRIVILEGED = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}
_IDLE_SECONDS = 900  # after which the operator deletes a cluster whose command was killed outright
_API_SECONDS = 30
_API_ERRORS = (OSError, ValueError, httpx.HTTPError, kr8s.ServerError, kr8s.APITimeoutError)
_SCHEDULER_ENV = {
    "DASK_DISTRIBUTED__ADAPTIVE__TARGET_DURATION": f"{TARGET_DURATION}s",
    "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": str(ALLOWED_FAILURES),
    # The operator scales through this API, whichever version of dask it runs itself.
    "DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": str(
        ["distributed.http.health", "distributed.http.scheduler.api"]
    ),
}
_DaskCluster = new_class("DaskCluster", "kubernetes.dask.org/v1")


def manifest(settings: KubernetesCluster, name: str) -> dict[str, Any]:
    """Return the DaskCluster object of a cluster file."""
    body = make_cluster_spec(name, settings.image, n_workers=settings.min_pods, idle_timeout=_IDLE_SECONDS)
    body["metadata"]["labels"] = {"app.kubernetes.io/name": "jddist"}  # for the network policy
    scheduler, worker = (body["spec"][role]["spec"] for role in ("scheduler", "worker"))
    # dask-kubernetes' own command lines start dask-scheduler and dask-worker, which no longer exist.
    scheduler["containers"][0].update(
        args=[
            *("dask", "scheduler", "--host", "0.0.0.0", "--port", "8786"),
            *("--no-dashboard", "--dashboard-address", "0.0.0.0:8787"),
        ],
        env=_variables(_SCHEDULER_ENV),
        resources={"requests": {"cpu": "1", "memory": "2Gi"}},
    )
    resources = {"cpu": str(settings.cores), "memory": str(settings.memory)}
    worker["containers"][0].update(
        args=[
            *("dask", "worker", "--name", "$(DASK_WORKER_NAME)", *NO_DASHBOARD),
            *("--nthreads", str(settings.cores), "--memory-limit", str(settings.memory)),
        ],
        env=_variables(WORKER_ENV | (settings.env or {})),
        resources={"requests": resources, "limits": resources},
        ports=[],
    )
    for pod in (scheduler, worker):
        pod["automountServiceAccountToken"] = False
        pod["securityContext"] = {"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}}
        pod["containers"][0]["securityContext"] = _UNPRIVILEGED
    if settings.secret:
        worker["containers"][0]["envFrom"] = [{"secretRef": {"name": settings.secret}}]
    if settings.service_account:
        worker["serviceAccountName"] = settings.service_account
    if settings.volume_claim:
        worker["securityContext"]["fsGroup"] = _IMAGE_GROUP
        worker["volumes"] = [{"name": "data", "persistentVolumeClaim": {"claimName": settings.volume_claim}}]
        worker["containers"][0]["volumeMounts"] = [{"name": "data", "mountPath": _VOLUME_PATH}]
    if settings.image_pull_secret:
        scheduler["imagePullSecrets"] = worker["imagePullSecrets"] = [{"name": settings.image_pull_secret}]
    return dict(body)


def _variables(values: dict[str, str]) -> list[dict[str, str]]:
    """Kubernetes would expand $(NAME) in a value, and reads $$ as $."""
    return [{"name": name, "value": value.replace("$", "$$")} for name, value in values.items()]


def start(stack: ExitStack, settings: KubernetesCluster, timeout: float) -> Client:
    """Create the cluster and wait for its first worker. Closing `stack` deletes it."""
    deadline = time.monotonic() + timeout
    name = f"jddist-{uuid.uuid4().hex[:10]}"
    namespace = _create(stack, settings, name)
    logger.warning("Waiting for the pods of DaskCluster %s in namespace %s", name, namespace)
    remedy = (
        "Check that the Dask operator runs, that the image can be pulled and that the pods fit on the "
        f"nodes (`kubectl -n {namespace} get events`), or wait longer with --timeout."
    )
    try:
        cluster = _attach(name, namespace).result(timeout)
        stack.callback(cluster.close)
        cluster.adapt(minimum=settings.min_pods, maximum=settings.max_pods)
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
        # With a task pending, the operator does not take a cluster that waits for nodes to be idle.
        client.submit(int).result(max(deadline - time.monotonic(), 1))
    except TimeoutError:
        raise RunError(f"The cluster's pods did not start within {timeout:g} s. {remedy}") from None
    except Exception as error:
        raise RunError(f"The cluster did not start ({type(error).__name__}: {error}). {remedy}") from error
    return client


def _create(stack: ExitStack, settings: KubernetesCluster, name: str) -> str:
    """Create the object, arrange for its deletion, and return its namespace.

    KubeCluster could do this, but it leaves the object behind if it is interrupted while it waits.
    """
    try:
        api = kr8s.api()
    except _API_ERRORS as error:
        # The reason is not quoted, since it may come from a kubeconfig with keys in it.
        raise InputError(
            f"Kubernetes cannot be reached ({type(error).__name__}). "
            "Set KUBECONFIG or log in, until `kubectl get pods` works."
        ) from None
    api.timeout = _API_SECONDS
    namespace = settings.namespace or api.namespace
    resource = _DaskCluster(manifest(settings, name), namespace=namespace, api=api)
    with uninterrupted():
        try:
            resource.create()
        except _API_ERRORS as error:
            raise RunError(
                f"Kubernetes did not create the DaskCluster ({error or type(error).__name__}). Check that "
                f"the Dask operator is installed, that namespace {namespace} exists, and that "
                f"`kubectl -n {namespace} auth can-i create daskclusters` says yes."
            ) from error
        stack.callback(_delete, resource)
    return str(namespace)


def _delete(resource: Any) -> None:
    try:
        with suppress(kr8s.NotFoundError):
            resource.delete()
    except _API_ERRORS:
        logger.warning(
            "The cluster could not be deleted. Run: kubectl -n %s delete daskcluster %s",
            resource.namespace,
            resource.name,
        )


def _attach(name: str, namespace: str) -> Future[KubeCluster]:
    """Connect on a thread that can be abandoned: KubeCluster waits for ever for a pod that is pending."""
    future: Future[KubeCluster] = Future()

    def attach() -> None:
        try:
            mode = CreateMode.CONNECT_ONLY
            future.set_result(
                KubeCluster(
                    name=name, namespace=namespace, create_mode=mode, shutdown_on_close=False, quiet=True
                )
            )
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=attach, daemon=True).start()
    return future
