"""What the API answers, and the checks that every call passes first. It gives no operator's order."""

import time
from functools import partial

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import ValidationError

from asrsd._api import openapi
from asrsd._api.access import WRONG_WINDOW_S, Gate
from asrsd._api.questions import QUESTIONS, Parameters, Question
from asrsd._api.reading import Readers
from asrsd._api.sending import Sending
from asrsd._http.access import Denied, bearer
from asrsd._messages.events import invalid_json
from asrsd._messages.fields import BadMessage, bad_field, encode

RETRY_AFTER_S = 2
_STATUS = {"id_conflict": 409, "too_large": 413, "try_later": 503}

_log = structlog.get_logger()


class ApiRoutes:
    def __init__(self, access: Gate, sending: Sending, reading: Readers) -> None:
        self._access, self._sending, self._reading = access, sending, reading
        self._document = encode(openapi.document())

    def application(self) -> web.Application:
        app = web.Application(middlewares=[_refusing])
        app.router.add_post("/v1/requests", self._send)
        for question in QUESTIONS:
            # An id may hold a slash, which some proxies pass on decoded.
            app.router.add_get(question.path.replace("{id}", "{id:.+}"), partial(self._ask, question))
        app.router.add_get("/v1/openapi.json", self._describe)
        return app

    def _require(self, request: web.Request, *, to_send: bool = False) -> str:
        return self._access.require(bearer(request.headers), request.remote or "", to_send=to_send)

    async def _send(self, request: web.Request) -> web.Response:
        token = self._require(request, to_send=True)
        _checked(Parameters, request)
        answer = await self._sending.take(request, token)
        if not isinstance(answer, list):
            return _json(answer.payload, _STATUS.get(answer.refusal, 400) if answer.refusal else 200)
        response = _json(b"[%b]" % b",".join(each.payload for each in answer))
        if any(each.refusal == "try_later" for each in answer):
            response.headers["Retry-After"] = str(RETRY_AFTER_S)
        return response

    async def _ask(self, question: Question, request: web.Request) -> web.Response:
        self._require(request)
        answer = await question.answer(self._reading, _checked(question.parameters, request))
        self._require(request)  # It may have been revoked while it waited.
        return _json(answer)

    async def _describe(self, _: web.Request) -> web.Response:
        response = _json(self._document)
        response.force_close()  # Without a token, nobody keeps a connection.
        return response


def _checked(model: type[Parameters], request: web.Request) -> Parameters:
    given = dict(request.match_info)
    for name, value in request.query.items():
        if name in given:
            raise BadMessage("bad_field", f"{name}: is given twice")
        given[name] = value
    try:
        return model.model_validate({_text(name): _text(value) for name, value in given.items()})
    except ValidationError as error:
        raise bad_field(error, model.model_fields, None) from None


def _text(part: str) -> str:
    """A URL may hold bytes that are not UTF-8."""
    return part.encode(errors="replace").decode()


@web.middleware
async def _refusing(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Every refusal has the form of an `invalid` event."""
    try:
        return await handler(request)
    except BadMessage as bad:
        return _refusal(_STATUS.get(bad.code, 400), bad.code, bad.message, bad.id)
    except Denied as denied:
        response = _refusal(denied.status, denied.code, denied.message)
    except web.HTTPMethodNotAllowed as error:
        response = _refusal(
            405, "bad_request", f"this route takes {' or '.join(sorted(error.allowed_methods - {'HEAD'}))}"
        )
        response.headers["Allow"] = error.headers["Allow"]
    except web.HTTPNotFound:
        response = _refusal(404, "unknown_route", "there is no such route; /v1/openapi.json lists them all")
    except Exception:
        _log.exception("the API failed to answer", path=request.path[:200])
        response = _refusal(500, "failed", "the API failed to answer; see the daemon's log")
    if response.status != 404 or request.match_info.http_exception:
        response.force_close()
    return response


def _refusal(status: int, code: str, message: str, id: str | None = None) -> web.Response:
    return _json(invalid_json(time.time(), id, code, _text(message)), status)


def _json(body: bytes, status: int = 200) -> web.Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    if status == 401:
        headers["WWW-Authenticate"] = 'Bearer realm="asrsd"'
    elif status in (429, 503):
        headers["Retry-After"] = str(WRONG_WINDOW_S if status == 429 else RETRY_AFTER_S)
    return web.Response(body=body, status=status, content_type="application/json", headers=headers)
