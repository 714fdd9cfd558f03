"""The read-only HTTP server: the status page, the evidence, /healthz and /metrics."""

import json
import socket
import socketserver
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any
from urllib.parse import unquote

from prometheus_client import CONTENT_TYPE_LATEST

from chirpsieve.errors import InputError, TransientError
from chirpsieve.messaging.kinds import CANDIDATES, EVENTS, Kind
from chirpsieve.messaging.sockets import BUSY_ADDRESS
from chirpsieve.records.events import parse_id
from chirpsieve.service.evidence import EvidencePages
from chirpsieve.service.metrics import Metrics
from chirpsieve.service.overview import overview
from chirpsieve.service.status import StatusTracker

MAX_CONNECTIONS = 32

_HTML, _TEXT = "text/html; charset=utf-8", "text/plain; charset=utf-8"
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:"
)
_EVIDENCE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"  # one file
_FILES = {
    "/": ("index.html", _HTML),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_EVIDENCE = {"/event": EVENTS, "/candidate": CANDIDATES}


class Monitor(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    timeout = 0.1

    def __init__(
        self, address: str, tracker: StatusTracker, metrics: Metrics, pages: EvidencePages
    ) -> None:
        host, _, port = address.rpartition(":")
        self.address_family = socket.AF_INET6 if "[" in host else socket.AF_INET
        self._tracker = tracker
        self._metrics = metrics
        self._pages = pages
        self._slots = threading.Semaphore(MAX_CONNECTIONS)
        try:
            super().__init__((host.strip("[]*"), int(port)), _Handler)
        except OSError as error:
            failure = TransientError if error.errno in BUSY_ADDRESS else InputError
            raise failure(f"cannot serve HTTP on {address}: {error.strerror}") from None

    def serve(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.handle_request()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._slots.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        except OSError:
            pass  # the client went away
        finally:
            self._slots.release()

    def respond(self, path: str) -> tuple[HTTPStatus, str, bytes]:
        if path in _FILES:
            name, kind = _FILES[path]
            return HTTPStatus.OK, kind, (resources.files(__package__) / "page" / name).read_bytes()
        if path == "/metrics":
            return HTTPStatus.OK, CONTENT_TYPE_LATEST, self._metrics.render()
        if path == "/healthz":
            status = self._tracker.status()
            code = HTTPStatus.OK if status["healthy"] else HTTPStatus.SERVICE_UNAVAILABLE
            body = {key: status[key] for key in ("healthy", "ready", "state", "alarms")}
            return code, "application/json", json.dumps(body).encode()
        if path == "/status.json":
            return HTTPStatus.OK, "application/json", json.dumps(overview(self._tracker)).encode()
        route, _, record_id = path.rpartition("/")
        if route in _EVIDENCE:
            return self._evidence(_EVIDENCE[route], unquote(record_id))
        return HTTPStatus.NOT_FOUND, _TEXT, b"not found\n"

    def _evidence(self, kind: Kind, record_id: str) -> tuple[HTTPStatus, str, bytes]:
        try:
            parse_id(record_id)
        except InputError as error:
            return HTTPStatus.NOT_FOUND, _TEXT, f"{error}\n".encode()
        try:
            page = self._pages.page(kind, record_id)
        except InputError as error:
            return HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, f"{error}\n".encode()
        if page is None:
            return HTTPStatus.NOT_FOUND, _TEXT, f"none of the {kind.name} has this id\n".encode()
        return HTTPStatus.OK, _HTML, page.encode(errors="replace")


class _Handler(BaseHTTPRequestHandler):
    server: Monitor
    timeout = 5

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        code, kind, body = self.server.respond(path)
        policy = _EVIDENCE_POLICY if path.rpartition("/")[0] in _EVIDENCE else _POLICY
        self.send_response(code)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", policy)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET  # noqa: N815

    def log_message(self, format: str, *args: Any) -> None:
        """Stay quiet: a scrape every few seconds is not news."""
