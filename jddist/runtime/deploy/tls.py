"""Mutual TLS between the command, the scheduler and the workers."""

from __future__ import annotations

import os
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from jddist.errors import InputError

if TYPE_CHECKING:
    from distributed import Security

FLAGS = "--tls-ca-file, --tls-cert and --tls-key"


@dataclass(frozen=True)
class Tls:
    """PEM files: the authority that signed the cluster's certificates, a certificate, and its key.

    `key` may be left out when `cert` holds it too.
    """

    ca_file: str | os.PathLike[str] | None = None
    cert: str | os.PathLike[str] | None = None
    key: str | os.PathLike[str] | None = None

    def __bool__(self) -> bool:
        return any(path is not None for path in (self.ca_file, self.cert, self.key))

    @classmethod
    def generate(cls, folder: Path) -> Tls:
        """Write a throw-away self-signed certificate and its key, which only their owner can read."""
        from distributed import Security

        pems = Security.temporary().get_tls_config_for_role("worker")
        for name in ("cert", "key"):
            (folder / f"{name}.pem").touch(mode=0o600)
            (folder / f"{name}.pem").write_text(pems[name])
        return cls(folder / "cert.pem", folder / "cert.pem", folder / "key.pem")

    def security(self) -> Security:
        """Check the files, and return dask's settings that use them in every role."""
        from distributed import Security

        if self.ca_file is None or self.cert is None:
            raise InputError(f"TLS needs the authority, a certificate and its key. Give {FLAGS}.")
        ca_file = _readable(self.ca_file, "--tls-ca-file")
        cert = _readable(self.cert, "--tls-cert")
        key = cert if self.key is None else _readable(self.key, "--tls-key")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            context.load_verify_locations(ca_file)
        except ssl.SSLError:
            raise InputError("--tls-ca-file holds no certificate. Give one in PEM form.") from None
        try:
            context.load_cert_chain(cert, key, password="")
        except ssl.SSLError:
            raise InputError(
                "--tls-cert and --tls-key are not a certificate and its key. "
                "Give both in PEM form, the key without a passphrase."
            ) from None
        files = {
            f"tls_{role}_{name}": path
            for role in ("client", "scheduler", "worker")
            for name, path in (("cert", cert), ("key", key))
        }
        return Security(require_encryption=True, tls_ca_file=ca_file, **files)


def _readable(path: str | os.PathLike[str], flag: str) -> str:
    if "-----BEGIN" in os.fspath(path):
        raise InputError(f"{flag} takes the name of a file, not its content.")
    file = Path(path).expanduser().absolute()
    try:
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"{flag}: {path} cannot be read ({error.strerror}). Give a PEM file.") from None
    return str(file)
