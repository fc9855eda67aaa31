"""Who may look and who may give orders: users and their roles, the token, the host name and the origin."""

import hmac
import re
import secrets
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

from asrsd._console.sessions import Sessions, SignedIn
from asrsd._console.users import TOKEN_USER, Role
from asrsd._core.model.errors import InputError, OperationError
from asrsd._files.site.addresses import is_loopback
from asrsd._files.site.config import Config, ConsoleTable
from asrsd._http.access import Denied, bearer
from asrsd._http.endpoint import url_of
from asrsd._journal.state_folder import write_private

TOKEN_FILE = "console-token"
OPERATOR_OPS = frozenset(
    {"pause", "resume", "drain", "withdraw", "confirm", "undo", "clear", "block", "unblock"}
    | {"locate", "hold", "release", "retrieve", "move", "cancel", "priority", "skip", "close", "open"}
)
_TOKEN = re.compile(r"[!-~]{16,200}")
_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[\w.-]+)(?::\d{1,5})?", re.IGNORECASE)


class Access:
    def __init__(self, console: ConsoleTable, token: str, sessions: Sessions) -> None:
        self._token, self.sessions = token.encode(), sessions
        self._names = {_bare(name) for name in (console.host, *console.host_names)}
        # A host name on a loopback address means a proxy, and so readers from elsewhere.
        self._open_to_read = is_loopback(console.host) and not console.host_names

    def check_source(self, headers: Mapping[str, str], address: str) -> None:
        """Refuse what another site's page asks for. `address` is the one that the request came in at."""
        host = headers.get("Host", "").lower()
        name = _bare(host)
        if not _HOST.fullmatch(host) or not (name in self._names or name == address or is_loopback(name)):
            raise Denied(403, "wrong_host", "this host name is not in the site file's console.host_names")
        foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if foreign and headers.get("Sec-Fetch-Dest") != "document":
            raise Denied(403, "wrong_origin", "the console takes no requests from other sites' pages")
        # A proxy may drop the port from Host, as nginx's $host does. The origin may then have any.
        origin = headers.get("Origin", f"http://{host}").lower()
        port = "" if re.search(r":\d+$", host) else r"(:\d{1,5})?"
        if not re.fullmatch(f"https?://{re.escape(host)}{port}", origin):
            why = "the Origin and Host headers name different sites; a proxy must pass on the browser's Host"
            raise Denied(403, "wrong_origin", why)

    def identify(self, headers: Mapping[str, str]) -> SignedIn | None:
        secret = bearer(headers)
        if hmac.compare_digest(secret.encode(errors="replace"), self._token):
            return SignedIn(TOKEN_USER, Role.ENGINEER)
        return self.sessions.identify(secret)

    def require(self, headers: Mapping[str, str], role: Role) -> SignedIn | None:
        """Who is asking, if they may. None is a reader on loopback who has not signed in."""
        who = self.identify(headers)
        if who is None and not (role is Role.VIEWER and self._open_to_read):
            how = "sign in, or give the token that `asrsd console` prints"
            raise Denied(401, "needs_token", f"this needs a user or the console's token: {how}")
        if who and not who.role.covers(role):
            raise Denied(403, "wrong_role", f"this needs the role {role}; {who.name} has the role {who.role}")
        return who


def role_for(op: str, changes: bool) -> Role:
    """An order that is not listed for operators, such as a new one, is left to engineers."""
    if not changes:
        return Role.VIEWER
    return Role.OPERATOR if op in OPERATOR_OPS else Role.ENGINEER


def ensure_token(config: Config) -> str:
    """The token, which is made now if the site file names none and the state folder has none."""
    path = _token_path(config)
    if config.console.token_file is None and not path.exists():
        try:
            write_private(path, f"{secrets.token_urlsafe(24)}\n".encode())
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
    return url_of(console, _bare(console.host_names[0]) if console.host_names else "localhost")


def link(console: ConsoleTable, token: str) -> str:
    """A browser sends no fragment to a server, so the token reaches no proxy's log."""
    return f"{address_of(console)}#token={quote(token, safe='')}"


def _token_path(config: Config) -> Path:
    return config.path(config.console.token_file or config.state_dir / TOKEN_FILE)


def _bare(host: str) -> str:
    """Without port and brackets. A tunnel or a proxy may change the port."""
    match = _HOST.fullmatch(host)
    return (match[1] if match else host).strip("[]").lower().removesuffix(".")
