"""A stand-in for the Kubernetes API and the Dask operator, on loopback. Its pods are local processes."""

import json
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from tests.deployment.pods import NAMESPACE, Node, pods_of
from tests.deployment.services import LOOPBACK, answers, environment, until

DISCOVERY = {
    "/version": {"major": "1", "minor": "31", "gitVersion": "v1.31.0"},
    "/api": {"versions": ["v1"]},
    "/api/v1": {"resources": [{"name": "pods", "singularName": "pod", "kind": "Pod", "namespaced": True}]},
    "/apis": {"groups": []},
}
READY = [{"type": condition, "status": "True"} for condition in ("Ready", "ContainersReady")]


class _Handler(BaseHTTPRequestHandler):
    def respond(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        answer = self.server.answer(self.command, urlsplit(self.path).path.rstrip("/"), body)
        content = json.dumps(answer or {"message": "not found"}).encode()
        self.send_response(200 if answer else 404)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PATCH = do_DELETE = respond

    def log_message(self, *details):
        pass


class ApiServer(ThreadingHTTPServer):
    """Holds one object of each kind. `created` keeps what was sent to it, even once it is deleted."""

    def __init__(self, folder, operator):
        super().__init__((LOOPBACK, 0), _Handler)
        self.node, self.operator, self.pods = Node(folder), operator, ExitStack()
        self.objects, self.created = {}, {}
        context = {"cluster": "test", "user": "test", "namespace": NAMESPACE}
        configuration = {
            "current-context": "test",
            "contexts": [{"name": "test", "context": context}],
            "clusters": [{"name": "test", "cluster": {"server": f"http://{LOOPBACK}:{self.server_port}"}}],
            "users": [{"name": "test", "user": {"token": "dummy"}}],
        }
        (folder / "kubeconfig").write_text(json.dumps(configuration))
        self.env = environment(KUBECONFIG=str(folder / "kubeconfig"))

    def answer(self, method, path, body):
        if f"/namespaces/{NAMESPACE}/" not in path:
            return DISCOVERY.get(path)
        kind, _, name = path.split(f"/{NAMESPACE}/")[1].partition("/")
        if method == "POST":
            self.objects[kind] = self.created[kind] = json.loads(body)
            if kind == "daskclusters" and self.operator:
                self._start(self.objects[kind])
        if method == "DELETE":
            return self.objects.pop(kind, None)
        if method == "GET" and not name:
            return {"items": [self.objects[kind]] if kind in self.objects else []}
        return self.objects.get(kind)

    def _start(self, cluster):
        pods = pods_of(cluster)
        for pod in pods.values():
            self.pods.enter_context(self.node.run(pod))
        until(lambda: answers(self.node.ports[8786]), "the scheduler")
        self.objects["pods"] = pods["scheduler"] | {"status": {"phase": "Running", "conditions": READY}}
        service = cluster["spec"]["scheduler"]["service"]
        ports = [port | {"port": self.node.ports[port["port"]]} for port in service["ports"]]
        # As a load balancer, since the client would look a ClusterIP's name up in DNS.
        self.objects["services"] = {
            "metadata": pods["scheduler"]["metadata"],
            "spec": service | {"type": "LoadBalancer", "ports": ports},
            "status": {"loadBalancer": {"ingress": [{"ip": LOOPBACK}]}},
        }


@contextmanager
def api_server(folder, operator=True):
    with ApiServer(folder, operator) as server, server.pods:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
