"""Servers on loopback that misbehave on request: a web server, and moto's S3."""

import io
import os
import re
import socket
import tempfile
import threading
import zlib
from contextlib import contextmanager
from functools import cache, partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import fsspec
import pytest
from making import noise, write_tree

from dsarc.archive.storage.remote import store


class Web(ThreadingHTTPServer):
    """It is also a proxy, which answers for any host from its own files."""

    def __init__(self, host="127.0.0.1"):
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, 0), _Handler)
        self.origin = f"http://{f'[{host}]' if ':' in host else host}:{self.server_port}"
        self.files, self.sent = {}, []
        self.asked = []
        """The target and the headers of each request."""
        self.intercept = lambda target, headers: None
        """It may give a status and headers to answer with."""
        self.headers, self.tells_size = {}, True
        self.faults = iter(())
        """One for each request: a status, `drop`, `cut`, `short`, `shifted` or None."""
        self.has_ranges = self.has_lengths = True
        self.token = None

    def serve(self, data, name="a.dsa"):
        self.files[f"/{name}"] = data
        return f"{self.origin}/{name}"

    def handle_error(self, *_):
        """A client may hang up."""


class _Handler(BaseHTTPRequestHandler):
    def do_CONNECT(self):
        self.server.asked.append((self.path, self.headers))
        self.send_error(407)

    def do_GET(self):
        web = self.server
        web.asked.append((self.path, self.headers))
        if answer := web.intercept(self.path, self.headers):
            self.send_response_only(answer[0])
            for name, value in answer[1].items():
                self.send_header(name, value)
            self.end_headers()
            return
        data, fault = web.files.get(urlsplit(self.path).path), next(web.faults, None)
        web.sent.append(0)
        if fault == "drop":
            return
        if web.token != self.headers["X-Token"]:
            fault = 403
        if data is None or isinstance(fault, int):
            self.send_error(fault or 404)
            return
        body = data
        if web.has_ranges and self.headers["Range"]:
            start, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            if start >= len(data):
                self.send_error(416)
                return
            start += fault == "shifted"
            body = data[start : last + 1]
            body = body[: len(body) // 2 + 1] if fault == "short" else body
            self.send_response(206)
            size = len(data) if web.tells_size else "*"
            self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/{size}")
        else:
            self.send_response(200)
        if web.has_lengths:
            self.send_header("Content-Length", len(body))
        self.send_header("ETag", f'"{zlib.crc32(data)}"')
        for name, value in web.headers.items():
            self.send_header(name, value)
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
        from werkzeug.test import Client

        self._moto = create_backend_app("s3")
        self.direct = partial(
            Client(self._moto).open, base_url="http://127.0.0.1", headers={"Authorization": "dummy"}
        )
        """It makes a request that meets no fault."""
        self.requests, self.faults = [], {}
        """By method, one fault for each request: `drop`, `cut`, `short`, `refuse` or None."""
        self.intercept = None
        """It is given each request, and may return a status and an error code, or `lose`."""

    def __call__(self, request, respond):
        method = request["REQUEST_METHOD"]
        self.requests.append(method)
        fault = next(self.faults.get(method, iter(())), None)
        if self.intercept:
            request["wsgi.input"] = io.BytesIO(
                request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            )
            answer = self.intercept(request) or self._unmet_condition(request)
            if answer == "lose":
                b"".join(self._moto(request, lambda *_: None))
                fault = "drop"
            elif answer:
                status, code = answer
                respond(f"{status} Error", [])
                error = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"
                return [error.encode()]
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

    def _unmet_condition(self, request):
        """moto ignores If-Match when it completes an upload in parts."""
        if request["REQUEST_METHOD"] != "POST" or not (wanted := request.get("HTTP_IF_MATCH")):
            return None
        etag = self.direct(request["PATH_INFO"], method="HEAD").get_etag()[0]
        return None if etag == wanted.strip('"') else (412, "PreconditionFailed")


@pytest.fixture
def small(dsarc, tmp_path, monkeypatch):
    """The bytes of an archive of `data`. `new` is a file to add, and `scratch` is TMPDIR."""
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    write_tree("data", {"a": noise(200_000, 1), "b": b"b"})
    Path("new").write_bytes(b"new")
    return dsarc.pack("data", "--level", "fast")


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
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    monkeypatch.setenv("NETRC", os.devnull)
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
    front.intercept = None
    front.fs.invalidate_cache()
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
