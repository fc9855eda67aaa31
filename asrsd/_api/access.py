"""Who is asking, and the limit on wrong tokens."""

import time
from collections import Counter
from collections.abc import Callable

import structlog

from asrsd._api.tokens import LiveTokens
from asrsd._core.model.errors import InputError
from asrsd._http.access import Denied

WRONG_WINDOW_S = 60
WRONG_AN_ADDRESS, WRONG_IN_ALL = 20, 200

_log = structlog.get_logger()


class Gate:
    """A right token always passes: none can be guessed, and behind a proxy all clients have one address."""

    def __init__(self, tokens: LiveTokens, now: Callable[[], float] = time.monotonic) -> None:
        self._tokens, self._now = tokens, now
        self._wrong: Counter[str] = Counter()
        self._window_from_s = now()
        self._unreadable: str | None = None

    def require(self, secret: str, address: str, *, to_send: bool) -> str:
        """Gives the token's name."""
        try:
            found, self._unreadable = self._tokens.identify(secret), None
        except InputError as error:
            if self._unreadable != str(error):
                _log.error("the API can let nobody in", why=str(error))
            self._unreadable = str(error)
            raise Denied(503, "try_later", "asrsd cannot read its tokens; see its log") from None
        if found is None:
            raise self._refusal(secret, address)
        name, token = found
        if to_send and token.read_only:
            raise Denied(403, "read_only", f"the token {name} can only read")
        return name

    def _refusal(self, secret: str, address: str) -> Denied:
        if not secret:
            how = "send the header Authorization: Bearer TOKEN, with a token from asrsd token add"
            return Denied(401, "needs_token", f"this needs a token: {how}")
        if self._now() >= self._window_from_s + WRONG_WINDOW_S:
            self._wrong, self._window_from_s = Counter(), self._now()
        if self._wrong[address] >= WRONG_AN_ADDRESS or self._wrong.total() >= WRONG_IN_ALL:
            return Denied(429, "too_many_attempts", "too many wrong tokens, and this one is wrong too")
        if address not in self._wrong:
            _log.warning("a wrong or revoked token was sent to the API", peer=address)
        self._wrong[address] += 1
        return Denied(401, "wrong_token", "the token is unknown, or has been revoked")
