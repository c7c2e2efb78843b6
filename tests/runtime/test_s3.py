"""What S3 may answer and moto never does, from a scripted server on loopback."""

import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import jddist
from jddist.runtime import slabs
from jddist.runtime.files import StoreError
from jddist.runtime.locating import locate
from jddist.runtime.records import Folder
from tests.deployment.services import LOOPBACK, need

LISTING = "<ListBucketResult><KeyCount>1</KeyCount><Contents><Key>run/a/b</Key><Size>1</Size></Contents></ListBucketResult>"  # noqa: E501
KEPT = "<DeleteResult><Error><Key>run/a/b</Key><Code>AccessDenied</Code></Error></DeleteResult>"


def error(status, code):
    return status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"


class Scripted(BaseHTTPRequestHandler):
    """Gives each verb's answers in turn, and repeats the last."""

    protocol_version = "HTTP/1.1"

    def answer(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.asked.append((self.command, "If-None-Match" in self.headers))
        answers = self.server.answers.get(self.command, [(404, "")])
        status, text = answers.pop(0) if len(answers) > 1 else answers[0]
        self.send_response(status)
        self.send_header("Content-Length", len(text))
        self.end_headers()
        self.wfile.write(text.encode())

    do_GET = do_PUT = do_POST = do_HEAD = answer

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def server():
    need("s3fs")
    import s3fs

    with ThreadingHTTPServer((LOOPBACK, 0), Scripted) as server, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{server.server_port}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": LOOPBACK,
        }.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
        s3fs.S3FileSystem.clear_instance_cache()


def scripted(server, **answers):
    server.answers, server.asked = answers, []
    return locate("s3://desk/run")


@pytest.mark.parametrize(
    ("refusal", "there", "writes"),
    [
        (error(409, "ConditionalRequestConflict"), False, [True, True]),
        (error(501, "NotImplemented"), False, [True, False]),
        (error(501, "NotImplemented"), True, [True]),
        (error(412, "PreconditionFailed"), True, [True]),
    ],
)
def test_a_refused_conditional_write_makes_the_file_and_replaces_none(server, refusal, there, writes):
    found = (200, "theirs") if there else error(404, "NoSuchKey")
    scripted(server, PUT=[refusal, (200, "")], GET=[found]).create("zarr.json", b"ours")
    assert [conditional for verb, conditional in server.asked if verb == "PUT"] == writes


def test_a_refusal_is_not_taken_for_damage_but_a_short_file_is(server):
    folder = Folder(scripted(server, GET=[error(403, "AccessDenied")]), "s")
    group = slabs.Slabs(folder, "a", {"x": slabs.ArrayKind("row", 1, "float64")}, 2, 1, 4)
    for read in (lambda: group.read("x", 0, 1), lambda: folder.read("result")):
        with pytest.raises(StoreError, match="AccessDenied"):
            read()
    with pytest.raises(jddist.InputError, match=r"Cannot read the store.*credentials"):
        jddist.load_result("s3://desk/run")
    scripted(server, GET=[error(416, "InvalidRange")])
    assert group.read("x", 0, 1) is None


def test_an_error_of_the_client_itself_is_the_stores(server, monkeypatch):
    from botocore.exceptions import ReadTimeoutError

    def late(*arguments, **options):
        raise ReadTimeoutError(endpoint_url="the server")

    files = scripted(server)
    monkeypatch.setattr(files._system, "cat_file", late)
    with pytest.raises(StoreError, match="timeout"):
        files.read_part("a", 0, 1)


def test_a_key_that_a_bulk_delete_leaves_is_reported(server):
    files = scripted(server, GET=[(200, LISTING)], POST=[(200, KEPT)])
    with pytest.raises(StoreError, match="did not delete desk/run/a/b"):
        files.remove("a")
