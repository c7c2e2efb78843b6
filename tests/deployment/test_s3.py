"""A run through `dask scheduler` and `dask worker` processes, with its store on moto's S3 server."""

import os
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.deployment.services import (
    BOOK,
    LOOPBACK,
    ON_LOOPBACK,
    answers,
    environment,
    finished,
    free_port,
    need,
    running,
    until,
)

pytestmark = pytest.mark.slow

KEYS = {
    "aws_access_key_id": "DUMMYACCESSKEYID",
    "aws_secret_access_key": "dummy-secret-access-key",
    "aws_session_token": "dummy-session-token",
}


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    need("moto", "flask", "s3fs")
    import boto3

    port = free_port()
    endpoint = f"http://{LOOPBACK}:{port}"
    env = {name: value for name, value in environment().items() if not name.startswith("AWS_")}
    env |= {"AWS_ENDPOINT_URL": endpoint, "AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": LOOPBACK}
    env |= {"AWS_CONFIG_FILE": os.devnull, "AWS_SHARED_CREDENTIALS_FILE": os.devnull}
    with running(["moto_server", "-H", LOOPBACK, "-p", port], tmp_path_factory.mktemp("s3") / "log", env):
        until(lambda: answers(port), "moto")
        bucket = boto3.resource("s3", "us-east-1", endpoint_url=endpoint, **KEYS).create_bucket(Bucket="desk")
        keys = {name.upper(): value for name, value in KEYS.items()}
        yield SimpleNamespace(bucket=bucket, env=env | keys, env_without_keys=env)


def test_a_run_on_s3_equals_a_local_one_and_keeps_no_credentials(s3, tmp_path, local_figures):
    join = ["--scheduler-file", tmp_path / "scheduler.json"]
    worker = ["dask", "worker", *join, *ON_LOOPBACK, "--nthreads", 1, "--no-nanny"]
    price = ["jddist", "price", BOOK, "--json", *join, "--store", "s3://desk/my runs/a.zarr"]
    with ExitStack() as stack:

        def start(name, command, env=s3.env):
            return stack.enter_context(running(command, tmp_path / f"{name}.log", env, tmp_path))

        scheduler = start("scheduler", ["dask", "scheduler", *join, *ON_LOOPBACK, "--port", 0])
        keyless = start("keyless", worker, s3.env_without_keys)
        refused = start("refused", price)
        assert refused.wait(600) == 1
        assert "credentials in the workers' environment" in refused.errors()
        assert not list(s3.bucket.objects.all())
        keyless.kill()
        until(lambda: "Remove worker" in scheduler.errors(), "the worker to leave")

        start("first", worker)
        start("second", worker)
        until(lambda: scheduler.errors().count("Register worker") == 3, "two workers")
        assert finished(start("price", [*price, "--output", "result.json"])) == local_figures
        assert finished(start("show", ["jddist", "show", price[-1], "--json"])) == local_figures

    stored = {item.key: item.get()["Body"].read() for item in s3.bucket.objects.all()}
    assert any("/increments." in key for key in stored)
    written = {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}
    assert "result.json" in written
    for name, content in (stored | written).items():
        assert not any(secret.encode() in content for secret in KEYS.values()), name


@pytest.mark.parametrize(
    ("store", "message"),
    [("s3://desk/reports", "is not a jddist store"), ("s3://absent/run.zarr", "bucket")],
)
def test_a_place_that_cannot_be_the_store_is_refused_and_left_alone(s3, tmp_path, store, message):
    report = s3.bucket.put_object(Key="reports/q3.txt", Body=b"figures")
    with running(["jddist", "price", BOOK, "--store", store], tmp_path / "log", s3.env) as command:
        assert command.wait(600) in (1, 2)
    assert message in command.errors()
    assert "unexpected" not in command.errors()
    assert [item.key for item in s3.bucket.objects.filter(Prefix="reports")] == [report.key]
    report.delete()
