"""From a user's path or URL to the folder that it names."""

from __future__ import annotations

import os
import re
from importlib.util import find_spec
from pathlib import Path

from jddist.errors import InputError
from jddist.runtime.files import LocalFiles, LooseFiles
from jddist.runtime.s3 import S3Files


def locate(location: str | os.PathLike[str]) -> LooseFiles:
    """The folder that a user's path or URL names. Nothing is touched."""
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"The store must be a path or an s3:// address, not a {type(location).__name__}.")
    text = os.fspath(location)
    if not text.strip() or "\0" in text:
        raise InputError("The store's name is empty or not a path. Give a folder, such as run.zarr.")
    if not (scheme := re.match(r"([A-Za-z][\w+.:-]+)://", text)):
        return LocalFiles(Path(os.path.expanduser(text)).absolute())
    # The address is not repeated in the messages, in case it holds a secret.
    if (kind := _SCHEMES.get(scheme[1].lower())) is None:
        raise InputError("A store is a folder or an s3:// address. Give one of them.")
    return kind(text[scheme.end() :])


def _on_disk(address: str) -> LooseFiles:
    from urllib.request import url2pathname

    host, slash, path = address.partition("/")
    if host.lower() not in ("", "localhost") or not slash:
        raise InputError(
            "In file://NAME/..., NAME is a host and not a folder. Give the store as a plain path, "
            "or as file:///ABSOLUTE/PATH with three slashes."
        )
    return LocalFiles(Path(url2pathname(slash + path.replace("?", "%3F").replace("#", "%23"))).absolute())


def _on_s3(address: str) -> LooseFiles:
    if not re.fullmatch(r"[\w.-]+(/[^@?*\[\]#]*)?", address):
        raise InputError(
            "Give the store as s3://BUCKET/PATH, without any of @ ? * [ ] #. Credentials belong in the "
            "environment of the command and of its workers: AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    if find_spec("s3fs") is None:
        raise InputError('A store on S3 needs s3fs. In a clone of jddist, run: pip install ".[s3]"')
    return S3Files("s3://" + address.rstrip("/"))


_SCHEMES = {"file": _on_disk, "s3": _on_s3}
