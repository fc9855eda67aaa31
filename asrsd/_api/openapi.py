"""The OpenAPI document, from the same models as MQTT's messages."""

from functools import cache

from asrsd._api.questions import QUESTIONS, Question
from asrsd._api.results import WebhookMessage
from asrsd._api.sending import MAX_LIST
from asrsd._journal.versions import VERSION
from asrsd._messages.events import EventMessage, InvalidMessage
from asrsd._messages.requests import MODELS
from asrsd._messages.schemas import SCHEMAS, Schema, schema_of

_ABOUT = (
    "Send requests to an automated storage and retrieval system, and hear what became of them. "
    "Give each request an id that is unique in the site, and repeat it unchanged until it is answered. "
    "Times are ISO 8601 with an offset. Ignore fields that you do not know."
)
EXAMPLES: dict[str, Schema] = {
    "store": {"load": "P1", "sku": "S59", "lot": "B7", "height_m": 1.6, "meta": {"order": 4711}},
    "retrieve": {"sku": "S59", "priority": 5, "deadline": "2027-03-02T14:00:00Z"},
    "move": {"load": "P1", "slot": "A1-R-002-01"},
    "cancel": {"request": "retrieve-1"},
    "announce": {"load": "P2", "sku": "S59", "eta": "2027-03-02T09:00:00Z"},
    "arrive": {"load": "P1", "station": "A1-IO", "weight_kg": 412.5},
    "amend": {"load": "P1", "hold": "glass found"},
    "done": {"load": "P1"},
    "remove": {"load": "P1"},
}
_REFUSALS = {
    400: "The call is malformed, and the message says where.",
    401: "The token is missing, unknown or revoked.",
    403: "The token can only read.",
    404: "The journal does not know this id.",
    408: "The body took too long to arrive.",
    409: "`id_conflict`: the id is known, with other content.",
    413: "`too_large`: the request, the list or the body is over its limit.",
    415: "The body is compressed.",
    429: "There have been too many wrong tokens.",
    503: "`try_later`: repeat the call after `Retry-After`.",
}
_SIGNATURE_HEADERS = {
    "webhook-id": "The same for each attempt at one body.",
    "webhook-timestamp": "When this attempt was signed, in Unix seconds.",
    "webhook-signature": "`v1,` and the HMAC-SHA256 of `id.timestamp.body` in base 64, for each secret.",
}


@cache
def document() -> Schema:
    shared: dict[str, Schema] = {}
    paths: dict[str, Schema] = {"/v1/requests": {"post": _sending(shared)}}
    for question in QUESTIONS:
        paths.setdefault(question.path, {})["get"] = _asking(question, shared)
    paths["/v1/openapi.json"] = {
        "get": {
            "operationId": "get_openapi",
            "summary": "This document",
            "security": [],
            "responses": {"200": _content({"type": "object"}, "OpenAPI 3.1.")} | _refusals(shared, 503),
        }
    }
    webhooks = {"news": {"post": _webhook(shared)}}
    token = {"type": "http", "scheme": "bearer", "description": "From `asrsd token add`."}
    return {
        "openapi": "3.1.0",
        "info": {"title": "asrsd", "version": VERSION, "description": _ABOUT},
        "security": [{"token": []}],
        "paths": paths,
        "webhooks": webhooks,
        "components": {"schemas": dict(sorted(shared.items())), "securitySchemes": {"token": token}},
    }


def _sending(shared: dict[str, Schema]) -> Schema:
    kinds = {kind: _ref(model, shared) for kind, model in MODELS.items()}
    mapping = {kind: ref["$ref"] for kind, ref in kinds.items()}
    shared["Request"] = {
        "oneOf": list(kinds.values()),
        "discriminator": {"propertyName": "type", "mapping": mapping},
    }
    one, event = {"$ref": SCHEMAS + "Request"}, _ref(EventMessage, shared)
    body = _content(
        {"oneOf": [one, {"type": "array", "items": one, "maxItems": MAX_LIST}]},
        "One request, or a list of requests that are of one instant.",
    )
    examples: Schema = {kind: {"id": f"{kind}-1", "type": kind} | EXAMPLES[kind] for kind in MODELS}
    truck = {"type": "retrieve", "sku": "S59", "group": "truck-1"}
    examples["list"] = [{"id": f"truck-1-{n}", "position": n} | truck for n in (1, 2)]
    body["content"]["application/json"]["examples"] = {k: {"value": v} for k, v in examples.items()}
    answers = {"type": "array", "items": {"oneOf": [event, _ref(InvalidMessage, shared)]}}
    answer = _content(
        {"oneOf": [event, answers]},
        "The request's latest event, which may be a rejection. It is on disk. "
        "A list gets a list in the same order, in which any item may be `invalid`.",
    )
    return {
        "operationId": "send_requests",
        "summary": "Send a request, or a list of them. A repeat is always safe",
        "requestBody": body | {"required": True},
        "responses": {"200": answer} | _refusals(shared, 400, 401, 403, 408, 409, 413, 415, 429, 503),
    }


def _asking(question: Question, shared: dict[str, Schema]) -> Schema:
    parameters = []
    for name, field in schema_of(question.parameters, shared)["properties"].items():
        # A URL has no null: a parameter is left out instead.
        schema = dict(field["anyOf"][0] if "anyOf" in field else field)
        schema.pop("description", None)
        place = {"in": "path", "required": True} if f"{{{name}}}" in question.path else {"in": "query"}
        parameters.append({"name": name, **place, "description": field["description"], "schema": schema})
    statuses = (400, 401, *([404] if "{id}" in question.path else []), 429, 503)
    return {
        "operationId": question.name,
        "summary": question.summary,
        "parameters": parameters,
        "responses": {"200": _content(_ref(question.result, shared), f"{question.summary}.")}
        | _refusals(shared, *statuses),
    }


def _webhook(shared: dict[str, Schema]) -> Schema:
    return {
        "operationId": "hear_news",
        "summary": "Events and stock changes, in order and at least once, signed as Standard Webhooks says",
        "security": [],
        "parameters": [
            {
                "name": name,
                "in": "header",
                "required": True,
                "description": text,
                "schema": {"type": "string"},
            }
            for name, text in _SIGNATURE_HEADERS.items()
        ],
        "requestBody": _content(_ref(WebhookMessage, shared), "Either list may be empty.")
        | {"required": True},
        "responses": {
            "2XX": {"description": "The receiver has it. After any other answer it is sent again."}
        },
    }


def _refusals(shared: dict[str, Schema], *statuses: int) -> Schema:
    retry = {"headers": {"Retry-After": {"description": "In seconds.", "schema": {"type": "integer"}}}}
    return {
        str(status): _content(_ref(InvalidMessage, shared), _REFUSALS[status])
        | (retry if status in (429, 503) else {})
        for status in statuses
    }


def _content(schema: Schema, description: str) -> Schema:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def _ref(model: type, shared: dict[str, Schema]) -> Schema:
    if model.__name__ not in shared:
        shared[model.__name__] = schema_of(model, shared)
    return {"$ref": SCHEMAS + model.__name__}
