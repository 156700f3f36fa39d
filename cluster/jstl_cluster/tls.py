"""The TLS key of one run.

Without a key, anyone who could reach the Dask scheduler could run code as the user.
"""

import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from distributed import Security

from jstl_system.files import temporary_folder


@contextmanager
def temporary_key(parent: Path | None = None) -> Iterator[Path]:
    """A file with a private key and its certificate, in a folder that only the user can read."""
    with temporary_folder("jstl-keys-", parent) as folder:
        file = folder / "key"
        file.touch(mode=0o600)
        file.write_bytes(_self_signed())
        yield file


def shared_key(logs: Path) -> AbstractContextManager[Path]:
    """A temporary key among a run's logs, where other nodes can read it."""
    logs.mkdir(parents=True, exist_ok=True)
    for left_by_a_kill in logs.glob("*keys-*"):
        shutil.rmtree(left_by_a_kill, ignore_errors=True)
    return temporary_key(logs)


def security(key: Path) -> Security:
    """Both ends show this one certificate, and trust no other.

    Every field is given, because Dask takes any that is left out from the user's configuration.
    """
    files = {
        f"tls_{role}_{part}": str(key)
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
    }
    return Security(
        require_encryption=True,
        tls_ca_file=str(key),
        tls_ciphers=None,
        tls_min_version=None,
        tls_max_version=None,
        **files,
    )


def _self_signed() -> bytes:
    """A private key and a certificate that is valid at any date.

    Dask's certificates are valid only from the moment when they are made, so a node whose clock is
    behind would refuse them.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "jstl")])
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(datetime(1970, 1, 1, tzinfo=UTC))
        .not_valid_after(datetime(9999, 1, 1, tzinfo=UTC))
        .sign(key, hashes.SHA256())
    )
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return private + certificate.public_bytes(Encoding.PEM)
