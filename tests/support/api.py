"""A WMS over HTTP, made of the standard library: a client, and a receiver for the webhook."""

import base64
import http.client
import http.server
import json
import threading
from dataclasses import dataclass, field
from urllib.parse import quote, urlencode

from tests.support.cli import invoke
from tests.support.live import PATIENCE_S, free_port, is_listening, wait_for

SECRET = "whsec_" + base64.b64encode(b"a key of thirty-two bytes, or so").decode()


@dataclass
class Answer:
    status: int
    json: object
    headers: object

    @property
    def refusal(self):
        return self.status, self.json["error"]["code"]


@dataclass
class Api:
    port: int = field(default_factory=free_port)
    token: str | None = None
    tls: object = None

    def table(self, *lines):
        return "\n".join(["[api]", f"port = {self.port}", *lines])

    def with_new_token(self, site_file, name, *flags):
        wait_for(lambda: is_listening(self.port), "the API")
        return Api(
            self.port, invoke("token", "add", name, *flags, "--config", site_file).stdout.strip(), self.tls
        )

    def begin(self, method, path, body=None, headers=None):
        """Send a call, and give a function that waits for its answer."""
        if self.tls:
            connection = http.client.HTTPSConnection(
                "127.0.0.1", self.port, timeout=PATIENCE_S, context=self.tls
            )
        else:
            connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)
        signed = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        connection.request(method, path, body, signed | (headers or {}))

        def answer():
            try:
                response = connection.getresponse()
                return Answer(response.status, json.loads(response.read()), response.headers)
            finally:
                connection.close()

        answer.socket = connection.sock
        return answer

    def post(self, value, headers=None):
        body = json.dumps(value).encode() if isinstance(value, dict | list) else value
        return self.begin("POST", "/v1/requests", body, headers)()

    def ask(self, route, id=None, **parameters):
        path = f"/v1/{route}" + ("" if id is None else f"/{quote(id, safe='')}")
        return self.begin("GET", f"{path}?{urlencode(parameters)}")

    def get(self, route, id=None, **parameters):
        return self.ask(route, id, **parameters)()

    def finish(self, **request):
        """Send a request, and give its final event."""
        assert self.post(request).status == 200
        return self.get("requests", request["id"], wait_s=PATIENCE_S - 5).json


class Receiver(http.server.ThreadingHTTPServer):
    """It keeps every post as its path, headers, body and the status that it got. With None, it hangs."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Hook)
        self.posts, self.status, self.closing = [], 200, threading.Event()
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/asrs"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def table(self, folder, more=""):
        (folder / "webhook.secret").write_text(SECRET + "\n")
        return f'webhook = {{ url = "{self.url}", secret_file = "webhook.secret"{more} }}'

    def taken(self, kind):
        return [
            item for *_, body, status in list(self.posts) if status == 200 for item in json.loads(body)[kind]
        ]

    def close(self):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Hook(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.server.status
        self.server.posts.append((self.path, dict(self.headers), body, status))
        if status is None:
            self.server.closing.wait()
            return
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass
