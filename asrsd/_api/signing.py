"""The webhook's secret and signature, as Standard Webhooks defines them."""

import base64
import hmac
from pathlib import Path

from asrsd._core.model.errors import InputError

_PREFIX = "whsec_"
_MAX_FILE_BYTES = 4096


def read_keys(path: Path) -> list[bytes]:
    """While a secret is being replaced, the file holds the old and the new one, and both sign."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read api.webhook.secret_file {path}: {error.strerror}") from None
    keys = [_key(word) for word in data.decode("utf-8-sig", errors="replace").split()]
    if not (keys and all(keys)) or len(data) > _MAX_FILE_BYTES:
        raise InputError(
            f"api.webhook.secret_file {path} should hold {_PREFIX} and a key in base 64. "
            f'To make one: echo "{_PREFIX}$(openssl rand -base64 32)"'
        )
    return keys


def _key(word: str) -> bytes:
    text = word.removeprefix(_PREFIX).rstrip("=")
    try:
        return (
            base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
            if word.startswith(_PREFIX)
            else b""
        )
    except ValueError:
        return b""


def signed_headers(keys: list[bytes], id: str, now: float, body: bytes) -> dict[str, str]:
    stamp = str(int(now))
    digests = (hmac.digest(key, f"{id}.{stamp}.".encode() + body, "sha256") for key in keys)
    signature = " ".join(f"v1,{base64.b64encode(digest).decode()}" for digest in digests)
    return {"webhook-id": id, "webhook-timestamp": stamp, "webhook-signature": signature}
