"""Both ways to run on Kubernetes, on its real control plane, as a user with only the documented rights."""

import csv
import json
import os
import re
import signal
import sys
import time
from contextlib import contextmanager

import pytest

from jddist.runtime.deploy.cluster_file import read
from tests.deployment.balancer import SERVER_LEARNS
from tests.deployment.control_plane import control_plane
from tests.deployment.services import (
    BOOK,
    REPOSITORY,
    cluster_file,
    family,
    finished,
    need,
    running,
    with_options,
)

pytestmark = pytest.mark.slow

SHIPPED = REPOSITORY / "cluster"
POD = {"kind": "kubernetes", "image": "jddist", "cores": 1, "memory": "2GB", "max_pods": 1}
QUOTA = "limits.cpu=20,limits.memory=48Gi,requests.cpu=20,requests.memory=48Gi"
BUSY = """
import sys, time
from jddist.runtime.clusters import connect
try:
    with connect(cluster=sys.argv[1]) as client:
        print("ready", flush=True)
        client.gather(client.map(time.sleep, range(600, 608)))
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    with control_plane(tmp_path_factory.mktemp("kubernetes")) as started:
        yield started


class Site:
    """A namespace as a careful administrator sets it up, with a quota and the strictest pod security."""

    def __init__(self, plane, name, role, quota=QUOTA):
        self.plane, self.name, self.folder = plane, name, plane.folder / name
        self.folder.mkdir()
        plane.kubectl("create", "namespace", name)
        plane.kubectl("label", "namespace", name, "pod-security.kubernetes.io/enforce=restricted")
        self.kubectl("create", "quota", "limits", f"--hard={quota}")
        self.kubectl("apply", "-f", SHIPPED / "rights.yaml", "-f", SHIPPED / "daskjob/network-policy.yaml")
        self.kubectl("create", "rolebinding", "quants", f"--role={role}", "--group=quants")
        plane.until(lambda: self.get("quota")[0]["status"] and self.get("serviceaccounts"), "the controllers")

    def kubectl(self, *words, **options):
        return self.plane.kubectl("-n", self.name, *words, **options)

    def get(self, kinds):
        return json.loads(self.kubectl("get", kinds, "-o=json"))["items"]

    def revoke(self, resource):
        role = json.loads(self.kubectl("get", "role", "jddist-cluster", "-o=json"))
        role["rules"] = [rule for rule in role["rules"] if rule["resources"] != [resource]]
        self.kubectl("replace", "-f-", given=role)

    def file(self, **keys):
        return cluster_file(self.folder / "site.toml", **POD | keys, namespace=self.name)

    def run(self, *command):
        inside = self.plane.inside(*command, cwd=self.folder)
        return running(inside, self.folder / "command.log", self.plane.env("quant"))

    def price(self, *flags, **keys):
        return self.run(
            "jddist", "price", BOOK, "--json", "--store=run.zarr", "--cluster", self.file(**keys), *flags
        )

    def meanwhile(self, command, condition, what):
        self.plane.until(lambda: condition() or command.poll() is not None, what)
        assert command.poll() is None, command.errors()

    def wait_until_empty(self):
        self.plane.until(lambda: not self.get("deployments,services,pods"), "the clean-up")
        assert all(
            "deletionTimestamp" in item["metadata"] for item in self.get("daskclusters,daskautoscalers")
        )

    @contextmanager
    def workers_paused(self):
        pods = [int(file.read_text()) for file in self.folder.glob("*-worker-*.pid")]
        processes = [process for pod in pods for process in family(pod)]
        for process in processes:
            process.suspend()
        yield
        for process in processes:
            process.resume()


def test_the_daskjob_prices_a_book_under_a_quota(plane, local_figures):
    site = Site(plane, "job", "jddist-job")
    job = (SHIPPED / "daskjob/daskjob.yaml").read_text().replace("replicas: 4", "replicas: 1")
    others = [f"-f={file}" for file in (SHIPPED / "daskjob").iterdir() if file.name != "daskjob.yaml"]
    site.kubectl("create", "configmap", "jddist-input", f"--from-file=book.toml={BOOK}", user="quant")
    site.kubectl("apply", *others, "-f-", given=job, user="quant")

    def ended():
        status = site.kubectl("get", "daskjob", "jddist", "-o=jsonpath={.status.jobStatus}", user="quant")
        time.sleep(0.5)
        return status in ("Successful", "Failed") and status

    assert plane.until(ended, "the job") == "Successful", (site.folder / "jddist-runner.log").read_text()
    with (site.folder / "jddist-data/result.csv").open(encoding="utf-8-sig") as file:
        bounds = [(float(row["lower"]), float(row["upper"])) for row in csv.DictReader(file)]
    assert bounds == [(row["lower"], row["upper"]) for row in local_figures]
    assert_policy_covers(site, site.get("pods"))
    assert all("deletionTimestamp" in cluster["metadata"] for cluster in site.get("daskclusters"))
    site.kubectl("delete", "daskjob", "jddist", user="quant")


def assert_policy_covers(site, pods):
    (policy,) = (item["spec"] for item in site.get("networkpolicies"))
    assert pods
    for selector in (policy["podSelector"], policy["ingress"][0]["from"][0]["podSelector"]):
        assert all(selector["matchLabels"].items() <= pod["metadata"]["labels"].items() for pod in pods)


def test_a_run_outlasts_dropped_connections(plane, local_figures):
    site = Site(plane, "dropped", "jddist-cluster")
    site.revoke("events")  # which is optional
    with site.price() as command:
        site.meanwhile(command, lambda: "Waiting for the pods" in command.errors(), "the cluster's creation")
        plane.cut_connections()
        site.meanwhile(command, lambda: any(site.folder.glob("run.zarr/scenarios/0/*")), "the first task")
        with site.workers_paused():
            plane.cut_connections()
            time.sleep(SERVER_LEARNS + 0.5)  # The client is back before the scheduler knows that it left.
            assert command.poll() is None, command.errors()
        assert finished(command) == local_figures
    assert "Traceback" not in command.errors()
    site.wait_until_empty()


def test_a_cluster_started_from_a_pod_needs_no_forwarding_grows_and_is_deleted_on_a_signal(plane):
    site = Site(plane, "busy", "jddist-cluster")
    site.revoke("pods/portforward")
    with site.run(*plane.as_pod(), sys.executable, "-c", BUSY, site.file(max_pods=2)) as command:
        site.meanwhile(command, command.output, "the first worker")
        site.meanwhile(command, lambda: len(list(site.folder.glob("*-worker-*.pid"))) == 2, "a second worker")
        assert_policy_covers(site, site.get("pods"))
        plane.cut_connections()
        os.killpg(command.pid, signal.SIGTERM)
        assert command.wait(120) == 130, command.errors()
    assert len(command.errors().splitlines()) == 1  # that it is waiting
    site.wait_until_empty()


def test_a_missing_right_is_named_before_anything_starts(plane):
    site = Site(plane, "no-forwarding", "jddist-cluster")
    site.revoke("pods/portforward")
    with site.price() as command:
        assert command.wait(120) == 1
    said = " ".join(command.errors().split())
    assert re.search(r"let you: get pods/portforward(, create pods/portforward)?\. .*rights\.yaml", said)
    assert not site.get("daskclusters,events")


def test_the_rights_that_are_asked_for_are_those_of_the_role(plane):
    site = Site(plane, "no-rights", "none")
    with site.price() as command:
        assert command.wait(120) == 1
    named = re.search(r"let you: (.*?)\. Nothing", " ".join(command.errors().split()))[1].split(", ")
    rules = json.loads(site.kubectl("get", "role", "jddist-cluster", "-o=json"))["rules"]
    granted = {
        f"{verb} {rule['resources'][0]}.{rule['apiGroups'][0]}".rstrip(".")
        for rule in rules
        for verb in rule["verbs"]
    }
    assert granted - {"list events", "create pods/portforward"} <= set(named) <= granted


def test_pods_that_a_quota_refuses_are_explained_and_their_cluster_is_deleted(plane):
    site = Site(plane, "full", "jddist-cluster", quota="limits.cpu=100m")
    with site.price() as command:
        site.meanwhile(command, lambda: "exceeded quota" in command.errors(), "the reason")
        os.killpg(command.pid, signal.SIGINT)
        assert command.wait(120) == 130
    with site.price("--timeout=0.5") as command:
        assert command.wait(120) == 1
    said = " ".join(command.errors().split())
    assert re.search(r"scheduler did not start within 0\.5 s\. Check that the Dask operator.*-n full", said)
    site.wait_until_empty()


def test_the_api_server_accepts_every_option_of_a_cluster_file(plane, tmp_path):
    from jddist.runtime.deploy.kubernetes_objects import manifest

    site = Site(plane, "options", "none")
    site.kubectl("create", "serviceaccount", "pricing")
    cluster = manifest(read(with_options(SHIPPED / "kubernetes.toml", tmp_path)), "jddist-test")
    pods = [
        {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": role}, "spec": cluster["spec"][role]["spec"]}
        for role in ("scheduler", "worker")
    ]
    for item in (cluster, *pods):
        assert "created" in site.kubectl("create", "--dry-run=server", "--validate=strict", "-f-", given=item)


def test_text_in_a_variable_is_not_expanded(tmp_path):
    need("dask_kubernetes")
    from jddist.runtime.deploy.kubernetes_objects import manifest

    cluster = manifest(read(cluster_file(tmp_path / "pods.toml", **POD, env={"NOTE": "$(HOME)"})), "jddist")
    assert {"name": "NOTE", "value": "$$(HOME)"} in cluster["spec"]["worker"]["spec"]["containers"][0]["env"]
