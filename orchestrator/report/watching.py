"""Serves a run's page on loopback. The open page asks for newer content, and draws it in place."""

import threading
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from ranloop.base.errors import InputError
from ranloop.orchestrator.report.page import Html, content, page, paragraph
from ranloop.orchestrator.report.run.document import RunDocument

_MOST_CPU_SHARE = 0.1  # of a core, however many pages are open
_LONGEST_REST_S = 10.0  # after the first look at a long run, which has all of its rows to read


class Watcher(ThreadingHTTPServer):
    def __init__(self, folder: Path, port: int = 0) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"--port {port}: {error.strerror}; choose another, or 0 for any") from None
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self._folder, self._document = folder, RunDocument(folder)
        self._lock = threading.Lock()
        self._fresh_until_s = 0.0
        self._version, self._title = "", ""
        self._parts: list[Html] = []

    def current(self) -> tuple[str, str, list[Html]]:
        """The content's version, title and parts."""
        with self._lock:
            if time.monotonic() >= self._fresh_until_s:
                began_s = time.thread_time()
                self._refresh()
                rest_s = (time.thread_time() - began_s) / _MOST_CPU_SHARE
                self._fresh_until_s = time.monotonic() + min(rest_s, _LONGEST_REST_S)
            return self._version, self._title, self._parts

    def _refresh(self) -> None:
        try:
            self._document.refresh()
            shown = self._document.title, self._document.parts
        except InputError as error:
            # The folder, its store and its first facts appear one after another.
            shown = "ranloop", [paragraph(f"Waiting for a run in {self._folder}"), paragraph(error, class_="caption")]
        if shown != (self._title, self._parts):
            self._version = str(time.time_ns())
            self._title, self._parts = shown


class _Handler(BaseHTTPRequestHandler):
    server: Watcher

    def do_GET(self) -> None:
        path, _, known_version = self.path.partition("?")
        # Another name for this address would be a web site reading the page through the user's browser.
        if self.headers.get("Host", "").partition(":")[0] not in ("127.0.0.1", "localhost"):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif path not in ("/", "/newer"):
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            version, title, parts = self.server.current()
            if path == "/":
                self._send(page(title, *parts, version=version))
            else:
                self._send("" if version == known_version else content(title, *parts, version=version))

    def _send(self, text: str) -> None:
        body = text.encode()
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def handle(self) -> None:
        with suppress(ConnectionError):  # a reload cuts the last request short
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        pass
