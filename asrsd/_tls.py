"""Certificates and keys from files, with errors that name the setting and the cause."""

import ssl
from pathlib import Path

from asrsd._core.model.errors import InputError

NamedFile = tuple[str, Path]
"""A file, after the setting that names it."""

_HEAD_BYTES = 65_536


def trusting(setting: str, authorities: Path | None) -> ssl.SSLContext:
    """For a client. With no file, it trusts the system's authorities."""
    try:
        return ssl.create_default_context(cafile=authorities)
    except OSError as error:
        why = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"cannot use {setting} {authorities}: {why}") from None


def load_certificate(context: ssl.SSLContext, cert: NamedFile, key: NamedFile) -> None:
    # OpenSSL would say neither which file it cannot read, nor that a key is locked.
    _head(*cert)
    if b"ENCRYPTED" in _head(*key):
        raise InputError(f"the key in {key[1]} has a passphrase, which a service cannot type")
    try:
        context.load_cert_chain(cert[1], key[1], password=b"")
    except OSError as error:
        why = "they do not belong together" if "MISMATCH" in str(error) else "both should be PEM"
        raise InputError(f"cannot use the certificate {cert[1]} with the key {key[1]}: {why}") from None


def _head(setting: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {setting} {path}: {error.strerror}") from None
