"""Servers on loopback that misbehave on request: a web server, and moto's S3."""

import re
import socket
import threading
import zlib
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pytest

from dsarc.archive.storage.remote import store


class Web(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.files, self.sent = {}, []
        self.faults = iter(())
        """One for each request: a status, `drop`, `cut`, `short`, `shifted` or None."""
        self.has_ranges = self.has_lengths = True
        self.token = None

    def serve(self, data, name="a.dsa"):
        self.files[f"/{name}"] = data
        return f"http://127.0.0.1:{self.server_port}/{name}"

    def handle_error(self, *_):
        """A client may hang up."""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        web = self.server
        data, fault = web.files.get(self.path.partition("?")[0]), next(web.faults, None)
        web.sent.append(0)
        if fault == "drop":
            return
        if web.token != self.headers["X-Token"]:
            fault = 403
        if data is None or isinstance(fault, int):
            self.send_error(fault or 404)
            return
        body = data
        if web.has_ranges:
            start, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            if start >= len(data):
                self.send_error(416)
                return
            start += fault == "shifted"
            body = data[start : last + 1]
            body = body[: len(body) // 2 + 1] if fault == "short" else body
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/{len(data)}")
        else:
            self.send_response(200)
        if web.has_lengths:
            self.send_header("Content-Length", len(body))
        self.send_header("ETag", f'"{zlib.crc32(data)}"')
        self.end_headers()
        body = body[: len(body) // 2] if fault == "cut" else body
        web.sent[-1] += len(body)
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class S3:
    """A WSGI application in front of moto's."""

    def __init__(self):
        from moto.server import create_backend_app

        self._moto = create_backend_app("s3")
        self.requests, self.faults = [], {}
        """By method, one fault for each request: `drop`, `cut`, `short`, `refuse` or None."""

    def __call__(self, request, respond):
        method = request["REQUEST_METHOD"]
        self.requests.append(method)
        fault = next(self.faults.get(method, iter(())), None)
        if fault == "drop":
            request["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
            raise ConnectionError
        if fault == "refuse":
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond("403 Forbidden", [])
            return [b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"]
        if fault == "short":
            start, last = map(int, re.findall(r"\d+", request["HTTP_RANGE"]))
            request["HTTP_RANGE"] = f"bytes={start}-{(start + last) // 2}"
        body = b"".join(self._moto(request, respond))
        return [body[: len(body) // 2] if fault == "cut" else body]


@contextmanager
def running(server):
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    try:
        yield server
    finally:
        server.shutdown()
        thread.join()
        server.server_close()


@pytest.fixture
def web(monkeypatch):
    monkeypatch.setattr(store, "_PAUSES", (0,) * 5)
    with running(Web()) as server:
        yield server


@pytest.fixture
def s3(monkeypatch, tmp_path):
    """Has an empty `bucket`. Every client gets its endpoint, and made-up credentials."""
    monkeypatch.setattr(store, "_PAUSES", (0,) * 5)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    front = _lasting_s3()
    monkeypatch.setitem(fsspec.config.conf, "s3", front.options)
    front.fs = fsspec.filesystem("s3")
    front.fs.mkdir("bucket")
    yield front
    front.faults.clear()
    front.fs.rm("bucket", recursive=True)


@cache
def _lasting_s3():
    """One for all tests, since a client for a new endpoint is slow to make."""
    from werkzeug.serving import WSGIRequestHandler, make_server

    class Quiet(WSGIRequestHandler):
        def log(self, *_):
            pass

    front = S3()
    server = make_server("127.0.0.1", 0, front, threaded=True, request_handler=Quiet)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    front.options = {
        "endpoint_url": f"http://127.0.0.1:{server.port}",
        "key": "dummy",
        "secret": "dummy",
        "config_kwargs": {"region_name": "us-east-1", "retries": {"total_max_attempts": 1}},
    }
    return front
