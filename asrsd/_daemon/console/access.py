"""Who may look and who may give orders: the token, the host name and the origin."""

import hmac
import ipaddress
import os
import re
import secrets
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

from asrsd._core.model.errors import InputError, OperationError
from asrsd._files.site import Config, ConsoleTable

TOKEN_FILE = "console-token"
_TOKEN = re.compile(r"[!-~]{16,200}")
_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[\w.-]+)(?::\d{1,5})?", re.IGNORECASE)


class Denied(Exception):
    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.status, self.code, self.message = status, code, message


class Access:
    def __init__(self, console: ConsoleTable, token: str) -> None:
        self._token = token.encode()
        self._names = {_bare(name) for name in (console.host, *console.host_names)}
        # A host name on a loopback address means a proxy, and so readers from elsewhere.
        self._open_to_read = _is_loopback(console.host) and not console.host_names

    def check_source(self, headers: Mapping[str, str], address: str) -> None:
        """Refuse what another site's page asks for. `address` is the one that the request came in at."""
        host = headers.get("Host", "")
        name = _bare(host)
        if not _HOST.fullmatch(host) or not (name in self._names or name == address or _is_loopback(name)):
            raise Denied(403, "wrong_host", "this host name is not in the site file's console.host_names")
        origins = (f"http://{host}".lower(), f"https://{host}".lower())
        foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        followed_link = headers.get("Sec-Fetch-Dest") == "document"
        if headers.get("Origin", origins[0]).lower() not in origins or (foreign and not followed_link):
            raise Denied(403, "wrong_origin", "the console takes no requests from other sites' pages")

    def has_token(self, headers: Mapping[str, str]) -> bool:
        scheme, _, token = headers.get("Authorization", "").partition(" ")
        given = token.strip().encode(errors="replace")
        return scheme.lower() == "bearer" and hmac.compare_digest(given, self._token)

    def check_token(self, headers: Mapping[str, str], *, changes: bool) -> None:
        if (changes or not self._open_to_read) and not self.has_token(headers):
            raise Denied(401, "needs_token", "this needs the console's token; `asrsd console` prints it")


def ensure_token(config: Config) -> str:
    """The token, which is made now if the site file names none and the state folder has none."""
    path = _token_path(config)
    if config.console.token_file is None and not path.exists():
        draft = path.with_suffix(".new")
        try:
            draft.unlink(missing_ok=True)
            with open(draft, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(secrets.token_urlsafe(24) + "\n")
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            raise OperationError(f"cannot write the console's token to {path}: {error.strerror}") from None
    return read_token(config)


def read_token(config: Config) -> str:
    path = _token_path(config)
    try:
        token = path.read_text("utf-8-sig", errors="replace").strip()
    except OSError as error:
        hint = ""
        if isinstance(error, PermissionError):
            hint = "; it is for the daemon's user and root"
        elif config.console.token_file is None:
            hint = "; the daemon makes it when it starts"
        raise InputError(f"cannot read the console's token in {path}: {error.strerror}{hint}") from None
    if not _TOKEN.fullmatch(token):
        raise InputError(f"the console's token in {path} should be 16 to 200 ASCII characters, with no space")
    return token


def address_of(console: ConsoleTable) -> str:
    host = console.host
    if host in ("0.0.0.0", "::"):
        host = _bare(console.host_names[0]) if console.host_names else "localhost"
    return f"http://{f'[{host}]' if ':' in host else host}:{console.port}/"


def link(console: ConsoleTable, token: str) -> str:
    """A browser sends no fragment to a server, so the token reaches no proxy's log."""
    return f"{address_of(console)}#token={quote(token, safe='')}"


def _token_path(config: Config) -> Path:
    return config.path(config.console.token_file or config.state_dir / TOKEN_FILE)


def _bare(host: str) -> str:
    """Without port and brackets. A tunnel or a proxy may change the port."""
    match = _HOST.fullmatch(host)
    return (match[1] if match else host).strip("[]").lower().removesuffix(".")


def _is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"
