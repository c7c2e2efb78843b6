"""Kubernetes without a cluster: the operator's own schemas and pod builders, and pods as local processes."""

import functools
import re
from importlib import resources

from tests.deployment.services import LOOPBACK, environment, free_port, running

NAMESPACE = "pricing"


def parsed(text):
    import yaml

    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def _closed(schema):
    """Forbid the unknown keys that Kubernetes would drop in silence."""
    if not isinstance(schema, dict):
        return schema
    schema = {key: _closed(value) for key, value in schema.items()}
    if schema.get("type") == "object" and "properties" in schema:
        schema.setdefault("additionalProperties", False)
    return schema


@functools.cache
def _spec_schema(kind):
    crds = resources.files("dask_kubernetes") / "operator/deployment/helm/dask-kubernetes-operator/crds"
    (version,) = parsed((crds / f"{kind.lower()}.yaml").read_text())["spec"]["versions"]
    return _closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])


def validate(manifest):
    import jsonschema
    import kubernetes_validate

    if manifest["apiVersion"] == "kubernetes.dask.org/v1":
        jsonschema.Draft7Validator(_spec_schema(manifest["kind"])).validate(manifest["spec"])
    else:
        kubernetes_validate.validate(manifest, "1.31", strict=True)


def pods_of(manifest):
    """The pods, by role, that the operator makes of a DaskJob or a DaskCluster."""
    from dask_kubernetes.operator.controller import controller

    name, labels, spec = manifest["metadata"]["name"], manifest["metadata"]["labels"], manifest["spec"]
    cluster = spec["cluster"]["spec"] if "job" in spec else spec
    deployments = {
        "scheduler": controller.build_scheduler_deployment_spec(
            name, cluster["scheduler"]["spec"], {}, labels
        ),
        "worker": controller.build_worker_deployment_spec(
            name, NAMESPACE, name, "0", cluster["worker"]["spec"], {}, labels
        ),
    }
    pods = {
        role: {"apiVersion": "v1", "kind": "Pod"} | d["spec"]["template"] for role, d in deployments.items()
    }
    if "job" in spec:
        pods["job"] = controller.build_job_pod_spec(name, name, NAMESPACE, spec["job"]["spec"], {}, labels)
    return pods


class Node:
    """Runs pods' own command lines. Only addresses, ports and mount points are changed."""

    def __init__(self, folder):
        self.folder = folder
        self.ports = {8786: free_port(), 8787: free_port()}

    def _local(self, text, mounts):
        text = re.sub(r"0\.0\.0\.0|[\w.-]+\.svc\.cluster\.local", LOOPBACK, text)
        text = re.sub(r"\b878[67]\b", lambda port: str(self.ports[int(port[0])]), text)
        return re.sub(r"(?:^|(?<==))/\w+(?=/)", lambda top: str(self.folder / mounts[top[0]]), text)

    def run(self, pod):
        (container,) = pod["spec"]["containers"]
        mounts = {mount["mountPath"]: mount["name"] for mount in container.get("volumeMounts", [])}
        for volume in mounts.values():
            (self.folder / volume).mkdir(exist_ok=True)
        variables = {item["name"]: self._local(item["value"], mounts) for item in container["env"]}
        command = [
            re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], self._local(word, mounts))
            for word in container["args"]
        ]
        if command[:2] == ["dask", "worker"]:
            command += ["--host", LOOPBACK]  # Without it, a worker listens on every interface.
        log = self.folder / f"{container['name']}.log"
        return running(command, log, environment(**variables), cwd=self.folder)
