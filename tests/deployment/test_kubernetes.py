"""The manifests against the operator's schemas, and their command lines as local processes."""

import csv
import json
import os
import re
import signal
from contextlib import ExitStack
from urllib.request import urlopen

import pytest

from jddist.runtime.deploy.cluster_file import read
from tests.deployment.api_server import api_server
from tests.deployment.pods import Node, parsed, pods_of, validate
from tests.deployment.services import (
    BOOK,
    LOOPBACK,
    REPOSITORY,
    cluster_file,
    family,
    holding,
    listening_hosts,
    need,
    until,
    with_options,
)

CLUSTER_FILE = REPOSITORY / "cluster" / "kubernetes.toml"


@pytest.fixture(autouse=True)
def _extras():
    need("dask_kubernetes", "kubernetes_validate")


def shipped(name):
    return parsed((REPOSITORY / "cluster" / "daskjob" / f"{name}.yaml").read_text())


def from_file(path):
    from jddist.runtime.deploy.kubernetes import manifest

    return manifest(read(path), "jddist-test")


def selects(selector, pod):
    return selector.items() <= pod["metadata"]["labels"].items()


@pytest.mark.parametrize("source", ["daskjob", "cluster file", "cluster file with options"])
def test_manifests_are_valid_and_fit_their_storage_and_network_policy(source, tmp_path):
    storage, policy = shipped("storage"), shipped("network-policy")
    if source == "daskjob":
        manifest = shipped("daskjob")
    else:
        manifest = from_file(with_options(CLUSTER_FILE, tmp_path) if "options" in source else CLUSTER_FILE)
    pods = pods_of(manifest)
    for item in (manifest, storage, policy, *pods.values()):
        validate(item)

    # What no schema checks.
    cluster = manifest["spec"].get("cluster", manifest)["spec"]
    service = cluster["scheduler"]["service"]
    assert [role for role, pod in pods.items() if selects(service["selector"], pod)] == ["scheduler"]
    for pod in pods.values():
        assert selects(policy["spec"]["podSelector"]["matchLabels"], pod)
        assert selects(policy["spec"]["ingress"][0]["from"][0]["podSelector"]["matchLabels"], pod)
        (container,), volumes = pod["spec"]["containers"], pod["spec"].get("volumes", [])
        assert {mount["name"] for mount in container.get("volumeMounts", [])} == {v["name"] for v in volumes}
        claims = {v["persistentVolumeClaim"]["claimName"] for v in volumes if "persistentVolumeClaim" in v}
        assert claims <= {storage["metadata"]["name"]}
        for amounts in container["resources"].values():
            assert re.fullmatch(r"\d+([MG]i?)?", amounts["memory"])


def test_the_schemas_catch_a_misspelt_key():
    manifest = shipped("daskjob")
    manifest["spec"]["cluster"]["spec"]["worker"]["spec"]["containers"][0]["volumeMount"] = []
    with pytest.raises(Exception, match="'volumeMount' was unexpected"):
        validate(manifest)


def test_the_daskjobs_own_command_lines_price_a_book(tmp_path, local_figures):
    node = Node(tmp_path)
    (tmp_path / "input").mkdir()
    (tmp_path / "input" / "book.toml").write_text(BOOK.read_text())
    with ExitStack() as stack:
        pods = {role: stack.enter_context(node.run(pod)) for role, pod in pods_of(shipped("daskjob")).items()}
        assert pods["job"].wait(600) == 0, pods["job"].errors()
        assert listening_hosts(member for pod in pods.values() for member in family(pod.pid)) == {LOOPBACK}
        with urlopen(f"http://{LOOPBACK}:{node.ports[8787]}/health") as answer:  # the readiness probe
            assert answer.status == 200
    with (tmp_path / "data" / "result.csv").open(encoding="utf-8-sig") as file:
        bounds = [(float(row["lower"]), float(row["upper"])) for row in csv.DictReader(file)]
    assert bounds == [(row["lower"], row["upper"]) for row in local_figures]


def test_text_in_a_variable_is_not_expanded(tmp_path):
    keys = {"kind": "kubernetes", "image": "jddist", "cores": 1, "memory": "2GB", "max_pods": 1}
    manifest = from_file(cluster_file(tmp_path / "pods.toml", **keys, env={"NOTE": "$(HOME)"}))
    assert {"name": "NOTE", "value": "$$(HOME)"} in manifest["spec"]["worker"]["spec"]["containers"][0]["env"]


def test_a_cluster_file_creates_a_cluster_that_scales_and_is_deleted_on_a_signal(tmp_path):
    with api_server(tmp_path) as server, holding(tmp_path, server.env, cluster=str(CLUSTER_FILE)) as command:
        until(lambda: command.output() or command.poll() is not None, "the first worker")
        assert command.output() == "ready\n", command.errors()
        assert listening_hosts(family(os.getpid())) == {LOOPBACK}
        scaler = server.created["daskautoscalers"]
        validate(scaler)
        assert (scaler["spec"]["minimum"], scaler["spec"]["maximum"]) == (1, 10)
        with urlopen(f"http://{LOOPBACK}:{server.node.ports[8787]}/api/v1/adaptive_target") as answer:
            assert json.load(answer)["workers"] <= 1  # The operator can ask, and one task needs no more.
        os.killpg(command.pid, signal.SIGTERM)
        assert command.wait(60) == 130
        assert "daskclusters" not in server.objects
        assert len(command.errors().splitlines()) == 1  # that it is waiting


def test_pods_that_never_start_are_explained_and_their_cluster_is_deleted(tmp_path):
    options = {"cluster": str(CLUSTER_FILE), "timeout": 0.5}
    with api_server(tmp_path, operator=False) as server, holding(tmp_path, server.env, **options) as command:
        assert command.wait(120) == 1
    assert re.search(r"within 0\.5 s\. Check that the Dask operator runs.*-n pricing", command.errors())
    assert "daskclusters" in server.created
    assert "daskclusters" not in server.objects
