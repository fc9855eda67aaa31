"""The API's tokens: a file of hashes in the state folder, which `asrsd token` edits and the daemon reads."""

import contextlib
import hashlib
import re
import secrets
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import Config
from asrsd._journal.state_folder import TOKENS, taking_turns, write_private
from asrsd._messages.fields import iso

MAX_TOKENS = 1000
_NAME = re.compile(r"\w[\w.@-]{0,63}")


@dataclass(frozen=True, slots=True)
class Token:
    sha256: str
    """A token is 256 random bits, so a quick hash is as safe as a slow one."""
    read_only: bool
    created: str


_TOKENS = TypeAdapter(dict[str, Token])


def tokens_path(config: Config) -> Path:
    return config.path(config.state_dir) / TOKENS


def read_tokens(path: Path) -> dict[str, Token]:
    try:
        return _TOKENS.validate_json(path.read_bytes())
    except FileNotFoundError:
        return {}
    except OSError as error:
        hint = "; it is for the daemon's user and root" if isinstance(error, PermissionError) else ""
        raise InputError(f"cannot read the API's tokens in {path}: {error.strerror}{hint}") from None
    except ValidationError:
        raise InputError(f"{path} is damaged; restore it, or delete it and add the tokens again") from None


def add_token(path: Path, name: str, read_only: bool = False) -> str:
    """Gives the token, which is kept nowhere."""
    if not _NAME.fullmatch(name):
        raise InputError("a token's name has 1 to 64 letters, digits or _ . @ -, and starts with no . @ -")
    secret = f"asrsd_{secrets.token_urlsafe(32)}"
    with _editing(path) as tokens:
        if name in tokens:
            raise InputError(f"there is a token {name} already; choose another name, or revoke that one")
        if len(tokens) >= MAX_TOKENS:
            raise InputError(f"the API takes at most {MAX_TOKENS} tokens")
        tokens[name] = Token(_digest(secret), read_only, iso(time.time()))
    return secret


def revoke_token(path: Path, name: str) -> None:
    with _editing(path) as tokens:
        if tokens.pop(name, None) is None:
            raise InputError(f"there is no token {name}; asrsd token list names them all")


@contextlib.contextmanager
def _editing(path: Path) -> Iterator[dict[str, Token]]:
    try:
        with taking_turns(path.parent):
            tokens = read_tokens(path)
            yield tokens
            write_private(path, _TOKENS.dump_json(tokens, indent=2))
    except OSError as error:
        raise InputError(f"cannot write the API's tokens to {path}: {error.strerror}") from None


class LiveTokens:
    """The tokens as the file has them now."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp: object = None
        self._by_digest: dict[str, tuple[str, Token]] = {}

    def identify(self, secret: str) -> tuple[str, Token] | None:
        """The token with its name. Raises InputError while the file cannot be read."""
        try:
            status = self._path.stat()
            stamp = (status.st_ino, status.st_ctime_ns, status.st_size)
        except OSError:
            stamp = None
        if stamp is None or stamp != self._stamp:
            self._by_digest = {token.sha256: (name, token) for name, token in read_tokens(self._path).items()}
            self._stamp = stamp
        return self._by_digest.get(_digest(secret))


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
